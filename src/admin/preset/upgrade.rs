//! Bringing a policy up to date with a preset, and keeping what its owner has changed.
//!
//! A policy does not say where it came from. So it is taken to come from the version of a preset that it differs from least.

use std::sync::LazyLock;

use serde_json::Value;

use super::Preset;
use crate::admin::edit::own_document;
use crate::admin::rebase::rebase;
use crate::admin::{AdminError, LoadedState};
use crate::authority::Refusal;
use crate::event::Key;
use crate::policy::{Policy, PolicyError, Rule};

/// Each preset as each release has had it, without the keys that `init` fills in. A release that changes one adds a line.
const EARLIER: &str = include_str!("earlier.jsonl");

struct Version {
    /// `None` for the empty policy, from which a hand-written one comes.
    preset: Option<Preset>,
    policy: Policy,
}

/// The present ones come first, so that they win a tie.
static VERSIONS: LazyLock<Vec<Version>> = LazyLock::new(|| {
    let present = Preset::ALL.into_iter().filter_map(|preset| Some((preset, preset.policy()?)));
    let earlier = EARLIER.lines().filter_map(|line| {
        let (name, policy): (String, Value) = serde_json::from_str(line).ok()?;
        Some((Preset::named(&name)?, Policy::parse(&policy.to_string()).ok()?))
    });
    let versions = present.chain(earlier).map(|(preset, policy)| Version { preset: Some(preset), policy });
    versions.chain([Version { preset: None, policy: Policy::default() }]).collect()
});

/// These lists can be long, and no preset has entries in them.
fn without_people(policy: &Policy) -> Policy {
    let mut policy = policy.clone();
    let Rule { write_allow, read_allow, write_deny, event_deny, .. } = &mut policy.global;
    (write_allow.keys, read_allow.keys, *write_deny, *event_deny) = Default::default();
    policy
}

/// `preset`, with the names that the owner has given to the tiers of `origin`. A renamed tier takes the same people.
fn with_tier_names_of(policy: &Policy, preset: &Policy, origin: &Policy) -> Policy {
    let has = |policy: &Policy, name| policy.tiers.iter().any(|tier| tier.name == name);
    let mut renamed = preset.clone();
    for tier in renamed.tiers.iter_mut().filter(|tier| !has(policy, tier.name)) {
        let Some(before) = origin.tiers.iter().find(|before| before.name == tier.name) else { continue };
        let is_new_name = |name| !has(origin, name) && !has(preset, name);
        if let Some(own) = policy.tiers.iter().find(|own| own.who == before.who && is_new_name(own.name)) {
            tier.name = own.name;
        }
    }
    renamed
}

fn origin_of(policy: &Policy) -> Option<&'static Version> {
    let distance = |preset: &Policy| with_tier_names_of(policy, preset, preset).changes_to(policy).len();
    VERSIONS.iter().min_by_key(|version| distance(&version.policy))
}

impl Preset {
    /// Today's version of it, with all that the owner has changed in `policy`.
    pub fn with_changes_of(self, policy: &Policy) -> Result<Policy, PolicyError> {
        let origin = origin_of(&without_people(policy)).map(|version| &version.policy);
        match (origin, self.policy()) {
            (Some(origin), Some(present)) => {
                let [origin, present] = [origin, &present].map(|preset| with_tier_names_of(policy, preset, origin));
                rebase(&origin, policy, &present)
            }
            _ => Ok(policy.clone()),
        }
    }

    /// The same for the policy in force, or the bare preset if there is none yet.
    pub fn for_owner(self, loaded: &LoadedState, owner: Key) -> Result<Policy, AdminError> {
        let staff = &loaded.state.authority.staff;
        if !staff.owners.contains(&owner) {
            return Err(AdminError::PresetByAdmin);
        }
        let policy = match own_document(loaded, owner) {
            Err(AdminError::NoPolicy) => {
                let document =
                    self.document(&Vec::from_iter(staff.owners.iter()), &[], &[]).map_err(std::io::Error::from)?;
                Policy::parse(&document.to_string())
            }
            own => self.with_changes_of(&own?),
        };
        policy.map_err(|error| AdminError::Invalid(Refusal::Unreadable(error)))
    }

    /// What `check` and the console say of a policy that [could take it up](Self::to_take_up).
    pub fn offer(self) -> String {
        format!("the {} preset has been improved since this policy was made from it", self.name())
    }

    /// The preset that `policy` comes from, if that has since been improved.
    pub fn to_take_up(policy: &Policy) -> Option<Self> {
        let policy = without_people(policy);
        let preset = origin_of(&policy)?.preset?;
        preset.with_changes_of(&policy).is_ok_and(|updated| updated != policy).then_some(preset)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::key;

    fn earlier_public() -> Value {
        json!(VERSIONS.iter().rfind(|version| version.preset == Some(Preset::Public)).unwrap().policy)
    }

    fn updated(document: &Value) -> Value {
        json!(Preset::Public.with_changes_of(&Policy::parse(&document.to_string()).unwrap()).unwrap())
    }

    #[test]
    fn every_earlier_version_becomes_the_present_one_and_then_has_nothing_to_take_up() {
        assert_eq!(VERSIONS.len(), Preset::ALL.len() + EARLIER.lines().count() + 1);
        for Version { preset, policy } in VERSIONS.iter().filter(|version| version.preset.is_some()) {
            let present = preset.unwrap().policy().unwrap();
            assert_eq!(Preset::to_take_up(policy), preset.filter(|_| *policy != present));
            assert_eq!(preset.unwrap().with_changes_of(policy), Ok(present));
        }
        assert_eq!(Preset::to_take_up(&Policy::parse(r#"{"global": {"size_limit": 9}}"#).unwrap()), None);
    }

    #[test]
    fn a_renamed_tier_is_brought_up_to_date() {
        let mut old = earlier_public();
        old["tiers"][2]["name"] = "newcomer".into();
        let new = Preset::Public.with_changes_of(&Policy::parse(&old.to_string()).unwrap()).unwrap();
        let mut expected = json!(Preset::Public.policy().unwrap());
        expected["tiers"][2]["name"] = "newcomer".into();
        assert_eq!(json!(new), expected);
    }

    #[test]
    fn the_owners_people_words_limits_and_tiers_stay() {
        let mut old = earlier_public();
        old["owners"] = json!([key("olga")]);
        old["global"]["write_deny"] = json!([key("bo")]);
        old["global"]["deny_words"] = json!(["casino"]);
        old["tiers"][2]["global"]["rate_limits"][3]["events"] = json!(5000);
        old["tiers"][2]["rules"]["3"]["rate_limits"][0]["events"] = json!(7);
        let friends = json!({"name": "friends", "who": {"keys": [key("mia")]}});
        old["tiers"][1] = friends.clone();

        let new = updated(&old);
        assert_eq!([&new["owners"], &new["global"]["write_deny"]], [&old["owners"], &old["global"]["write_deny"]]);
        assert_eq!((&new["global"]["deny_words"], &new["tiers"][1]), (&json!(["casino"]), &friends));
        let stranger = &new["tiers"][2];
        let raised = json!({"per": "tier", "events": 5000, "seconds": 3600, "grows_from": 300, "network_percent": 8});
        let for_the_tier =
            stranger["global"]["rate_limits"].as_array().unwrap().iter().filter(|limit| limit["per"] == "tier");
        assert_eq!(Vec::from_iter(for_the_tier.filter(|limit| limit["bytes"].is_null())), [&raised]);
        assert_eq!(stranger["rules"]["3"]["rate_limits"], old["tiers"][2]["rules"]["3"]["rate_limits"]);
        assert!(stranger["groups"]["reactions"].is_object() && new["tiers"][3].is_null());
        assert_eq!((updated(&new), Preset::to_take_up(&Policy::parse(&new.to_string()).unwrap())), (new, None));
    }
}
