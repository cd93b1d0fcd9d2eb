//! Sorts an admin's document into what it adds to the base and what it may not do.

use std::collections::BTreeSet;

use super::Staff;
use super::refusal::Violation;
use crate::event::KeySet;
use crate::policy::{Allowed, Blocklist, EventList, Field, KeyList, Kinds, Limit, ListName, Policy, Rule, Scope};

/// The fields that [`Review`] reviews one by one. Every other field is for owners.
const OPEN_TO_ADMINS: &[&str] = &[
    "extend",
    "owners",
    "policy_admins",
    "kind",
    "global",
    "rules",
    "description",
    "_copies_global",
    "write_deny",
    "event_deny",
    "write_deny_lists",
    "write_allow",
    "write_allow_follows",
    "follows_whitelist_admins",
    "write_follows_whitelist",
    "write_allow_if_tagged",
    "write_allow_lists",
    "read_allow",
    "read_deny",
    "read_follows_whitelist",
    "size_limit",
    "content_limit",
    "max_age_of_event",
    "max_age_event_in_future",
    "deny_words",
    "deny_like",
    "deny_passages",
    "deny_sites",
];

#[derive(Debug, Default)]
pub struct Reviewed {
    /// The legal entries that the base lacks.
    pub additions: Policy,
    /// The kinds that this admin admits everyone to, should the base neither admit nor restrict them.
    pub opens: Kinds,
    /// The kinds that this admin whitelists and names no readers for.
    pub opens_to_readers: Kinds,
    pub violations: Vec<Violation>,
}

pub fn review(document: &Policy, base: &Policy, staff: &Staff) -> Reviewed {
    let mut review = Review { base, staff, is_whole: !document.is_extension(), found: Reviewed::default() };
    review.top_level(document);
    review.ranges(document);
    for (scope, rule) in document.all_rules().filter(|(scope, _)| !matches!(scope, Scope::Range(_))) {
        review.rule(scope, rule);
    }
    // These go by the document, so that a grant which is skipped still keeps its kind closed.
    let Reviewed { additions, opens, opens_to_readers, .. } = &mut review.found;
    opens_to_readers.extend(&additions.kind.whitelist);
    opens_to_readers.retain(|kind| !document.rules.single.get(kind).is_some_and(Rule::has_read_grant));
    opens.extend(&additions.kind.whitelist);
    opens.retain(|kind| {
        document.rules.single.get(kind).is_none_or(|rule| !rule.has_write_grant() || rule.write_allow.everyone)
    });
    review.found
}

/// Everything in an admin's document that `base` does not allow.
pub fn violations(document: &Policy, base: &Policy, staff: &Staff) -> Vec<Violation> {
    review(document, base, staff).violations
}

struct Review<'a> {
    base: &'a Policy,
    staff: &'a Staff,
    /// A whole copy must repeat every entry of the base. An extension need not.
    is_whole: bool,
    found: Reviewed,
}

impl Review<'_> {
    fn refuse(&mut self, violations: impl IntoIterator<Item = Violation>) {
        self.found.violations.extend(violations);
    }

    fn refuse_if_whole(&mut self, removal: Option<Violation>) {
        self.refuse(removal.filter(|_| self.is_whole));
    }

    fn top_level(&mut self, document: &Policy) {
        let base = self.base;
        let staff = self.staff;
        let (owners_differ, admins_differ) = if self.is_whole {
            (document.owners.union(&staff.roots) != staff.owners, document.policy_admins != staff.admins)
        } else {
            (!document.owners.is_empty(), !document.policy_admins.is_empty())
        };
        self.refuse(owners_differ.then_some(Violation::Staff("owners")));
        self.refuse(admins_differ.then_some(Violation::Staff("policy_admins")));

        self.found.additions.kind.whitelist = self.kinds(&document.kind.whitelist, &base.kind.whitelist, "whitelist");
        self.found.additions.kind.blacklist = self.kinds(&document.kind.blacklist, &base.kind.blacklist, "blacklist");
        let dropped = base.rules.single.keys().find(|kind| !document.rules.single.contains_key(kind));
        self.refuse_if_whole(dropped.map(|kind| Violation::RemovesRule(*kind)));
        self.refuse(owners_only(document.changes_from(base)).map(|field| Violation::Modifies(field.to_owned())));
    }

    /// Only owners write rules for ranges, so a whole copy must have the base's as they are.
    fn ranges(&mut self, document: &Policy) {
        let theirs = &document.rules.ranges;
        let base = &self.base.rules.ranges;
        let dropped = base.keys().filter(|range| self.is_whole && !theirs.contains_key(range));
        let changed = theirs.keys().filter(|range| theirs.get(range) != base.get(range));
        let violations =
            Vec::from_iter(changed.chain(dropped).map(|range| Violation::Modifies(Scope::Range(*range).path(""))));
        self.refuse(violations);
    }

    fn rule(&mut self, scope: Scope, rule: &Rule) {
        let unset = Rule::default();
        let own = self.base.rule(scope).unwrap_or(&unset);
        let path = |field| scope.path(field);
        let mut added = Rule {
            write_deny: self.bans(&rule.write_deny, &own.write_deny, path("write_deny")),
            event_deny: self.events(&rule.event_deny, &own.event_deny),
            read_deny: self.bans(&rule.read_deny, &own.read_deny, path("read_deny")),
            write_allow: self.allowed(&rule.write_allow, &own.write_allow, path("write_allow")),
            read_allow: self.allowed(&rule.read_allow, &own.read_allow, path("read_allow")),
            write_allow_if_tagged: self.keys(
                &rule.write_allow_if_tagged,
                &own.write_allow_if_tagged,
                path("write_allow_if_tagged"),
            ),
            follows_whitelist_admins: self.keys(
                &rule.follows_whitelist_admins,
                &own.follows_whitelist_admins,
                path("follows_whitelist_admins"),
            ),
            write_follows_whitelist: self.keys(
                &rule.write_follows_whitelist,
                &own.write_follows_whitelist,
                path("write_follows_whitelist"),
            ),
            read_follows_whitelist: self.keys(
                &rule.read_follows_whitelist,
                &own.read_follows_whitelist,
                path("read_follows_whitelist"),
            ),
            write_allow_lists: self.lists(&rule.write_allow_lists, &own.write_allow_lists, path("write_allow_lists")),
            write_deny_lists: self.lists(&rule.write_deny_lists, &own.write_deny_lists, path("write_deny_lists")),
            ..Rule::default()
        };
        match (rule.write_allow_follows, own.write_allow_follows.is_off()) {
            (Some(true), true) => added.write_allow_follows = Some(true),
            (Some(false), false) => self.refuse([Violation::Modifies(path("write_allow_follows"))]),
            _ => {}
        }
        added.deny_words = self.blocklist(scope, rule, own);
        added.deny_like = self.blocklist(scope, rule, own);
        added.deny_passages = self.blocklist(scope, rule, own);
        added.deny_sites = self.blocklist(scope, rule, own);
        let has_limit = self.limits(scope, rule, &mut added);
        self.requirements(scope, rule, own);

        // ORLY saves every rule with a description, if only an empty one.
        let only_described = !rule.description.is_off() && Rule { description: None, ..rule.clone() } == unset;
        if let Scope::Kind(kind) = scope
            && (has_limit || only_described)
        {
            self.found.opens.insert(kind);
        }
        if added != unset {
            *self.found.additions.rule_mut(scope) = added;
        }
    }

    fn blocklist<List: Blocklist>(&mut self, scope: Scope, rule: &Rule, own: &Rule) -> Option<List> {
        let theirs = List::of(rule)?;
        let drops_some = List::of(own).is_some_and(|base| base.beyond(Some(theirs)).is_some());
        self.refuse_if_whole(drops_some.then(|| Violation::Modifies(scope.path(List::FIELD))));
        theirs.beyond(List::of(own))
    }

    /// Returns whether the rule gives any legal limit.
    fn limits(&mut self, scope: Scope, rule: &Rule, added: &mut Rule) -> bool {
        let owners_rule = self.base.rule(scope);
        let mut has_limit = false;
        for limit in Limit::ALL {
            let Some(value) = limit.of(rule) else { continue };
            // Where no limit applies, only a kind that the owners have no rule for can be given one.
            let inherited = self.base.inherited(scope, |rule| limit.of(rule)).map(|(_, value)| value);
            let floor = inherited.or(owners_rule.map(|_| Limit::NONE));
            if floor.is_some_and(|floor| value < floor) {
                self.refuse([Violation::Reduces(limit.field(), scope)]);
                continue;
            }
            has_limit = true;
            if owners_rule.and_then(|rule| limit.of(rule)) != Some(value) {
                limit.set(added, value);
            }
        }
        has_limit
    }

    fn requirements(&mut self, scope: Scope, rule: &Rule, own: &Rule) {
        let mut in_force = own.or(&self.base.global);
        // A grant is not inherited field by field: it belongs to the rule that names it.
        in_force.write_allow_if_member_tagged = own.write_allow_if_member_tagged;
        in_force.write_allow_if_any_member_tagged = own.write_allow_if_any_member_tagged;
        in_force.read_allow_members = own.read_allow_members;
        in_force.skip_global_bans = own.skip_global_bans;
        let is_required = |tag: &String| in_force.must_have_tags.as_ref().is_some_and(|tags| tags.contains(tag));
        let new_tag = rule.must_have_tags.iter().flatten().find(|tag| !is_required(tag));
        self.refuse(new_tag.map(|tag| Violation::RequiresTag(tag.clone(), scope)));
        let changed =
            owners_only(rule.changes_from(&in_force)).filter(|field| *field != "must_have_tags" || new_tag.is_none());
        self.refuse(changed.map(|field| Violation::Modifies(scope.path(field))));
    }

    fn kinds(&mut self, theirs: &Kinds, base: &Kinds, list: &'static str) -> Kinds {
        self.refuse_if_whole(base.difference(theirs).next().map(|kind| Violation::RemovesKind(*kind, list)));
        theirs - base
    }

    fn keys(&mut self, theirs: &KeySet, base: &KeySet, path: String) -> KeySet {
        if self.is_whole {
            self.refuse(base.without(theirs).next().map(|key| Violation::RemovesKey(key, path)));
            return theirs.without(base).collect();
        }
        // An extension is its own list of additions, so it is shared rather than copied.
        theirs.clone()
    }

    fn entries(&mut self, theirs: &KeyList, base: &KeyList, path: String) -> KeyList {
        self.keys(theirs, base, path);
        if self.is_whole { theirs.beyond(base) } else { theirs.clone() }
    }

    fn events(&mut self, theirs: &EventList, base: &EventList) -> EventList {
        if !self.is_whole {
            return theirs.clone();
        }
        let missing = base.iter().find(|(id, _)| !theirs.contains_key(id));
        self.refuse(missing.map(|(_, entry)| Violation::RemovesEvent(entry.event.clone())));
        theirs.iter().filter(|(id, _)| !base.contains_key(id)).map(|(_, entry)| entry.clone()).collect()
    }

    fn lists(&mut self, theirs: &BTreeSet<ListName>, base: &BTreeSet<ListName>, path: String) -> BTreeSet<ListName> {
        self.refuse_if_whole(base.difference(theirs).next().map(|list| Violation::RemovesList(list.to_string(), path)));
        theirs - base
    }

    fn allowed(&mut self, theirs: &Allowed, base: &Allowed, path: String) -> Allowed {
        if theirs.everyone != (self.is_whole && base.everyone) {
            self.refuse([Violation::Everyone(path.clone())]);
        }
        Allowed { everyone: false, keys: self.entries(&theirs.keys, &base.keys, path) }
    }

    fn bans(&mut self, theirs: &KeyList, base: &KeyList, path: String) -> KeyList {
        let staff = self.staff;
        let mut banned = self.entries(theirs, base, path);
        let owners = staff.owners.iter().filter(|key| banned.contains(key)).map(Violation::BansOwner);
        let admins = staff.admins.without(&staff.owners).filter(|key| banned.contains(key)).map(Violation::BansAdmin);
        let before = self.found.violations.len();
        self.refuse(owners.chain(admins));
        if self.found.violations.len() > before {
            banned.retain(|key, _| !staff.contains(key));
        }
        banned
    }
}

fn owners_only(changed: Vec<&'static str>) -> impl Iterator<Item = &'static str> {
    changed.into_iter().filter(|field| !OPEN_TO_ADMINS.contains(field))
}
