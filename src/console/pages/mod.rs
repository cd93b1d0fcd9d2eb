//! One file to a page. `maud` escapes everything that is put into one.

pub mod activity;
pub mod amend;
pub mod block;
pub mod deployment;
pub mod edit;
pub mod history;
pub mod impact;
pub mod invited;
pub mod invites;
pub mod join;
pub mod lists;
pub mod overview;
pub mod people;
pub mod person;
pub mod policy;
pub mod publish;
pub mod purge;
pub mod recent_events;
pub mod refusals;
pub mod relay_key;
pub mod removed;
pub mod reports;
pub mod review;
pub mod setup;
pub mod sign_in;
pub mod storage;
pub mod trash;
pub mod widgets;

use std::sync::{Arc, Weak};

use self::widgets::words;
use super::http::{self, Answer, Fields, HttpError};
use super::proposals::{Intent, Proposal};
use super::sessions::Session;
use super::view::View;
use super::{Console, LEADER_TIMEOUT};
use crate::admin::AdminError;
use crate::event::Key;
use crate::policy::Policy;
use crate::state::PolicyState;
use crate::telemetry::recent::{Sample, Summary};

/// A request by someone who is signed in.
pub struct Visit {
    console: Arc<Console>,
    session: Arc<Session>,
    view: Arc<View>,
    /// The second part of the path: whose or which page it is.
    subject: String,
    fields: Fields,
    /// Of a POST: the site that it came from, which is ours.
    origin: Option<String>,
}

/// Runs slow work off the runtime, and only a little of it at once.
async fn blocking<T: Send + 'static>(
    console: &Console,
    work: impl FnOnce() -> Result<T, HttpError> + Send + 'static,
) -> Result<T, HttpError> {
    let turn = Arc::clone(&console.rendering).acquire_owned().await;
    let outcome = tokio::task::spawn_blocking(move || (work(), turn).0).await;
    outcome.map_err(|_| HttpError::unavailable("Something went wrong on the server. Its log says what."))?
}

impl Visit {
    pub async fn begin(
        console: &Arc<Console>,
        session: Arc<Session>,
        subject: &str,
        fields: Fields,
        origin: Option<String>,
    ) -> Result<Self, HttpError> {
        let own = Arc::clone(console);
        let view = blocking(console, move || own.view()).await?;
        Ok(Self { console: Arc::clone(console), session, view, subject: subject.into(), fields, origin })
    }

    /// For a page that leads to a signature, and so must know what that would replace.
    async fn with_scoped_policies(mut self) -> Result<Self, HttpError> {
        if let Some(loaded) = self.view.loaded.with_scoped(self.me()).await {
            self.view = blocking(&self.console, move || Ok(Arc::new(View::new(Weak::new(), loaded)))).await?;
        }
        Ok(self)
    }

    /// For the review of a base, which brings in whatever the keys that it names have published.
    async fn with_newly_named(mut self, base: &Policy) -> Result<Self, HttpError> {
        if let Some(loaded) = self.view.loaded.with_newly_named(base).await {
            self.view = blocking(&self.console, move || Ok(Arc::new(View::new(Weak::new(), loaded)))).await?;
        }
        Ok(self)
    }

    pub async fn render(self, page: impl FnOnce(&Self) -> Answer + Send + 'static) -> Answer {
        blocking(&Arc::clone(&self.console), move || page(&self)).await
    }

    fn me(&self) -> Key {
        self.session.key
    }

    fn state(&self) -> &PolicyState {
        &self.view.loaded.state
    }

    fn is_owner(&self) -> bool {
        self.state().authority.staff.owners.contains(&self.me())
    }

    fn may_see_text(&self, kind: u16, author: Key) -> bool {
        let snapshot = &self.view.snapshot;
        snapshot.has_public_text(kind) && snapshot.shows_to_staff(self.me(), kind, author, std::iter::empty())
    }

    /// With the texts that this person may see. It is empty if no leader answers, or one of an older release.
    fn recent_activity(&self) -> Summary {
        let mut summary = self.console.agent.engine().recent_activity(LEADER_TIMEOUT).unwrap_or_default();
        summary.keep_texts(|kind, author| self.may_see_text(kind, author));
        summary
    }

    /// Newest first. The leader's own few are added, since a flood must not hide an admin's refused update.
    fn recent_refusals(&self) -> Vec<Sample> {
        let unsampled = self.console.leader_status().into_iter().flat_map(|status| status.activity.refusals);
        let summary = self.recent_activity();
        let mut refusals = summary.refusals;
        for refused in unsampled.filter(|refused| refused.is_update || !summary.is_on) {
            if refusals.iter().all(|known| known.id != refused.id) {
                refusals.insert(refusals.partition_point(|known| known.at > refused.at), refused.into());
            }
        }
        refusals
    }

    /// Keeps a change, and goes on to its review. `source` is the page to come back to.
    fn review(&self, intent: Intent, source: &str) -> Answer {
        let proposal = self.console.proposals.add(Proposal::new(self.me(), intent, source, &self.view));
        Ok(http::go_to(&format!("review/{}", proposal.id)))
    }

    /// The change that the path names.
    fn proposal(&self) -> Result<Arc<Proposal>, HttpError> {
        let gone = || HttpError {
            message: "This change is no longer kept. Please make it again.".into(),
            ..HttpError::not_found()
        };
        self.console.proposals.get(&self.subject, self.me()).ok_or_else(gone)
    }
}

impl From<AdminError> for HttpError {
    fn from(error: AdminError) -> Self {
        Self::bad(words::error(&error))
    }
}
