//! The limit on repeated passages, under the public preset.

use super::*;

const ADVERT: &str = "Claim your free airdrop before midnight, and join thousands of happy winners";
const GREETING: &str = "Good morning, everyone";

fn by_new_keys(plugin: &Plugin, keys: u64, event: impl Fn(&str, u64) -> Value) -> usize {
    let wave = tick();
    (0..keys).filter(|number| refusal(plugin, &event(&format!("key {wave} {number}"), *number)).is_empty()).count()
}

fn note_saying(name: &str, text: &str) -> Value {
    sign(name, 1, now(), json!([]), text)
}

fn copied(plugin: &Plugin, event: &Value) -> String {
    plugin.ask_with(event, json!({"sourceType": "Stream", "sourceInfo": "wss://other.example"})).msg
}

#[test]
fn a_padded_advert_is_stopped_wherever_it_stands() {
    let padded = |number| format!("{} {ADVERT} {}", babble(number, 20), babble(number + 1000, 20));
    let zap = |number| {
        let request = json!({"content": padded(number)}).to_string();
        json!([["p", hex("mia")], ["bolt11", "lnbc1"], ["description", request]])
    };
    type TagsAndContent<'a> = &'a dyn Fn(u64) -> (Value, String);
    let places: [(u64, TagsAndContent<'_>, usize); 8] = [
        (1, &|number| (json!([]), padded(number)), 3),
        (4321, &|number| (json!([]), padded(number)), 3),
        (30_023, &|number| (json!([["title", padded(number)]]), babble(number, 500)), 3),
        (7, &|number| (json!([]), padded(number)), 5),
        (20_000, &|number| (json!([]), padded(number)), 5),
        (0, &|number| (json!([]), json!({"about": padded(number)}).to_string()), 12),
        (6, &|number| (json!([]), note_saying("bo", &padded(number)).to_string()), 12),
        (9735, &|number| (zap(number), String::new()), 20),
    ];
    for (kind, place, limit) in places {
        let (_site, plugin) = public_relay();
        let got_in = by_new_keys(&plugin, 40, |name, number| {
            let (tags, content) = place(number);
            sign(name, kind, now(), tags, &content)
        });
        // Of a long text, each sender adds only some passages.
        assert!((limit..=if kind == 30_023 { 20 } else { limit }).contains(&got_in), "kind {kind}: {got_in}");
    }
}

#[test]
fn one_link_is_stopped_even_on_a_free_site_and_mail_is_never_read() {
    let (_site, plugin) = public_relay();
    for name in ["mia", "max", "moe"] {
        plugin.accepts(&note_saying(name, &format!("https://pictures.example/{name}.jpg")));
    }
    let picture = |name: &str, path: String| {
        sign(name, 20, now(), json!([["imeta", format!("url https://pictures.example/{path}")]]), "")
    };
    assert_eq!(by_new_keys(&plugin, 20, |name, number| picture(name, format!("{number}.jpg"))), 20);
    assert_eq!(by_new_keys(&plugin, 20, |name, number| picture(name, format!("ad.jpg?v={number}"))), 3);
    assert_eq!(by_new_keys(&plugin, 20, |name, _| sign(name, 4, now(), json!([]), ADVERT)), 20);
}

#[test]
fn a_link_in_one_wallets_zaps_is_stopped_and_a_clients_stock_words_are_not() {
    let (_site, plugin) = public_relay();
    let zap = |recipient: &str, text: &str| {
        let request = json!({"content": text}).to_string();
        sign("wallet", 9735, now(), json!([["p", hex(recipient)], ["bolt11", "lnbc1"], ["description", request]]), "")
    };
    assert_eq!(by_new_keys(&plugin, 30, |name, _| zap(name, "Claim yours at https://prize.example/now")), 20);
    assert_eq!(by_new_keys(&plugin, 30, |name, _| zap(name, "Zapped with my favourite client")), 30);
    let report = |name: &str, _| sign(name, 1984, now(), json!([["p", hex("bo"), "spam"]]), ADVERT);
    assert_eq!(by_new_keys(&plugin, 20, report), 20);
}

#[test]
fn one_trusted_key_eases_the_limit_and_two_end_it_even_after_a_restart() {
    let (site, plugin) = public_relay();
    let likes = |plugin: &Plugin| by_new_keys(plugin, 30, |name, _| sign(name, 7, now(), json!([]), ADVERT));
    assert_eq!(likes(&plugin), 5);
    plugin.accepts(&note_saying("mia", &format!("Beware of this: {ADVERT}")));
    assert!(likes(&plugin) <= 7);
    for name in ["mia", "max"] {
        plugin.accepts(&sign(name, 7, now(), json!([]), ADVERT));
    }
    assert_eq!(likes(&plugin), 30);
    plugin.finish();
    assert_eq!(likes(&site.plugin("")), 30);
}

#[test]
fn a_seed_frees_what_trusted_people_write_and_link_to() {
    let (site, plugin) = public_relay();
    plugin.finish();
    let old =
        |name| sign(name, 1, now() - 3 * DAY, json!([]), &format!("{GREETING} https://pictures.example/{name}.jpg"));
    site.write("export", lines(&["mia", "max", "moe", "una"].map(old)));
    site.run("seed export").exits(0, "1 site and 1 passage");
    let greet = |name: &str, number| note_saying(name, &format!("{GREETING} https://pictures.example/{number}.jpg"));
    assert_eq!(by_new_keys(&site.plugin(""), 30, greet), 30);
}

#[test]
fn anyone_reposts_a_trusted_note_and_reposts_never_shut_out_their_original() {
    let (_site, plugin) = public_relay();
    let reposts = |note: &Value| by_new_keys(&plugin, 30, |name, _| sign(name, 6, now(), json!([]), &note.to_string()));
    assert_eq!(reposts(&note_saying("mia", &babble(1, 12))), 30);
    let mut forged = note_saying("bo", &babble(2, 12));
    forged["pubkey"] = hex("mia").into();
    assert_eq!(reposts(&forged), 12);
    assert_eq!(refusal(&plugin, &note_saying("bo", &babble(2, 12))), "");
}

#[test]
fn an_authors_own_edit_is_no_copy() {
    let (_site, plugin) = public_relay();
    let profile =
        |name: &str, more: &str| sign(name, 0, now(), json!([]), &json!({"about": ADVERT, "name": more}).to_string());
    assert_eq!([refusal(&plugin, &profile("al", "a")), refusal(&plugin, &profile("bo", "b"))], ["", ""]);
    assert_eq!(by_new_keys(&plugin, 20, |name, _| profile(name, "")), 10);
    assert_eq!([refusal(&plugin, &profile("al", "c")), refusal(&plugin, &profile("bo", "d"))], ["", ""]);

    let [typo, mended] = ["lgs", "legs"].map(|word| note_saying("una", &format!("{} {word}", babble(3, 12))));
    let deletion = |name| sign(name, 5, now(), json!([["e", id(&typo)]]), "");
    assert_eq!([refusal(&plugin, &typo), refusal(&plugin, &deletion("bo"))], ["", ""]);
    assert!(refusal(&plugin, &mended).contains("much like"));
    assert_eq!([refusal(&plugin, &deletion("una")), refusal(&plugin, &mended)], ["", ""]);
}

#[test]
fn a_copied_event_counts_only_if_it_is_recent_and_signed() {
    let (_site, plugin) = public_relay();
    for number in 0..30 {
        let mut forged = note_saying(&format!("forger {number}"), ADVERT);
        forged["pubkey"] = hex(["una", "mia", "max"][number % 3]).into();
        assert!(copied(&plugin, &forged).starts_with("invalid:"));
        assert_eq!(copied(&plugin, &sign(&format!("old {number}"), 1, now() - 2 * DAY, json!([]), ADVERT)), "");
    }
    let got_in = |events: Vec<Value>| events.iter().filter(|event| copied(&plugin, event).is_empty()).count();
    assert_eq!(got_in((0..10).map(|number| note_saying(&format!("key {number}"), ADVERT)).collect()), 3);
    assert_eq!(got_in((0..30).map(|number| note_saying("una", &babble(number, 9))).collect()), 24);
    // No address's budget, and no shared one.
    assert_eq!(got_in((0..700).map(|number| note_saying(&format!("new {number}"), "hi")).collect()), 700);
}
