//! Signing in, or signing one event, with a phone's signer, which scans a QR code (NIP-46).

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nostr_sdk::{JsonUtil, Keys, NostrSigner, UnsignedEvent};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::JoinSet;

use super::Console;
use super::http::HttpError;
use super::sessions::{SignsWith, too_many};
use crate::agent::signer_calls::OpenSignIn;
use crate::event::Key;
use crate::net::url::RelayUrl;
use crate::relays::{ApprovalPage, Invitation};
use crate::util::secret::random_token;
use crate::util::text::safe;

const TIMEOUT: Duration = Duration::from_secs(180);
/// Each holds a connection to the signer's relay.
const MAX_WAITING: usize = 32;
const WAITING_EACH: usize = 4;

/// By the ticket that only the browser knows.
#[derive(Default)]
pub struct PhoneSignIns(Mutex<HashMap<String, Waiting>>);

struct Waiting {
    address: IpAddr,
    began: Instant,
    approval_page: ApprovalPage,
    /// Dropping it hangs up on the relay.
    task: JoinSet<Result<Signed, HttpError>>,
}

/// An event that a phone has signed, and the signer, for a session that goes on using it.
pub struct Signed {
    pub json: String,
    pub signs_with: SignsWith,
}

pub struct PairedPhone {
    pub signer: crate::settings::Signer,
    pub approval_page: ApprovalPage,
    _calls: OpenSignIn,
}

pub enum SignInProgress {
    /// With the page at which the signer wants an approval, if it does.
    Waiting(Option<String>),
    Signed(Signed),
}

pub fn signer_failed(error: impl ToString) -> HttpError {
    HttpError::bad(format_args!("Your signer did not sign: {}", safe(&error.to_string())))
}

fn expired() -> HttpError {
    HttpError::bad("That code has expired. Please ask for a new one.")
}

impl Console {
    /// The relay as a phone reaches it, and as the console does. It is our own unless the operator has named one.
    pub(super) fn signer_relay(&self) -> Option<(&RelayUrl, &RelayUrl)> {
        let settings = &self.config.settings;
        match &self.config.signer_relay {
            Some(named) => Some((named, named)),
            // The relay's own processes would not know of the sign-in.
            None if self.config.is_away => None,
            None => settings.url.as_ref().zip(settings.own_relay()),
        }
    }

    /// Returns the ticket, and the address for the signer to scan. It is asked to sign `event`, which is of `kind`.
    pub(super) async fn invite_phone(
        &self,
        origin: String,
        address: IpAddr,
        kind: u16,
        event: impl FnOnce(Key) -> UnsignedEvent + Send + 'static,
    ) -> Result<(String, String), HttpError> {
        let (public_url, own_url) = self.signer_relay().ok_or_else(HttpError::not_found)?;
        let public_url = public_url.clone();
        let target = self.config.settings.configured(own_url);
        let keys = Keys::generate();
        let cannot_open =
            |error| HttpError::unavailable(format_args!("The state directory cannot be written: {error}"));
        let calls = self.agent.signer_calls().open(keys.public_key().into()).map_err(cannot_open)?;
        let approval_page = ApprovalPage::default();
        let (tell_address, signer_address) = oneshot::channel();
        let page = Arc::clone(&approval_page);
        let sign_in = async move {
            let lost = |error| HttpError::unavailable(format_args!("The relay for signers cannot be reached: {error}"));
            let invitation = Invitation::open(target, keys).await.map_err(lost)?;
            // Only this is asked for in advance, so the phone asks about each change of the policy.
            let permissions = format!("sign_event:{kind}");
            drop(tell_address.send(
                invitation.address(&public_url, &[("name", "charter"), ("url", &origin), ("perms", &permissions)]),
            ));
            let signer = invitation.accepted(Arc::clone(&page)).await.map_err(lost)?;
            calls.pair_with(signer.signers_key()).map_err(cannot_open)?;
            let key = signer.get_public_key().await.map_err(signer_failed)?;
            let json = signer.sign_event(event(key.into())).await.map_err(signer_failed)?.as_json();
            Ok(Signed {
                json,
                signs_with: SignsWith::Phone(PairedPhone {
                    signer: Arc::new(signer),
                    approval_page: page,
                    _calls: calls,
                }),
            })
        };
        let ticket = random_token();
        let mut task = JoinSet::new();
        {
            let mut waiting = self.phone.0.lock();
            waiting.retain(|_, other| other.began.elapsed() < TIMEOUT);
            let own = Vec::from_iter(waiting.iter().filter(|(_, other)| other.address == address));
            let oldest = own.iter().min_by_key(|(_, other)| other.began).filter(|_| own.len() >= WAITING_EACH);
            if let Some(ticket) = oldest.map(|(ticket, _)| (*ticket).clone()) {
                waiting.remove(&ticket);
            }
            if waiting.len() >= MAX_WAITING {
                return Err(too_many());
            }
            task.spawn(async { tokio::time::timeout(TIMEOUT, sign_in).await.map_err(|_| expired())? });
            waiting.insert(ticket.clone(), Waiting { address, began: Instant::now(), approval_page, task });
        }
        match signer_address.await {
            Ok(signer_address) => Ok((ticket, signer_address)),
            Err(_) => {
                let mut task = self.phone.0.lock().remove(&ticket).ok_or_else(expired)?.task;
                Err(task.join_next().await.and_then(Result::ok).and_then(Result::err).unwrap_or_else(expired))
            }
        }
    }
}

impl PhoneSignIns {
    pub fn progress(&self, ticket: &str) -> Result<SignInProgress, HttpError> {
        let mut waiting = self.0.lock();
        let own = waiting.get_mut(ticket).ok_or_else(expired)?;
        let Some(ended) = own.task.try_join_next() else {
            return Ok(SignInProgress::Waiting(own.approval_page.lock().take()));
        };
        waiting.remove(ticket);
        ended.map_err(|_| expired())?.map(SignInProgress::Signed)
    }
}
