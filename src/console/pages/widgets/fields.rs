//! What each field of a policy is called. The policy's forms and the review of a change both follow from this table.

use super::inputs::Input;
use crate::util::named::named_enum;

named_enum! {
    /// The parts of the form, in order.
    pub enum Section {
        Writing = "Who may write",
        Reading = "Who may read",
        Kinds = "Kinds of event",
        Limits = "Limits",
        Spam = "Spam",
    }
}

pub struct Field {
    /// Its path inside a rule, or inside the policy.
    pub path: &'static str,
    pub label: &'static str,
    pub unit: Option<&'static str>,
    /// For a list: what it means to be added to it, and to be taken off it.
    pub entry_words: Option<[&'static str; 2]>,
    pub form: Option<FormField>,
}

/// A field's place in the form.
#[derive(Clone, Copy)]
pub struct FormField {
    pub section: Section,
    pub name: &'static str,
    pub input: Input,
    pub hint: &'static str,
    /// What it means in an admin's additions, if it is open to admins.
    pub admins_hint: Option<&'static str>,
}

const fn field(path: &'static str, label: &'static str) -> Field {
    Field { path, label, unit: None, entry_words: None, form: None }
}

impl Field {
    const fn unit(self, unit: &'static str) -> Self {
        Self { unit: Some(unit), ..self }
    }

    const fn entries(self, added: &'static str, removed: &'static str) -> Self {
        Self { entry_words: Some([added, removed]), ..self }
    }

    const fn form(self, section: Section, name: &'static str, input: Input, hint: &'static str) -> Self {
        Self { form: Some(FormField { section, name, input, hint, admins_hint: None }), ..self }
    }

    const fn for_admins(mut self, hint: &'static str) -> Self {
        if let Some(form) = &mut self.form {
            form.admins_hint = Some(hint);
        }
        self
    }

    pub fn at(path: &str) -> Option<&'static Self> {
        FIELDS.iter().find(|field| field.path == path)
    }

    /// Those that the form has, in its order.
    pub fn in_form() -> impl Iterator<Item = (&'static Self, FormField)> {
        FIELDS.iter().filter_map(|field| Some((field, field.form?)))
    }

    pub fn label_with_unit(&self) -> String {
        self.unit.map_or_else(|| self.label.into(), |unit| format!("{}, in {unit}", self.label))
    }
}

const RAISES: &str = "You can raise the owners' limit, but not lower it.";
const CURATOR: [&str; 2] = ["becomes a curator", "is no longer a curator"];

#[rustfmt::skip]
const FIELDS: &[Field] = {
    use Input::{Invites, Kinds, Lines, Number, Rate, Readers, Switch, Writers};
    use Section::{Limits, Reading, Spam, Writing};
    &[
        field("owners", "Owners").entries("becomes an owner", "is no longer an owner"),
        field("policy_admins", "Admins").entries("becomes an admin", "is no longer an admin"),
        field("relay_keys", "Relay keys")
            .entries("may act for the staff, as the server's own key", "may no longer act for the staff"),
        field("description", "Description"),

        field("write_allow", "Writing is open to")
            .entries("is allowed to write", "is no longer allowed to write")
            .form(Writing, "writers", Writers, "Either way, anyone can send members mail and zaps."),
        field("policy_follow_whitelist_enabled", "Admins let people in by following them")
            .form(Writing, "follows", Switch("policy_follow_whitelist_enabled"), ""),
        field("policy_mute_blacklist_enabled", "Admins ban people by muting them")
            .form(Writing, "mutes", Switch("policy_mute_blacklist_enabled"), "Only public mutes count."),
        field("policy_reports_enabled", "The staff's reports remove notes and ban accounts")
            .form(Writing, "reports", Switch("policy_reports_enabled"),
                "This needs the relay key, which an owner switches on under Reports."),
        field("invites.per_member", "People that each member may invite")
            .form(Writing, "invites", Invites,
                "With 0, only the staff invite. Empty switches invites off, and those who came in by one lose access."),
        field("web_of_trust.min_followers", "Also let in anyone followed by this many members")
            .form(Writing, "trust", Number("web_of_trust.min_followers"),
                "Members here are those whom the admins follow. Leave it empty for nobody."),
        field("default_policy", "Who may write, unless a rule says otherwise"),
        field("write_deny", "Banned keys").entries("is banned", "is no longer banned"),
        field("event_deny", "Removed events").entries("is removed", "is no longer removed"),
        field("write_follows_whitelist", "Curators").entries(CURATOR[0], CURATOR[1]),
        field("follows_whitelist_admins", "Curators").entries(CURATOR[0], CURATOR[1]),
        field("write_allow_follows", "The admins' follows may write"),
        field("write_allow_if_member_tagged", "Anyone may send these to a member"),
        field("skip_global_bans", "Banned people may send these too"),
        field("clients_only", "Only for what clients send"),
        field("_copies_global", "Later grants by an owner reach this kind too"),

        field("read_allow", "Reading is open to")
            .entries("is allowed to read", "is no longer allowed to read")
            .form(Reading, "readers", Readers, ""),
        field("bans_stop_reading", "A ban stops reading too")
            .form(Reading, "bans_stop_reading", Switch("bans_stop_reading"), ""),
        field("read_deny", "Keys that may not read")
            .entries("is banned from reading", "is no longer banned from reading"),
        field("read_allow_members", "Members may read"),
        field("privileged", "Only the author and the recipient may read"),

        field("kind.whitelist", "Take only these kinds")
            .entries("joins the only kinds that are taken", "leaves the only kinds that are taken")
            .form(Section::Kinds, "whitelist", Kinds("kind.whitelist"),
                "Numbers, such as 0, 1, 7. Leave it empty to take all.")
            .for_admins("These are added to the owners' list, if they have one."),
        field("kind.blacklist", "Refuse these kinds")
            .entries("will be refused", "will no longer be refused")
            .form(Section::Kinds, "blacklist", Kinds("kind.blacklist"), "Numbers, such as 6 for reposts.")
            .for_admins("Numbers, such as 6 for reposts."),

        field("size_limit", "Largest event").unit("bytes")
            .form(Limits, "size", Number("global.size_limit"), "").for_admins(RAISES),
        field("content_limit", "Longest text").unit("bytes")
            .form(Limits, "content", Number("global.content_limit"), "").for_admins(RAISES),
        field("max_age_of_event", "Oldest event").unit("seconds")
            .form(Limits, "age", Number("global.max_age_of_event"), "A day is 86400.").for_admins(RAISES),
        field("max_age_event_in_future", "Furthest an event may be dated ahead").unit("seconds")
            .form(Limits, "ahead", Number("global.max_age_event_in_future"), "").for_admins(RAISES),
        field("must_have_tags", "Required tags").entries("becomes a required tag", "is no longer a required tag"),

        field("deny_words", "Blocked words")
            .entries("is blocked", "is no longer blocked")
            .form(Spam, "words", Lines("global.deny_words"), "One to a line. They also match inside longer words.")
            .for_admins("One to a line, beside the owners' own. They also match inside longer words."),
        field("deny_lookalikes", "Also catch look-alike letters")
            .form(Spam, "lookalikes", Switch("global.deny_lookalikes"), "Such as bitc0in."),
        field("rate_limits", "Rate limits").entries("becomes a limit", "is no longer a limit"),
        field("rate_limits.pubkey", "Most events a minute by one author").form(Spam, "per_author", Rate("pubkey"), ""),
        field("rate_limits.ip", "Most events a minute from one address").form(Spam, "per_address", Rate("ip"), ""),
        field("rate_penalty.after", "Refusals in a row that shut an address out"),
        field("rate_penalty.seconds", "How long an address is shut out").unit("seconds"),
        field("duplicate_window", "How long a repeated text is refused").unit("seconds")
            .form(Spam, "repeats", Number("rules.1.duplicate_window"), "This is for notes."),
        field("max_mentions", "Most mentions")
            .form(Spam, "mentions", Number("rules.1.max_mentions"), "This is for notes."),
        field("max_tags", "Most tags"),
        field("min_pow", "Proof of work").unit("bits")
            .form(Spam, "pow", Number("global.min_pow"), "Few clients can do this."),

        // These stand in lists and in the relay key's record, whose changes are reviewed in the same way.
        field("invited", "Invited members").entries("is on record as invited", "is no longer on record as invited"),
        field("follows", "Follows").entries("is followed again", "is no longer followed"),
        field("keys", "Keys").entries("is added", "is removed"),
    ]
};
