//! Whether the relays answer, and the policy and its lists have been found.

use super::{Finding, Topic, lines};
use crate::admin::outside_lists::OutsideListStatus;
use crate::admin::preset::INDEX_RELAYS;
use crate::admin::status::{RelayState, Status};
use crate::admin::{LoadedState, names};
use crate::authority::{Origin, kind};
use crate::util::format::count;

const LISTS_NAMED: usize = 5;

pub fn check(loaded: &LoadedState) -> Vec<Finding> {
    let status = Status::of(loaded);
    let mut findings = relays(loaded, &status);
    findings.extend((status.base.origin == Origin::Default).then(|| missing_policy(loaded)));
    findings.extend(lists(loaded, &status));
    findings.extend(status.outside_lists.iter().map(outside_list));
    findings
}

fn outside_list(list: &OutsideListStatus) -> Finding {
    let name = &list.description;
    match (&list.problem, &list.skipped) {
        (Some(problem), _) => Topic::Lists.failed(format!("There is a problem with {name}: {problem}.")),
        (None, Some(skipped)) => Topic::Lists.advice(format!("Not all of {name} counts, since {skipped}.")),
        (None, None) => Topic::Lists.ok(format!("The policy reads {name}, which has {}.", count(list.entries, "key"))),
    }
}

fn missing_policy(loaded: &LoadedState) -> Finding {
    let mut owners = loaded.state.authority.staff.owners.iter();
    if owners.any(|owner| loaded.is_scoped_elsewhere(owner)) {
        let message = "The owner's policy is for another address than this relay has, so only the owners may write.";
        let line = "url = \"wss://…\"   # the address that the policy was published for";
        return Topic::Policy.failed(message).fix([lines::setting(&loaded.state.settings, line)]);
    }
    let message = "There is no policy yet, so only the owners may write. \
                   If people use the relay already, run charter with --observe until there is one.";
    let fix = lines::fix("As the owner, sign one in the console, or run", "charter publish policy.json");
    Topic::Policy.advice(message).fix([fix])
}

fn relays(loaded: &LoadedState, status: &Status) -> Vec<Finding> {
    let configured = Vec::from_iter(status.relays.iter().filter(|relay| !relay.discovered));
    let mut findings = Vec::new();
    for relay in configured.iter().filter(|relay| relay.state == RelayState::Failing) {
        let message =
            format!("The --relay {} fails: {}.", relay.url, relay.error.as_deref().unwrap_or("it does not answer"));
        let fix = lines::setting(&loaded.state.settings, "relay = [\"wss://…\"]   # only relays that work");
        findings.push(Topic::Relays.failed(message).fix([fix]));
    }
    if !configured.is_empty() && configured.iter().all(|relay| relay.state == RelayState::Ok) {
        findings.push(Topic::Relays.ok("Every --relay answers."));
    }
    findings
}

fn lists(loaded: &LoadedState, status: &Status) -> Option<Finding> {
    // Most people have never muted anyone.
    let is_expected = |kind: u16| ![kind::MUTES, kind::RELAYS].contains(&kind);
    let missing = Vec::from_iter(status.missing_lists.iter().filter(|slot| is_expected(slot.kind)));
    if missing.is_empty() {
        let found = status.lists.iter().filter(|list| is_expected(list.slot.kind)).count();
        return (found > 0)
            .then(|| Topic::Lists.ok(format!("The policy reads {}, and none is missing.", count(found, "list"))));
    }
    let named = Vec::from_iter(missing.iter().take(LISTS_NAMED).map(|slot| names::list(slot))).join("; ");
    let message = format!(
        "{} cannot be found: {named}. Nobody counts through a missing list. \
         Someone who has never followed anyone has no follow list.",
        count(missing.len(), "list")
    );
    let state = &loaded.state;
    let fix = if state.settings.discovered_relays > 0 && state.authority.base.policy.lookup_relays.is_empty() {
        lines::fix(
            "In the policy, or with one click on the console's overview",
            format!("\"lookup_relays\": {INDEX_RELAYS:?}"),
        )
    } else {
        lines::setting(&state.settings, "relay = [\"wss://…\"]   # add one that the list's author publishes to")
    };
    Some(Topic::Lists.failed(message).fix([fix]))
}
