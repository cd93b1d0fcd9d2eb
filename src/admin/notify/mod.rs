//! Telling the staff in `notify` when something needs a look, by a private message from the relay key (NIP-17).
//!
//! One process on the state directory does it at a time.

mod deliver;
mod news;
mod record;

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use nostr_sdk::{EventBuilder, Keys};
use tokio::time::sleep;

use self::news::{News, Subject};
use self::record::Record;
use super::{AdminError, LoadedState};
use crate::agent::{Agent, InForce};
use crate::decide::Snapshot;
use crate::event::Key;
use crate::moderation::{ModerationError, Task};
use crate::util::clock;

const LOOK_EVERY: Duration = Duration::from_secs(2);
/// Loading reads the store, so a policy that keeps changing is not followed at every step.
const LOAD_EVERY: Duration = Duration::from_secs(4);
const LEADER_TIMEOUT: Duration = Duration::from_secs(1);

struct Loaded {
    made_for: Weak<InForce>,
    at: Instant,
    state: LoadedState,
    snapshot: Snapshot,
}

struct Notifier {
    agent: Arc<Agent>,
    /// The console's address, with a slash at its end.
    console: Option<String>,
    loaded: Option<Loaded>,
}

/// Runs for ever, and blocks between its waits, so it needs a thread of its own.
pub fn run(agent: &Arc<Agent>, console: Option<&str>) {
    loop {
        if key_if_wanted(agent).is_some()
            && let Ok(Some(_turn)) = agent.moderation().try_lock("notify")
            && let Some(runtime) = crate::util::threads::runtime("notify the staff", || true)
        {
            let notifier = Notifier { agent: Arc::clone(agent), console: console.map(Into::into), loaded: None };
            runtime.block_on(notifier.run());
        }
        std::thread::sleep(LOOK_EVERY);
    }
}

fn key_if_wanted(agent: &Agent) -> Option<Keys> {
    let is_wanted = agent.in_force().as_ref().is_some_and(|in_force| in_force.snapshot.notifies());
    is_wanted.then(|| agent.relay_key()).flatten()
}

impl Notifier {
    async fn run(mut self) {
        while let Some(keys) = key_if_wanted(&self.agent) {
            if let Err(error) = self.look(&keys).await {
                tracing::debug!("cannot look for what to tell the staff: {error}");
            }
            sleep(LOOK_EVERY).await;
        }
    }

    fn load(&mut self) -> Result<Loaded, AdminError> {
        let made_for = self.agent.in_force().as_ref().map(Arc::downgrade).unwrap_or_default();
        let is_fresh = |loaded: &Loaded| loaded.made_for.ptr_eq(&made_for) || loaded.at.elapsed() < LOAD_EVERY;
        if let Some(loaded) = self.loaded.take().filter(is_fresh) {
            return Ok(loaded);
        }
        let state = LoadedState::of_running(&self.agent)?;
        Ok(Loaded { made_for, at: Instant::now(), snapshot: state.state.snapshot(), state })
    }

    async fn look(&mut self, keys: &Keys) -> Result<(), AdminError> {
        let mut loaded = self.load()?;
        loaded.state.leader = self.agent.leader_status(LEADER_TIMEOUT);
        let outcome = self.tell(&loaded, keys).await;
        self.loaded = Some(loaded);
        outcome
    }

    async fn tell(&self, loaded: &Loaded, keys: &Keys) -> Result<(), AdminError> {
        let state = &loaded.state.state;
        let moderation = self.agent.moderation();
        let cases = moderation.cases(&loaded.snapshot)?;
        let waves = self.agent.recent_activity(LEADER_TIMEOUT).map(|summary| summary.waves).unwrap_or_default();
        let all_news = News::all(&loaded.state, &cases, &waves);
        let recipients =
            Vec::from_iter(state.authority.base.policy.notify.iter().filter(|key| self.agent.is_staff(key)));

        let file = record::file(&loaded.state.dir());
        let mut record = file.read()?;
        let before = record.clone();
        record.keep_only(&recipients);
        for recipient in &recipients {
            for news in &all_news {
                if record.is_due(*recipient, news, clock::now()) {
                    let message = self.message(news, &loaded.state, *recipient, keys).await?;
                    record.add(*recipient, news, message, clock::now());
                }
            }
        }
        // On disk before anything is sent, so that a restart sends no second message within the hour.
        if record != before {
            file.update(|stored| *stored = record.clone())?;
        }
        if let Some(outcome) = deliver_unsent(&mut record, &loaded.state).await {
            file.update(|stored| *stored = record)?;
            match outcome {
                Ok(()) => moderation.note_success(&Task::Notify),
                Err(error) => moderation.note_failure(Task::Notify, &error),
            }
        }
        Ok(())
    }

    async fn message(
        &self,
        news: &News,
        loaded: &LoadedState,
        to: Key,
        keys: &Keys,
    ) -> Result<nostr_sdk::Event, AdminError> {
        let relay = loaded.state.settings.url.as_ref().map_or_else(|| "Your relay".into(), ToString::to_string);
        let next_step = match (&self.console, news.subject) {
            (Some(console), subject) => format!("{console}{}", subject.page()),
            (None, Subject::Warning | Subject::Wipe) => "`charter status` has more.".into(),
            (None, Subject::Reports | Subject::Wave) => "The console has more.".into(),
        };
        let text = format!("{relay}: {}\n\n{next_step}", news.text);
        Ok(EventBuilder::private_msg(keys, to.into(), text, []).await.map_err(std::io::Error::other)?)
    }
}

/// `None` if nothing was due. Otherwise the error is that of the last message that no relay took.
async fn deliver_unsent(record: &mut Record, loaded: &LoadedState) -> Option<Result<(), ModerationError>> {
    let mut outcome = None;
    for told in record.due_for_sending(clock::now()) {
        let Some(message) = &told.unsent else { continue };
        match deliver::send(message, told.recipient, &loaded.state).await {
            Ok(()) => {
                tracing::info!("told {} of {}", told.recipient.to_npub(), told.subject.noun());
                told.unsent = None;
                outcome.get_or_insert(Ok(()));
            }
            Err(error) => {
                told.try_again_later(clock::now());
                outcome = Some(Err(error));
            }
        }
    }
    outcome
}
