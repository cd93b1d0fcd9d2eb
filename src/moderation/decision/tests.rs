use serde_json::{Value, json};

use super::*;
use crate::authority::Control;
use crate::authority::scene::{NOW, control, list, policy};
use crate::limits;
use crate::settings::Settings;
use crate::testing::{expand, key, keys};

/// Olga owns, Adam and Ada are admins, and Rex is the relay key.
struct Relay(PolicyState);

impl Relay {
    fn new(more: Value) -> Self {
        let mut base = json!({"owners": ["@olga"], "policy_admins": ["@adam", "@ada"], "relay_keys": ["@rex"]});
        base.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let settings = Settings { owners: vec![key("olga")], ..Settings::new("/nonexistent") };
        let mut relay = Self(PolicyState::new(settings, NOW));
        relay.add(policy("olga", 1, &base));
        relay
    }

    fn add(&mut self, event: Control) {
        self.0.insert(event);
        self.0.refresh();
    }

    /// How many events it took, or the error.
    fn decide(&mut self, staff: &str, decision: Decision) -> Result<usize, String> {
        let (events, outcome) =
            decision.events(&self.0, &keys("rex"), key(staff), NOW).map_err(|error| error.to_string())?;
        for json in events.iter() {
            self.add(control(json));
        }
        outcome.map(|()| events.len()).map_err(|error| error.to_string())
    }

    fn reason(&self, name: &str, scope: Scope) -> Reason {
        self.0.snapshot().access(key(name), &[], scope).reason
    }
}

#[test]
fn the_staff_lift_their_own_entries_and_owners_anyones() {
    let mut relay = Relay::new(json!({"policy_mute_blacklist_enabled": true}));
    let ban = || Decision::BanKey(key("bo"), None);
    let unban = || Decision::UnbanKey(key("bo"));
    assert_eq!(
        [relay.decide("adam", ban()), relay.decide("adam", ban()), relay.decide("ada", ban())],
        [Ok(1), Ok(0), Ok(1)]
    );
    let refused = relay.decide("adam", unban()).unwrap_err();
    assert!(refused.contains(&format!("by {}, through the relay key", key("ada").to_npub())), "{refused}");
    assert_eq!([relay.decide("olga", unban()), relay.decide("olga", unban())], [Ok(1), Ok(0)]);

    relay.add(list("ada", 10_000, 1, &["bo"]));
    let refused = relay.decide("olga", Decision::AllowKey(key("bo"), None)).unwrap_err();
    assert!(refused.contains(&format!("the mute list of {}", key("ada").to_npub())), "{refused}");
}

#[test]
fn what_an_admin_cannot_do_is_refused_with_the_reason() {
    let mut relay =
        Relay::new(json!({"kind": {"blacklist": [4]}, "global": {"gates": ["paid"], "event_deny": ["@bo"]}}));
    let base = relay.0.authority.chain[0].stamp.id;
    let refusals = [
        ("olga", Decision::BanKey(key("adam"), None), "cannot ban them"),
        ("mia", Decision::BanKey(key("bo"), None), "neither an owner nor an admin"),
        ("adam", Decision::BanEvent(base.into(), None), "no ban reaches those"),
        ("olga", Decision::UnbanEvent(EventId(key("bo").0)), "global.event_deny in the policy of"),
        ("olga", Decision::AllowKind(4), "kind.blacklist in the policy of"),
        ("adam", Decision::AllowKey(key("mia"), None), "asks a gate"),
        ("adam", Decision::DisallowKey(key("ada")), "the staff can always write"),
    ];
    for (staff, decision, expected) in refusals {
        let refused = relay.decide(staff, decision).unwrap_err();
        assert!(refused.contains(&expand(expected)), "{refused}");
    }
    assert_eq!(relay.0.authority.delegated().count(), 0);
}

#[test]
fn a_grant_reaches_the_one_list_of_members_and_a_kind_stays_theirs() {
    let members = json!({"write_allow": ["@max"], "read_allow": ["@max"]});
    let mut relay = Relay::new(json!({"default_policy": "deny", "kind": {"whitelist": [1]}, "global": members}));
    let reads = |relay: &Relay| relay.0.snapshot().visibility(Scope::Kind(1), &[key("mia")], false);
    relay.decide("adam", Decision::AllowKey(key("mia"), None)).unwrap();
    relay.decide("adam", Decision::AllowKind(7)).unwrap();
    assert_eq!(["mia", "una"].map(|name| relay.reason(name, Scope::Kind(7))), [Reason::Granted, Reason::Audience]);
    assert_eq!(reads(&relay), crate::decide::Visibility::All);

    relay.decide("adam", Decision::DisallowKind(7)).unwrap();
    relay.decide("adam", Decision::DisallowKey(key("mia"))).unwrap();
    assert_eq!(
        [relay.reason("max", Scope::Kind(7)), relay.reason("mia", Scope::Global)],
        [Reason::Kind, Reason::Audience]
    );
    assert_eq!(reads(&relay), crate::decide::Visibility::Outsider);
}

#[test]
fn a_burst_is_spread_over_parts_that_relays_take() {
    let mut relay = Relay::new(json!({}));
    let longest = PublicReason::new(&"\u{1}".repeat(limits::REASON_CHARS)).unwrap();
    for number in 0..350u16 {
        let id = EventId(crate::event::digest(&number.to_be_bytes()));
        relay.decide("adam", Decision::BanEvent(id.into(), longest.clone().filter(|_| number >= 320))).unwrap();
    }
    assert_eq!(relay.0.authority.event_bans().count(), 350);
    for part in relay.0.authority.delegated() {
        assert!(part.event.delegation.as_ref().unwrap().json.len() < limits::PART_BYTES * 2 / 3);
        assert!(part.event.stamp.created_at <= NOW + 300);
    }
}
