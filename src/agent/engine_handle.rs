//! Putting questions and updates to the engine, from any thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use serde_json::value::RawValue;

use super::LOADING;
use super::driver::Message;
use super::engine::commits::{self, Submission};
use super::snapshot_cell::SnapshotCell;
use crate::authority::{Control, validate};
use crate::cluster::protocol::LeaderStatus;
use crate::decide::{Action, Verdict};
use crate::event::Event;
use crate::moderation::{PolicyStore, Unanswered};
use crate::net::url::RelayUrl;
use crate::state::PolicyState;
use crate::telemetry::recent::Summary;
use crate::util::clock;

const STATE_TIMEOUT: Duration = Duration::from_secs(1);
const NOT_ANSWERING: &str = "the process that holds the store is not answering; try again";

#[derive(Clone)]
pub struct EngineHandle {
    pub messages: Sender<Message>,
    pub snapshots: Arc<SnapshotCell>,
    pub urls: Vec<RelayUrl>,
}

impl EngineHandle {
    pub fn ask<T>(&self, question: impl FnOnce(Sender<T>) -> Message, timeout: Duration) -> Option<T> {
        let (reply, answer) = crossbeam_channel::bounded(1);
        let deadline = Instant::now() + timeout;
        self.messages.send_deadline(question(reply), deadline).ok()?;
        answer.recv_deadline(deadline).ok()
    }

    /// What the engine has built. It is shared, so nothing is read or parsed again.
    pub fn built_state(&self, timeout: Duration) -> Option<PolicyState> {
        self.ask(Message::AskState, timeout)
    }

    /// `None` if no leader answers.
    pub fn leader_status(&self, timeout: Duration) -> Option<LeaderStatus> {
        self.ask(Message::AskLeader, timeout)
    }

    /// `None` if no leader answers.
    pub fn recent_activity(&self, timeout: Duration) -> Option<Summary> {
        self.ask(Message::AskActivity, timeout)
    }

    /// Why ordinary writes cannot be decided just now, if they cannot.
    pub fn outage(&self) -> Option<&'static str> {
        self.snapshots.load().as_ref().map_or(Some(LOADING), |in_force| in_force.outage)
    }

    /// Accepts an update once it is on disk and in force.
    #[cold]
    pub fn submit(&self, event: &Event<'_>, now: u64, timeout: Duration) -> Verdict {
        if let Err(refusal) = validate(event, now) {
            return (&refusal).into();
        }
        let (Some(event), Ok(json)) = (Control::read(event, &self.urls), RawValue::from_string(event.to_json())) else {
            return commits::unsaved("it is not a control event");
        };
        let not_after = (clock::since_epoch() + commits::START_WITHIN).as_millis() as u64;
        let submit = |reply| Message::Submit(Submission { event, json, made_at: Instant::now(), not_after }, reply);
        self.ask(submit, timeout).unwrap_or_else(commits::unanswered)
    }
}

impl PolicyStore for EngineHandle {
    fn state(&self) -> Result<PolicyState, String> {
        self.outage().map_or(Ok(()), Err)?;
        // The leader's answer comes behind every event that it has stored.
        let caught_up = self.leader_status(STATE_TIMEOUT);
        let state = caught_up.and_then(|_| self.built_state(STATE_TIMEOUT));
        state.ok_or_else(|| NOT_ANSWERING.into())
    }

    fn unanswered(&self) -> Result<Vec<Unanswered>, String> {
        // What the relays deliver can name more to ask them for, and the leader's answer must cover that too.
        loop {
            let asked_for = self.state()?.slots;
            let status = self.leader_status(STATE_TIMEOUT).ok_or(NOT_ANSWERING)?;
            if self.built_state(STATE_TIMEOUT).ok_or(NOT_ANSWERING)?.slots == asked_for {
                return Ok(Unanswered::according_to(&status));
            }
        }
    }

    fn commit(&self, json: &str) -> Result<(), String> {
        let verdict =
            Event::parse(json).map_or_else(Into::into, |event| self.submit(&event, clock::now(), commits::TIMEOUT));
        if verdict.action == Action::Accept { Ok(()) } else { Err(verdict.detail.into()) }
    }
}
