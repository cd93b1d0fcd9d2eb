//! The events that one copy holds, and everything that it derives from them.

use std::collections::BTreeSet;

use super::relays::Route;
use super::wire::Interest;
use crate::Settings;
use crate::authority::{Authority, Control, Ledger, Local, LocalFile, Slot, Stamp, Web};
use crate::decide::Snapshot;
use crate::policy::Warning;

pub struct View {
    pub settings: Settings,
    pub local: Local,
    pub ledger: Ledger,
    pub authority: Authority,
    pub web: Web,
    /// The slots of the control events.
    pub slots: BTreeSet<Slot>,
    /// What is doubtful in the policy in force, or cannot be enforced here.
    pub warnings: BTreeSet<Warning>,
    /// A changed list leaves the authority as it is, and so costs no new merge.
    is_authority_stale: bool,
}

impl View {
    pub fn new(settings: Settings) -> Self {
        let local = Local { owners: settings.owners.iter().copied().collect(), file: None };
        let ledger = Ledger::default();
        let authority = Authority::resolve(&local, &ledger.policies);
        Self {
            settings,
            local,
            ledger,
            authority,
            web: Web::default(),
            slots: BTreeSet::new(),
            warnings: BTreeSet::new(),
            is_authority_stale: true,
        }
    }

    /// Returns whether the event is new. Like every change, it counts from the next `refresh`.
    pub fn insert(&mut self, event: Control) -> bool {
        let is_policy = matches!(event, Control::Policy(_));
        let is_new = self.ledger.insert(event);
        self.is_authority_stale |= is_policy && is_new;
        is_new
    }

    pub fn forget(&mut self, slot: &Slot, stamp: Stamp) {
        self.ledger.forget(slot, stamp);
    }

    pub fn set_file(&mut self, file: LocalFile) {
        self.local.file = Some(file);
        self.is_authority_stale = true;
    }

    pub fn refresh(&mut self) {
        if self.is_authority_stale {
            self.authority = Authority::resolve(&self.local, &self.ledger.policies);
            self.slots = self.authority.slots(self.settings.discovered_relays > 0);
            let unenforced = self.authority.layers().flat_map(|(_, policy)| policy.unenforced());
            self.warnings = self.authority.warnings().into_iter().chain(unenforced).collect();
            self.is_authority_stale = false;
        }
        self.web.update(&self.authority, &self.ledger);
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot::compile(&self.authority, &self.ledger, &self.web, self.slots.clone(), self.settings.url.clone())
    }

    pub fn interest(&self) -> Interest {
        let settings = &self.settings;
        let configured = settings.relays.iter().map(|url| Route::configured(url, settings));
        let outboxes = self.authority.outboxes(&self.slots, &self.ledger);
        let discovered = outboxes.iter().filter(|url| !settings.relays.contains(url)).take(settings.discovered_relays);
        Interest {
            slots: self.slots.clone(),
            members: self.web.members.iter().collect(),
            routes: configured
                .chain(discovered.map(|url| Route::discovered(url, settings)))
                .filter(|_| !self.slots.is_empty())
                .collect(),
            url: settings.url.clone(),
        }
    }
}
