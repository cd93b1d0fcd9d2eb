//! A strfry plugin with a check of its own, against shouting.
//!
//! Build it with `cargo build --example custom_check`, and start it as `custom_check OWNER STATE_DIR`.

use std::error::Error;
use std::io;

use charter::{Agent, Case, Check, Ruling, Settings};

struct NoShouting;

impl Check for NoShouting {
    fn check(&self, case: &Case<'_>) -> Ruling {
        let content = case.request().event.content();
        match content.chars().filter(|letter| letter.is_uppercase()).count() {
            _ if case.is_staff() || content.contains(char::is_lowercase) => Ruling::PASS,
            0..10 => Ruling::PASS,
            10..100 => Ruling::reject("please do not shout"),
            _ => Ruling::shadow_reject(),
        }
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let (owner, state) = arguments.next().zip(arguments.next()).ok_or("usage: custom_check OWNER STATE_DIR")?;
    let mut settings = Settings::new(state);
    settings.owners.push(owner.parse()?);
    let agent = Agent::start(settings)?.with_check(NoShouting);
    Ok(charter::strfry::serve(&agent, io::stdin(), io::stdout())?)
}
