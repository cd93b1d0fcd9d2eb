//! Finding the mistakes in a policy, each at its place in the text.

use serde::Serialize;

use super::draft::Draft;
use super::preset::Preset;
use super::{AdminWarning, LoadedState, names};
use crate::authority::{Authority, Staff, Violation, violations};
use crate::event::Key;
use crate::policy::{Locator, Policy, PolicyError, Problem, Warning};
use crate::settings::Settings;

#[derive(Serialize)]
pub struct Findings {
    pub valid: bool,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
    /// What an owner may want to add.
    pub notes: Vec<Problem>,
}

impl From<PolicyError> for Findings {
    fn from(error: PolicyError) -> Self {
        Self { valid: false, errors: error.problems, warnings: Vec::new(), notes: Vec::new() }
    }
}

/// A policy with the text that it was read from.
pub struct Candidate<'t> {
    policy: Policy,
    text: &'t str,
}

impl<'t> Candidate<'t> {
    pub fn parse(text: &'t str) -> Result<Self, PolicyError> {
        Ok(Self { policy: Policy::parse(text)?, text })
    }

    pub fn policy_mut(&mut self) -> &mut Policy {
        &mut self.policy
    }

    /// What can be said without knowing the policy in force.
    pub fn check(&self, settings: &Settings) -> Findings {
        let (errors, warnings) = self.problems(settings);
        self.findings(errors, warnings)
    }

    /// Whether `author` may publish it now.
    pub fn check_as(&self, author: Key, loaded: &LoadedState, settings: &Settings) -> Findings {
        let policy = &self.policy;
        let error = match Draft::new(loaded, author, policy) {
            Ok(draft) => {
                return self.findings(Vec::new(), draft.warnings.iter().map(AdminWarning::to_warning).collect());
            }
            Err(error) => error,
        };
        let Authority { base, staff, .. } = &*loaded.state.authority;
        let is_admins = staff.admins.contains(&author) && (policy.is_extension() || !staff.owners.contains(&author));
        let all = violations(policy, &base.policy, staff).into_iter().filter(|_| is_admins);
        let mut errors =
            Vec::from_iter(all.map(|entry| Warning::new(entry.path(policy), names::with_staff(&entry, staff))));
        errors.extend(errors.is_empty().then(|| Warning::new("", error.to_string())));
        self.findings(errors, if is_admins { Vec::new() } else { self.problems(settings).1 })
    }

    /// The errors, and the warnings.
    fn problems(&self, settings: &Settings) -> (Vec<Warning>, Vec<Warning>) {
        let policy = &self.policy;
        let mut errors = Vec::new();
        let mut warnings = Vec::new();
        if policy.is_extension() {
            for entry in violations(policy, &Policy::default(), &Staff::default()) {
                match entry {
                    _ if entry.is_always_illegal() => errors.push(Warning::new(entry.path(policy), entry.to_string())),
                    Violation::Modifies(_) | Violation::RequiresTag(..) => warnings.push(Warning::new(
                        entry.path(policy),
                        "is for owners, so this is refused unless the base says the same; --as checks that",
                    )),
                    _ => {}
                }
            }
        } else {
            let staff =
                policy.owners.iter().chain(policy.policy_admins.iter()).chain(settings.owners.clone()).collect();
            warnings = [policy.warnings(&staff), policy.advice(), policy.orly_differences()].concat();
            if policy.owners.is_empty() && !settings.relays.is_empty() {
                warnings
                    .push(Warning::new("owners", "names nobody, so this can be a local file but cannot be published"));
            }
        }
        let mut unmet_needs = settings.unmet_needs(policy, &|_| true);
        unmet_needs.retain(|unmet| !warnings.contains(unmet));
        (errors, [warnings, unmet_needs].concat())
    }

    fn notes(&self) -> Vec<Warning> {
        let offer = Preset::to_take_up(&self.policy).map(|preset| {
            let way = format!("`charter publish --preset {}` takes that up, and keeps your changes", preset.name());
            Warning::new("", format!("{}; {way}", preset.offer()))
        });
        self.policy.notes().into_iter().chain(offer).collect()
    }

    fn findings(&self, errors: Vec<Warning>, warnings: Vec<Warning>) -> Findings {
        let locator = Locator::new(self.text);
        let notes = if self.policy.is_extension() { Vec::new() } else { self.notes() };
        let [errors, warnings, notes] =
            [errors, warnings, notes].map(|all| Vec::from_iter(all.into_iter().map(|one| locator.place(one))));
        Findings { valid: errors.is_empty(), errors, warnings, notes }
    }
}
