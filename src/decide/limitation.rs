//! The policy in the terms of NIP-11's `limitation`.

use serde_json::Value;

use super::compile::Compiler;
use super::conditions::Inherited;
use super::{Snapshot, Visibility};
use crate::policy::{Field, Limit, Scope};

pub type Limitation = Vec<(&'static str, Value)>;

impl Compiler<'_> {
    /// NIP-11 has one value for all kinds, so these are the global rule's.
    pub(super) fn limitation(&self) -> Limitation {
        let inherited = Inherited::outside_tiers(self.authority, Scope::Global);
        let policy = self.base;
        let limit = |limit| {
            self.authority.limit(inherited.place, limit).map(|(value, _)| value).filter(|value| *value != Limit::NONE)
        };
        let bounds = [
            ("max_content_length", limit(Limit::Content)),
            ("created_at_lower_limit", limit(Limit::Age)),
            ("created_at_upper_limit", limit(Limit::Future)),
            ("max_event_tags", policy.global.max_tags),
            ("min_pow_difficulty", setting!(inherited, min_pow).map(|(bits, _)| bits.0)),
        ];
        let global = &policy.global;
        let is_vetted = !(global.gates.is_off()
            && global.nip05_domains.is_off()
            && global.auth_allow.is_off()
            && global.must_tag_staff.is_off()
            && global.ip_allow.is_off());
        let is_restricted = is_vetted || !policy.admits_everyone(Scope::Global) || !policy.kind.whitelist.is_empty();
        let bounds = bounds.into_iter().filter_map(|(name, bound)| Some((name, bound?.into())));
        bounds.chain([("restricted_writes", is_restricted.into())]).collect()
    }
}

impl Snapshot {
    pub fn limitation(&self) -> Limitation {
        let shows_nothing = self.visibilities(None, &[]).iter().all(|(_, visibility)| *visibility != Visibility::All);
        let needs_auth =
            shows_nothing && self.conditions.without_own_rule(None, 1).stateless_checks.need_authentication();
        self.limitation.iter().cloned().chain([("auth_required", needs_auth.into())]).collect()
    }
}
