//! What must hold for any input. The targets in `fuzz/` call these, and the tests replay their seeds.

use serde_json::{Value, json};

use crate::Policy;
use crate::policy::Scope;

/// A request that we accept as well-formed means to us what it means to `serde_json`.
pub fn request(line: &[u8]) {
    let mut finder = crate::strfry::IdFinder::default();
    finder.feed(line);
    assert!(serde_json::from_str::<String>(&finder.finish()).is_ok());

    let Ok(request) = crate::strfry::parse(line) else { return };
    let theirs = match serde_json::from_slice::<Value>(line) {
        // Valid JSON may hold a number that no float can.
        Err(error) if error.to_string().starts_with("number out of range") => return,
        parsed => parsed.unwrap_or_default(),
    };
    let ours: Value = serde_json::from_str(&request.event.to_json()).unwrap_or_default();
    for field in ["id", "pubkey", "kind", "created_at", "tags", "content"] {
        assert!(!ours[field].is_null() && ours[field] == theirs["event"][field], "{field}");
    }
    let _ = crate::authority::Control::read(&request.event, &[]);
}

/// A policy that loads means the same once written out, and errors are safe to show.
pub fn policy(bytes: &[u8]) {
    let Ok(text) = crate::util::text::decode(bytes.to_vec()) else { return };
    match Policy::parse(&text) {
        Ok(policy) => {
            let _ = (policy.warnings(&policy.owners), policy.advice());
            assert_eq!(Policy::parse_published(&json!(policy).to_string()), Ok(policy));
        }
        Err(error) => assert!(!error.to_string().contains(crate::util::text::is_deceptive)),
    }
}

/// A duration that loads keeps its length in either case.
pub fn duration(text: &str) {
    let seconds = |text: String| {
        let policy = Policy::parse(&json!({"global": {"max_expiry_duration": text}}).to_string());
        policy.ok().map(|policy| policy.rule(Scope::Global).and_then(|rule| rule.expiry()))
    };
    assert_eq!(seconds(text.to_ascii_lowercase()), seconds(text.to_ascii_uppercase()));
}

#[test]
fn the_seeds_hold() {
    type Target = fn(&[u8]);
    let targets: [(&str, Target); 3] =
        [("request", request), ("policy", policy), ("duration", |bytes| duration(&String::from_utf8_lossy(bytes)))];
    for (name, target) in targets {
        let seeds = std::fs::read_dir(format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        assert!(seeds.map(|seed| target(&std::fs::read(seed.unwrap().path()).unwrap())).count() > 0);
    }
}
