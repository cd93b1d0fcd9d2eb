//! Connecting to a relay again, after a pause that grows while it keeps failing.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Connection, Identity, RelayError};
use crate::net::target::RelayTarget;
use crate::util::backoff::Backoff;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// The operator's own relays are worth pestering. Other people's are not.
const LONGEST_PAUSE: Duration = Duration::from_secs(3);
const LONGEST_DISCOVERED_PAUSE: Duration = Duration::from_secs(300);

/// What a task does with its connection to one relay.
pub trait Conversation {
    /// The longest pause between attempts on a relay that the operator has named.
    const LONGEST_PAUSE: Duration = LONGEST_PAUSE;

    /// Returns once there is something to say. False ends the task.
    async fn is_wanted(&mut self) -> bool {
        true
    }

    /// If it ends well, the connection is closed until it is wanted again.
    async fn talk(&mut self, connection: Connection) -> Result<(), RelayError>;

    fn failed(&mut self, error: &RelayError);

    async fn pause(&mut self, duration: Duration) {
        sleep(duration).await;
    }
}

impl Connection {
    /// Gives `conversation` a new connection whenever it wants one.
    pub async fn keep_open<C: Conversation>(target: RelayTarget, identity: Identity, mut conversation: C) {
        let longest = if target.is_discovered { LONGEST_DISCOVERED_PAUSE } else { C::LONGEST_PAUSE };
        let mut backoff = Backoff::new(FIRST_PAUSE, longest);
        while conversation.is_wanted().await {
            let began = Instant::now();
            let outcome = match Self::open(&target, &identity).await {
                Ok(connection) => conversation.talk(connection).await,
                Err(error) => Err(error),
            };
            if outcome.is_ok() || began.elapsed() > longest * 2 {
                backoff.reset();
            }
            if let Err(error) = outcome {
                conversation.failed(&error);
                conversation.pause(backoff.pause().max(error.pause())).await;
            }
        }
    }
}
