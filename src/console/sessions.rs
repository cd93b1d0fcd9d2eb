//! Signing in. One signed challenge gives a session, which reads. Each change needs a signature of its own.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, StatusCode, header};
use moka::sync::Cache;
use nostr_sdk::{Tag, UnsignedEvent};
use parking_lot::Mutex;

use super::http::HttpError;
use super::phone::PairedPhone;
use crate::event::{Event, EventId, Key, digest};
use crate::settings::Signer;
use crate::util::bounded::make_room;
use crate::util::clock;
use crate::util::secret::{is_same_secret, random_token};

/// So that a signer shows which site asks.
pub const SIGN_IN_KIND: u16 = crate::event::HTTP_AUTH;
/// Phones sign the kind above without asking. This one is charter's own, so no signer knows it as harmless.
pub const ACTION_KIND: u16 = 22_345;
const CHALLENGE_SECONDS: u64 = 300;
const IDLE_SECONDS: u64 = 3600;
const LONGEST_SECONDS: u64 = 12 * 3600;
const MAX_SESSIONS: usize = 1000;
const SESSIONS_EACH: usize = 8;
const ATTEMPTS_A_MINUTE: u32 = 30;
const MAX_REMEMBERED: usize = 10_000;

/// A key on this machine, which whoever first shows the token may sign with.
pub struct LocalKey {
    key: Key,
    signer: Signer,
    token: Mutex<Option<String>>,
}

impl LocalKey {
    pub fn new(key: Key, signer: Signer) -> Self {
        Self { key, signer, token: Mutex::new(Some(random_token())) }
    }

    pub fn token(&self) -> String {
        self.token.lock().clone().unwrap_or_default()
    }

    pub(super) fn key(&self) -> Key {
        self.key
    }

    pub(super) fn accepts(&self, token: &str) -> bool {
        self.token.lock().as_ref().is_some_and(|own| is_same_secret(own, token))
    }

    pub(super) fn redeem(&self, token: &str) -> Option<Session> {
        self.token.lock().take_if(|own| is_same_secret(own, token))?;
        Some(Session::new(self.key, SignsWith::LocalKey(self.signer.clone())))
    }
}

pub enum SignsWith {
    Extension,
    Phone(PairedPhone),
    LocalKey(Signer),
}

pub struct Session {
    pub key: Key,
    pub signs_with: SignsWith,
    /// The site at which it was opened.
    pub origin: String,
    pub(super) began: u64,
    /// The same moment, by a clock that is never set.
    pub(super) opened: Instant,
    pub(super) last_seen: AtomicU64,
}

impl Session {
    pub fn new(key: Key, signs_with: SignsWith) -> Self {
        Self {
            key,
            signs_with,
            origin: String::new(),
            began: clock::now(),
            opened: Instant::now(),
            last_seen: clock::now().into(),
        }
    }

    /// One with a local key lasts as long as the command does, since its token cannot be used again.
    fn is_over(&self, now: u64) -> bool {
        let end = (self.last_seen.load(Ordering::Relaxed) + IDLE_SECONDS).min(self.began + LONGEST_SECONDS);
        now > end && !matches!(self.signs_with, SignsWith::LocalKey(_))
    }
}

pub struct Sessions {
    secret: String,
    /// Browsers share cookies between ports, so each console has a name of its own.
    cookie_name: String,
    /// With their tokens' hashes, from old to new.
    open: Mutex<VecDeque<([u8; 32], Arc<Session>)>>,
    /// The challenges that have been answered, with their dates. Those of strangers take no room.
    spent: Mutex<HashMap<String, u64>>,
    attempts: Cache<IpAddr, Arc<AtomicU32>>,
}

impl Sessions {
    pub fn new() -> Self {
        Self {
            secret: random_token(),
            cookie_name: format!("{}{:.8}", crate::frontend::http::CONSOLE_COOKIE_PREFIX, random_token()),
            open: Mutex::default(),
            spent: Mutex::default(),
            attempts: Cache::builder()
                .max_capacity(MAX_REMEMBERED as u64)
                .time_to_live(Duration::from_secs(60))
                .build(),
        }
    }

    pub fn count_attempt(&self, address: IpAddr) -> Result<(), HttpError> {
        let attempts = self.attempts.get_with(address, Arc::default).fetch_add(1, Ordering::Relaxed);
        (attempts < ATTEMPTS_A_MINUTE).then_some(()).ok_or_else(too_many)
    }

    /// Its date and its seal are in it, so nothing is kept for a challenge until it is answered.
    fn challenge(&self, at: u64, nonce: &str) -> String {
        let seal = EventId(digest(&digest(format!("{}.{at}.{nonce}", self.secret).as_bytes())));
        format!("{at}.{nonce}.{seal}")
    }

    /// The tags of the event that signs in at `origin`.
    pub fn challenge_tags(&self, origin: &str, now: u64) -> [[String; 2]; 3] {
        let tags = [
            ("u", sign_in_url(origin)),
            ("method", "POST".into()),
            ("challenge", self.challenge(now, &random_token())),
        ];
        tags.map(|(name, value)| [name.into(), value])
    }

    /// `action` is what its signer agrees to, beyond being who they are. It is empty for signing in.
    pub fn challenge_event(&self, author: Key, origin: &str, action: &str, now: u64) -> UnsignedEvent {
        let tags = self.challenge_tags(origin, now).into_iter().filter_map(|tag| Tag::parse(tag).ok());
        UnsignedEvent::new(author.into(), now.into(), kind_for(action).into(), tags, action)
    }

    /// Who has signed `json`, if they are staff and it answers a challenge for `action` that is still open.
    pub fn verify(
        &self,
        json: &str,
        origin: &str,
        action: &str,
        now: u64,
        is_staff: impl Fn(&Key) -> bool,
    ) -> Result<Key, HttpError> {
        let outsider = || HttpError::new(StatusCode::FORBIDDEN, "That key is not an owner or an admin of this relay.");
        self.verify_for(json, origin, action, now, |key| is_staff(key).then_some(()).ok_or_else(outsider))
    }

    /// The same, for whomever `admit` takes.
    pub fn verify_for(
        &self,
        json: &str,
        origin: &str,
        action: &str,
        now: u64,
        admit: impl Fn(&Key) -> Result<(), HttpError>,
    ) -> Result<Key, HttpError> {
        let stale = || {
            HttpError::new(
                StatusCode::FORBIDDEN,
                "That signature is not for this sign-in, or has expired. Please try again.",
            )
        };
        let event = Event::parse(json).ok().filter(|event| event.kind() == kind_for(action)).ok_or_else(stale)?;
        let challenge = event.tag_values("challenge").next().ok_or_else(stale)?;
        let mut parts = challenge.split('.');
        let at: u64 = parts.next().and_then(|at| at.parse().ok()).ok_or_else(stale)?;
        let is_valid = is_same_secret(&challenge, &self.challenge(at, parts.next().unwrap_or_default()))
            && now.abs_diff(at) <= CHALLENGE_SECONDS
            && event.tag_values("u").eq([sign_in_url(origin)])
            && event.content() == action
            && event.verify().is_ok();
        if !is_valid {
            return Err(stale());
        }
        admit(&event.author())?;
        let mut spent = self.spent.lock();
        spent.retain(|_, at| now <= *at + CHALLENGE_SECONDS);
        if spent.len() >= MAX_REMEMBERED {
            return Err(too_many());
        }
        spent.insert(challenge.into_owned(), at).map_or(Ok(event.author()), |_| Err(stale()))
    }

    /// Returns the value of `Set-Cookie`.
    pub fn open(&self, session: Session) -> String {
        let token = random_token();
        let mut open = self.open.lock();
        open.retain(|(_, other)| !other.is_over(session.began));
        make_room(&mut open, |(_, other)| other.key == session.key, SESSIONS_EACH, MAX_SESSIONS);
        let secure = if session.origin.starts_with("https:") { "; Secure" } else { "" };
        let cookie = format!("{}={token}; Path=/console/; HttpOnly; SameSite=Strict{secure}", self.cookie_name);
        open.push_back((digest(token.as_bytes()), Arc::new(session)));
        cookie
    }

    pub fn find(&self, headers: &HeaderMap, now: u64) -> Option<Arc<Session>> {
        let cookies = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
        let mut pairs = cookies.flat_map(|line| line.split(';')).filter_map(|pair| pair.trim().split_once('='));
        let (_, token) = pairs.find(|(name, _)| *name == self.cookie_name)?;
        let hash = digest(token.as_bytes());
        let open = self.open.lock();
        let (_, session) = open.iter().find(|(own, session)| *own == hash && !session.is_over(now))?;
        session.last_seen.store(now, Ordering::Relaxed);
        Some(Arc::clone(session))
    }

    pub fn close(&self, session: &Arc<Session>) {
        self.open.lock().retain(|(_, other)| !Arc::ptr_eq(other, session));
    }
}

fn kind_for(action: &str) -> u16 {
    if action.is_empty() { SIGN_IN_KIND } else { ACTION_KIND }
}

fn sign_in_url(origin: &str) -> String {
    format!("{origin}/console/sign-in")
}

pub fn too_many() -> HttpError {
    HttpError::new(StatusCode::TOO_MANY_REQUESTS, "There have been too many attempts. Please wait a minute.")
}

#[cfg(test)]
mod tests {
    use nostr_sdk::JsonUtil;

    use super::*;
    use crate::testing::{key, keys};

    const HERE: &str = "https://relay.example";

    #[test]
    fn a_challenge_is_good_once_for_one_site_and_for_five_minutes() {
        let sessions = Sessions::new();
        let now = clock::now();
        let signed =
            sessions.challenge_event(key("olga"), HERE, "", now).sign_with_keys(&keys("olga")).unwrap().as_json();
        let is_taken = |sessions: &Sessions, origin, at| sessions.verify(&signed, origin, "", at, |_| true).is_ok();
        assert!(!is_taken(&Sessions::new(), HERE, now));
        assert!(!is_taken(&sessions, "https://other.example", now));
        assert!(!is_taken(&sessions, HERE, now + CHALLENGE_SECONDS + 1));
        assert!(is_taken(&sessions, HERE, now));
        assert!(!is_taken(&sessions, HERE, now + CHALLENGE_SECONDS));
    }

    #[test]
    fn sessions_end_when_idle_when_old_and_when_there_are_too_many() {
        let sessions = Sessions::new();
        let now = clock::now();
        let open = || {
            let cookie = sessions.open(Session::new(key("olga"), SignsWith::Extension));
            HeaderMap::from_iter([(header::COOKIE, cookie.parse().unwrap())])
        };
        let [idle, busy] = [open(), open()];
        assert!(sessions.find(&idle, now + 2 * IDLE_SECONDS).is_none());
        let hours = (1..100).take_while(|step| sessions.find(&busy, now + step * 1700).is_some()).count() * 1700 / 3600;
        assert_eq!(hours, 11);
        let later = Vec::from_iter((0..SESSIONS_EACH).map(|_| open()));
        assert!(
            sessions.find(&idle, now).is_none() && later.iter().all(|headers| sessions.find(headers, now).is_some())
        );
    }
}
