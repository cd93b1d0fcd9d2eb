//! What the staff should know, though it stops nothing.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Serialize, Serializer};

use super::edit::{SideEffect, Standing, WhyReadable};
use super::names;
use crate::authority::{Origin, Refusal, Slot, Stamp};
use crate::event::{EventId, Key, Malformed};
use crate::moderation::FailedTask;
use crate::moderation::purge::Target;
use crate::moderation::trash::Trash;
use crate::net::url::RelayUrl;
use crate::policy::{Scope, Warning};
use crate::state::{Lost, PolicyState, StillMissing};
use crate::util::format::{self, count};

/// It serializes as a [`Warning`] does.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum AdminWarning {
    /// About what a policy says.
    #[error("{0}")]
    Policy(Warning),

    // Why what was found may not be what governs the relay.
    #[error("found no policy, so only the owners may write; check --owner, --relay, --state and --url")]
    NoPolicy,
    #[error("{url} did not answer: {error}")]
    RelayFailed { url: RelayUrl, error: String },
    #[error("the store was damaged, and writes are refused until it is rebuilt")]
    Rebuilding,
    #[error("process {pid} holds the store and does not answer, so no update is taken; resume it or kill it")]
    FrozenLeader { pid: u32 },
    #[error("{0}")]
    Lost(Lost),
    #[error("{0}, so a running agent takes no updates, and may go by older events")]
    DiskFull(String),
    #[error("the policy file is broken, so its last good version counts: {0}")]
    BrokenFile(String),
    #[error("the newest policy of {} is scoped to another relay, so it does not count (see --url)", .0.to_npub())]
    ScopedElsewhere(Key),

    // From status.
    #[error("policy {} by {} is not in force: {refusal}", names::short(*id), author.to_npub())]
    NotInForce { id: EventId, author: Key, refusal: Refusal },
    #[error("{message}")]
    ListShrank { slot: Slot, change: String, message: String },
    #[error("the {} has private entries, which the relay cannot read; only public ones count", names::list(.0))]
    PrivateEntries(Slot),
    #[error("the {} has {} with no hex key, which the relay cannot read", names::list(.0), count(*.1, "p tag"))]
    MalformedKeys(Slot, usize),
    #[error("{list}: {message}")]
    OutsideList { list: String, message: String },
    #[error("{0}")]
    SharedAddress(String),
    #[error("Redis {0}, so each process enforces the rate limits by itself; the log has the cause")]
    RedisAway(&'static str),
    #[error("{0}")]
    Failing(FailedTask),
    #[error("{url} has lost a control event, and does not take it back: {problem}")]
    RelayLostEvent { url: RelayUrl, problem: String },
    #[error("{} is damaged, so {loss}; mend it or restore a backup, and then delete it", format::path(path))]
    DamagedFile { path: PathBuf, loss: &'static str },
    #[error(
        "this relay's own address is not set, and NIP-86, invites and requests to vanish need it; the operator adds --url"
    )]
    NoUrl,

    // From explain.
    #[error("this was read as a key; if it is an event's id, pass the event itself")]
    MayBeEventId,
    #[error("this holds only for events that tag an owner or an admin (must_tag_staff)")]
    MustTagStaff,
    #[error("a relay would refuse this before asking the policy: {0}")]
    Forged(Malformed),

    // About an update.
    #[error("your last policy was for every relay, and this is only for {0}")]
    ScopeNarrows(RelayUrl),
    #[error("your last policy was only for {}, and without --url this is for every relay", joined(.0))]
    ScopeWidens(Vec<RelayUrl>),
    #[error("relays keep one policy for each author, so this replaces yours for {}", joined(.0))]
    ScopeMoves(Vec<RelayUrl>),
    #[error("the update of admin {} will lapse, with its grants and bans", .0.to_npub())]
    AdminLapses(Key),
    #[error("this leaves out relay key {}, so every ban, grant and membership that was made through it will lapse", .0.to_npub())]
    RelayKeyLapses(Key),
    #[error(
        "this brings back the bans that {} has on {}, which are then deleted again",
        .0.to_npub(),
        count(*.1, "event")
    )]
    EventBansReturn(Key, usize),
    #[error("the bans that {} has on {} will end", .0.to_npub(), count(*.1, "event"))]
    EventBansEnd(Key, usize),
    #[error("{} will come back from the trash", count(*.0, "deleted event"))]
    TrashReturns(usize),
    #[error("{} will lose access", count(*.0, "invited member"))]
    InvitedLoseAccess(usize),
    #[error("the new or shorter keep_for starts in three days, and what it then deletes cannot be brought back")]
    RetentionStarts,
    #[error(
        "the policy grows to {}; strfry refuses events over 64 KiB unless its events.maxEventSize is raised, and a phone \
         can then sign only about half of that",
        format::bytes(*.0)
    )]
    LargePolicy(u64),
    #[error("from now on this overrides the local file, so publish any later change to it")]
    OverridesFile,
    #[error("relays keep one policy for each author, so this replaces your base policy there")]
    ReplacesOwnBase,
    #[error(
        "{} is left out, as its smaller loss looks meant; run this again to restore it too",
        names::list_version(*.0)
    )]
    ListLeftOut(Stamp),

    // About an edit.
    #[error("no effect: {0}")]
    NoEffect(Standing),
    #[error("when this ends, another entry still holds: {0}")]
    Outlasted(Standing),
    #[error("{} must still pass the gates, until an owner sets gates_skip_members", .0.to_npub())]
    StillGated(Key),
    #[error("the reason is public: anyone can read it")]
    PublicReason,
    #[error("{} still may not write kind {}, which has its own audience or ban; see --kind", .0.to_npub(), joined(.1))]
    StillClosed(Key, Vec<u16>),
    #[error("{} can still read, {}", .0.to_npub(), .1)]
    StillReads(Key, WhyReadable),
    #[error("behind a gateway, {0}")]
    BehindGateway(SideEffect),
    #[error(
        "gets an audience of its own, from a copy of today's global grants; the admins' among them become the \
         owners', and their later ones will not reach it"
    )]
    OwnAudience(Scope),

    // About a block.
    #[error("the sample is public: anyone can read it in your policy")]
    PublicSample,
    #[error("this bans {}, who is trusted; spam often copies a trusted person's note", .0.to_npub())]
    BansTrusted(Key),
    #[error("this does not reach {0}, as the owners keep a {1} of their own there")]
    OwnersListWins(Scope, &'static str),
    #[error("events {} stay blocked, by someone else's entry", .0.description())]
    StillBlocked(Target),

    // From purge.
    #[error("{} is left out, as a filter would also reach their policy or lists in force", .0.to_npub())]
    KeepsControlEvents(Key),
    #[error("{} is not banned, so their events can come back", .0.to_npub())]
    NotBanned(Key),

    #[error("{} can be sent again, as no ban covers them", count(*.0, "event"))]
    CanBeSentAgain(usize),
    #[error("without --strfry-command only the trash is searched")]
    OnlyTrashErased,

    // From seed and replay.
    #[error("no tier of the policy in force asks for active_days; the days are kept for when one does")]
    NoTierAsksForDays,
    #[error(
        "{} came over an hour out of order, so the rates count wrongly; sort the events by created_at",
        count(*.0, "event")
    )]
    OutOfOrder(u64),

    // From import and restore.
    #[error("{} in the backup is damaged, so what cannot be trusted of it is left out", format::path(.0))]
    DamagedInBackup(PathBuf),
    #[error("policies that are scoped to another relay are left out (see --url)")]
    ScopedLeftOut,
    #[error("{why}. Anything left of it is in {}.damaged-…", format::path(store))]
    SetAside { why: String, store: PathBuf },
    #[error(
        "the store was damaged and {why}, so writes are still refused; to go by what is known, delete {}",
        format::path(record)
    )]
    StillRebuilding { why: StillMissing, record: PathBuf },
    #[error("the damaged store now counts as rebuilt, though follow lists may be older than the lost ones")]
    Rebuilt,
}

fn joined(items: &[impl ToString]) -> String {
    Vec::from_iter(items.iter().map(ToString::to_string)).join(", ")
}

impl AdminWarning {
    pub fn of_invited(before: &PolicyState, after: &PolicyState) -> Option<Self> {
        before.invited().next()?;
        let losing = before.snapshot().invited_who_lose_access(&after.snapshot()).count();
        (losing > 0).then_some(Self::InvitedLoseAccess(losing))
    }

    /// What a change does to other people's deletions, beside what it says itself.
    pub fn of_deletions(before: &PolicyState, after: &PolicyState, author: Key) -> Vec<Self> {
        let [were_banned, will_be_banned] = [before, after]
            .map(|state| BTreeMap::from_iter(state.authority.event_bans().map(|(id, _, cause)| (id, cause.origin))));
        let only_in = |bans: &BTreeMap<EventId, Origin>, others: &BTreeMap<EventId, Origin>| {
            let mut counts = BTreeMap::<Key, usize>::new();
            for (_, origin) in bans.iter().filter(|(id, _)| !others.contains_key(id)) {
                let is_in_base = [before, after].iter().any(|state| state.authority.base.origin == *origin);
                let is_in_update = matches!(origin, Origin::Event { author: staff, .. } if *staff == author);
                if let Some((_, staff)) = origin.event().filter(|_| !is_in_base && !is_in_update) {
                    *counts.entry(staff).or_default() += 1;
                }
            }
            counts.into_iter()
        };
        let returning =
            only_in(&will_be_banned, &were_banned).map(|(staff, events)| Self::EventBansReturn(staff, events));
        let ending = only_in(&were_banned, &will_be_banned).map(|(staff, events)| Self::EventBansEnd(staff, events));
        returning.chain(ending).chain(Self::of_trash(before, after)).collect()
    }

    fn of_trash(before: &PolicyState, after: &PolicyState) -> Option<Self> {
        let mut batches = Trash::of(&before.settings).batches().ok().filter(|batches| !batches.is_empty())?;
        batches.retain(|batch| batch.header.database.is_that_of(&before.settings));
        let [were_due, will_be_due] = [before, after].map(|state| {
            let snapshot = state.snapshot();
            batches.iter().map(|batch| batch.due_back(&snapshot)).sum::<usize>()
        });
        will_be_due.checked_sub(were_due).filter(|events| *events > 0).map(Self::TrashReturns)
    }

    /// Its words, with the field that it concerns.
    pub fn to_warning(&self) -> Warning {
        match self {
            Self::Policy(warning) => warning.clone(),
            Self::OwnAudience(scope) => Warning::new(scope.path(""), self.to_string()),
            _ => Warning::new("", self.to_string()),
        }
    }
}

impl Serialize for AdminWarning {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_warning().serialize(serializer)
    }
}
