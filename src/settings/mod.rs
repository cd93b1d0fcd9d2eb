//! What the machine's operator decides, as opposed to what the staff sign.

mod exempt_ranges;
mod gate;
pub mod lenient_toml;
mod local_list;
mod name_domain;
mod needs;
mod redis;
pub mod script_path;
mod strfry_command;
mod summary;
mod trash;

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use crate::event::KeySet;
use crate::policy::Warning;
use crate::util::format;
use crate::{Key, RelayUrl};

pub use self::exempt_ranges::ExemptRanges;
pub use self::gate::{Gate, GateKey};
pub use self::local_list::LocalList;
pub use self::name_domain::NameDomain;
pub use self::redis::{RedisSettings, RedisUrl};
pub use self::strfry_command::StrfryCommand;
pub use self::summary::SettingsSummary;
pub use self::trash::TrashSettings;
use crate::net::target::{RelayTarget, literal_address};

/// Signs events: a key, or a remote signer.
pub type Signer = std::sync::Arc<dyn nostr_sdk::NostrSigner>;

/// The local settings of an [`Agent`](crate::Agent). It needs an owner or a policy file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The directory that keeps the store. Any number of agents may share it.
    pub state: PathBuf,
    /// A policy file, which governs until an owner publishes a policy.
    pub policy: Option<PathBuf>,
    /// The root owners, whom no event removes.
    pub owners: Vec<Key>,
    /// The relays that carry the staff's events.
    pub relays: Vec<RelayUrl>,
    /// This relay's own address, which policies with `relay` tags must name.
    pub url: Option<RelayUrl>,
    /// Its further addresses, which count as `url` does but are never published.
    pub(crate) other_urls: Vec<RelayUrl>,
    /// The most relays to add from the staff's and curators' relay lists. 0 switches that off.
    pub discovered_relays: usize,
    /// Whether a discovered relay may be on a loopback, private or link-local address.
    pub allow_private_relays: bool,
    /// A SOCKS5 proxy for every relay but those of [`relays`](Self::relays) that are on this machine.
    pub proxy: Option<SocketAddr>,
    /// The only directory in which a signed policy may name scripts.
    pub scripts_dir: Option<PathBuf>,
    pub(crate) gates: BTreeMap<String, Gate>,
    pub(crate) lists: BTreeMap<String, LocalList>,
    pub(crate) nip05_domains: Vec<NameDomain>,
    /// Whether a front end enforces the read fields, so that they need no warning.
    pub(crate) sees_reads: bool,
    /// Whether this process serves a console, for which recent writes are counted.
    pub(crate) has_console: bool,
    /// Where the staff open the console, with a slash at its end.
    pub(crate) console_url: Option<String>,
    /// `--manage` and `--manage-host` as they were given, for the doctor.
    pub(crate) manage: Option<String>,
    pub(crate) manage_hosts: Vec<String>,
    /// Whether the relay is nostr-rs-relay, which by default shows anyone's mail to anyone.
    pub(crate) serves_grpc: bool,
    /// Whether clients' writes have been decided already, and only copied events are left to judge.
    pub(crate) is_behind_gateway: bool,
    /// A file to which a line of JSON is appended for each decision.
    pub decision_log: Option<PathBuf>,
    /// Accept every ordinary event, and log those that the policy refuses.
    pub only_observe: bool,
    /// Answers relays that demand NIP-42.
    pub(crate) signer: Option<Signer>,
    /// The file with the relay key, if it is not the one in the state directory.
    pub(crate) relay_key: Option<PathBuf>,
    pub(crate) strfry_command: Option<StrfryCommand>,
    pub(crate) trash: TrashSettings,
    /// The operator's consent to `keep_for`: no younger event is deleted by it. It needs
    /// [`set_strfry_command`](Self::set_strfry_command).
    pub min_retention: Option<std::time::Duration>,
    /// The relay behind this process's gateway.
    pub(crate) upstream: Option<RelayUrl>,
    pub(crate) redis: Option<RedisSettings>,
    /// The ranges whose clients have no limits for each address.
    pub(crate) exempt_ranges: ExemptRanges,
    /// The settings file, if there is one.
    pub(crate) file: Option<PathBuf>,
}

impl Settings {
    pub(crate) const DISCOVERED_RELAYS: usize = 16;
    pub(crate) const RELAY_KEY_NAME: &str = "relay.key";

    /// The defaults, with the store in `state`.
    pub fn new(state: impl Into<PathBuf>) -> Self {
        Self {
            state: state.into(),
            policy: None,
            owners: Vec::new(),
            relays: Vec::new(),
            url: None,
            other_urls: Vec::new(),
            discovered_relays: Self::DISCOVERED_RELAYS,
            allow_private_relays: false,
            proxy: None,
            scripts_dir: None,
            gates: BTreeMap::new(),
            lists: BTreeMap::new(),
            nip05_domains: Vec::new(),
            sees_reads: false,
            has_console: false,
            console_url: None,
            manage: None,
            manage_hosts: Vec::new(),
            serves_grpc: false,
            is_behind_gateway: false,
            decision_log: None,
            only_observe: false,
            signer: None,
            relay_key: None,
            strfry_command: None,
            trash: TrashSettings::default(),
            min_retention: None,
            upstream: None,
            redis: None,
            exempt_ranges: ExemptRanges::default(),
            file: None,
        }
    }

    /// Lets the agent delete banned and old events from strfry, with a command such as `strfry --config=/etc/strfry.conf`.
    ///
    /// # Errors
    ///
    /// If the command is empty, has a quote that is not closed, or names a subcommand of strfry's.
    pub fn set_strfry_command(&mut self, command: &str) -> io::Result<()> {
        self.strfry_command = Some(command.parse().map_err(|why| io::Error::new(io::ErrorKind::InvalidInput, why))?);
        Ok(())
    }

    /// Each of this relay's own addresses, with the one that is published first.
    pub(crate) fn urls(&self) -> Vec<RelayUrl> {
        self.url.iter().chain(&self.other_urls).cloned().collect()
    }

    /// Where the relay itself is reached: behind the gateway, or else at its own address.
    pub(crate) fn own_relay(&self) -> Option<&RelayUrl> {
        self.upstream.as_ref().or(self.url.as_ref())
    }

    /// Where to ask for the relay's events. Behind a gateway its own address needs a login, and the first `--relay` is itself.
    pub(crate) fn relay_with_notes(&self) -> Option<&RelayUrl> {
        let own = self.url.iter().find(|url| self.relays.is_empty() || self.relays.contains(url));
        own.or(self.relays.first())
    }

    pub(crate) fn relay_key_file(&self) -> PathBuf {
        self.relay_key.clone().unwrap_or_else(|| self.state.join(Self::RELAY_KEY_NAME))
    }

    /// How to reach a relay that the operator or the user has named.
    pub(crate) fn configured(&self, url: &RelayUrl) -> RelayTarget {
        let is_here = url.as_url().host_str() == Some("localhost")
            || literal_address(url).is_some_and(|address| address.is_loopback());
        RelayTarget {
            url: url.clone(),
            is_discovered: false,
            public_only: false,
            proxy: self.proxy.filter(|_| !is_here),
        }
    }

    /// How to reach a relay that only a relay list or the policy names.
    pub(crate) fn discovered(&self, url: &RelayUrl) -> RelayTarget {
        RelayTarget {
            url: url.clone(),
            is_discovered: true,
            public_only: !self.allow_private_relays,
            proxy: self.proxy,
        }
    }

    /// As many of `urls` as may be discovered, leaving out the `--relay`s.
    pub(crate) fn others<'u>(&self, urls: impl IntoIterator<Item = &'u RelayUrl>) -> impl Iterator<Item = RelayTarget> {
        let others = urls.into_iter().filter(|url| !self.relays.contains(url));
        others.take(self.discovered_relays).map(|url| self.discovered(url))
    }

    /// `init` names the owners both here and in the policy file, and a key that is taken out of only one stays an owner.
    pub(crate) fn owners_named_once(&self, in_file: &KeySet) -> Vec<Warning> {
        let in_settings = KeySet::from_iter(self.owners.iter().copied());
        let Some(path) = self.policy.as_ref().filter(|_| !in_settings.is_empty() && !in_file.is_empty()) else {
            return Vec::new();
        };
        let policy_file = format::path(path);
        let settings_file = self.file.as_deref().map_or_else(|| "--owner".into(), format::path);
        let warn = |key: Key, named_in: &str, missing_from: &str| {
            let message = format!(
                "{} is a root owner because {named_in} names it, though {missing_from} does not; \
                 to dismiss that key, take it out of {named_in} too",
                key.to_npub()
            );
            Warning::new("", message)
        };
        let only_in_file = in_file.without(&in_settings).map(|key| warn(key, &policy_file, &settings_file));
        let only_in_settings = in_settings.without(in_file).map(|key| warn(key, &settings_file, &policy_file));
        only_in_file.chain(only_in_settings).collect()
    }
}
