//! Who is in, and who is out.

use crate::decide::STRANGER;
use crate::decide::{Action, Reason, Snapshot, Verdict};
use crate::event::{Key, KeySet};
use crate::policy::Scope;
use crate::state::PolicyState;

/// Those whom the policy and its lists name. The web of trust can admit millions more.
pub struct People {
    /// With the staff, and without those who are banned from the whole relay.
    pub members: KeySet,
    /// From the whole relay, or from single kinds.
    pub banned: KeySet,
}

impl People {
    pub fn of(snapshot: &Snapshot) -> Self {
        let is_banned = |key: &Key| snapshot.is_banned_everywhere(key);
        Self {
            members: snapshot.granted_keys().filter(|key| !is_banned(key)).collect(),
            banned: snapshot.banned_keys().collect(),
        }
    }
}

/// A key's verdict in general, and then for each kind in which it is a case of its own.
pub fn access(state: &PolicyState, snapshot: &Snapshot, key: Key) -> Vec<(Scope, Verdict)> {
    let general = snapshot.standing(key, Scope::Global);
    let exception = |scope| {
        let [own, anyones] = [key, STRANGER].map(|key| snapshot.access(key, &[], scope));
        let is_granted =
            own.action == Action::Accept && general.action != Action::Accept && anyones.action != Action::Accept;
        let is_banned = own.reason == Reason::Banned && general.reason != Reason::Banned;
        (is_granted || is_banned).then_some((scope, own))
    };
    let exceptions = Vec::from_iter(state.authority.ruled_scopes().filter_map(exception));
    [(Scope::Global, general)].into_iter().chain(exceptions).collect()
}
