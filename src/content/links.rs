//! The links in a text: what follows `://`, and bare names such as `example.com`, which clients make links of too.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::quality::RandomState;
use nostr_sdk::types::url::Host;

use super::run_length;

/// The longest name that DNS has.
const HOST_BYTES: usize = 253;

/// The most of a path and its query that tells one link from another.
const PATH_BYTES: usize = 300;
/// Query parameters that say who shared a link, or where to begin playing it, and not what it leads to.
const TRACKING: [&str; 7] = ["fbclid", "feature", "igsh", "ref", "s", "si", "t"];
const MEDIA: [&str; 10] = ["avif", "gif", "jpeg", "jpg", "mov", "mp3", "mp4", "png", "webm", "webp"];

pub struct Link<'a> {
    /// In lower case and in ASCII.
    pub host: Cow<'a, str>,
    /// The rest of the text.
    after_host: &'a str,
}

impl Link<'_> {
    /// Gives what says where it leads: its host, its path, its parameters, and a fragment that stands for a path.
    ///
    /// Each piece comes with the sign that joins it to the one before.
    pub fn for_each_piece(&self, mut give: impl FnMut(&str, &str)) {
        let (rest, fragment) = split_at_sign(self.rest().trim_end_matches(['.', ',', '!', ';', ':']), b'#');
        let (path, query) = split_at_sign(rest, b'?');
        let path = path.bytes().position(|byte| byte == b'/').map_or("", |start| path[start..].trim_end_matches('/'));
        give("", self.host.strip_prefix("www.").unwrap_or(&self.host));
        if !path.is_empty() {
            give("", path);
        }
        let is_media = || path.rsplit_once('.').is_some_and(|(_, ending)| MEDIA.contains(&ending));
        if !query.is_empty() && !is_media() {
            let says_what = |parameter: &&str| {
                parameter
                    .split_once('=')
                    .is_some_and(|(name, _)| !TRACKING.contains(&name) && !name.starts_with("utm_"))
            };
            for (index, parameter) in query.split('&').filter(says_what).enumerate() {
                give(if index == 0 { "?" } else { "&" }, parameter);
            }
        }
        if fragment.starts_with(['/', '!']) {
            give("/#", fragment);
        }
    }

    /// Its [pieces](Self::for_each_piece) as one link, without a scheme.
    pub fn plain(&self) -> String {
        let mut plain = String::new();
        self.for_each_piece(|sign, piece| plain.extend([sign, piece]));
        plain
    }

    /// All of it after the host.
    fn rest(&self) -> &str {
        let text = &self.after_host[..self.after_host.floor_char_boundary(PATH_BYTES)];
        let mut end = 0;
        loop {
            end += run_length(&text.as_bytes()[end..], |byte| {
                byte.is_ascii_graphic()
                    & (byte != b'"')
                    & (byte != b'<')
                    & (byte != b'>')
                    & (byte != b')')
                    & (byte != b']')
            });
            let (link, after) = text.split_at(end);
            // Chinese and Japanese put no space after a link, so their letters only begin a part of one.
            let is_after_word = link.as_bytes().last().is_none_or(u8::is_ascii_alphanumeric);
            match after.chars().next() {
                Some('\u{2e80}'..) if is_after_word => return link,
                Some(letter) if letter.is_alphanumeric() => end += letter.len_utf8(),
                _ => return link,
            }
        }
    }
}

/// What stands before the first `sign`, and what stands after it.
fn split_at_sign(text: &str, sign: u8) -> (&str, &str) {
    memchr::memchr(sign, text.as_bytes()).map_or((text, ""), |at| (&text[..at], &text[at + 1..]))
}

pub fn hosts(text: &str) -> impl Iterator<Item = Cow<'_, str>> {
    links(text).map(|link| link.host)
}

pub fn links(text: &str) -> impl Iterator<Item = Link<'_>> {
    let bytes = text.as_bytes();
    let mut from = 0;
    std::iter::from_fn(move || {
        loop {
            let at = from + memchr::memchr2(b'.', b':', &bytes[from..])?;
            let (host, end) = match &bytes[at..] {
                [b':', b'/', b'/', ..] => host_after_scheme(text, at + 3),
                [b'.', next, ..] if next.is_ascii_alphabetic() => bare_host(text, from, at),
                _ => (None, at + 1),
            };
            from = end;
            if let Some(host) = host.and_then(normalized) {
                return Some(Link { host, after_host: &text[end..] });
            }
        }
    })
}

/// The part of a host that someone has registered, such as `example.co.uk`. An IP address stays whole.
pub fn site_of(host: &str) -> &str {
    let is_address = host.ends_with(|last: char| last.is_ascii_digit() || last == ']');
    if is_address || host.bytes().filter(|byte| *byte == b'.').count() < 2 {
        return host;
    }
    let length = remembered_length(host, || {
        psl2::lookup(host).and_then(|domain| domain.registrable_domain()).map_or(host.len(), str::len)
    });
    host.get(host.len().saturating_sub(length)..).unwrap_or(host)
}

/// Most links lead to a few hosts, and searching the public suffixes is slow.
fn remembered_length(host: &str, length_of_site: impl FnOnce() -> usize) -> usize {
    /// Keyed at random, so that nobody can pass one host off as another.
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    /// Each is a host's hash, with the length in its lowest byte.
    static LENGTHS: [AtomicU64; 256] = [const { AtomicU64::new(0) }; 256];
    let hash = HASHER.hash_one(host);
    let place = &LENGTHS[usize::from(hash as u8)];
    let remembered = place.load(Relaxed);
    if remembered >> 8 == hash >> 8 {
        return usize::from(remembered as u8);
    }
    let length = length_of_site();
    if let Ok(length) = u8::try_from(length) {
        place.store(hash & !0xff | u64::from(length), Relaxed);
    }
    length
}

#[inline]
fn is_in_host(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_')
}

#[inline]
fn end_of_run(text: &str, start: usize, is_in_run: impl Fn(u8) -> bool) -> usize {
    start + text.as_bytes()[start..].iter().take_while(|byte| is_in_run(**byte)).count()
}

fn has_known_suffix(host: &str) -> bool {
    let host = lower_case(host.trim_end_matches('.'));
    psl2::lookup(&host).is_some_and(|domain| domain.is_known() && !domain.is_public_suffix())
}

/// The host that begins at `start`, and where to look on from.
fn host_after_scheme(text: &str, mut start: usize) -> (Option<&str>, usize) {
    let bytes = text.as_bytes();
    let mut end = end_of_run(text, start, is_in_host);
    if matches!(bytes.get(end), Some(b'/' | b' ' | b'\n') | None) {
        return (Some(&text[start..end]), end);
    }
    // What stands before an @ is a user's name, however much it looks like a host.
    let end_of_names = end_of_run(text, start, |byte| is_in_host(byte) || matches!(byte, b'@' | b':' | b'%'));
    if let Some(at) = memchr::memrchr(b'@', &bytes[start..end_of_names]) {
        start += at + 1;
        end = end_of_run(text, start, is_in_host);
    }
    match bytes.get(end) {
        Some(b'[') if start == end => {
            let inside = end_of_run(text, start + 1, |byte| byte.is_ascii_hexdigit() || byte == b':');
            end = inside + usize::from(bytes.get(inside) == Some(&b']'));
        }
        // Chinese puts no space after a link, so other letters count only if the name is not whole without them.
        Some(b'%' | 0x80..) if !has_known_suffix(&text[start..end]) => {
            let is_in_name = |letter: char| letter.is_alphanumeric() || "-._%。．".contains(letter);
            end = text[start..].find(|letter| !is_in_name(letter)).map_or(text.len(), |length| start + length);
        }
        _ => {}
    }
    (Some(&text[start..end]), end)
}

/// The name around the dot, if it is one. Nothing before `from` is read again.
fn bare_host(text: &str, from: usize, dot: usize) -> (Option<&str>, usize) {
    let bytes = text.as_bytes();
    let start = dot - bytes[from..dot].iter().rev().take_while(|byte| is_in_host(**byte)).count();
    let end = end_of_run(text, dot, is_in_host);
    // Otherwise it is a file's name in a path, or part of a mail address.
    let stands_alone = !matches!(bytes[..start].last(), Some(b'/' | b'@' | b'.')) && bytes.get(end) != Some(&b'@');
    let host = &text[start..end];
    ((start < dot && stands_alone && host.len() <= HOST_BYTES && has_known_suffix(host)).then_some(host), end)
}

#[inline]
fn lower_case(text: &str) -> Cow<'_, str> {
    if text.bytes().any(|byte| byte.is_ascii_uppercase()) { text.to_ascii_lowercase().into() } else { text.into() }
}

fn normalized(host: &str) -> Option<Cow<'_, str>> {
    let host = host.trim_end_matches('.');
    let is_plain = host.bytes().all(is_in_host) && !host.ends_with(|last: char| last.is_ascii_digit());
    match host.len() {
        0 => None,
        1..=HOST_BYTES if is_plain => Some(lower_case(host)),
        // As a browser would read it.
        1..=HOST_BYTES => Host::parse(host).ok().map(|host| host.to_string().into()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_link_counts_for_the_site_that_a_browser_would_open() {
        let cases: &[(&str, &[&str])] = &[
            ("see https://a.b.Example.co.uk/x.zip?y=1.", &["example.co.uk"]),
            ("(HTTP://example.com), wss://relay.example", &["example.com", "relay.example"]),
            ("https://good.com@evil.com/ https://me:pw@evil.org:8080", &["evil.com", "evil.org"]),
            ("https://good.com/?to=https://evil.com", &["good.com", "evil.com"]),
            ("加群t.me/abc或https://example.com谢谢", &["t.me", "example.com"]),
            ("https://ｅxample。com https://%65xample.com", &["example.com", "example.com"]),
            ("https://bücher.de/", &["xn--bcher-kva.de"]),
            ("http://192.0.2.1/ http://3221225985 http://[2001:db8::1]/", &["192.0.2.1", "192.0.2.1", "[2001:db8::1]"]),
            ("one.github.io and two.github.io", &["one.github.io", "two.github.io"]),
            ("e.g. mia.rose@example.com pays 1.5 for image.png... really:/ :// .com", &[]),
        ];
        for (text, sites) in cases {
            assert_eq!(Vec::from_iter(hosts(text).map(|host| site_of(&host).to_owned())), *sites, "{text}");
        }
    }

    #[test]
    fn what_is_varied_for_free_makes_no_other_link() {
        for (text, plain) in [
            ("(https://WWW.a.example:8080/ad.jpg?x=17#top).", "a.example/ad.jpg"),
            ("https://a.example/watch?si=9&utm_source=x&v=Ab&t=3", "a.example/watch?v=Ab"),
            ("t.me/offer/?8812, see", "t.me/offer"),
            ("加群t.me/offer谢谢", "t.me/offer"),
        ] {
            assert_eq!(Vec::from_iter(links(text).map(|link| link.plain())), [plain]);
        }
    }

    #[test]
    fn links_to_different_pages_stay_different() {
        for (text, plain) in [
            ("https://a.example/watch?app=desktop&v=Ab", "a.example/watch?app=desktop&v=Ab"),
            ("https://a.example/#/room:one", "a.example/#/room:one"),
            ("https://a.example/wiki/番茄。好吃", "a.example/wiki/番茄"),
            ("https://a.example/wiki/Zürich🙂", "a.example/wiki/Zürich"),
        ] {
            assert_eq!(Vec::from_iter(links(text).map(|link| link.plain())), [plain]);
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(3000))]

        #[test]
        fn any_text_gives_hosts_in_lower_case_ascii(text in "(://|\\.|com|@|:|\\[|\\]|%|é|。|A|1|/| |-){0,16}") {
            prop_assert!(links(&text).all(|link| link.plain().len() <= HOST_BYTES + 2 * PATH_BYTES));
            for host in hosts(&text) {
                prop_assert!(host.is_ascii() && host.to_lowercase() == host && !site_of(&host).is_empty());
            }
        }
    }
}
