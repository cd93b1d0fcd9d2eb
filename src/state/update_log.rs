//! The log of updates: each one applied or refused, with its author, id and reason.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;

use tracing::{debug, error, info, warn};

use super::Lost;
use super::policy_state::PolicyState;
use crate::authority::{Control, ListEvent, Loss, Origin, PolicyEvent, Refusal, Slot, kind};
use crate::decide::Verdict;
use crate::event::Event;
use crate::policy::Warning;
use crate::telemetry::log::UNLIMITED;

pub fn refused(event: &Event<'_>, reason: &dyn Display) {
    let noun = Slot::of(event).map_or("event", |slot| slot.noun());
    warn!(author = %event.author(), id = %event.id(), "refused {noun}: {reason}");
}

/// Apart from [`refused`], so that strangers use up a log budget of their own.
pub fn refused_stranger(event: &Event<'_>, reason: &dyn Display) {
    let noun = Slot::of(event).map_or("event", |slot| slot.noun());
    warn!(author = %event.author(), id = %event.id(), "refused {noun}: {reason}");
}

pub fn observed(event: &Event<'_>, verdict: &Verdict) {
    info!(author = %event.author(), id = %event.id(), kind = event.kind(), "would refuse: {}", verdict.explanation());
}

/// Says what has become of a newly stored event.
pub fn stored(state: &PolicyState, event: &Control, replaced: Option<Arc<ListEvent>>) {
    let slot = event.slot();
    let id = event.stamp().id;
    let author = slot.author;
    let noun = slot.noun();
    match event {
        _ if !state.slots.contains(&slot.clone().whole()) => debug!(%author, %id, "stored {noun}"),
        Control::Policy(policy) if policy.delegation.is_some() => match state.authority.standing(policy) {
            _ if state.ledger.newest(&slot) != Some(policy.stamp) => debug!(%author, %id, "stored {noun}"),
            Ok(()) => {
                info!(%author, %id, "applied {noun}: it is by {}, through the relay key", policy.staff().to_npub())
            }
            Err(refusal) => warn!(%author, %id, "refused {noun}: {refusal}"),
        },
        Control::Policy(policy) => match state.authority.standing(policy) {
            Ok(()) if state.authority.base.origin == policy.origin() => {
                info!(target: UNLIMITED, %author, %id, "applied policy: it is the new base")
            }
            Ok(()) if state.authority.contribution(author).is_some() => {
                info!(target: UNLIMITED, %author, %id, "applied policy: it adds to the base")
            }
            Ok(()) => {
                info!(target: UNLIMITED, %author, %id, "applied policy: it appoints the owner whose policy is the base")
            }
            Err(refusal) => warn!(%author, %id, "refused policy: {refusal}"),
        },
        Control::List(_) if slot.has_parts() => info!(%author, %id, "stored a part of the {noun}"),
        Control::List(list) if state.ledger.list(&slot).is_some_and(|newest| newest.stamp == list.stamp) => {
            info!(target: UNLIMITED, %author, %id, "applied {noun}: it names {}", size(list));
            let lists = Vec::from_iter([Arc::clone(list)].into_iter().chain(replaced));
            for loss in Loss::in_history(&lists, list.stamp.created_at) {
                warn!(%author, %id, "{}", loss.warning());
            }
        }
        Control::List(_) => info!(%author, %id, "stored {noun}: a newer one stays in force"),
    }
}

fn size(list: &ListEvent) -> String {
    if list.slot.kind == kind::RELAYS {
        format!("{} relays", list.relays.len())
    } else {
        format!("{} keys", list.keys.len())
    }
}

/// Says where the base comes from and what is wrong with it, each once for as long as it holds.
#[derive(Default)]
pub struct ChangeLogger {
    base: Option<Origin>,
    contributions: Vec<Arc<PolicyEvent>>,
    warnings: BTreeSet<Warning>,
    lost: Vec<Lost>,
}

impl ChangeLogger {
    /// Says it all again at the next update.
    pub fn repeat(&mut self) {
        (self.base, self.warnings) = Default::default();
    }

    pub fn update_lost(&mut self, lost: Vec<Lost>) {
        for lost in lost.iter().filter(|lost| !self.lost.contains(lost)) {
            error!("{lost}");
        }
        self.lost = lost;
    }

    pub fn update(&mut self, state: &PolicyState) {
        let base = state.authority.base.origin;
        if self.base.replace(base) != Some(base) {
            match (base, &state.settings.policy) {
                (Origin::Event { id, author }, Some(path)) => {
                    warn!(%author, %id, "an owner's event overrides the policy file {path:?}")
                }
                (Origin::Event { id, author }, None) => info!(%author, %id, "an owner's event is the base policy"),
                (Origin::File, Some(path)) => info!("the policy file {path:?} is the base policy"),
                (_, Some(_)) => {}
                (_, None) => info!("no policy yet: only the owners may write until one of them publishes one"),
            }
        }
        let contributions = state.authority.signed_contributions().map(|own| Arc::clone(&own.event)).collect();
        for event in std::mem::replace(&mut self.contributions, contributions) {
            match state.authority.standing(&event) {
                Ok(()) | Err(Refusal::Superseded(_)) => {}
                Err(why) => {
                    warn!(author = %event.author, id = %event.stamp.id, "an admin's grants and bans have ended: {why}")
                }
            }
        }
        for warning in state.warnings.difference(&self.warnings) {
            warn!("{warning}");
        }
        self.warnings.clone_from(&state.warnings);
    }
}
