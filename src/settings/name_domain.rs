//! A domain that may be asked for NIP-05 names.

use std::str::FromStr;

use reqwest::Url;

use crate::util::text::excerpt;

/// A domain that may be contacted: `example.com`, or `example.com=URL` to reach it at another address.
#[derive(Clone, Debug)]
pub struct NameDomain {
    pub domain: String,
    pub document: Url,
}

impl FromStr for NameDomain {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (domain, base) = text.split_once('=').map_or((text, None), |(domain, base)| (domain, Some(base)));
        let domain = domain.trim().to_ascii_lowercase();
        let own = Url::parse(&format!("https://{domain}")).ok().filter(|url| url.host_str() == Some(&domain));
        let base = own.and_then(|own| base.map_or(Some(own), |base| Url::parse(base).ok()));
        let document = base
            .filter(|base| matches!(base.scheme(), "http" | "https"))
            .and_then(|base| base.join("/.well-known/nostr.json").ok());
        document
            .map(|document| Self { domain, document })
            .ok_or_else(|| format!("\"{}\" is not a domain, or domain=URL", excerpt(text)))
    }
}
