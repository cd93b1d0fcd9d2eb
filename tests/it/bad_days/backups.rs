//! Backups of a failing disk, and restores that are large, damaged or cut short.

use std::io::Write;

use super::*;
use crate::upgrade::old_server;

#[test]
#[ignore = "needs root; .ci/run runs it"]
fn as_root_a_read_only_disk_is_backed_up() {
    let [site, new] = [(); 2].map(|()| Site::new());
    let Some(disk) = Disk::mount(&site) else { return };
    let spam = post("bo", "spam");
    set_up(&site, json!({}), &[&spam]);
    on_server(&site, "purge @bo --yes").succeeds();
    let stored = site.stored();
    disk.make_read_only();
    on_server(&site, &format!("backup {}", new.path("backup.tar").display())).succeeds();
    on_server(&new, "restore backup.tar").succeeds();
    assert!(in_trash(&new, &spam) && new.stored() == stored);
}

#[test]
fn an_entry_of_any_size_is_restored_in_little_memory() {
    const MIB: usize = 1 << 20;
    let spam = post("bo", &"x".repeat(60_000));
    let site = server(&[&spam]);
    on_server(&site, "purge @bo --yes").succeeds();
    let batch = std::fs::read_dir(site.path("state/trash")).unwrap().next().unwrap().unwrap().path();
    let mut file = std::fs::File::options().append(true).open(&batch).unwrap();
    let line = lines(&[&spam]);
    for _ in 0..260 * MIB / line.len() {
        file.write_all(line.as_bytes()).unwrap();
    }
    on_server(&site, "backup backup.tar").succeeds();
    std::fs::rename(site.path("state"), site.path("lost")).unwrap();

    let mut command = site.command(&format!("restore backup.tar --state state {SETTINGS}"));
    let mut restore = Process::start(command.stdout(std::process::Stdio::null()));
    let mut peak_kib = 0;
    while restore.child.try_wait().unwrap().is_none() {
        // It has no such line once it has ended.
        let status = std::fs::read_to_string(format!("/proc/{}/status", restore.child.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        peak_kib = line.map_or(peak_kib, |kib| kib.trim().parse().unwrap());
        std::thread::sleep(Duration::from_millis(10));
    }
    assert!(restore.exit_status().success());
    assert!(peak_kib * 1024 < 128 * MIB, "it took {peak_kib} KiB");
    site.shell("cmp lost/trash/* state/trash/*", &[]).succeeds();
}

/// The name of each entry that is not empty, and the place of a byte in its middle.
fn entries(archive: &[u8]) -> Vec<(String, usize)> {
    let mut archive = tar::Archive::new(archive);
    let entries = archive.entries().unwrap().map(Result::unwrap).filter(|entry| entry.size() > 0);
    let middle = |entry: &tar::Entry<_>| usize::try_from(entry.raw_file_position() + entry.size() / 2).unwrap();
    entries.map(|entry| (entry.path().unwrap().display().to_string(), middle(&entry))).collect()
}

#[test]
fn a_flipped_bit_in_any_entry_is_named_and_the_other_entries_are_restored() {
    const EVENTS: &str = "events.jsonl";
    let old = old_server();
    old.run("backup new.tar").succeeds();
    let whole = std::fs::read(old.path("new.tar")).unwrap();
    let is_on = |site: &Site, entry: &str| site.path(entry.trim_start_matches("settings/")).exists();
    let mut entries = entries(&whole);
    entries.retain(|(name, _)| name == EVENTS || is_on(&old, name));
    assert!(entries.len() >= 20, "{entries:?}");

    for (damaged, place) in &entries {
        let new = Site::new();
        let mut archive = whole.clone();
        archive[*place] ^= 1;
        std::fs::write(new.path("new.tar"), archive).unwrap();
        // The flags stand in for the settings file, when that is the damaged one.
        let flags = format!("--owner @olga --url {URL} --state state --relay-key relay.key --policy policy.json");
        let flags = if damaged.ends_with("charter.toml") { &flags } else { "" };
        new.run(&format!("restore new.tar {flags}")).exits(1, damaged).exits(1, "damaged");
        for (other, _) in entries.iter().filter(|(other, _)| other != damaged) {
            let is_back = if other == EVENTS { new.stored() == old.stored() } else { is_on(&new, other) };
            assert!(is_back, "{other} is not restored when {damaged} is damaged");
        }
    }
}

#[test]
fn waiting_purges_messages_and_free_sites_are_merged_with_the_servers_own() {
    let site = old_server();
    let records = [
        ("state/moderation/purge-requests.json", hex("wes"), hex("bo")),
        ("state/moderation/notified.json", hex("adam"), hex("olga")),
        ("state/moderation/free-sites.json", "pictures.example".into(), "videos.example".into()),
    ];
    for (file, backed_up, own) in &records {
        site.write(file, site.read(file).replace(backed_up, own));
    }
    // The second time must add nothing.
    for _ in 0..2 {
        site.run("restore backup.tar").succeeds();
        for (file, backed_up, own) in &records {
            assert_eq!([backed_up, own].map(|entry| site.read(file).matches(entry).count()), [1, 1], "{file}");
        }
    }
}

#[test]
fn retention_waits_after_a_restore_that_failed_halfway() {
    let site = public_server();
    seed(&site, &by_regular());
    fill(&site, &[&post("bo", "spam")]);
    site.run(PRUNE).succeeds();
    site.run(&format!("purge @bo --yes {STAND_IN}")).succeeds();
    site.run("backup backup.tar").succeeds();

    std::fs::remove_dir_all(site.path("state")).unwrap();
    site.plugin("").accepts(&follows("adam", &["mia"]));
    site.shell("rm -rf state/moderation && touch state/trash", &[]).succeeds();
    assert_ne!(site.run("restore backup.tar").code, 0);
    std::fs::remove_file(site.path("state/trash")).unwrap();
    // Una may have been trusted since the backup was made.
    let by_una = aged("una", 1, 40, json!([]));
    fill(&site, &[&by_una]);
    site.run(PRUNE).exits(3, "who has lately been in which tier");
    assert!(holds(&site, &[&by_una]));
}
