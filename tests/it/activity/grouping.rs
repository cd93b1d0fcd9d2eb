//! Waves whose notes are not alike, and share only a passage or a link.

use super::*;

const NOTES: usize = 40;

/// Twenty words that no other seed gives.
fn padding(seed: &str) -> String {
    let word = |number| {
        let digits = hex(&format!("{seed} {number}")).into_bytes();
        String::from_iter(digits.chunks(2).take(6).map(|pair| char::from(b'a' + (pair[0] % 13 * 7 + pair[1]) % 26)))
    };
    Vec::from_iter((0..20).map(word)).join(" ")
}

/// `spam` makes an event from its author's name. Returns the wave's one group, once blocking that has cleaned the relay.
#[track_caller]
fn ended(spam: impl Fn(&str) -> Value) -> Value {
    let site = Site::new();
    let wave = Vec::from_iter((0..NOTES).map(|number| spam(&format!("spammer {number}"))));
    let honest = post("nia", &format!("{} https://pictures.example/cat.jpg", padding("nia")));
    let all = Vec::from_iter(wave.iter().chain([&honest]));
    fill(&site, &all);
    let (plugin, _) = managed(&site, open(), STAND_IN);
    for event in &all {
        plugin.accepts(event);
    }
    let mut seen = activity_once(&site, "", |seen| seen["newcomers"].to_string().contains(&hex("nia")));
    assert_eq!(seen["texts"].as_array().unwrap().len(), 1, "{}", seen["texts"]);
    let group = seen["texts"][0].take();
    assert_eq!([&group["events"], &group["keys"], &seen["waves"][0]["events"]], [NOTES; 3], "{group}");

    let content = format!("--passage {}", group["id"].as_str().unwrap());
    assert_eq!(as_staff(&site, "adam", &format!("block {content} --remove")).succeeds().json()["removed"], NOTES);
    assert!(holds(&site, &[&honest]));
    eventually("it is in force", || plugin.ask(&spam("a later spammer")).action == "reject");
    plugin.accepts(&honest);
    group
}

#[test]
fn notes_that_begin_with_one_sentence_are_one_group() {
    assert_eq!(ended(|name| post(name, &format!("{OFFER} {}", padding(name))))["passage"], OFFER);
}

#[test]
fn a_passage_is_found_in_the_middle_of_chat_messages() {
    let message = |name: &str| format!("{} {OFFER} {}", padding(name), padding(&name.to_uppercase()));
    assert_eq!(ended(|name| sign(name, 42, tick(), json!([]), &message(name)))["passage"], OFFER);
}

#[test]
fn notes_that_share_only_a_link_are_one_group() {
    const LINK: &str = "https://pictures.example/advert.jpg";
    assert_eq!(ended(|name| post(name, &format!("{} {LINK}?{}", padding(name), hex(name))))["passage"], LINK);
}

#[test]
fn profiles_that_share_a_passage_are_one_group() {
    let group = ended(|name| {
        let profile =
            json!({"name": padding(&name.to_uppercase())[..6], "about": format!("{OFFER} {}", padding(name))});
        sign(name, 0, tick(), json!([]), &profile.to_string())
    });
    assert_eq!((&group["kind"], &group["passage"]), (&json!(0), &json!(OFFER)));
}
