//! Bans on the word of others than the staff: `outside_bans` and `member_bans`. They never reach anyone whom the staff have chosen.

use super::compile::Compiler;
use super::conditions::Conditions;
use super::content_checks::texts_for_blocks;
use super::snapshot::CompiledRule;
use super::{Cause, Reason, Request, Snapshot, StatefulChecks, Verdict};
use crate::authority::outside::MembersBan;
use crate::authority::shared_bans::SharedBlocks;
use crate::authority::{Slot, kind};
use crate::event::{Key, KeySet};
use crate::policy::{KeyList, OutsideBan};

const WAY_OUT: &str = "ask this relay's admins to allow you";

#[derive(Debug, Default)]
pub(super) struct OutsideBans {
    /// The staff, and those whom they follow, have invited or have allowed.
    spared: Vec<KeyList>,
    keys: Vec<Advice<KeyList>>,
    blocks: Vec<Advice<SharedBlocks>>,
}

#[derive(Debug)]
struct Advice<T> {
    against: T,
    cause: Cause,
    /// What the author is told.
    detail: String,
}

impl<T> Advice<T> {
    fn refusal(&self) -> Verdict {
        Verdict::reject(Reason::OutsideBan, self.detail.clone()).because(self.cause)
    }
}

impl Compiler<'_> {
    pub(super) fn outside_bans(&self) -> OutsideBans {
        let origin = self.authority.base.origin;
        let mut bans = OutsideBans::default();
        if self.base.has_outside_bans() {
            bans.spared = self.chosen_by_staff();
        }
        for name in self.base.outside_bans.iter().flat_map(OutsideBan::lists) {
            let Some((against, cause)) = self.ledger.named(&name, Cause::top(origin, "outside_bans")) else { continue };
            let list = name.description();
            bans.keys.push(Advice { against, cause, detail: format!("you are on {list}; {WAY_OUT}") });
            let event = name.address().and_then(|address| self.ledger.list(&Slot::from(address)));
            if let Some(against) = event.and_then(|event| event.blocks.clone()) {
                let detail = format!("a link or some words in this are on {list}; leave them out, or {WAY_OUT}");
                bans.blocks.push(Advice { against, cause, detail });
            }
        }
        for ban in MembersBan::all_in(self.base) {
            let against = self.ledger.outside.keys(&ban.source, ban.least).into();
            let detail = format!("you have been {}; {WAY_OUT}", ban.in_words());
            bans.keys.push(Advice { against, cause: Cause::top(origin, ban.field), detail });
        }
        bans.keys.retain(|advice| !advice.against.is_empty());
        bans
    }

    fn chosen_by_staff(&self) -> Vec<KeyList> {
        let staff = self.authority.staff.everyone();
        let rules = self.authority.layers().flat_map(|(_, policy)| policy.all_rules());
        let allowed = rules.map(|(_, rule)| rule.write_allow.keys.clone());
        let followed =
            staff.iter().filter_map(|key| Some(self.ledger.list(&Slot::new(kind::FOLLOWS, key))?.keys.clone()));
        let all = allowed.chain(followed).chain([staff.clone().into(), self.invited.clone().into()]);
        all.filter(|keys| !keys.is_empty()).collect()
    }
}

impl Snapshot {
    #[inline]
    pub(super) fn outside_ban(
        &self,
        request: &Request<'_>,
        own: Option<&CompiledRule>,
        conditions: &Conditions,
    ) -> Option<Verdict> {
        let OutsideBans { spared, keys, blocks } = &self.outside_bans;
        if (keys.is_empty() && blocks.is_empty()) || own.is_some_and(|own| own.skips_global_bans) {
            return None;
        }
        // A gate is the operator's own word on the author, as on whether they have paid.
        let has_gate = |checks: &StatefulChecks| {
            checks.gates.is_some() && !checks.gates_ask_recipient && !checks.gates_ask_writer_or_recipient
        };
        if conditions.stateful_checks.as_ref().is_some_and(has_gate) {
            return None;
        }
        let author = request.event.author();
        let now = request.received_at;
        if spared.iter().any(|keys| keys.covers(&author, now)) {
            return None;
        }
        if let Some(advice) = keys.iter().find(|advice| advice.against.covers(&author, now)) {
            return Some(advice.refusal());
        }
        if blocks.is_empty() {
            return None;
        }
        let texts = texts_for_blocks(&request.event);
        let catches = |SharedBlocks { sites, samples, passages }: &SharedBlocks| {
            texts.links().any(|link| sites.covers(&link.host))
                || samples.catching(&texts).or_else(|| passages.catching(&texts)).is_some()
        };
        blocks.iter().find(|advice| catches(&advice.against)).map(Advice::refusal)
    }

    /// Those whose mutes and reports count for `member_bans`. None is banned.
    pub fn chosen_by_staff(&self) -> KeySet {
        let keys = self.outside_bans.spared.iter().flat_map(|keys| keys.current(self.now));
        keys.filter(|key| !self.is_banned_everywhere(key)).collect()
    }

    /// The keys that outside bans name, whether or not those reach them. Some come more than once.
    pub fn keys_in_outside_bans(&self) -> impl Iterator<Item = Key> {
        self.outside_bans.keys.iter().flat_map(|advice| advice.against.current(self.now))
    }

    pub fn reads_outside_lists(&self) -> bool {
        self.reads_outside_lists
    }

    pub fn counts_reports(&self) -> bool {
        self.counts_reports
    }

    pub fn shares_bans(&self) -> bool {
        self.shares_bans
    }
}
