//! Files as people save them.

use insta::assert_snapshot;

use super::*;

/// The same text as different editors and shells would save it.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let windows = format!("\r\n{}\r\n\r\n", text.replace('\n', "\r\n"));
    let marked = format!("\u{feff}{windows}");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    vec![
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        marked.into(),
        windows.into(),
        text.replace('\n', "\r").into(),
    ]
}

#[test]
fn every_kind_of_file_means_the_same_however_it_is_saved() {
    let site = Site::new();
    let events = lines(&[note("mia", 1), sign("mia", 1, now(), json!([]), "é🙂 and more")]);
    let files = [
        (
            "policy.json",
            r#"{"default_policy": "allow", "global": {"content_limit": 6, "max_expiry_duration": "", "write_deny": ["@bo"]}}"#.to_owned(),
            "{\"default_policy\": \"Allow\", // é\n\"global\": {\"content_limit\": \"6\", \"max_expiry_duration\": \"\", \"write_deny\": [\" @npub:bo \",],},}".to_owned(),
            "show --policy policy.json",
        ),
        (
            "my.toml",
            "owner = [\"@olga\"]\ndiscovered_relays = 0".to_owned(),
            "# é\nowners = [\" @npub:olga \",]\ndiscovered_relays = \"0\"\nallow_private_relays = \"False\"".to_owned(),
            "show --config my.toml",
        ),
        ("events.jsonl", events.clone(), format!("# exported\n[\n{}]", events.replace('\n', ",\n\n")), "replay policy.json events.jsonl --owner @olga"),
    ];
    for (name, clean, loose, command) in files {
        site.write(name, clean);
        let expected = site.run(command).succeeds().stdout;
        for bytes in savings(&expand(&loose)) {
            std::fs::write(site.path(name), bytes).unwrap();
            assert_eq!(site.run(command).succeeds().stdout, expected);
        }
    }
}

#[test]
fn events_may_be_pasted_in_any_form_that_is_clear() {
    let site = Site::new();
    let event = policy("olga", community());
    let quoted = event.to_string().replace(":12345,", ":\"12345\",");
    let forms =
        [json!([event]).to_string(), json!(["EVENT", "id", event]).to_string(), quoted.replace("[]}", "[],} // é")];
    for (state, form) in forms.iter().enumerate() {
        Ran::of(&mut site.command(&format!("import --owner @olga --state {state}")), form).exits(0, "Imported 1 event");
        Ran::of(&mut site.command("explain - --owner @olga"), form).exits(0, "Accepted");
    }
    let import = |text: &str| Ran::of(&mut site.command("import --owner @olga --state state"), text);
    import(&format!("{event:#}")).exits(0, "Imported 1 event");
    import(&quoted.replacen('{', "{\"kind\":1,", 1)).exits(1, "Imported 0 events");
}

#[test]
fn check_places_what_only_shows_in_the_whole_document() {
    let (site, _relay) = laptop(Some(community()));
    let errors = |document: Value, more: &str| {
        site.write("draft.json", format!("{document:#}"));
        let report = site.run(&format!("check draft.json --json {more}")).json();
        let places = ["errors", "warnings"].into_iter().flat_map(|list| report[list].as_array().unwrap());
        places.map(|problem| format!("{}:{}", problem["line"], problem["path"].as_str().unwrap())).collect::<Vec<_>>()
    };
    assert_eq!(
        errors(json!({"web_of_trust": {"min_followers": 0}, "globl": 1}), ""),
        ["5:globl", "3:web_of_trust.min_followers"]
    );
    let extension = json!({"extend": true, "global": {"min_pow": 8, "write_deny": ["@olga"]}});
    assert_eq!(errors(extension.clone(), "--as @adam"), ["5:global.write_deny", "4:global.min_pow"]);
    assert_eq!(errors(extension, ""), ["4:global.min_pow"]);
    assert_eq!(errors(json!({}), ""), ["1:rules", "1:tiers", "1:owners"]);
    site.write("draft.json", json!({"extend": true, "owners": ["@adam"]}));
    site.run("check draft.json").exits(1, "cannot modify the 'owners' field");
}

#[test]
fn what_is_ambiguous_is_refused_with_its_cause() {
    let site = Site::new();
    std::fs::write(site.path("latin.json"), b"{\n\"_note\": \"caf\xe9\"}").unwrap();
    site.run("check latin.json").exits(1, "line 2 is not UTF-8");
    site.write("comma.json", r#"{"global": {"size_limit": "1,000"}}"#);
    site.run("check comma.json").exits(1, "expected a whole number");
    site.run("check absent.json --json").exits(3, "\"error\"");
    site.write("charter.toml", "owner = \"@olga\"\nrelai = \"wss://relay.example\"");
    site.run("status").exits(2, "line 2, column 1: unknown field `relai`");
}

#[test]
fn check_lists_every_error_and_then_every_doubt() {
    let site = Site::new();
    site.write(
        "wrong.json",
        "{\n  \"owners\": [\"me\"],\n  \"global\": {\"write_alow\": [], \"max_expiry_duration\": \"7 days\"}\n}",
    );
    site.write(
        "doubtful.json",
        format!("{:#}", with(community(), json!({"kind": {"whitelist": [1, 1059]}, "rules": {"7": {}}}))),
    );
    assert_snapshot!(
        ["wrong", "doubtful"].map(|name| site.run(&format!("check {name}.json")).transcript()).join("\n\n")
    );
    assert_eq!(site.run("check wrong.json --json").json()["errors"][1]["path"], "global.write_alow");
}
