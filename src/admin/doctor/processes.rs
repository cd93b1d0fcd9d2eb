//! Whether the processes that share the state directory have the same settings.

use std::collections::BTreeSet;

use super::{Finding, Health, Topic, lines};
use crate::admin::LoadedState;
use crate::settings::SettingsSummary;

/// Processes that differ in one of these judge writes differently.
const DECIDING: [&str; 10] = [
    "owner",
    "policy",
    "url",
    "scripts_dir",
    "gates",
    "nip05_domain",
    "exempt_range",
    "relay_key",
    "redis",
    "redis_prefix",
];

pub fn check(loaded: &LoadedState) -> Vec<Finding> {
    let Some(leader) = loaded.leader.as_ref().filter(|leader| !leader.settings.is_empty()) else { return Vec::new() };
    let settings = &loaded.state.settings;
    let own = settings.summary();
    let running = &leader.settings;
    let file = settings.file.as_deref().map_or_else(|| "/etc/charter/charter.toml".into(), crate::util::format::path);
    let one_file = || {
        [lines::fix(
            "On the line of every charter process and command, in place of its own flags",
            format!("--config {file}"),
        )]
    };

    let mut findings = Vec::new();
    for name in BTreeSet::from_iter(running.iter().chain([&own]).flat_map(|own| own.values.keys())) {
        let values = BTreeSet::from_iter(running.iter().map(|process| shown(process, name)));
        if values.len() > 1 {
            let health = if DECIDING.contains(&name.as_str()) { Health::Failed } else { Health::Advice };
            let message =
                format!("The running processes disagree on {name}: {}.", Vec::from_iter(values).join(" against "));
            findings.push(Topic::Settings.found(health, message).fix(one_file()));
        } else if let Some(theirs) = values.first().filter(|theirs| **theirs != shown(&own, name)) {
            let message = format!(
                "The running charter has {theirs} for {name}, but this check was given {}. \
                 If that setting is new, restart the relay and any `charter serve`.",
                shown(&own, name)
            );
            findings.push(Topic::Settings.advice(message).fix(one_file()));
        }
    }
    if findings.is_empty() {
        findings.push(Topic::Settings.ok("Every charter process has the same settings."));
    }
    if running.iter().any(|process| process.only_observes) {
        let message = "A process runs with --observe, so it refuses no ordinary write. Take that flag out once the policy is right.";
        findings.push(Topic::Settings.advice(message));
    }
    findings
}

fn shown(summary: &SettingsSummary, name: &str) -> String {
    summary
        .values
        .get(name)
        .map_or_else(|| "nothing".into(), |values| Vec::from_iter(values.iter().cloned()).join(", "))
}
