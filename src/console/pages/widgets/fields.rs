//! What each field of a policy is called. The policy's forms and the review of a change both follow from this table.

use super::inputs::Input;
use super::units::Unit;
use crate::util::clock::{HOUR, MINUTE};
use crate::util::named::named_enum;

named_enum! {
    /// The parts of the form, in order.
    pub enum Section {
        Writing = "Who may write",
        Reading = "Who may read",
        Kinds = "Kinds of event",
        Limits = "Limits",
        Spam = "Spam",
        Notices = "Being told",
        WhoIsInTier = "Who is in it",
        TierLimits = "What they may do",
    }
}

pub struct Field {
    /// Its path inside a rule, or inside the policy.
    pub path: &'static str,
    pub label: &'static str,
    pub unit: Option<Unit>,
    /// For a list: what it means to be added to it, and to be taken off it.
    pub entry_words: Option<[&'static str; 2]>,
    pub form: Option<FormField>,
    /// Its place in the form for each tier. The input's path begins inside the tier.
    pub tier_form: Option<FormField>,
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
    Field { path, label, unit: None, entry_words: None, form: None, tier_form: None }
}

impl Field {
    const fn unit(self, unit: Unit) -> Self {
        Self { unit: Some(unit), ..self }
    }

    const fn entries(self, added: &'static str, removed: &'static str) -> Self {
        Self { entry_words: Some([added, removed]), ..self }
    }

    const fn form(self, section: Section, name: &'static str, input: Input, hint: &'static str) -> Self {
        Self { form: Some(FormField { section, name, input, hint, admins_hint: None }), ..self }
    }

    const fn tier_form(self, section: Section, name: &'static str, input: Input, hint: &'static str) -> Self {
        Self { tier_form: Some(FormField { section, name, input, hint, admins_hint: None }), ..self }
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

    pub fn in_tier_form() -> impl Iterator<Item = (&'static Self, FormField)> {
        FIELDS.iter().filter_map(|field| Some((field, field.tier_form?)))
    }

    pub fn label_with_unit(&self) -> String {
        match self.unit {
            Some(Unit::Of(unit)) => format!("{}, in {unit}", self.label),
            Some(Unit::Bytes | Unit::Seconds) | None => self.label.into(),
        }
    }
}

const NOTES: &str = "This is for notes.";
const NOT_IN_GROUPS: &str =
    "Where likes, lists and other groups of kinds have budgets of their own, those are edited as JSON.";
const SIZE: &str = "Such as 64 KiB.";
const TIME: &str = "Such as 15 minutes or 30 days.";
const TIME_FOR_NOTES: &str = "Such as 10 minutes. This is for notes.";
const KEEP_FOR: &str =
    "Such as 30 days. Older ones are deleted for good, if the operator allows it. Profiles and lists stay.";
const RAISES: &str = "You can raise the owners' limit, but not lower it.";
const CURATOR: [&str; 2] = ["becomes a curator", "is no longer a curator"];

#[rustfmt::skip]
const FIELDS: &[Field] = {
    use Unit::{Bytes, Of, Seconds};
    use Input::{Amount, ClientCodeUses, Invites, KeepFor, Keys, Kinds, Lines, Number, Rate, Readers, Switch, Writers};
    use Section::{Limits, Notices, Reading, Spam, TierLimits, WhoIsInTier, Writing};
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
        field("lookup_relays", "Relays on which to look for lists and profiles")
            .entries("is searched for lists and profiles", "is no longer searched for lists and profiles")
            .form(Writing, "lookup_relays", Lines("lookup_relays"),
                "One address to a line, such as wss://relay.example. Nothing is published to them."),
        field("write_allow_lists", "Lists whose people may write"),
        field("write_deny_lists", "Lists whose people are banned"),
        field("outside_bans", "Lists and relays whose bans shut out strangers"),
        field("member_bans.mutes", "Members' mutes that shut out a stranger")
            .form(Writing, "member_mutes", Number("member_bans.mutes"),
                "How many members must have muted someone. It never reaches those whom the staff follow or allow."),
        field("member_bans.reports", "Members' reports that shut out a stranger")
            .form(Writing, "member_reports", Number("member_bans.reports"),
                "How many members must have reported someone within a week. Dismissing the case ends it."),
        field("share_bans", "Share this relay's bans and blocks with other relays")
            .form(Writing, "share_bans", Switch("share_bans"), "This needs the relay key."),
        field("policy_reports_enabled", "The staff's reports remove notes and ban accounts")
            .form(Writing, "reports", Switch("policy_reports_enabled"),
                "This needs the relay key, which an owner switches on under Reports."),
        field("invites.per_member", "People that each member may invite")
            .form(Writing, "invites", Invites,
                "With 0, only the staff invite. Empty switches invites off, and those who came in by one lose access."),
        field("invites.client_code_uses", "People that a link from a client admits")
            .form(Writing, "client_code_uses", ClientCodeUses,
                "Flotilla hands out the same link until it is used up. Empty means one person."),
        field("web_of_trust.min_followers", "Also let in anyone followed by this many members")
            .form(Writing, "trust", Number("web_of_trust.min_followers"),
                "Members here are those whom the admins follow. Leave it empty for nobody."),
        field("must_tag_staff", "Take from others only what tags an owner or an admin")
            .form(Writing, "must_tag", Switch("global.must_tag_staff"),
                "Such as replies, reactions, zaps and mail. People can still delete their own events."),
        field("default_policy", "Who may write, unless a rule says otherwise"),
        field("write_deny", "Banned keys").entries("is banned", "is no longer banned"),
        field("event_deny", "Removed events").entries("is removed", "is no longer removed"),
        field("write_follows_whitelist", "Curators").entries(CURATOR[0], CURATOR[1]),
        field("follows_whitelist_admins", "Curators").entries(CURATOR[0], CURATOR[1]),
        field("write_allow_follows", "The admins' follows may write"),
        field("write_allow_if_member_tagged", "Anyone may send these to a member"),
        field("skip_global_bans", "Banned people may send these too"),
        field("falls_back_to_global", "Whoever may write anything else is not held to these limits"),
        field("clients_only", "Only for what clients send"),
        field("_copies_global", "Later grants by an owner reach this kind too"),

        field("read_allow", "Reading is open to")
            .entries("is allowed to read", "is no longer allowed to read")
            .form(Reading, "readers", Readers, ""),
        field("bans_stop_reading", "A ban stops reading too")
            .form(Reading, "bans_stop_reading", Switch("bans_stop_reading"), ""),
        field("bans_hide_events", "A ban hides what the person has written")
            .form(Reading, "bans_hide_events", Switch("bans_hide_events"), "Nothing is deleted. This needs the gateway."),
        field("privileged_author_only", "Only the author may read"),
        field("read_deny", "Keys that may not read")
            .entries("is banned from reading", "is no longer banned from reading"),
        field("read_allow_members", "Members may read"),
        field("privileged", "Only the author and the recipient may read"),

        field("kind.whitelist", "Take only these kinds")
            .entries("joins the only kinds that are taken", "leaves the only kinds that are taken")
            .form(Section::Kinds, "whitelist", Kinds("kind.whitelist"),
                "Names or numbers, such as profiles, notes, 30402. Leave it empty to take all.")
            .for_admins("These are added to the owners' list, if they have one."),
        field("kind.blacklist", "Refuse these kinds")
            .entries("will be refused", "will no longer be refused")
            .form(Section::Kinds, "blacklist", Kinds("kind.blacklist"), "Names or numbers, such as reposts, 30402.")
            .for_admins("Names or numbers, such as reposts, 30402."),

        field("size_limit", "Largest event").unit(Bytes)
            .form(Limits, "size", Amount("global.size_limit", Bytes), SIZE).for_admins(RAISES)
            .tier_form(TierLimits, "size", Amount("global.size_limit", Bytes), SIZE),
        field("content_limit", "Longest text").unit(Bytes)
            .form(Limits, "content", Amount("global.content_limit", Bytes), SIZE).for_admins(RAISES)
            .tier_form(TierLimits, "content", Amount("global.content_limit", Bytes), SIZE),
        field("max_age_of_event", "Oldest event").unit(Seconds)
            .form(Limits, "age", Amount("global.max_age_of_event", Seconds), TIME).for_admins(RAISES),
        field("max_age_event_in_future", "Furthest an event may be dated ahead").unit(Seconds)
            .form(Limits, "ahead", Amount("global.max_age_event_in_future", Seconds), TIME).for_admins(RAISES),
        field("keep_for", "How long events are kept")
            .form(Limits, "keep_for", KeepFor, KEEP_FOR)
            .tier_form(TierLimits, "keep_for", KeepFor, KEEP_FOR),
        field("must_have_tags", "Required tags").entries("becomes a required tag", "is no longer a required tag"),

        field("deny_words", "Blocked words")
            .entries("is blocked", "is no longer blocked")
            .form(Spam, "words", Lines("global.deny_words"), "One to a line. They also match inside longer words.")
            .for_admins("One to a line, beside the owners' own. They also match inside longer words."),
        field("deny_lookalikes", "Also catch a blocked word in look-alike letters")
            .form(Spam, "lookalikes", Switch("global.deny_lookalikes"), "Such as bitc0in."),
        field("deny_words_in_tags", "Tags that are searched as the text is")
            .entries("tags are searched for blocked words", "tags are no longer searched for blocked words")
            .form(Spam, "word_tags", Lines("global.deny_words_in_tags"), "One to a line: title, summary, and t for hashtags."),
        field("deny_sites", "Blocked sites")
            .entries("may not be linked to", "may be linked to again")
            .form(Spam, "sites", Lines("global.deny_sites"), "One to a line, such as example.com.")
            .for_admins("One to a line, beside the owners' own."),
        field("deny_like", "Samples of spam")
            .entries("and texts like it are blocked", "and texts like it are no longer blocked")
            .form(Spam, "samples", Lines("global.deny_like"), "One to a line. A text much like one of them is refused.")
            .for_admins("One to a line, beside the owners' own. A text much like one of them is refused."),
        field("deny_passages", "Blocked passages")
            .entries("is blocked wherever it stands", "is no longer blocked")
            .form(Spam, "passages", Lines("global.deny_passages"), "Words or a link, one to a line. A text that has them is refused.")
            .for_admins("Words or a link, one to a line, beside the owners' own. A text that has them is refused."),
        field("rate_limits", "Rate limits").entries("becomes a limit", "is no longer a limit"),
        field("rate_limits.pubkey", "Most events a minute by one author").form(Spam, "per_author", Rate("pubkey", MINUTE), ""),
        field("rate_limits.ip", "Most events a minute from one address").form(Spam, "per_address", Rate("ip", MINUTE), ""),
        field("rate_limits.pubkey.hour", "Most events an hour by one author")
            .tier_form(TierLimits, "per_author", Rate("pubkey", HOUR), NOT_IN_GROUPS),
        field("rate_limits.ip.hour", "Most events an hour from one address")
            .tier_form(TierLimits, "per_address", Rate("ip", HOUR), ""),
        field("rate_limits.site.hour", "Most links an hour to one site")
            .tier_form(TierLimits, "per_site", Rate("site", HOUR),
                "From everyone in the tier together. Sites that several people in the first tier link to are free."),
        field("rate_limits.tier.hour", "Most events an hour from the whole tier")
            .tier_form(TierLimits, "per_tier", Rate("tier", HOUR), "It is the last defence against a flood of new keys."),
        field("rate_penalty.after", "Refusals in a row that shut an address out"),
        field("rate_penalty.seconds", "How long an address is shut out").unit(Seconds),
        field("duplicate_window", "How long a repeated text is refused").unit(Seconds)
            .form(Spam, "repeats", Amount("rules.1.duplicate_window", Seconds), TIME_FOR_NOTES),
        field("max_mentions", "Most mentions")
            .form(Spam, "mentions", Number("rules.1.max_mentions"), NOTES)
            .tier_form(TierLimits, "mentions", Number("rules.1.max_mentions"), NOTES),
        field("max_links", "Most links")
            .form(Spam, "links", Number("rules.1.max_links"), NOTES)
            .tier_form(TierLimits, "links", Number("rules.1.max_links"), NOTES),
        field("near_duplicate_window", "How long a text much like another is refused").unit(Seconds)
            .form(Spam, "near_repeats", Amount("rules.1.near_duplicate_window", Seconds), TIME_FOR_NOTES)
            .tier_form(TierLimits, "near_repeats", Amount("rules.1.near_duplicate_window", Seconds), TIME_FOR_NOTES),
        field("repeat_limit.keys", "Most keys that may send the same passage or link"),
        field("repeat_limit.seconds", "How long a passage or a link is remembered").unit(Seconds),
        field("count_all_links", "Links in tags and profiles draw on their sites' budgets"),
        field("check_copied_within", "Copied events are checked up to this age").unit(Seconds),
        field("duplicate_min_length", "Shortest text that counts as repeated").unit(Of("characters")),
        field("max_tags", "Most tags"),
        field("min_pow", "Proof of work").unit(Of("bits"))
            .form(Spam, "pow", Number("global.min_pow"), "Few clients can do this."),

        field("notify", "Staff who get a private message when something needs a look")
            .entries("is told when something needs a look", "is no longer told when something needs a look")
            .form(Notices, "notify", Keys("notify"),
                "Their npubs, one to a line. This needs the relay key, which an owner switches on under Reports."),

        field("order of tiers", "The tiers, from the most trusted down"),
        field("tier_by_recipient", "The recipient's tier counts, and not the author's"),
        field("gates_ask_writer_or_recipient", "The gates take a yes for the writer or the recipient"),
        field("gates_skip_members", "Members pass the gates for free"),
        field("who.members", "Takes whoever the admins follow, the staff trust, or was invited")
            .tier_form(WhoIsInTier, "members", Switch("who.members"), ""),
        field("who.min_followers", "Takes anyone with this many followers among the admins' follows")
            .tier_form(WhoIsInTier, "followers", Number("who.min_followers"), ""),
        field("who.active_days", "Takes anyone who has written here on this many days")
            .tier_form(WhoIsInTier, "days", Number("who.active_days"), ""),
        field("who.min_pow", "Takes any event with this much work").unit(Of("bits"))
            .tier_form(WhoIsInTier, "work", Number("who.min_pow"), "Few clients can do proof of work."),
        field("who.keys", "Takes these people")
            .entries("is put in this tier", "is no longer put in this tier")
            .tier_form(WhoIsInTier, "people", Keys("who.keys"), "Their npubs, one to a line."),
        field("who.lists", "Takes those on these lists")
            .entries("puts its people in this tier", "no longer puts its people in this tier"),

        // These stand in lists and in the relay key's record, whose changes are reviewed in the same way.
        field("invited", "Invited members").entries("is on record as invited", "is no longer on record as invited"),
        field("follows", "Follows").entries("is followed again", "is no longer followed"),
        field("keys", "Keys").entries("is added", "is removed"),
    ]
};
