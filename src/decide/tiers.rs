//! Which tier a write is in, and what to tell an author whom its limits refuse.

use super::compile::Compiler;
use super::tier_words::advice;
use super::work::work;
use super::{Request, Snapshot, Step, Verdict};
use crate::event::{Event, Key};
use crate::policy::{Condition, KeyList, TierName, Who};
use crate::util::named::named_enum;

named_enum! {
    /// But for the first and the last, these are the fields of `who`.
    pub enum WhyInTier {
        Staff = "staff",
        Member = "members",
        Key = "keys",
        List = "lists",
        Followers = "min_followers",
        ActiveDays = "active_days",
        Work = "min_pow",
        EveryoneElse = "everyone_else",
    }
}

/// The tier of a write or a key, and why.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Placement {
    pub index: u8,
    pub name: TierName,
    pub why: WhyInTier,
    pub is_by_recipient: bool,
}

#[derive(Debug)]
pub(super) struct CompiledTier {
    name: TierName,
    /// `None` for everyone who is left.
    who: Option<Who>,
    lists: Vec<KeyList>,
    /// What would bring someone into an earlier tier. It may be empty.
    advice: String,
}

impl Compiler<'_> {
    pub(super) fn tiers(&self) -> Vec<CompiledTier> {
        let mut tiers = Vec::<CompiledTier>::new();
        for tier in &self.base.tiers {
            let lists = tier.who.iter().flat_map(|who| &who.lists).filter_map(|list| self.ledger.keys_of(list));
            tiers.push(CompiledTier {
                name: tier.name,
                lists: lists.collect(),
                advice: advice(tiers.iter().filter_map(|earlier| earlier.who.as_ref())),
                who: tier.who.clone(),
            });
        }
        tiers
    }
}

impl Snapshot {
    /// `active_days` gives the days before this one on which a key has written. It is only asked if that matters.
    #[inline]
    pub fn place(&self, request: &Request<'_>, active_days: impl Fn(&Key) -> u64) -> Option<Placement> {
        if self.tiers.is_empty() {
            return None;
        }
        let event = &request.event;
        let now = request.received_at;
        let is_by_recipient = self.goes_by_recipient(request);
        let key = match is_by_recipient {
            true => event.recipient().filter(|key| !self.bans(key, event.kind(), now)),
            false => Some(event.author()),
        };
        let placement = self.first_tier_for(key.as_ref(), Some(event), now, active_days)?;
        Some(Placement { is_by_recipient, ..placement })
    }

    /// The tier of a key's writes that have no proof of work.
    pub fn place_key(&self, key: &Key, active_days: u64) -> Option<Placement> {
        self.first_tier_for(Some(key), None, self.now, |_| active_days)
    }

    #[inline]
    fn first_tier_for(
        &self,
        key: Option<&Key>,
        event: Option<&Event<'_>>,
        now: u64,
        active_days: impl Fn(&Key) -> u64,
    ) -> Option<Placement> {
        let is_staff = key.is_some_and(|key| self.staff.contains(key));
        (0..=u8::MAX).zip(&self.tiers).find_map(|(index, tier)| {
            let why = match &tier.who {
                _ if is_staff => WhyInTier::Staff,
                None => WhyInTier::EveryoneElse,
                Some(who) => who
                    .conditions()
                    .find_map(|condition| self.why_key_is_in(tier, condition, key, event, now, &active_days))?,
            };
            Some(Placement { index, name: tier.name, why, is_by_recipient: false })
        })
    }

    /// `None` unless the condition holds. Without a key, only the event itself can meet one.
    #[inline]
    fn why_key_is_in(
        &self,
        tier: &CompiledTier,
        condition: Condition<'_>,
        key: Option<&Key>,
        event: Option<&Event<'_>>,
        now: u64,
        active_days: impl Fn(&Key) -> u64,
    ) -> Option<WhyInTier> {
        match condition {
            Condition::Members => self.favour(key?, now).map(|_| WhyInTier::Member),
            Condition::Keys(keys) => keys.contains(key?).then_some(WhyInTier::Key),
            Condition::Lists(_) => {
                let key = key?;
                tier.lists.iter().any(|list| list.covers(key, now)).then_some(WhyInTier::List)
            }
            Condition::Followers(least) => (self.trusted.followers(key?) >= least).then_some(WhyInTier::Followers),
            // A ban suspends the days, so they count again once it has ended.
            Condition::ActiveDays(least) => {
                (active_days(key?) >= least && !self.is_banned_everywhere(key?)).then_some(WhyInTier::ActiveDays)
            }
            Condition::Work(least) => (work(event?) >= least).then_some(WhyInTier::Work),
        }
    }

    /// Every key that could be in a tier for another reason than its active days. Some come more than once.
    ///
    /// Retention takes whoever is left out for a stranger.
    pub fn keys_named_by_tiers(&self) -> impl Iterator<Item = Key> {
        let mut named = Vec::<Box<dyn Iterator<Item = Key> + '_>>::new();
        let mut follower_counts = Vec::new();
        for tier in &self.tiers {
            for condition in tier.who.iter().flat_map(Who::conditions) {
                match condition {
                    Condition::Keys(keys) => named.push(Box::new(keys.iter())),
                    Condition::Lists(_) => named.push(Box::new(tier.lists.iter().flat_map(|list| list.iter()))),
                    Condition::Followers(least) => follower_counts.push(least),
                    // They come with the staff, whom the first tier takes whatever it says.
                    Condition::Members => {}
                    // Retention has the record of days, and finds the work in each event.
                    Condition::ActiveDays(_) | Condition::Work(_) => {}
                }
            }
        }
        // The web is large, so it is gone through only once.
        let followed = follower_counts.into_iter().min().into_iter().flat_map(|least| self.trusted.keys(least));
        let members = self.granted_keys().filter(|_| !self.tiers.is_empty());
        members.chain(named.into_iter().flatten()).chain(followed)
    }

    pub fn tier_names(&self) -> impl Iterator<Item = TierName> {
        self.tiers.iter().map(|tier| tier.name)
    }

    #[inline]
    pub fn counts_active_days(&self) -> bool {
        self.counts_active_days
    }

    /// Adds the tier to a refusal by a requirement or a check. If the limit is the tier's own, it also says what would help.
    pub(super) fn name_tier(&self, mut refusal: Verdict) -> Verdict {
        let is_by_condition = matches!(refusal.reason.step(), Step::Requirements | Step::Checks);
        let Some(placement) = refusal.tier.filter(|_| is_by_condition) else { return refusal };
        let is_the_tiers_own = refusal.cause.is_some_and(|cause| cause.tier.is_some());
        let advice = self.tiers.get(usize::from(placement.index)).map_or("", |tier| &tier.advice);
        let name = placement.name.as_str();
        let detail = &*refusal.detail;
        let told = if placement.is_by_recipient {
            [detail, " (the recipient's tier is ", name, ")"].concat()
        } else if is_the_tiers_own && !advice.is_empty() {
            [detail, " (your tier is ", name, "; this relay allows more once ", advice, ")"].concat()
        } else {
            [detail, " (your tier is ", name, ")"].concat()
        };
        refusal.detail = told.into();
        refusal
    }
}
