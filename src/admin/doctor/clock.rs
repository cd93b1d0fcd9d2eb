//! Whether this machine's clock agrees with the dates that the relays in the settings send over HTTP.

use std::collections::BTreeSet;
use std::time::{Duration, UNIX_EPOCH};

use futures_util::future::join_all;
use hyper::Method;

use super::client::{header, http};
use super::{Finding, Health, Topic, lines};
use crate::admin::LoadedState;
use crate::net::url::RelayUrl;
use crate::relays::information::MEDIA_TYPE;
use crate::util::{clock, format};

/// A call of NIP-86 is refused beyond this.
const SLACK_SECONDS: u64 = 60;

pub async fn check(loaded: &LoadedState) -> Finding {
    let settings = &loaded.state.settings;
    let lead_over = async |url: &RelayUrl| {
        let response = http(&settings.configured(url), Method::GET, None, &[("accept", MEDIA_TYPE)]).await.ok()?;
        let theirs = httpdate::parse_http_date(header(&response, "date")).ok()?.duration_since(UNIX_EPOCH).ok()?;
        Some((url.clone(), clock::now().checked_signed_diff(theirs.as_secs())?))
    };
    let urls = BTreeSet::from_iter(settings.relays.iter().chain(&settings.url));
    let leads = join_all(urls.into_iter().map(lead_over)).await.into_iter().flatten();
    let (agreeing, differing): (Vec<_>, Vec<_>) = leads.partition(|(_, lead)| lead.unsigned_abs() <= SLACK_SECONDS);
    // The relay's own proxy most likely has this very clock.
    let is_elsewhere = |url: &RelayUrl| Some(url) != settings.url.as_ref() && Some(url) != settings.upstream.as_ref();
    let witness = agreeing.iter().map(|(url, _)| url).find(|url| is_elsewhere(url));
    let Some((url, lead)) = differing.first() else {
        return Topic::Clock.ok(match witness {
            Some(url) => format!("The clock agrees with {url}."),
            None => "Nothing contradicts the clock, though no other --relay gives a time to compare it with.".into(),
        });
    };
    let minutes = format::duration(Duration::from_secs((lead.unsigned_abs() + 30) / 60 * 60));
    let message = format!(
        "This machine's clock is about {minutes} {} that of {url}.",
        if *lead > 0 { "ahead of" } else { "behind" }
    );
    let health = if witness.is_some() { Health::Advice } else { Health::Failed };
    Topic::Clock
        .found(health, message)
        .fix([lines::fix("In a shell, on the machine that is wrong", "timedatectl set-ntp true")])
}
