//! How a form reads and writes a setting. Each input touches its own place in the document, and only if it was changed.

use std::num::NonZeroU64;
use std::time::Duration;

use serde_json::{Value, json};

use super::kinds;
use super::units::Unit;
use crate::admin::preset::Preset;
use crate::console::http::words;
use crate::event::Key;
use crate::policy::{IsoDuration, Policy, Scope};
use crate::util::format;

const KEEP_FOR: &str = "global.keep_for";
const FOR_GOOD: &str = "for good";

#[derive(Clone, Copy)]
pub enum Input {
    Writers,
    Readers,
    /// Who may invite: empty for nobody, 0 for only the staff, or how many each member may bring in.
    Invites,
    /// It never switches invites on or off.
    ClientCodeUses,
    KeepFor,
    /// These have the path to their value.
    Switch(&'static str),
    Number(&'static str),
    Amount(&'static str, Unit),
    Kinds(&'static str),
    Lines(&'static str),
    Keys(&'static str),
    /// Events in so many seconds, for each of these: `ip`, `pubkey`, `site` or `tier`.
    Rate(&'static str, u64),
}

fn get<'v>(document: &'v Value, path: &str) -> &'v Value {
    path.split('.').fold(document, |value, name| &value[name])
}

fn entries(document: &Value, path: &str) -> Vec<Value> {
    get(document, path).as_array().cloned().unwrap_or_default()
}

/// `null` or an empty list removes the value, and whatever held only that.
fn set(document: &mut Value, path: &str, value: Value) {
    let (name, rest) = path.split_once('.').unwrap_or((path, ""));
    if rest.is_empty() {
        document[name] = value
    } else {
        set(&mut document[name], rest, value)
    }
    if [Value::Null, json!([]), json!({})].contains(&document[name]) {
        document.as_object_mut().map(|fields| fields.shift_remove(name));
    }
}

fn set_everyone(document: &mut Value, path: &str, is_in: bool) {
    let others = entries(document, path).into_iter().filter(|entry| entry != "*");
    set(document, path, is_in.then(|| json!("*")).into_iter().chain(others).collect());
}

/// Members do not sign the mail and zaps that they get, so those kinds take the community preset's rules.
fn keep_mail_coming(policy: &Policy, document: &mut Value) {
    let preset = Preset::Community.policy();
    for (kind, rule) in preset.iter().flat_map(|preset| &preset.rules.single).filter(|(_, rule)| rule.has_write_grant())
    {
        let own = policy.rules.for_kind(*kind).cloned().unwrap_or_default();
        if !own.has_write_grant() && !policy.refuses_kind(*kind) {
            set(document, &format!("rules.{kind}"), json!(own.or(rule)));
        }
    }
}

fn is_rate(limit: &Value, per: &str, seconds: u64) -> bool {
    limit["per"] == per && limit["seconds"] == seconds && !limit["events"].is_null()
}

fn number(typed: &str) -> Result<Value, &'static str> {
    match typed {
        "" => Ok(Value::Null),
        _ => typed
            .parse::<NonZeroU64>()
            .map(|number| json!(number))
            .map_err(|_| "This must be a whole number above 0, or empty."),
    }
}

fn seconds(typed: &str) -> Result<u64, &'static str> {
    let time = humantime::parse_duration(typed).ok().filter(|time| time.as_secs() > 0);
    time.map(|time| time.as_secs()).ok_or("This must be a time with its unit, such as 15 minutes or 30 days.")
}

/// In words.
pub fn iso_duration(text: &str) -> String {
    let seconds = IsoDuration::parse(text).and_then(|time| time.seconds).filter(|seconds| *seconds > 0);
    seconds.map_or_else(|| FOR_GOOD.into(), |seconds| format::duration(Duration::from_secs(seconds)))
}

impl Input {
    /// What the form shows for `policy`, whose JSON is `document`.
    pub fn read(&self, policy: &Policy, document: &Value) -> String {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let audience = |is_everyone| if is_everyone { "anyone" } else { "members" }.into();
        match *self {
            Self::Writers => audience(policy.admits_everyone(Scope::Global)),
            Self::Readers => audience(policy.shows_everyone(Scope::Global)),
            Self::Invites => {
                policy.invites.as_ref().map(|own| own.per_member.unwrap_or(0).to_string()).unwrap_or_default()
            }
            Self::ClientCodeUses => Self::Number("invites.client_code_uses").read(policy, document),
            Self::KeepFor => get(document, KEEP_FOR).as_str().map(iso_duration).unwrap_or_default(),
            Self::Switch(path) => if get(document, path) == true { "on" } else { "" }.into(),
            Self::Number(path) => get(document, path).as_u64().map(|number| number.to_string()).unwrap_or_default(),
            Self::Amount(path, unit) => {
                get(document, path).as_u64().map(|amount| unit.show(amount)).unwrap_or_default()
            }
            Self::Kinds(path) => {
                let name = |kind: &Value| kinds::name(kind.as_u64()?.try_into().ok()?).map(str::to_owned);
                Vec::from_iter(entries(document, path).iter().map(|kind| name(kind).unwrap_or_else(|| text(kind))))
                    .join(", ")
            }
            Self::Lines(path) => {
                Vec::from_iter(entries(document, path).iter().map(|entry| text(entry).replace(['\r', '\n'], " ")))
                    .join("\n")
            }
            Self::Keys(path) => {
                let keys = entries(document, path).into_iter().filter_map(|key| Key::from_hex(key.as_str()?));
                Vec::from_iter(keys.map(|key| key.to_npub())).join("\n")
            }
            Self::Rate(per, seconds) => {
                let limit =
                    entries(document, "global.rate_limits").into_iter().find(|limit| is_rate(limit, per, seconds));
                limit.map(|limit| text(&limit["events"])).unwrap_or_default()
            }
        }
    }

    /// Changes `document`, which began as the JSON of `policy`.
    pub fn write(&self, typed: &str, policy: &Policy, document: &mut Value) -> Result<(), &'static str> {
        match *self {
            Self::Writers => {
                set_everyone(document, "global.write_allow", typed == "anyone");
                if typed != "anyone" {
                    set(document, "default_policy", json!("deny"));
                    keep_mail_coming(policy, document);
                    // With no audience, every kind that has a rule would stay open. Staff are in it anyway.
                    if entries(document, "global.write_allow").is_empty()
                        && policy.global.write_grants().all(|grant| grant == "write_allow")
                    {
                        set(document, "global.write_allow", json!(policy.owners));
                    }
                }
            }
            Self::Readers => {
                set_everyone(document, "global.read_allow", typed == "anyone");
                if typed != "anyone" {
                    set(document, "global.read_allow_members", json!(true));
                }
            }
            Self::Invites if typed.is_empty() => document["invites"] = Value::Null,
            Self::Invites => {
                let per_member = if typed == "0" { Ok(Value::Null) } else { number(typed) };
                document["invites"]["per_member"] = per_member.map_err(|_| "This must be a whole number, or empty.")?;
            }
            Self::ClientCodeUses if document["invites"].is_null() => {
                number(typed)?.as_null().ok_or("Invites are off. Switch them on in the field above.")?;
            }
            Self::ClientCodeUses => document["invites"]["client_code_uses"] = number(typed)?,
            Self::KeepFor if typed.is_empty() => set(document, KEEP_FOR, Value::Null),
            Self::KeepFor if typed.eq_ignore_ascii_case(FOR_GOOD) => set(document, KEEP_FOR, json!("PT0S")),
            Self::KeepFor => set(document, KEEP_FOR, json!(IsoDuration::of_seconds(seconds(typed)?))),
            Self::Switch(path) => set(document, path, json!(!typed.is_empty())),
            Self::Number(path) => set(document, path, number(typed)?),
            Self::Amount(path, _) if typed.is_empty() => set(document, path, Value::Null),
            Self::Amount(path, unit) => set(document, path, json!(unit.read(typed)?)),
            Self::Kinds(path) => {
                let problem = "Give names from the list below, or numbers from 0 to 65535, with commas between them.";
                set(document, path, json!(kinds::parse_list(typed).ok_or(problem)?));
            }
            Self::Keys(path) => {
                let keys: Result<Vec<Key>, _> = words(typed).map(str::parse).collect();
                set(document, path, json!(keys.map_err(|_| "Each line must be an npub.")?));
            }
            Self::Lines(path) => {
                set(document, path, typed.lines().map(str::trim).filter(|line| !line.is_empty()).collect())
            }
            Self::Rate(per, seconds) => {
                let (old, others): (Vec<_>, Vec<_>) =
                    entries(document, "global.rate_limits").into_iter().partition(|limit| is_rate(limit, per, seconds));
                // A budget that grows goes on growing.
                let mut own = old.into_iter().next().unwrap_or_else(|| json!({"per": per, "seconds": seconds}));
                own["events"] = number(typed)?;
                let own = Some(own).filter(|own| own["events"].is_u64());
                set(document, "global.rate_limits", others.into_iter().chain(own).collect());
            }
        }
        Ok(())
    }
}

#[test]
fn closing_an_open_relay_shuts_strangers_out_but_not_their_mail() {
    let policy =
        Policy::parse(&Preset::Open.document(&[crate::testing::key("olga")], &[], &[]).unwrap().to_string()).unwrap();
    let mut document = json!(policy);
    Input::Writers.write("members", &policy, &mut document).unwrap();
    let closed = Policy::parse(&document.to_string()).unwrap();
    assert!([Scope::Global, Scope::Kind(4)].iter().all(|scope| !closed.admits_everyone(*scope)));
    assert_eq!(Vec::from_iter(closed.advice().into_iter().filter(|advice| advice.path.starts_with("rules"))), []);
}

#[test]
fn each_field_reads_back_what_was_typed_and_leaves_the_others_alone() {
    let npub = crate::testing::key("olga").to_npub();
    let fields = || super::fields::Field::in_form().map(|(_, form)| form);
    for preset in [Preset::Community, Preset::Private] {
        let mut document = preset.document(&[crate::testing::key("olga")], &[], &[]).unwrap();
        document["invites"] = json!({});
        document["global"]["deny_words_in_tags"].take();
        let policy = Policy::parse(&document.to_string()).unwrap();
        let values = |policy: &Policy| Vec::from_iter(fields().map(|field| field.input.read(policy, &json!(policy))));
        for (index, field) in fields().enumerate() {
            let mut expected = values(&policy);
            let mut document = json!(policy);
            expected[index] = match field.input {
                Input::Writers | Input::Readers => "anyone",
                Input::Switch(_) if expected[index].is_empty() => "on",
                Input::Switch(_) => "",
                Input::Lines("lookup_relays") => "wss://index.example",
                Input::Amount(_, Unit::Bytes) => "7 KiB",
                Input::Amount(..) => "7 minutes",
                Input::Kinds(_) => "reactions",
                Input::Lines(_) => "a-long-enough-sample-of-a-text.example",
                Input::Keys(_) => &npub,
                Input::KeepFor => "7 days",
                _ => "7",
            }
            .into();
            field.input.write(&expected[index], &policy, &mut document).unwrap();
            let edited = Policy::parse(&document.to_string()).unwrap();
            assert_eq!(values(&edited)[index], expected[index], "{}", field.name);
            assert_eq!(policy.changes_to(&edited).len(), 1, "{}", field.name);
        }
    }
}
