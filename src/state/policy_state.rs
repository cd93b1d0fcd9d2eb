//! The events that one replica holds, and everything that it derives from them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, OnceLock};

use serde_json::json;

use crate::Settings;
use crate::authority::outside::ListSource;
use crate::authority::{
    Authority, Cause, Control, Invited, Ledger, Local, LocalFile, Origin, Policies, Refusal, Slot, Stamp, WebOfTrust,
    kind,
};
use crate::decide::Snapshot;
use crate::event::EventRef;
use crate::event::{Event, EventId, Key, digest};
use crate::net::target::RelayTarget;
use crate::policy::{ListName, OutsideBan, Policy, Terms, Warning};
use crate::relays::Interest;
use crate::settings::script_path::locate_script;

/// A clone shares the events and the key sets, and costs a few words for each list.
#[derive(Clone)]
pub struct PolicyState {
    pub settings: Settings,
    pub local: Local,
    pub ledger: Ledger,
    pub authority: Arc<Authority>,
    pub web: WebOfTrust,
    /// The time by which entries with an end count, in Unix seconds.
    pub now: u64,
    /// When the next of them ends.
    next_end: Option<u64>,
    /// The slots of the control events.
    pub slots: BTreeSet<Slot>,
    /// What is doubtful in the policy in force, or cannot be enforced here.
    pub warnings: BTreeSet<Warning>,
    /// The archived events that the merge is waiting for. Meanwhile the last authority stands.
    pub lacking: Vec<(Slot, Stamp)>,
    /// A changed list leaves the authority as it is, and so costs no new merge.
    is_authority_stale: bool,
    is_frozen: bool,
    file_digest: OnceLock<EventId>,
}

impl PolicyState {
    pub fn new(settings: Settings, now: u64) -> Self {
        let local = Local { owners: settings.owners.iter().copied().collect(), file: None };
        let ledger = Ledger::default();
        let authority = Arc::new(Authority::resolve(&local, &ledger.policies));
        Self {
            settings,
            local,
            ledger,
            authority,
            web: WebOfTrust::default(),
            now,
            next_end: None,
            slots: BTreeSet::new(),
            warnings: BTreeSet::new(),
            lacking: Vec::new(),
            is_authority_stale: true,
            is_frozen: false,
            file_digest: OnceLock::new(),
        }
    }

    /// The same settings and lists under other policies, for trying something out.
    pub fn with_policies(&self, policies: Policies) -> Self {
        let mut state = Self { is_authority_stale: true, ..self.clone() };
        state.ledger.policies = policies;
        state
    }

    /// The same with these control events, given as JSON, for trying something out.
    pub fn with_events(&self, events: &[String]) -> Self {
        let mut state = self.clone();
        for event in events.iter().filter_map(|json| Control::read(&Event::parse(json).ok()?, &self.settings.urls())) {
            state.insert(event);
        }
        state.refresh();
        state
    }

    /// Ignores policy events from now on.
    pub fn freeze_policies(&mut self) {
        self.is_frozen = true;
    }

    /// Whether a verified event is an update that its author can be told "yes" to.
    ///
    /// A policy must take effect whole, and an owner's may name scripts only inside the scripts
    /// directory, or as the local file does. That looks at the disk, so it is no part of the merge: from a relay, such a policy
    /// comes into force, and its script counts as failing.
    pub fn admit(&self, event: &Control) -> Result<(), Refusal> {
        let Control::Policy(policy) = event else { return Ok(()) };
        self.authority.admit(&self.local, &self.ledger.policies, policy)?;
        let scripts = policy.document()?.scripts().filter(|_| self.authority.staff.owners.contains(&policy.author));
        scripts.filter(|path| !self.authority.operators_scripts.contains(*path)).try_for_each(|path| {
            locate_script(self.settings.scripts_dir.as_deref(), path).map(drop).map_err(Refusal::Script)
        })
    }

    /// A check of the base's that cannot be made on this machine, and therefore refuses every write.
    pub fn why_every_write_fails(&self) -> Option<Warning> {
        let is_operators = |script: &str| self.authority.operators_scripts.contains(script);
        self.settings.why_every_write_fails(&self.authority.base.policy, &is_operators)
    }

    /// Returns whether the event is new. Like every change, it counts from the next `refresh`.
    pub fn insert(&mut self, event: Control) -> bool {
        let is_policy = matches!(event, Control::Policy(_));
        let is_new = !(is_policy && self.is_frozen) && self.ledger.insert(event);
        self.is_authority_stale |= is_policy && is_new;
        is_new
    }

    pub fn forget(&mut self, slot: &Slot, stamp: Stamp) {
        self.ledger.forget(slot, stamp);
        self.is_authority_stale |= !slot.is_list();
    }

    /// Returns whether an entry has ended since the last `refresh`, or the clock has been set back.
    pub fn set_time(&mut self, now: u64) -> bool {
        std::mem::replace(&mut self.now, now) > now || self.next_end.is_some_and(|end| end <= now)
    }

    pub fn forget_members_lists(&mut self) {
        let lists = std::mem::take(&mut self.web).members;
        for slot in
            lists.iter().map(|member| Slot::new(kind::FOLLOWS, member)).filter(|slot| !self.slots.contains(slot))
        {
            if let Some(stamp) = self.ledger.list(&slot).map(|list| list.stamp) {
                self.ledger.forget(&slot, stamp);
            }
        }
    }

    pub fn set_file(&mut self, file: LocalFile) {
        self.local.file = Some(file);
        self.file_digest.take();
        self.is_authority_stale = true;
    }

    pub fn refresh(&mut self) {
        if self.is_authority_stale {
            let authority = Authority::resolve(&self.local, &self.ledger.policies);
            self.lacking = authority.lacking().collect();
            if self.lacking.is_empty() {
                self.authority = Arc::new(authority);
                self.slots = self.authority.slots(self.settings.discovered_relays > 0);
                let is_operators = |script: &str| self.authority.operators_scripts.contains(script);
                let layers = self.authority.layers();
                let unenforced = layers.flat_map(|(_, policy)| self.settings.unmet_needs(policy, &is_operators));
                self.warnings = self.authority.warnings().into_iter().chain(unenforced).collect();
                if let Some(file) = &self.local.file {
                    self.warnings.extend(self.settings.owners_named_once(&file.policy.owners));
                }
            }
            // Last, so that a merge that panics is tried again.
            self.is_authority_stale = false;
        }
        self.ledger.hold_lists(&self.slots);
        self.web.update(&self.authority, &self.ledger, self.now);
        self.next_end = self.authority.ends(&self.ledger).filter(|end| *end > self.now).min();
    }

    /// Whether the authority follows from every event that has been inserted.
    pub fn is_settled(&self) -> bool {
        !self.is_authority_stale && self.lacking.is_empty()
    }

    /// Frees the policy events that the merge did not read. It takes a leader to get them back.
    pub fn evict(&mut self) {
        self.ledger.policies.evict(|event| self.authority.has_read(event));
    }

    /// The date to give a change of the file: after every admin's event that is held, since each
    /// was written against the old file, whatever its author's clock said.
    pub fn change_date(&self, file: &Policy, now: u64) -> u64 {
        let admins = self.ledger.policies.iter().filter(|event| file.policy_admins.contains(&event.author));
        admins.map(|event| event.stamp.created_at.saturating_add(1)).fold(now, u64::max)
    }

    /// The staff's policy events that are too old to keep.
    pub fn surplus(&self) -> Vec<(Slot, Stamp)> {
        let staff = self.authority.staff.everyone();
        let surplus = staff.iter().flat_map(|author| self.authority.surplus(&self.ledger.policies, author));
        surplus.map(|event| (Slot::new(kind::POLICY, event.author), event.stamp)).collect()
    }

    /// A short name for everything that decisions depend on. Agents that share it decide alike.
    pub fn digest(&self) -> String {
        let Authority { base, staff, contributions, .. } = &*self.authority;
        let base = match base.origin {
            Origin::Event { id, .. } => id,
            _ => *self.file_digest.get_or_init(|| EventId(digest(json!(base.policy).to_string().as_bytes()))),
        };
        let contributions: Vec<_> = contributions.iter().map(|contribution| contribution.event.stamp.id).collect();
        let members = self.web.members.iter().filter_map(|member| Some(self.ledger.follow_list(member)?.stamp().id));
        let slots = self.slots.iter().filter(|slot| slot.kind != kind::RELAYS);
        let lists = slots.flat_map(|slot| self.ledger.lists_in(slot)).map(|list| list.stamp.id);
        let lists = Vec::from_iter(lists.chain(members).chain(self.digests_of_outside_lists()));
        EventId(digest(json!([base, staff.owners, contributions, lists]).to_string().as_bytes())).to_string()[..16]
            .to_owned()
    }

    /// Reports are left out, since each machine counts its own.
    fn digests_of_outside_lists(&self) -> impl Iterator<Item = EventId> {
        let named = self.authority.named_lists().into_iter().filter_map(|list| ListSource::of(&list));
        let mutes = self.authority.base.policy.mutes_that_ban().map(|least| (ListSource::MembersMutes, least));
        named.chain(mutes).map(|(source, least)| {
            let keys = self.ledger.outside.keys(&source, least);
            EventId(keys.iter().fold([0; 32], |all, key| std::array::from_fn(|at| all[at] ^ key.0[at])))
        })
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot::compile(&self.authority, &self.ledger, &self.web, self.slots.clone(), self.settings.urls(), self.now)
    }

    /// The ids of the policies in force, and of the lists that they read.
    pub fn control_events(&self) -> BTreeSet<EventId> {
        let lists = self.slots.iter().flat_map(|slot| self.ledger.lists_in(slot)).map(|list| list.stamp.id);
        self.authority.in_force().map(|event| event.stamp.id).chain(lists).collect()
    }

    /// Whether it names a control event in force, or the address of one.
    pub fn is_control(&self, event: &EventRef, control_events: &BTreeSet<EventId>) -> bool {
        match event {
            EventRef::Id(id) => control_events.contains(id),
            EventRef::Address(address) => {
                self.slots.iter().any(|slot| slot.kind == address.kind && slot.author == address.author)
            }
        }
    }

    /// The newest version of each of a relay key's parts that is in force.
    pub fn parts_by(&self, relay_key: Key) -> BTreeMap<Slot, Stamp> {
        let delegated = self.authority.delegated().map(|part| (part.event.slot(), part.event.stamp));
        let invited = self.authority.invited_parts(&self.ledger).map(|(list, _)| (list.slot.clone(), list.stamp));
        delegated.chain(invited).filter(|(slot, _)| slot.author == relay_key).collect()
    }

    /// Everyone who is on record as invited.
    pub fn invited(&self) -> impl Iterator<Item = &Invited> {
        self.authority.invited(&self.ledger)
    }

    pub fn invitation_of(&self, key: Key) -> Option<&Invited> {
        self.invited().find(|invited| invited.key == key)
    }

    /// The slot of the list that is this origin, if it is one.
    pub fn list_at(&self, origin: Origin) -> Option<&Slot> {
        self.slots.iter().find(|slot| self.ledger.list(slot).is_some_and(|list| list.origin() == origin))
    }

    /// The local list or the ranks by which `cause` names one of `keys`.
    pub fn outside_list_behind(&self, cause: Cause, keys: &[Key]) -> Option<ListName> {
        let (_, policy) = self.authority.layers().find(|(origin, _)| *origin == cause.origin)?;
        let lists: Vec<ListName> = match cause.field {
            "write_allow_lists" => policy.rule(cause.scope?)?.write_allow_lists.iter().cloned().collect(),
            "write_deny_lists" => policy.rule(cause.scope?)?.write_deny_lists.iter().cloned().collect(),
            "outside_bans" => policy.outside_bans.iter().flat_map(OutsideBan::lists).collect(),
            _ => return None,
        };
        let has_one =
            |list: &ListName| self.ledger.keys_of(list).is_some_and(|own| keys.iter().any(|key| own.contains(key)));
        lists.into_iter().find(|list| list.address().is_none() && has_one(list))
    }

    /// The reason and the end of the entry by which `cause` names one of `keys`.
    pub fn terms(&self, cause: Cause, keys: &[Key]) -> Terms {
        let in_policy = || {
            let (_, policy) = self.authority.layers().find(|(origin, _)| *origin == cause.origin)?;
            match (policy.rule(cause.scope?)?, cause.field) {
                (rule, "write_deny") => Some(&rule.write_deny),
                (rule, "write_allow") => Some(&rule.write_allow.keys),
                _ => None,
            }
        };
        let list = in_policy().or_else(|| Some(&self.ledger.list(self.list_at(cause.origin)?)?.keys));
        list.and_then(|list| Some(list.terms(keys.iter().find(|key| list.contains(key))?).clone())).unwrap_or_default()
    }

    /// The relays on which the control events are looked for.
    pub fn targets(&self) -> BTreeSet<RelayTarget> {
        let settings = &self.settings;
        let configured = settings.relays.iter().map(|url| settings.configured(url));
        let outboxes = self.authority.outboxes(&self.slots, &self.ledger);
        let lookups = &self.authority.base.policy.lookup_relays;
        let others = lookups.iter().chain(outboxes.iter().filter(|url| !lookups.contains(url)));
        configured.chain(settings.others(others)).filter(|_| !self.slots.is_empty()).collect()
    }

    /// Those of the policy's `lookup_relays` that the settings allow, and do not name themselves.
    pub fn lookup_targets(&self) -> Vec<RelayTarget> {
        self.settings.others(&self.authority.base.policy.lookup_relays).collect()
    }

    pub fn interest(&self) -> Interest {
        let settings = &self.settings;
        Interest {
            slots: self.slots.clone(),
            members: self.web.members.iter().chain(self.web.suspended.iter()).collect(),
            targets: self.targets(),
            url: settings.url.clone(),
            other_urls: settings.other_urls.clone(),
            // The store keeps the newest of each delegated part by itself.
            in_force: self.authority.signed_in_force().map(|event| event.stamp.id).collect(),
            sees_reads: settings.sees_reads,
            settings: Some(settings.summary()),
        }
    }
}
