//! Where a fleet shares its limits.

use std::fmt;
use std::str::FromStr;

use redis::{ConnectionInfo, IntoConnectionInfo};

#[derive(Clone, Debug)]
pub struct RedisSettings {
    pub url: RedisUrl,
    /// What every key starts with.
    pub prefix: String,
}

/// It is shown without its user and password, and so is never quoted in an error.
#[derive(Clone)]
pub struct RedisUrl(ConnectionInfo);

impl RedisUrl {
    pub fn info(&self) -> &ConnectionInfo {
        &self.0
    }
}

impl FromStr for RedisUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected redis://[user:password@]host[:port][/database], or rediss:// for TLS; \
                                write a password's / # ? and @ as %2F %23 %3F and %40";
        // A password with one of those in it would be read as the host, and printed.
        let url = reqwest::Url::parse(text.trim()).map_err(|_| EXPECTED)?;
        let is_misread = url.fragment().is_some()
            || url.path().contains('@')
            || url.query().is_some_and(|query| query.contains('@'));
        url.into_connection_info().ok().filter(|_| !is_misread).map(Self).ok_or(EXPECTED)
    }
}

impl fmt::Display for RedisUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.addr().fmt(out)
    }
}

impl fmt::Debug for RedisUrl {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

#[test]
fn no_password_is_shown_however_it_is_written() {
    for password in ["12345", "12345/6", "12345#6", "12345?6", "12345@6", "12345%2F6"] {
        let url = format!("rediss://user:{password}@cache.example:6380/2").parse::<RedisUrl>();
        assert!(!format!("{url:?}").contains("12345"), "{url:?}");
        assert_eq!(url.is_ok(), !password.contains(['/', '#', '?']));
    }
}
