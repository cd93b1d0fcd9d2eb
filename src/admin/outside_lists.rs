//! How each outside list that the policy reads is doing.

use serde::Serialize;

use super::{AdminWarning, LoadedState};
use crate::authority::Slot;
use crate::authority::outside::{Growth, KeysLost, ListHealth, ListSource, MembersBan};
use crate::policy::{ListName, OutsideBan};
use crate::state::PolicyState;
use crate::util::clock::DAY;
use crate::util::format::{count, date};
use crate::util::text::safe;

/// For how long a sudden growth is pointed out.
const GROWTH_SHOWN_FOR: u64 = 3 * DAY;

#[derive(Serialize)]
pub struct OutsideListStatus {
    /// As the policy has it, or the field of `member_bans`.
    pub name: String,
    #[serde(skip)]
    pub description: String,
    pub entries: usize,
    pub updated_at: Option<u64>,
    /// Why it cannot be relied on to be whole and current.
    pub problem: Option<String>,
    pub skipped: Option<String>,
    pub growth: Option<Growth>,
    pub loss: Option<KeysLost>,
}

impl OutsideListStatus {
    pub fn all(state: &PolicyState) -> Vec<Self> {
        let named = state.authority.named_lists();
        named.iter().filter_map(|name| Self::of(name, state)).chain(Self::of_members_bans(state)).collect()
    }

    pub fn of_members_bans(state: &PolicyState) -> impl Iterator<Item = Self> {
        MembersBan::all_in(&state.authority.base.policy).map(|ban| {
            let description = format!("the list of those {}", ban.in_words());
            Self::new(ban.field.into(), description, &ban.source, ban.least, state)
        })
    }

    /// `None` for a list that is one event.
    pub fn of(name: &ListName, state: &PolicyState) -> Option<Self> {
        let (source, least) = ListSource::of(name)?;
        let mut status = Self::new(name.to_string(), name.description(), &source, least, state);
        let is_missing = state.ledger.outside.get(&source).is_none();
        match name {
            ListName::Local(name) if !state.settings.lists.contains_key(&name.0) => {
                status.problem = Some(format!("the settings here have no [lists.{}], so it is empty", name.0));
            }
            _ if is_missing => status.problem = Some("a running charter has not fetched it yet, so it is empty".into()),
            _ => {}
        }
        Some(status)
    }

    fn new(name: String, description: String, source: &ListSource, least: u64, state: &PolicyState) -> Self {
        let lists = &state.ledger.outside;
        let health = lists.get(source).map_or_else(ListHealth::default, |list| list.health.clone());
        Self {
            name,
            description,
            entries: lists.keys(source, least).len(),
            updated_at: health.updated_at,
            problem: health.trouble(state.now).map(|why| safe(&why).to_string()),
            skipped: health.skipped.map(|why| safe(&why).to_string()),
            loss: health.loss.filter(|loss| loss.is_recent(state.now)),
            growth: health.growth.filter(|growth| is_recent(growth, state)),
        }
    }

    /// What the staff should know about it.
    pub fn remarks(&self) -> impl Iterator<Item = String> {
        self.problem.iter().chain(&self.skipped).cloned().chain(self.growth.map(in_words)).chain(self.loss_in_words())
    }

    pub fn loss_in_words(&self) -> Option<String> {
        let KeysLost { from, at } = self.loss?;
        Some(format!(
            "it had {} until {}, and has lost many; this is pointed out for 30 days",
            count(from, "key"),
            date(at)
        ))
    }
}

pub fn warnings(loaded: &LoadedState) -> Vec<AdminWarning> {
    let state = &loaded.state;
    let mut warnings = Vec::new();
    // The policy's own warnings tell of a local list that is not defined.
    let is_undefined =
        |name: &str| name.strip_prefix("local:").is_some_and(|name| !state.settings.lists.contains_key(name));
    for status in OutsideListStatus::all(state).iter().filter(|status| !is_undefined(&status.name)) {
        warnings.extend(
            status.remarks().map(|message| AdminWarning::OutsideList { list: status.description.clone(), message }),
        );
    }
    for name in state.authority.base.policy.outside_bans.iter().flat_map(OutsideBan::lists) {
        let versions = name.address().map(|address| loaded.lists_of(&Slot::from(address))).unwrap_or_default();
        let [after, before, ..] = &versions[..] else { continue };
        let growth = Growth::between(&before.keys, &after.keys, after.stamp.created_at);
        if let Some(growth) = growth.filter(|growth| is_recent(growth, state)) {
            warnings.push(AdminWarning::OutsideList { list: name.description(), message: in_words(growth) });
        }
    }
    warnings
}

fn is_recent(growth: &Growth, state: &PolicyState) -> bool {
    state.now < growth.at.saturating_add(GROWTH_SHOWN_FOR)
}

fn in_words(Growth { from, added, at }: Growth) -> String {
    format!("it had {}, and gained {added} at once at {}; check that this was meant", count(from, "key"), date(at))
}
