//! Fetching a local list from its URL.

use std::time::Duration;

use crate::authority::outside::ListSource;
use crate::checks::lookup::{self, LookupError};
use crate::jobs::runner::{Job, JobError, JobResult, Next, Runner, turn_at};
use crate::limits;
use crate::lists::copy::{self, FetchProgress};
use crate::lists::{after_reading, keys_in_text};
use crate::moderation::ModerationError;
use crate::settings::{LocalList, Settings};
use crate::util::clock::{self, HOUR};

const TIMEOUT: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

pub struct FetchUrl {
    name: String,
    list: LocalList,
    url: reqwest::Url,
    every: Duration,
}

impl FetchUrl {
    pub fn all(settings: &Settings) -> impl Iterator<Item = Self> {
        settings.lists.iter().filter_map(|(name, list)| match list {
            LocalList::Url { url, every } => {
                Some(Self { name: name.clone(), list: list.clone(), url: url.clone(), every: *every })
            }
            LocalList::File(_) => None,
        })
    }

    /// An error comes with how long the server has asked to be left alone.
    async fn download(&self) -> Result<Vec<u8>, (String, Duration)> {
        let broken = |why: String| (format!("it cannot be fetched: {why}"), Duration::ZERO);
        let client = crate::net::tls::http_client().map_err(|error| broken(error.to_string()))?;
        match lookup::fetch_up_to(limits::LIST_URL_BYTES, client.get(self.url.clone()).timeout(TIMEOUT)).await {
            Ok((reqwest::StatusCode::OK, body)) => Ok(body),
            Ok((status, _)) if status.is_redirection() => {
                Err(broken("it redirects, so give the address that it leads to".into()))
            }
            Ok((status, _)) => Err(broken(format!("it answered {status}"))),
            Err(LookupError::RateLimited { retry_after }) => {
                Err((broken("its server asks for fewer requests".into()).0, Duration::from_secs(retry_after)))
            }
            Err(LookupError::Broken(why)) => Err(broken(why)),
            Err(LookupError::Unanswerable) => Err(broken("it has no answer".into())),
        }
    }
}

impl Job for FetchUrl {
    const PURPOSE: &'static str = "fetch a local list";

    fn turn(&self, _: &Settings) -> Option<String> {
        Some(turn_at("list", &self.url))
    }

    fn longest_pause(&self) -> Duration {
        self.every.min(LONGEST_PAUSE)
    }

    async fn run(&mut self, runner: &Runner) -> JobResult {
        let dir = &runner.moderation.dir;
        let path = copy::path_of_local(&self.list, dir);
        let before = copy::read(&path).map(|copy| copy.list).unwrap_or_default();
        // strfry starts its plugin anew whenever its settings change, and the server need not hear of each start.
        let fetched_at = before.health.updated_at.filter(|_| before.health.problem.is_none());
        let age = fetched_at.and_then(|at| clock::now().checked_sub(at)).map(Duration::from_secs);
        if let Some(rest) = age.and_then(|age| self.every.checked_sub(age)).filter(|rest| !rest.is_zero()) {
            return Ok(Next::After(rest));
        }
        let (text, pause) = match self.download().await {
            Ok(body) => (keys_in_text::read(body), Duration::ZERO),
            Err((why, pause)) => (Err(why), pause),
        };
        let mut after = after_reading(&before, text, clock::now());
        let fresh_for = self.every.as_secs().saturating_mul(2).saturating_add(HOUR);
        after.health.fresh_until = after.health.updated_at.map(|at| at.saturating_add(fresh_for));
        if after.health != before.health || after.keys != before.keys {
            copy::write(&path, &ListSource::Local(self.name.clone()), &after, &FetchProgress::default(), dir)?;
        }
        match after.health.problem {
            Some(why) => Err(JobError::Failed {
                error: ModerationError::Unavailable(format!("\"{}\": {why}", self.name)),
                pause,
            }),
            None => Ok(Next::After(self.every)),
        }
    }
}
