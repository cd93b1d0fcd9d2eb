//! Bans, joins, undos, restarts and restores in a seeded order, beside a relay that is often slow or down.

use std::collections::BTreeMap;

use super::*;

const STEPS: usize = 40;

/// What has been acknowledged.
#[derive(Clone, Default)]
struct Model {
    banned_keys: BTreeSet<String>,
    /// By their place among the notes.
    banned_notes: BTreeSet<usize>,
    members: BTreeSet<String>,
}

struct Run {
    site: Site,
    relay: Relay,
    running: Option<(Plugin, Api)>,
    notes: Vec<Value>,
    model: Model,
    /// What may be lifted. After a restore, that is what the server is known to know of again.
    liftable: Model,
    backed_up: Model,
    code: String,
}

impl Run {
    fn new() -> Self {
        let site = Site::new();
        let relay = Relay::start();
        let notes = Vec::from_iter((0..STEPS).map(|number| post("mia", &number.to_string())));
        fill(&site, &Vec::from_iter(&notes));
        relay.publish(&base(json!({"invites": {}})));
        let mut run = Self {
            site,
            relay,
            running: None,
            notes,
            model: Model::default(),
            liftable: Model::default(),
            backed_up: Model::default(),
            code: String::new(),
        };
        run.restart();
        run.plugin().comes_to_admit("adam");
        run.code = on_server(&run.site, "invite --uses 99 --json").json()["code"].as_str().unwrap().into();
        run.back_up();
        run
    }

    fn plugin(&self) -> &Plugin {
        &self.running.as_ref().unwrap().0
    }

    fn api(&self) -> &Api {
        &self.running.as_ref().unwrap().1
    }

    fn restart(&mut self) {
        self.running = None;
        self.running = Some(start(&self.site, &format!("--relay {} {STAND_IN}", self.relay.url)));
    }

    /// strfry's events are saved at the same moment, as they must be for a dead server.
    fn back_up(&mut self) {
        self.running = None;
        on_server(&self.site, "backup charter.tar").succeeds();
        copy(&self.site, "db.jsonl", "db.backup");
        self.backed_up = self.liftable.clone();
        self.restart();
    }

    /// What has reached neither a relay nor a backup dies with its disk, so the relay catches up first.
    fn restore(&mut self) {
        self.settle();
        self.running = None;
        std::fs::remove_dir_all(self.site.path("state")).unwrap();
        on_server(&self.site, "restore charter.tar").succeeds();
        copy(&self.site, "db.backup", "db.jsonl");
        self.liftable.banned_keys = &self.backed_up.banned_keys & &self.model.banned_keys;
        self.liftable.banned_notes = &self.backed_up.banned_notes & &self.model.banned_notes;
    }

    fn step(&mut self, number: usize, random: &mut fastrand::Rng) {
        let name = format!("key {number}");
        let staff = *random.choice(&["adam", "ada"]).unwrap();
        match random.usize(..12) {
            0 | 1 => {
                self.api().does(staff, "banpubkey", json!([hex(&name)]));
                self.model.banned_keys.insert(hex(&name));
                self.liftable.banned_keys.insert(hex(&name));
            }
            2 | 3 => {
                self.api().does(staff, "banevent", json!([id(&self.notes[number])]));
                self.model.banned_notes.insert(number);
                self.liftable.banned_notes.insert(number);
            }
            4 | 5 => {
                joins(self.plugin(), &name, &self.code);
                self.model.members.insert(name);
            }
            6 => {
                let Some(key) = self.liftable.banned_keys.pop_first() else { return };
                self.api().does("olga", "unbanpubkey", json!([key]));
                self.model.banned_keys.remove(&key);
            }
            7 => {
                let Some(note) = self.liftable.banned_notes.pop_first() else { return };
                self.api().does("olga", "unbanevent", json!([id(&self.notes[note])]));
                self.model.banned_notes.remove(&note);
            }
            8 => self.back_up(),
            9 => self.relay.come_up(),
            restarts => {
                if restarts == 10 {
                    self.restore();
                }
                [Relay::come_up, Relay::go_down, Relay::become_slow][random.usize(..3)](&self.relay);
                self.restart();
            }
        }
    }

    /// Waits until the server, strfry and a new machine that has only the relay all agree with the model.
    fn settle(&mut self) {
        self.relay.come_up();
        let elsewhere = Site::new();
        let follower =
            elsewhere.plugin(&format!("--owner @olga --url {URL} --manage 127.0.0.1:0 --relay {}", self.relay.url));
        let followers_api = Api(follower.address_of("the console"));
        let Model { banned_keys, banned_notes, members } = &self.model;
        let expected = BTreeMap::from([
            ("listbannedpubkeys", ("pubkey", banned_keys.clone())),
            ("listbannedevents", ("id", banned_notes.iter().map(|note| id(&self.notes[*note]).to_owned()).collect())),
        ]);
        for (plugin, api) in [(self.plugin(), self.api()), (&follower, &followers_api)] {
            plugin.comes_to_admit("adam");
            for (method, (field, expected)) in &expected {
                let listed = || {
                    BTreeSet::from_iter(api.list(method).iter().map(|entry| entry[field].as_str().unwrap().to_owned()))
                };
                eventually(&format!("{method} agrees"), || listed() == *expected);
            }
            eventually("every member is in", || members.iter().all(|name| plugin.admits(name)));
        }
        let unbanned = self.notes.iter().enumerate().filter(|(number, _)| !banned_notes.contains(number));
        comes_to_hold(&self.site, &Vec::from_iter(unbanned.map(|(_, note)| note)));
        self.liftable = self.model.clone();
    }
}

fn run(seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut run = Run::new();
    for number in 0..STEPS {
        run.step(number, &mut random);
    }
    run.settle();
}

#[test]
fn nothing_acknowledged_is_lost_and_nothing_unbanned_is_missing() {
    run(1);
}

#[test]
#[ignore = "takes a minute; .ci/run runs it"]
fn nothing_is_lost_under_more_seeds() {
    (2..6).for_each(run);
}
