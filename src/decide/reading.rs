//! Deciding a read. The reader is any key that the connection has proved.

use foldhash::{HashMap, HashSet};

use super::audience::{Grant, Grantee};
use super::compile::Compiler;
use super::{Cause, EventClass, Reason, Script, Snapshot, Verdict};
use crate::authority::Slot;
use crate::content::{BETWEEN_TEXTS, site_of};
use crate::event::KindGroup;
use crate::event::{EPHEMERAL, Event, Key};
use crate::policy::{Field, KeyList, Rule, Scope};
use crate::util::text::{excerpt, has_secret};

/// How much of a kind a reader may see.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visibility {
    All,
    /// The events that they wrote or are `p`-tagged in.
    Own,
    /// The events that they wrote.
    Written,
    /// Nothing, though another key might.
    Outsider,
    /// Nothing, whoever they authenticate as.
    Barred,
}

#[derive(Debug, Default)]
pub(super) struct Reading {
    rules: HashMap<Scope, Readers>,
    /// `None` if kinds outside the whitelist pass, or there is none.
    whitelist: Option<HashSet<u16>>,
    is_open: bool,
    /// Whether the global write bans are read bans too.
    bans_writers: bool,
    hides_banned_authors: bool,
    /// The kinds that everyone may read under `deny`, unless they have an audience.
    open: HashSet<u16>,
}

#[derive(Debug, Default)]
struct Readers {
    bans: Vec<KeyList>,
    has_audience: bool,
    is_privileged: bool,
    is_for_author_only: bool,
    /// What the base grants. These alone count in a privileged audience.
    by_owners: Vec<Grant>,
    /// What admins grant, by their events or by following.
    by_admins: Vec<Grant>,
}

impl Compiler<'_> {
    pub(super) fn reading(&self) -> Reading {
        let base = self.base;
        let authority = self.authority;
        let mut rules: HashMap<Scope, Readers> = HashMap::default();
        let ruled = authority.ruled_kinds();
        for (index, (origin, policy)) in authority.layers().enumerate() {
            // An admin's rule for a kind adds to the owners' rule for its range.
            let in_ranges = ruled.iter().filter(|kind| index == 0 && !base.rules.single.contains_key(kind));
            let in_ranges = in_ranges.filter_map(|kind| Some((Scope::Kind(*kind), base.rules.for_kind(*kind)?)));
            for (scope, rule) in policy.all_rules().chain(in_ranges) {
                let readers = rules.entry(scope).or_default();
                let cause = Cause::rule(origin, scope, "read_allow");
                readers.bans.extend(Some(rule.read_deny.clone()).filter(|keys| !keys.is_empty()));
                if index == 0 {
                    readers.has_audience = rule.has_read_grant();
                    readers.is_privileged = !rule.privileged.is_off();
                    readers.is_for_author_only = !rule.privileged_author_only.is_off();
                }
                if index == 0 && scope == Scope::Global && base.follows_join_by_themselves() {
                    readers.has_audience |= base.denies_by_default();
                    self.add_admins_follows(&mut readers.by_admins, cause);
                }
                let has_global_readers =
                    scope == Scope::Global || (rule.is_copy() && rule.read_allow == base.global.read_allow);
                if index == 0 && has_global_readers && self.invited_read_as_listed() {
                    readers.by_admins.push(self.invited_grant());
                }
                self.add_readers(readers, rule, cause, index == 0);
            }
        }
        let whitelisted = || authority.layers().flat_map(|(_, policy)| policy.kind.whitelist.iter().copied());
        let opened = authority.contributions.iter().flat_map(|admin| &admin.opens_to_readers);
        let opened: HashSet<u16> = opened.copied().collect();
        // As with writes, the base's openness does not reach a kind that its whitelist refuses.
        for kind in whitelisted().filter(|kind| base.whitelist_refuses_reads(*kind) && !opened.contains(kind)) {
            let scope = Scope::Kind(kind);
            if base.shows_everyone(scope) {
                let readers = rules.entry(scope).or_default();
                *readers =
                    Readers { bans: std::mem::take(&mut readers.bans), has_audience: true, ..Readers::default() };
                for (origin, at, rule) in authority.admins_rules(scope) {
                    self.add_readers(readers, rule, Cause::rule(origin, at, "read_allow"), false);
                }
            }
        }
        Reading {
            rules,
            whitelist: (!base.kind.whitelist.is_empty() && base.global.read_allow_permissive.is_off())
                .then(|| whitelisted().collect()),
            bans_writers: !base.bans_stop_reading.is_off(),
            hides_banned_authors: !base.bans_hide_events.is_off(),
            is_open: !base.denies_by_default(),
            open: base.kind.whitelist.iter().chain(base.rules.single.keys()).chain(&opened).copied().collect(),
        }
    }

    fn add_readers(&self, readers: &mut Readers, rule: &Rule, cause: Cause, is_owners: bool) {
        if !rule.write_allow_follows.is_off() && self.base.reads_follows() {
            self.add_admins_follows(&mut readers.by_admins, cause);
        }
        if !rule.read_allow_members.is_off() {
            let everyone = self.base.admits_everyone(Scope::Global).then_some(Grant { to: Grantee::Everyone, cause });
            readers.by_admins.extend(self.compiled(Scope::Global).grants.into_iter().chain(everyone));
        }
        let grants = if is_owners { &mut readers.by_owners } else { &mut readers.by_admins };
        grants.push(Grant { to: Grantee::named(&rule.read_allow), cause });
        self.add_curators(grants, &rule.read_follows_whitelist, cause);
        self.add_curators(grants, &rule.follows_whitelist_admins, cause);
        grants.retain(Grant::can_admit);
    }
}

fn is_ephemeral(scope: Scope) -> bool {
    match scope {
        Scope::Global | Scope::Group(_) => false,
        Scope::Kind(kind) => EPHEMERAL.contains(&kind),
        Scope::Range(range) => EPHEMERAL.contains(&range.first) && EPHEMERAL.contains(&range.last),
    }
}

impl Snapshot {
    pub fn shows(&self, event: &Event<'_>, reader: &[Key]) -> bool {
        let is_control = self.classify(event) == EventClass::Control;
        match self.visibility(Scope::Kind(event.kind()), reader, is_control) {
            _ if !is_control && self.ban_on(event).is_some() => false,
            _ if !is_control && self.reading.hides_banned_authors && self.is_by_banned(event) => false,
            Visibility::All => true,
            Visibility::Written => reader.contains(&event.author()),
            Visibility::Own => reader.contains(&event.author()) || event.tagged_keys().any(|key| reader.contains(&key)),
            Visibility::Outsider | Visibility::Barred => false,
        }
    }

    /// Whether the console and NIP-86 may show an event to this member of the staff. They do not run a script to find out.
    pub fn shows_to_staff(&self, reader: Key, kind: u16, author: Key, mut tagged: impl Iterator<Item = Key>) -> bool {
        let scope = Scope::Kind(kind);
        match self.visibility(scope, &[reader], false) {
            _ if self.read_scripts(scope).next().is_some() => false,
            Visibility::All => true,
            Visibility::Written => author == reader,
            Visibility::Own => author == reader || tagged.any(|key| key == reader),
            Visibility::Outsider | Visibility::Barred => false,
        }
    }

    /// Whether the staff may be shown what events of this kind say, whoever wrote them.
    pub fn has_public_text(&self, kind: u16) -> bool {
        let scope = Scope::Kind(kind);
        let is_privileged = self.ruling_readers(scope).is_some_and(|ruling| ruling.is_privileged);
        // Nobody can look an ephemeral event up afterwards, so its author does not expect that.
        let is_shown = KindGroup::of(kind).is_shown() && KindGroup::of(kind) != KindGroup::Ephemeral;
        is_shown && !is_privileged && self.read_scripts(scope).next().is_none()
    }

    /// What a reader sees of the event, with [`BETWEEN_TEXTS`] between its parts, unless it may be private in any way.
    pub fn public_text(&self, event: &Event<'_>) -> Option<String> {
        // An `h` tag puts it in a group, which may be closed.
        let is_private = |event: &Event<'_>| {
            !self.has_public_text(event.kind()) || event.tag_values("h").next().is_some() || event.looks_encrypted()
        };
        if event.find_in_copies(|event| is_private(event).then_some(())).is_some() {
            return None;
        }
        Some(event.shown_texts().join(BETWEEN_TEXTS)).filter(|text| !has_secret(text))
    }

    /// A refusal as the staff are shown it. It may name a site, which in a private event is private too.
    pub fn refusal_for_staff(&self, event: &Event<'_>, verdict: &Verdict) -> String {
        let mut message = verdict.explanation();
        if matches!(verdict.reason, Reason::Rate | Reason::Content) && self.public_text(event).is_none() {
            for host in super::texts_for_blocks(event).links().map(|link| link.host) {
                for name in [&*host, site_of(&host)] {
                    message = message.replace(&excerpt(name).to_string(), "that site");
                }
            }
        }
        message
    }

    /// The scripts that also judge reads of `scope`.
    pub fn read_scripts(&self, scope: Scope) -> impl Iterator<Item = &Script> {
        self.rule_at(scope).unwrap_or(&self.global).read_scripts.iter()
    }

    /// What the reader may see of each kind that a filter could match. `None` means any kind.
    pub fn visibilities(&self, kinds: Option<&[u16]>, reader: &[Key]) -> Vec<(Scope, Visibility)> {
        let reading = &self.reading;
        let scopes: Vec<Scope> = match kinds {
            Some(kinds) => kinds.iter().copied().map(Scope::Kind).collect(),
            None => {
                let listed = reading.open.iter().chain(self.blacklist.keys()).chain(reading.whitelist.iter().flatten());
                listed.copied().map(Scope::Kind).chain(reading.rules.keys().copied()).collect()
            }
        };
        // Control events pass the kind filter, so they may be in visibility where others of their kind are not.
        let is_read = |kind: &u16| {
            self.slots.range(Slot::new(*kind, Key([0; 32]))..).next().is_some_and(|slot| slot.kind == *kind)
        };
        let of_control = kinds.unwrap_or_default().iter().filter(|kind| is_read(kind));
        let of_control = of_control.map(|kind| (Scope::Kind(*kind), true));
        let all = scopes.into_iter().map(|scope| (scope, false)).chain(of_control);
        // A filter without kinds is after stored events. An open ephemeral kind must not make it look answerable.
        let is_incidental = |(scope, visibility): &(Scope, Visibility)| {
            kinds.is_none()
                && *visibility == Visibility::All
                && is_ephemeral(*scope)
                && self.read_scripts(*scope).next().is_none()
        };
        all.map(|(scope, is_control)| (scope, self.visibility(scope, reader, is_control)))
            .filter(|seen| !is_incidental(seen))
            .collect()
    }

    fn readers(&self, scope: Scope) -> Option<&Readers> {
        let rules = &self.reading.rules;
        rules.get(&scope).or_else(|| rules.get(&Scope::Range(self.range_with(scope.kind()?)?.0)))
    }

    fn ruling_readers(&self, scope: Scope) -> Option<&Readers> {
        self.readers(scope).filter(|own| own.has_audience).or_else(|| self.readers(Scope::Global))
    }

    /// False if every reader sees only their own events of `scope`.
    pub fn shows_all_to_some_key(&self, scope: Scope) -> bool {
        self.ruling_readers(scope).is_none_or(|ruling| !ruling.is_privileged || !ruling.by_owners.is_empty())
    }

    /// The global scope stands for the kinds that nothing names.
    pub fn visibility(&self, scope: Scope, reader: &[Key], is_control: bool) -> Visibility {
        let reading = &self.reading;
        let none = Readers::default();
        let [global, own] = [Scope::Global, scope].map(|scope| self.readers(scope).unwrap_or(&none));
        let kind = scope.kind();
        let is_listed = |kinds: &HashSet<u16>| kind.is_some_and(|kind| kinds.contains(&kind));
        let is_filtered = kind.is_some_and(|kind| self.blacklist.contains_key(&kind))
            || !reading.whitelist.as_ref().is_none_or(is_listed);
        let is_banned = |key: &Key| {
            global.bans.iter().chain(&own.bans).any(|banned| banned.covers(key, self.now))
                || (reading.bans_writers && self.is_banned_everywhere(key))
        };
        if reader.iter().any(is_banned) || (is_filtered && !is_control) {
            return Visibility::Barred;
        }
        let is_in_range = matches!(scope, Scope::Range(_)) || kind.is_some_and(|kind| self.range_with(kind).is_some());
        let ruling = if own.has_audience { own } else { global };
        let grants = |grants: &[Grant]| {
            grants.iter().any(|grant| {
                matches!(grant.to, Grantee::Everyone) || reader.iter().any(|key| grant.names(key, self.now))
            })
        };
        if grants(&ruling.by_owners) {
            Visibility::All
        } else if ruling.is_privileged {
            match reader {
                [] => Visibility::Outsider,
                _ if ruling.is_for_author_only => Visibility::Written,
                _ => Visibility::Own,
            }
        } else if (!ruling.has_audience && (reading.is_open || is_in_range || is_listed(&reading.open)))
            || grants(&ruling.by_admins)
            || grants(&own.by_admins)
            || reader.iter().any(|key| self.staff.contains(key))
        {
            Visibility::All
        } else {
            Visibility::Outsider
        }
    }
}
