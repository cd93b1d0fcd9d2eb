//! The settings that a process tells the leader of, so that `charter doctor` can compare them. None is secret.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Settings;
use crate::util::format;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SettingsSummary {
    /// The values of each setting that is given, under its name in `charter.toml`.
    pub values: BTreeMap<String, BTreeSet<String>>,
    pub only_observes: bool,
    /// As `--manage` names it.
    pub manage: Option<String>,
    pub manage_hosts: Vec<String>,
}

fn texts<T: ToString>(values: impl IntoIterator<Item = T>) -> BTreeSet<String> {
    values.into_iter().map(|value| value.to_string()).collect()
}

fn absolute(path: impl AsRef<Path>) -> String {
    let path = path.as_ref();
    format::path(&std::path::absolute(path).unwrap_or_else(|_| path.into()))
}

impl Settings {
    pub(crate) fn summary(&self) -> SettingsSummary {
        let values = [
            ("owner", texts(self.owners.iter().map(|owner| owner.to_npub()))),
            ("policy", texts(self.policy.as_ref().map(absolute))),
            ("url", texts(self.urls())),
            ("relay", texts(&self.relays)),
            ("scripts_dir", texts(self.scripts_dir.as_ref().map(absolute))),
            ("gates", texts(self.gates.keys())),
            ("lists", texts(self.lists.keys())),
            ("nip05_domain", texts(self.nip05_domains.iter().map(|allowed| &allowed.domain))),
            ("exempt_range", texts(self.exempt_ranges.0.iter().map(|range| range.0))),
            ("relay_key", texts(self.relay_key.as_ref().map(absolute))),
            ("redis", texts(self.redis.as_ref().map(|redis| &redis.url))),
            ("redis_prefix", texts(self.redis.as_ref().map(|redis| &redis.prefix))),
            ("strfry_command", texts(&self.strfry_command)),
            ("min_retention", texts(self.min_retention.map(format::duration))),
            ("trash_for", texts([format::duration(self.trash.keep_for)])),
            ("trash_size", texts([format::bytes(self.trash.max_bytes)])),
            ("discovered_relays", texts([self.discovered_relays])),
            ("allow_private_relays", texts([self.allow_private_relays])),
        ];
        SettingsSummary {
            values: values
                .into_iter()
                .filter(|(_, own)| !own.is_empty())
                .map(|(name, own)| (name.into(), own))
                .collect(),
            only_observes: self.only_observe,
            manage: self.manage.clone(),
            manage_hosts: self.manage_hosts.clone(),
        }
    }
}
