//! What a relay says.

use nostr_sdk::SubscriptionId;

use super::Objection;
use crate::event::scan::{Malformed, Scanner};

/// A message from a relay.
#[derive(Debug)]
pub struct Delivery {
    /// For an OK, the event's id. Empty if it is about no request.
    pub subscription: SubscriptionId,
    pub body: Body,
}

#[derive(Debug)]
pub enum Body {
    /// The event's JSON, unchecked.
    Event(String),
    EndOfStored,
    Closed(Objection),
    /// The answer to an event.
    Ok(Result<(), Objection>),
    Notice(Objection),
    /// A step of NIP-77, in hex.
    Reconciliation(String),
    /// The relay has taken our key, and what it had refused for lack of one has been sent again.
    Authenticated,
}

/// `None` for a challenge.
pub(super) fn read(text: &str) -> Result<Option<Delivery>, Malformed> {
    const JUNK: Malformed = Malformed("not a relay's message");
    const SDK_MESSAGE_BYTES: usize = 8192;
    let mut scanner = Scanner::new(text);
    scanner.eat(b'[');
    let mut string = || scanner.string(JUNK).inspect(|_| _ = scanner.eat(b',')).map(|text| text.decode());
    let verb = string()?;
    let mut subject = string()?;
    let body = match &*verb {
        "EOSE" => Body::EndOfStored,
        "NEG-MSG" => Body::Reconciliation(string()?.into_owned()),
        "CLOSED" | "NEG-ERR" => Body::Closed(Objection::new(&string().unwrap_or_default())),
        "NOTICE" => Body::Notice(Objection::new(&std::mem::take(&mut subject))),
        "EVENT" => Body::Event(scanner.spanned(Scanner::skip)?.1.to_owned()),
        "OK" if text.len() <= SDK_MESSAGE_BYTES => {
            let parts: serde_json::Value = serde_json::from_str(text).map_err(|_| JUNK)?;
            Body::Ok(if parts[2] == true { Ok(()) } else { Err(Objection::new(parts[3].as_str().unwrap_or_default())) })
        }
        "AUTH" if text.len() <= SDK_MESSAGE_BYTES => return Ok(None),
        _ => return Err(JUNK),
    };
    Ok(Some(Delivery { subscription: SubscriptionId::new(subject), body }))
}
