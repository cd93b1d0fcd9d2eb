//! The jobs that keep the copies of outside lists current.

mod mutes;
mod ranks;
mod reports;
mod url;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures_util::future::join_all;

use self::mutes::CountMutes;
use self::ranks::FollowRanks;
pub use self::reports::CountReports;
pub use self::url::FetchUrl;
use super::runner::{Job, JobResult, Jobs, Next, Runner};
use crate::authority::outside::{ListHealth, ListSource, OutsideList};
use crate::event::{Key, KeySet};
use crate::limits;
use crate::lists::copy;
use crate::net::target::RelayTarget;
use crate::policy::{ListName, RankSource};
use crate::relays::{Connection, Conversation, Identity};
use crate::settings::Settings;
use crate::state::PolicyState;
use crate::store::state_dir::{self, StateDir};
use crate::util::clock::{self, DAY, HOUR};

/// A connection is made anew this often, since one can die without a sign.
const CONNECTION_TIME: Duration = Duration::from_secs(HOUR);
/// A copy that nothing reads is kept this long, in case the policy names it again.
const UNREAD_COPY_KEPT: Duration = Duration::from_secs(DAY);

/// Keeps a job running for each list that the policy has fetched from relays.
#[derive(Default)]
pub struct ChooseLists {
    ranks: Chosen<(BTreeSet<RankSource>, BTreeSet<RelayTarget>)>,
    mutes: Chosen<(KeySet, BTreeSet<RelayTarget>)>,
}

/// Jobs, and what they were started for.
#[derive(Default)]
struct Chosen<T> {
    purpose: T,
    jobs: Option<Jobs>,
}

impl<T: PartialEq> Chosen<T> {
    fn restart_if_changed(&mut self, purpose: T, runner: &Runner, add: impl FnOnce(&T, &mut Jobs)) {
        if purpose != self.purpose {
            add(&purpose, self.jobs.insert(runner.jobs()));
            self.purpose = purpose;
        }
    }
}

impl Job for ChooseLists {
    const PURPOSE: &'static str = "choose which lists to fetch";

    fn is_wanted(&self, runner: &Runner) -> bool {
        let is_asked = runner.snapshots.load().as_ref().is_some_and(|in_force| in_force.snapshot.reads_outside_lists());
        is_asked || self.ranks.jobs.is_some() || self.mutes.jobs.is_some()
    }

    fn inputs(&self, runner: &Runner) -> impl PartialEq + Send + 'static {
        runner.snapshots.version()
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let state = runner.state().await?;
        let settings = &state.settings;
        let sources = rank_sources(&state);
        remove_unread_copies(&sources, &runner.moderation.dir);
        let configured = settings.relays.iter().map(|url| settings.configured(url));
        let targets: BTreeSet<_> = configured.chain(state.lookup_targets()).collect();
        self.ranks.restart_if_changed((sources, targets), runner, |(sources, targets), jobs| {
            for source in sources {
                jobs.add(FollowRanks { source: source.clone(), targets: targets.clone() });
            }
        });
        let mutes = state.authority.base.policy.mutes_that_ban().map(|_| {
            (state.snapshot().chosen_by_staff().iter().take(limits::MUTING_MEMBERS).collect(), state.targets())
        });
        self.mutes.restart_if_changed(mutes.unwrap_or_default(), runner, |(members, targets), jobs| {
            if !members.is_empty() {
                jobs.add(CountMutes { members: members.clone(), targets: targets.clone() });
            }
        });
        Ok(Next::After(UNREAD_COPY_KEPT))
    }
}

/// Keeps a conversation going with each relay, until `saving` fails.
async fn follow_relays<C: Conversation>(
    targets: &BTreeSet<RelayTarget>,
    settings: &Settings,
    conversation: impl Fn(RelayTarget) -> C,
    saving: impl Future<Output = JobResult>,
) -> JobResult {
    let follow = |target: &RelayTarget| {
        Box::pin(Connection::keep_open(target.clone(), Identity::of(settings), conversation(target.clone())))
    };
    let following = async {
        join_all(targets.iter().map(follow)).await;
        std::future::pending().await
    };
    tokio::select! {
        never = following => never,
        failure = saving => failure,
    }
}

fn rank_sources(state: &PolicyState) -> BTreeSet<RankSource> {
    let mut sources = BTreeSet::new();
    // The owners' come first, so that no admin can crowd them out.
    for list in state.authority.layers().flat_map(|(_, policy)| policy.named_lists()) {
        match list {
            ListName::Ranked(source, _) if sources.len() < limits::RANK_SOURCES => _ = sources.insert(source),
            ListName::Ranked(..) | ListName::Published(_) | ListName::Local(_) => {}
        }
    }
    sources
}

/// A job rewrites its copy more often than that, so none goes that another process still follows.
fn remove_unread_copies(ranks: &BTreeSet<RankSource>, dir: &StateDir) {
    let counts = [ListSource::MembersMutes, ListSource::MembersReports];
    let kept = ranks.iter().cloned().map(ListSource::Ranks).chain(counts);
    let kept = Vec::from_iter(kept.map(|source| copy::path_of(&source, dir)));
    for path in copy::paths_beside_local(dir).into_iter().filter(|path| !kept.contains(path)) {
        let age = state_dir::version_of(&path).and_then(|(_, modified)| modified.elapsed().ok());
        if age.is_some_and(|age| age >= UNREAD_COPY_KEPT) {
            drop(std::fs::remove_file(path));
        }
    }
}

/// Writes how many members have spoken against each key, unless the copy says that already.
fn save_counts(source: &ListSource, keys: impl Iterator<Item = Key>, dir: &StateDir) -> std::io::Result<()> {
    let mut counts = BTreeMap::new();
    for key in keys {
        *counts.entry(key).or_insert(0) += 1;
    }
    let path = copy::path_of(source, dir);
    if copy::read(&path).is_some_and(|copy| copy.list.entries().eq(counts.clone())) {
        return Ok(());
    }
    let health = ListHealth { updated_at: Some(clock::now()), ..Default::default() };
    let list = OutsideList::with_numbers(counts.into_iter().collect(), health);
    copy::write(&path, source, &list, &copy::FetchProgress::default(), dir)
}
