//! Plain words for kinds, reasons, warnings and errors. The command line's own speak of flags.

use maud::{Html, html};

use super::layout::{action, date};
use crate::admin::edit::{Standing, WhyReadable};
use crate::admin::{AdminError, AdminWarning};
use crate::authority::{Origin, Refusal, Slot, Violation, kind};
use crate::console::pages::Visit;
use crate::decide::{Action, INVITES, Reason, Verdict};
use crate::event::Key;
use crate::moderation::reports::Subject;
use crate::policy::{PublicReason, Scope, Terms};
use crate::util::text::safe;

pub fn number(number: impl ToString) -> String {
    let digits = number.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    Vec::from_iter(groups).join(",")
}

/// Such as "1 event" and "1,200 events".
pub fn count(amount: usize, one: &str, many: &str) -> String {
    format!("{} {}", number(amount), if amount == 1 { one } else { many })
}

pub fn sentence(text: impl ToString) -> String {
    let text = text.to_string();
    let mut letters = text.chars();
    let first =
        letters.next().map(|letter| if text.starts_with("npub") { letter } else { letter.to_ascii_uppercase() });
    format!("{}{}.", String::from_iter(first), letters.as_str().trim_end_matches('.'))
}

pub fn kind(kind: u16) -> String {
    super::kinds::name(kind).map_or_else(|| format!("kind {kind}"), |name| format!("{name} (kind {kind})"))
}

/// Nothing for the whole relay.
pub fn scope(scope: Scope) -> String {
    match scope {
        Scope::Global => String::new(),
        Scope::Kind(number) => format!(" {}", kind(number)),
        Scope::Range(_) => format!(" {scope}"),
        Scope::Group(group) => format!(" {}", super::kinds::group_name(group)),
    }
}

/// What follows an entry that has an end or a reason.
pub fn terms(until: Option<u64>, reason: Option<&str>) -> Html {
    html! {
        @if let Some(until) = until { ", until " (date(until)) }
        @if let Some(reason) = reason { ": “" bdi { (safe(reason).to_string()) } "”" }
    }
}

pub fn reason(reason: Reason) -> &'static str {
    match reason {
        Reason::Control | Reason::SignIn | Reason::Staff | Reason::Granted | Reason::Open | Reason::Trusted => {
            "Accepted"
        }
        Reason::Malformed => "Malformed",
        Reason::Unavailable => "No policy was ready",
        Reason::Protected | Reason::AuthRequired | Reason::AuthAllow => "Not logged in as required",
        Reason::Unauthorized | Reason::BadUpdate => "A policy that is not allowed",
        Reason::Membership => "A request to join or leave",
        Reason::Banned => "Banned",
        Reason::OutsideBan => "Shut out on the word of others",
        Reason::BannedEvent => "A removed event",
        Reason::Vanished => "From before a request to vanish",
        Reason::Kind => "A kind that is not taken",
        Reason::Size => "Too large",
        Reason::Age => "Dated too far back or ahead",
        Reason::Expiry => "Does not expire in time",
        Reason::Tags => "Wrong tags",
        Reason::Audience | Reason::Closed => "Not a member",
        Reason::Ip => "A blocked address",
        Reason::Pow => "Too little proof of work",
        Reason::MaxMentions => "Too many mentions",
        Reason::MaxTags => "Too many tags",
        Reason::MaxLinks => "Too many links",
        Reason::Content => "Blocked words, links or texts",
        Reason::Rate => "Too fast",
        Reason::Duplicate => "A repeat",
        Reason::NearDuplicate => "Much like another text",
        Reason::Repeated => "Sent by several others",
        Reason::Gate => "Refused by a gate",
        Reason::Nip05 => "No name at an allowed domain",
        Reason::Script | Reason::Custom => "Refused by a script",
        Reason::CheckFailed => "A check failed",
    }
}

/// For a reason that another process has named, which may be of a newer release.
pub fn reason_named(name: &str) -> &'static str {
    Reason::named(name).map_or("Another reason", reason)
}

pub fn error(error: &AdminError) -> String {
    match error {
        AdminError::NoPolicy => "This relay has no policy yet. An owner sets one up on the overview.".into(),
        AdminError::NotAllowed { refusal, staff, .. } => match **refusal {
            Refusal::RemovesOwner(_) => {
                "Only the owner who appointed them, or a more senior one, can dismiss them.".into()
            }
            Refusal::Violation(Violation::BansOwner(_) | Violation::BansAdmin(_)) => {
                "An admin cannot ban an owner or another admin.".into()
            }
            _ => format!("You may not publish this. {}", sentence(crate::admin::names::with_staff(refusal, staff))),
        },
        AdminError::SideEffect(effect) => {
            format!("{} If you mean that, make the change under Policy.", sentence(effect))
        }
        AdminError::NoEarlierList(_) => {
            "No earlier follow list of yours is kept here. The console on the relay's own server has them.".into()
        }
        AdminError::ScopedElsewhere => "There is a policy for another address than this console's, and a change here \
            would replace it. Use that relay's own console, or start this one with its --url."
            .into(),
        _ => sentence(error),
    }
}

impl Visit {
    /// What the button that allows someone says.
    pub(in crate::console::pages) fn allow_label(&self) -> &'static str {
        if self.view.snapshot.allowing_means_trusting() { "Trust" } else { "Allow" }
    }

    /// Why someone is in or out, and through whom.
    pub(in crate::console::pages) fn why(&self, key: Key, verdict: &Verdict) -> Html {
        let Terms { reason, until } = verdict.cause.map(|cause| self.state().terms(cause, &[key])).unwrap_or_default();
        let is_by_invite = verdict.cause.is_some_and(|cause| cause.field == INVITES);
        if let Some(list) = verdict.cause.and_then(|cause| self.state().outside_list_behind(cause, &[key])) {
            return html! { "On " (list.description()) };
        }
        match self.state().invitation_of(key) {
            Some(invited) if is_by_invite => return html! { "Invited by " (self.person(invited.by)) },
            Some(invited) if matches!(verdict.reason, Reason::Audience | Reason::Closed) => {
                return html! { "Invited by " (self.person(invited.by)) ", who is no longer a member" };
            }
            _ => {}
        }
        html! { (self.through_whom(verdict)) (terms(until, reason.as_ref().map(PublicReason::as_str))) }
    }

    pub(in crate::console::pages) fn by(&self, verb: &str, origin: Origin) -> Html {
        match origin {
            Origin::Event { author, .. } => html! { (verb) " by " (self.person(author)) },
            Origin::Delegated { author, .. } => html! { (verb) " by " (self.person(author)) ", through the relay key" },
            Origin::File | Origin::Default => html! { (verb) " in the server's policy file" },
        }
    }

    pub(in crate::console::pages) fn subject(&self, subject: Subject) -> Html {
        match subject {
            Subject::Key(key) => self.person(key),
            Subject::Event(id) => html! { "The event " code { (self.view.snapshot.banned_as(id)) } },
        }
    }

    pub(in crate::console::pages) fn standing(&self, Standing { subject, verdict, .. }: &Standing) -> Html {
        match (subject, verdict.cause) {
            (Subject::Key(key), _) => self.why(*key, verdict),
            (Subject::Event(_), Some(cause)) => self.by("Removed", cause.origin),
            (Subject::Event(_), None) => html! { "Not removed" },
        }
    }

    fn through_whom(&self, verdict: &Verdict) -> Html {
        let by = |verb, origin| self.by(verb, origin);
        let is_follow_list = |origin| {
            matches!(origin, Origin::Event { author, .. }
                if self.state().ledger.list(&Slot::new(kind::FOLLOWS, author)).is_some_and(|list| list.origin() == origin))
        };
        match (verdict.reason, verdict.cause) {
            (Reason::Granted | Reason::Banned, Some(cause)) => match cause.field {
                _ if is_follow_list(cause.origin) => by("Followed", cause.origin),
                "web_of_trust" => html! { "Followed by enough members" },
                "policy_mute_blacklist_enabled" => by("Muted", cause.origin),
                "write_allow_lists" | "write_deny_lists" => by("On a list kept", cause.origin),
                "write_follows_whitelist" | "follows_whitelist_admins" => by("Made a curator", cause.origin),
                _ if verdict.action == Action::Accept && self.view.snapshot.allowing_means_trusting() => {
                    by("Trusted", cause.origin)
                }
                _ if verdict.action == Action::Accept => by("Allowed", cause.origin),
                _ => by("Banned", cause.origin),
            },
            (Reason::OutsideBan, Some(cause)) => match cause.field {
                "member_bans.mutes" => html! { "Muted by enough members" },
                "member_bans.reports" => html! { "Reported by enough members" },
                _ => by("On a list kept", cause.origin),
            },
            (Reason::Staff, _) => html! { "One of the staff" },
            (Reason::Open, _) => html! { "Anyone may write" },
            (Reason::Audience | Reason::Closed, _) => html! { "Nobody has let them in" },
            (other, _) => html! { (reason(other)) },
        }
    }

    /// A warning, with what to do about it where its own words do not say.
    pub(in crate::console::pages) fn warning(&self, warning: &AdminWarning) -> Html {
        match warning {
            AdminWarning::Policy(about) if about.path.is_empty() => html! { (sentence(&about.message)) },
            AdminWarning::Policy(about) => html! { code { (about.path) } ": " (about.message) },
            AdminWarning::ListShrank { slot, change, .. } => html! {
                "The " (slot.noun()) " of " (self.person(slot.author)) " " (change) ". "
                @if slot.kind != kind::FOLLOWS {
                    "If that was not meant, they should add the keys again in their client."
                } @else if slot.author == self.me() {
                    "If your client did that, you can bring them back."
                    (action("restore-follows", &[], "", "Restore my follows"))
                } @else {
                    "If their client did that, they can sign in here and restore it."
                }
            },
            AdminWarning::NotInForce { author, refusal, .. } => html! {
                "The newest policy of " (self.person(*author)) " is not in force. " (sentence(refusal))
            },
            AdminWarning::PrivateEntries(slot) => html! {
                "The " (slot.noun()) " of " (self.person(slot.author)) " has private entries, which the relay cannot read. "
                "They should make those public in their client, or ban the keys here."
            },
            AdminWarning::OutsideList { .. } => {
                html! { (sentence(warning)) " " a href="/console/lists" { "See the lists" } }
            }
            AdminWarning::Rebuilding => html! {
                "The store was damaged, and writes are refused until it is rebuilt. That happens by itself once every relay "
                "has answered. The operator can also import a backup."
            },
            AdminWarning::Lost(lost) => {
                html! { (sentence(lost)) " Its author can publish it again, or the operator can import a backup." }
            }
            AdminWarning::DiskFull(_) => html! { (sentence(warning)) " The operator should free some space." },
            AdminWarning::BrokenFile(_) => {
                html! { (sentence(warning)) " The operator should mend it, or an owner can publish a policy here." }
            }
            AdminWarning::BansTrusted(key) => html! {
                strong { "This bans " (self.person(*key)) ", who is trusted. " } "Spam often copies a trusted person's note."
            },
            AdminWarning::OverridesFile => html! { "From now on this takes the place of the server's policy file." },
            AdminWarning::AdminLapses(admin) => {
                html! { "The bans and grants of " (self.person(*admin)) " will lapse." }
            }
            AdminWarning::EventBansReturn(staff, events) => html! {
                "This brings back the bans that " (self.person(*staff)) " has on " (count(*events, "event", "events"))
                ", which are then deleted again."
            },
            AdminWarning::EventBansEnd(staff, events) => html! {
                "The bans that " (self.person(*staff)) " has on " (count(*events, "event", "events")) " will end."
            },
            AdminWarning::NoEffect(standing) => {
                html! { "This will not be enough for " (self.subject(standing.subject)) ". " (self.standing(standing)) "." }
            }
            AdminWarning::Outlasted(standing) => html! {
                "When this ends, another entry still holds for " (self.subject(standing.subject)) ". " (self.standing(standing))
                ". To have it end, lift that too."
            },
            AdminWarning::StillClosed(key, kinds) => html! {
                (self.person(*key)) " still may not write " (Vec::from_iter(kinds.iter().copied().map(self::kind)).join(", "))
                ". Those have an audience or a ban of their own."
            },
            AdminWarning::StillReads(key, why) => html! {
                (self.person(*key)) " can still read, "
                @match why {
                    WhyReadable::Public | WhyReadable::NoGateway => "as anyone can.",
                    WhyReadable::SwitchedOff | WhyReadable::NotSet => "until an owner makes bans stop reading, under Policy.",
                }
            },
            AdminWarning::OwnAudience(own) => html! { "The rule for" (scope(*own)) " " (warning) "." },
            _ => html! { (sentence(warning)) },
        }
    }
}

#[test]
fn numbers_are_grouped() {
    assert_eq!([0, 999, 1000, 1_234_567].map(number), ["0", "999", "1,000", "1,234,567"]);
}
