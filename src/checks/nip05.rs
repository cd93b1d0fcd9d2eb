//! `nip05_domains`: the author has a name at one of the domains.
//!
//! NIP-05 goes from a name to a key, so the name must first be learnt: from the relay, from a
//! profile that passes through, or from the profile on the configured relays. Failing those, the
//! domain is asked for all its names, which the many that serve a static file give.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use reqwest::Client;
use serde_json::Value;

use super::lookup::{self, HttpRuntime, LookupError, Service, Timing};
use super::{Case, Check, Ruling};
use crate::Settings;
use crate::decide::{Reason, Source, Verdict};
use crate::event::{Event, Key};
use crate::relays::{Identity, Profiles};
use crate::settings::NameDomain;
use crate::telemetry::counters::Counters;

const TIMING: Timing = Timing { timeout: Duration::from_secs(3), yes: 3600, no: 60, failure: 10 };
/// Inside the whole lookup's time, which if it ran out would count against the domain.
const ALL_NAMES_TIMEOUT: Duration = Duration::from_millis(2800);
const PROFILE: u16 = 0;

struct Domain {
    address: NameDomain,
    service: Service,
    /// The names that were found good, so that a key can be checked again without its profile.
    names: Cache<Key, String>,
    /// The name that each key's profile last claimed. Only a new claim is worth a new lookup.
    claims: Cache<Key, String>,
}

pub struct Names {
    domains: BTreeMap<String, Arc<Domain>>,
    profiles: Arc<Profiles>,
    counters: Arc<Counters>,
}

/// The name in `name@domain`, if it is at this domain.
fn name_at(identifier: &str, domain: &str) -> Option<String> {
    let (name, at) = identifier.trim().split_once('@').unwrap_or(("_", identifier));
    (at.eq_ignore_ascii_case(domain) && (1..=100).contains(&name.len())).then(|| name.to_lowercase())
}

fn claimed_name(profile: &Event<'_>, domain: &str) -> Option<String> {
    let fields: Value = serde_json::from_str(&Some(profile).filter(|event| event.kind() == PROFILE)?.content()).ok()?;
    name_at(fields["nip05"].as_str()?, domain)
}

impl Names {
    pub fn new(settings: &Settings, http_runtime: &Arc<HttpRuntime>, counters: &Arc<Counters>) -> Self {
        let domain = |address: &NameDomain| {
            let service = Service::new("nip05", &address.domain, TIMING, http_runtime, counters);
            (
                address.domain.clone(),
                Arc::new(Domain { address: address.clone(), service, names: lookup::cache(), claims: lookup::cache() }),
            )
        };
        let targets = settings.relays.iter().take(2).map(|url| settings.configured(url));
        let profiles = Arc::new(Profiles::new(targets, Identity::of(settings)));
        Self { domains: settings.nip05_domains.iter().map(domain).collect(), profiles, counters: Arc::clone(counters) }
    }

    fn has_name(&self, domain: &str, case: &Case<'_>) -> Option<bool> {
        let request = case.request;
        let key = case.request.event.author();
        if request.verified_name.is_some_and(|verified| name_at(verified, domain).is_some()) {
            return Some(true);
        }
        let Some(domain) = self.domains.get(domain) else {
            self.counters.check_failed("nip05");
            return None;
        };
        // A copied profile may be forged, and a wrong name in it would be cached against its victim.
        let claim = claimed_name(&request.event, &domain.address.domain).filter(|_| request.source == Source::Client);
        if let Some(claim) = claim.clone().filter(|claim| domain.claims.get(&key).as_ref() != Some(claim)) {
            domain.claims.insert(key, claim);
            domain.service.reconsider(key);
        }
        let is_claiming = claim.is_some();
        let claim = domain.claims.get(&key);
        let confirm =
            |client| Arc::clone(domain).confirm(client, key, claim.clone(), is_claiming, Arc::clone(&self.profiles));
        domain.service.ask((key, claim.clone()), case, confirm)
    }
}

impl Domain {
    async fn confirm(
        self: Arc<Self>,
        client: Client,
        key: Key,
        claim: Option<String>,
        is_claiming: bool,
        profiles: Arc<Profiles>,
    ) -> Result<bool, LookupError> {
        // The name that held last time comes first, since anyone can send an old profile again.
        let known = self.names.get(&key);
        let mut found = self.find(&client, key, known.clone().or(claim.clone()), &profiles).await?;
        if found.is_none() && known.is_some() {
            self.names.invalidate(&key);
            if claim != known {
                found = self.find(&client, key, claim, &profiles).await?;
            }
        }
        match &found {
            Some(name) if name.len() <= 100 => self.names.insert(key, name.clone()),
            // A claim that does not hold must not hide a new one on the relays.
            None if !is_claiming => self.claims.invalidate(&key),
            _ => {}
        }
        Ok(found.is_some())
    }

    async fn find(
        &self,
        client: &Client,
        key: Key,
        name: Option<String>,
        profiles: &Profiles,
    ) -> Result<Option<String>, LookupError> {
        let deadline = tokio::time::Instant::now() + ALL_NAMES_TIMEOUT;
        let name = match name {
            Some(name) => Some(name),
            None => {
                profiles.get(key).await.and_then(|json| claimed_name(&Event::parse(&json).ok()?, &self.address.domain))
            }
        };
        if name.is_some() {
            return self.ask(client, key, name).await;
        }
        // NIP-05 does not promise a list of all names, and any stranger can make us ask for one.
        match tokio::time::timeout_at(deadline, self.ask(client, key, None)).await {
            Ok(Err(LookupError::Broken(_))) | Err(_) => Err(LookupError::Unanswerable),
            Ok(outcome) => outcome,
        }
    }

    async fn ask(&self, client: &Client, key: Key, name: Option<String>) -> Result<Option<String>, LookupError> {
        let mut url = self.address.document.clone();
        if let Some(name) = &name {
            url.query_pairs_mut().append_pair("name", name);
        }
        let (status, body) = lookup::fetch(client.get(url)).await?;
        // These speak of the name. Any other, such as a firewall's 403, speaks of us.
        if matches!(status.as_u16(), 400 | 404 | 410 | 422) {
            return Ok(None);
        }
        let reply = serde_json::from_slice::<Value>(&body).ok().filter(|_| status.is_success());
        let reply = reply.ok_or_else(|| LookupError::Broken(format!("it answered {status}, and not with JSON")))?;
        let mut names = reply["names"].as_object().into_iter().flatten();
        Ok(names.find(|(_, hex)| hex.as_str().and_then(Key::from_hex) == Some(key)).map(|(name, _)| name.clone()))
    }
}

impl Check for Names {
    fn check(&self, case: &Case<'_>) -> Ruling {
        let Some((domains, cause)) = &case.stateful_checks.nip05_domains else { return Ruling::PASS };
        let mut is_sure = true;
        for domain in domains {
            match self.has_name(&domain.0, case) {
                Some(true) => return Ruling::PASS,
                answer => is_sure &= answer.is_some(),
            }
        }
        let places = domains.iter().take(5).map(|domain| domain.0.as_str()).collect::<Vec<_>>().join(" or ");
        let verdict = match is_sure {
            true => Verdict::reject(
                Reason::Nip05,
                format!("you need a NIP-05 name at {places}; set it in your profile, and publish that here"),
            ),
            false => Verdict::reject(
                Reason::CheckFailed,
                "the relay cannot check your NIP-05 name just now; publish your profile here, and try again shortly",
            ),
        };
        Ruling::refuse(verdict, *cause)
    }
}
