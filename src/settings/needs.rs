//! What a policy asks for that this machine will not or cannot do.

use super::Settings;
use super::script_path::resolve_script;
use crate::policy::{Field, ListName, OnError, Place, Policy, Rule, Scope, Warning};

/// Whether the local policy file names that script.
pub type IsOperators<'a> = &'a dyn Fn(&str) -> bool;

/// A check that cannot be made here.
struct UnmetCheck {
    warning: Warning,
    refuses_every_write: bool,
}

impl Settings {
    pub(crate) fn unmet_needs(&self, policy: &Policy, is_operators: IsOperators<'_>) -> Vec<Warning> {
        let mut warnings = if self.sees_reads {
            Vec::from_iter(policy.unsaid_readers())
        } else {
            policy.unenforced(!self.serves_grpc)
        };
        if let Some(unused) =
            policy.lookup_relays.iter().filter(|url| !self.relays.contains(url)).nth(self.discovered_relays)
        {
            let message = format!("{unused} is not contacted, as --discovered-relays is {}", self.discovered_relays);
            warnings.push(Warning::new("lookup_relays", message));
        }
        for list in policy.named_lists() {
            if let ListName::Local(name) = &list
                && !self.lists.contains_key(&name.0)
            {
                let message = format!("the local settings have no [lists.{}], so \"{list}\" is empty here", name.0);
                warnings.push(Warning::new("", message));
            }
        }
        if !policy.share_bans.is_off() && (policy.relay_keys.is_empty() || self.relays.is_empty()) {
            warnings
                .push(Warning::new("share_bans", "nothing is shared without a relay key, and a --relay to publish to"));
        }
        let checks = policy.rules_with_tiers().flat_map(|rule| self.unmet_checks(policy, rule, is_operators));
        warnings.extend(checks.map(|unmet| unmet.warning));
        warnings
    }

    /// A check in the global rule that cannot be made here, and therefore refuses every write.
    pub(crate) fn why_every_write_fails(&self, policy: &Policy, is_operators: IsOperators<'_>) -> Option<Warning> {
        let global = (Place { tier: None, scope: Scope::Global }, &policy.global);
        let mut checks = self.unmet_checks(policy, global, is_operators).into_iter();
        checks.find(|unmet| unmet.refuses_every_write).map(|unmet| unmet.warning)
    }

    fn unmet_checks(
        &self,
        policy: &Policy,
        (place, rule): (Place, &Rule),
        is_operators: IsOperators<'_>,
    ) -> Vec<UnmetCheck> {
        let mut unmet = Vec::new();
        let mut add = |field, message: String, refuses_every_write| {
            unmet.push(UnmetCheck { warning: Warning::new(place.path(field), message), refuses_every_write });
        };
        for gate in rule.gates.iter().flatten().filter(|gate| !self.gates.contains_key(&gate.0)) {
            add("gates", format!("the local settings define no gate \"{}\", so it refuses everyone", gate.0), true);
        }
        let is_allowed = |domain: &str| self.nip05_domains.iter().any(|allowed| allowed.domain == domain);
        let has_none_allowed = !rule.nip05_domains.iter().flatten().any(|domain| is_allowed(&domain.0));
        for domain in rule.nip05_domains.iter().flatten().filter(|domain| !is_allowed(&domain.0)) {
            let message = format!("{} is not contacted, as the local settings do not allow it", domain.0);
            add("nip05_domains", message, has_none_allowed);
        }
        if let Some(path) = rule.script.as_ref().filter(|path| !path.is_off())
            && let Err(problem) =
                resolve_script(self, path, is_operators(path)).and_then(|script| script.check_runnable())
        {
            let refuses = policy.script_on_error(place) == OnError::Reject;
            let outcome = if refuses { "so every event is refused" } else { "so every event passes it" };
            add("script", format!("counts as failing, {outcome}: {problem}"), refuses);
        }
        unmet
    }
}
