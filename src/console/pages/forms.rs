//! The common settings as form fields. A field touches its own place in the document, and only if it was changed.

use std::num::NonZeroU64;

use serde_json::{Value, json};

use crate::admin::preset::Preset;
use crate::console::http::words;
use crate::policy::{Policy, Scope};

const MINUTE: u64 = 60;

pub enum Input {
    Writers,
    Readers,
    /// Who may invite: empty for nobody, 0 for only the staff, or how many each member may bring in.
    Invites,
    /// These have the path to their value.
    Switch(&'static str),
    Number(&'static str),
    Kinds(&'static str),
    Lines(&'static str),
    /// Events a minute, for each `ip` or `pubkey`.
    Rate(&'static str),
}

pub struct Field {
    pub name: &'static str,
    pub label: &'static str,
    pub hint: &'static str,
    pub input: Input,
    /// What it means in an admin's additions, if it is open to admins.
    pub for_admins: Option<&'static str>,
}

const fn field(name: &'static str, label: &'static str, hint: &'static str, input: Input) -> Field {
    Field { name, label, hint, input, for_admins: None }
}

impl Field {
    const fn for_admins(self, hint: &'static str) -> Self {
        Self { for_admins: Some(hint), ..self }
    }
}

const RAISES: &str = "You can raise the owners' limit, but not lower it.";

pub const SECTIONS: [(&str, &[Field]); 5] = [
    (
        "Who may write",
        &[
            field(
                "writers",
                "Writing is open to",
                "Either way, anyone can send members mail and zaps.",
                Input::Writers,
            ),
            field(
                "follows",
                "Admins let people in by following them",
                "",
                Input::Switch("policy_follow_whitelist_enabled"),
            ),
            field(
                "mutes",
                "Admins ban people by muting them",
                "Only public mutes count.",
                Input::Switch("policy_mute_blacklist_enabled"),
            ),
            field(
                "reports",
                "The staff's reports remove notes and ban accounts",
                "This needs the relay key, which an owner switches on under Reports.",
                Input::Switch("policy_reports_enabled"),
            ),
            field(
                "invites",
                "People that each member may invite",
                "With 0, only the staff invite. Empty switches invites off, and those who came in by one lose access.",
                Input::Invites,
            ),
            field(
                "trust",
                "Also let in anyone followed by this many members",
                "Members here are those whom the admins follow. Leave it empty for nobody.",
                Input::Number("web_of_trust.min_followers"),
            ),
        ],
    ),
    (
        "Who may read",
        &[
            field("readers", "Reading is open to", "", Input::Readers),
            field("bans_stop_reading", "A ban stops reading too", "", Input::Switch("bans_stop_reading")),
        ],
    ),
    (
        "Kinds of event",
        &[
            field(
                "whitelist",
                "Take only these kinds",
                "Numbers, such as 0, 1, 7. Leave it empty to take all.",
                Input::Kinds("kind.whitelist"),
            )
            .for_admins("These are added to the owners' list, if they have one."),
            field("blacklist", "Refuse these kinds", "Numbers, such as 6 for reposts.", Input::Kinds("kind.blacklist"))
                .for_admins("Numbers, such as 6 for reposts."),
        ],
    ),
    (
        "Limits",
        &[
            field("size", "Largest event, in bytes", "", Input::Number("global.size_limit")).for_admins(RAISES),
            field("content", "Longest text, in bytes", "", Input::Number("global.content_limit")).for_admins(RAISES),
            field("age", "Oldest event, in seconds", "A day is 86400.", Input::Number("global.max_age_of_event"))
                .for_admins(RAISES),
            field(
                "ahead",
                "Furthest an event may be dated ahead, in seconds",
                "",
                Input::Number("global.max_age_event_in_future"),
            )
            .for_admins(RAISES),
        ],
    ),
    (
        "Spam",
        &[
            field(
                "words",
                "Blocked words",
                "One to a line. They also match inside longer words.",
                Input::Lines("global.deny_words"),
            )
            .for_admins("One to a line, beside the owners' own. They also match inside longer words."),
            field(
                "lookalikes",
                "Also catch look-alike letters",
                "Such as bitc0in.",
                Input::Switch("global.deny_lookalikes"),
            ),
            field("per_author", "Most events a minute by one author", "", Input::Rate("pubkey")),
            field("per_address", "Most events a minute from one address", "", Input::Rate("ip")),
            field(
                "repeats",
                "Refuse a repeated note for this many seconds",
                "",
                Input::Number("rules.1.duplicate_window"),
            ),
            field("mentions", "Most mentions in a note", "", Input::Number("rules.1.max_mentions")),
            field("pow", "Proof of work, in bits", "Few clients can do this.", Input::Number("global.min_pow")),
        ],
    ),
];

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
    let preset =
        Preset::Community.document(&[], &[], &[]).ok().and_then(|preset| Policy::parse(&preset.to_string()).ok());
    for (kind, rule) in preset.iter().flat_map(|preset| &preset.rules).filter(|(_, rule)| rule.has_write_grant()) {
        let own = policy.rules.get(kind).cloned().unwrap_or_default();
        if !own.has_write_grant() && !policy.refuses_kind(*kind) {
            set(document, &format!("rules.{kind}"), json!(own.or(rule)));
        }
    }
}

fn is_rate(limit: &Value, per: &str) -> bool {
    limit["per"] == per && limit["seconds"] == MINUTE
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

impl Input {
    /// What the form shows for `policy`, whose JSON is `document`.
    pub fn read(&self, policy: &Policy, document: &Value) -> String {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let joined = |path, between| Vec::from_iter(entries(document, path).iter().map(text)).join(between);
        let audience = |is_everyone| if is_everyone { "anyone" } else { "members" }.into();
        match *self {
            Self::Writers => audience(policy.admits_everyone(Scope::Global)),
            Self::Readers => audience(policy.shows_everyone(Scope::Global)),
            Self::Invites => {
                policy.invites.as_ref().map(|own| own.per_member.unwrap_or(0).to_string()).unwrap_or_default()
            }
            Self::Switch(path) => if get(document, path) == true { "on" } else { "" }.into(),
            Self::Number(path) => get(document, path).as_u64().map(|number| number.to_string()).unwrap_or_default(),
            Self::Kinds(path) => joined(path, ", "),
            Self::Lines(path) => joined(path, "\n"),
            Self::Rate(per) => {
                let limit = entries(document, "global.rate_limits").into_iter().find(|limit| is_rate(limit, per));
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
            Self::Invites => {
                document["invites"] = match typed {
                    "" => Value::Null,
                    "0" => json!({}),
                    _ => json!({"per_member": number(typed).map_err(|_| "This must be a whole number, or empty.")?}),
                }
            }
            Self::Switch(path) => set(document, path, json!(!typed.is_empty())),
            Self::Number(path) => set(document, path, number(typed)?),
            Self::Kinds(path) => {
                let kinds: Result<Value, _> = words(typed).map(str::parse::<u16>).collect();
                set(document, path, kinds.map_err(|_| "Kinds are numbers from 0 to 65535, with commas between them.")?);
            }
            Self::Lines(path) => {
                set(document, path, typed.lines().map(str::trim).filter(|line| !line.is_empty()).collect())
            }
            Self::Rate(per) => {
                let own =
                    number(typed)?.as_u64().map(|events| json!({"per": per, "events": events, "seconds": MINUTE}));
                let others = entries(document, "global.rate_limits").into_iter().filter(|limit| !is_rate(limit, per));
                set(document, "global.rate_limits", others.chain(own).collect());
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
    let fields = || SECTIONS.iter().flat_map(|(_, fields)| *fields);
    for preset in [Preset::Community, Preset::Private] {
        let policy =
            Policy::parse(&preset.document(&[crate::testing::key("olga")], &[], &[]).unwrap().to_string()).unwrap();
        let values = |policy: &Policy| Vec::from_iter(fields().map(|field| field.input.read(policy, &json!(policy))));
        for (index, field) in fields().enumerate() {
            let (mut expected, mut document) = (values(&policy), json!(policy));
            expected[index] = match field.input {
                Input::Writers | Input::Readers => "anyone",
                Input::Switch(_) if expected[index].is_empty() => "on",
                Input::Switch(_) => "",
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
