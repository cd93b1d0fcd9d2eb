//! Telling the staff in `notify` when something needs a look, by a private message from the relay key (NIP-17).

mod deliver;
mod news;
mod notices;

use nostr_sdk::EventBuilder;

use self::deliver::Arrival;
use self::news::{News, Subject};
pub use self::notices::Notices;
use super::LoadedState;
use crate::event::Key;
use crate::moderation::reports::Case;
use crate::moderation::{ModerationError, relay_key};
use crate::state::PolicyState;
use crate::store::JsonRecord;
use crate::telemetry::recent::Wave;
use crate::util::clock;

/// Sends what is due. It fails for as long as there is a message that no relay has taken.
pub async fn tell(
    loaded: &LoadedState,
    is_staff: impl Fn(&Key) -> bool,
    cases: &[Case],
    waves: &[Wave],
) -> Result<(), ModerationError> {
    let dir = loaded.dir();
    let all_news = News::all(loaded, cases, waves);
    let recipients = Vec::from_iter(loaded.state.authority.base.policy.notify.iter().filter(is_staff));
    let mut notices = Notices::read(&dir)?;
    notices.keep_only(&recipients);
    for recipient in recipients {
        for news in &all_news {
            if notices.is_due(recipient, news, clock::now()) {
                notices.add(recipient, news, message(news, &loaded.state, recipient).await?, clock::now());
            }
        }
    }
    // On disk before anything is sent, so that a restart sends no second message within the hour.
    Notices::update(&dir, |stored| stored.clone_from(&notices))?;
    for notice in notices.due_for_sending(clock::now()) {
        let Some(message) = &notice.unsent else { continue };
        match deliver::send(message, notice.recipient, &loaded.state).await {
            Ok(arrival) => {
                let (recipient, subject) = (notice.recipient.to_npub(), notice.subject.noun());
                match arrival {
                    Arrival::InInbox => tracing::info!("told {recipient} of {subject}"),
                    Arrival::OnOwnRelay => tracing::warn!(
                        "left a message about {subject} on this relay, where {recipient} may not look: they list no \
                         inbox relays (kind 10050)"
                    ),
                }
                notice.unsent = None;
            }
            Err(error) => notice.try_again_later(error.to_string(), clock::now()),
        }
    }
    Notices::update(&dir, |stored| stored.clone_from(&notices))?;
    notices.problem().map_or(Ok(()), |problem| Err(ModerationError::Unavailable(problem)))
}

async fn message(news: &News, state: &PolicyState, to: Key) -> Result<nostr_sdk::Event, ModerationError> {
    let relay = state.settings.url.as_ref().map_or_else(|| "Your relay".into(), ToString::to_string);
    let next_step = match (&state.settings.console_url, news.subject) {
        (Some(console), subject) => format!("{console}{}", subject.page()),
        (None, Subject::Warning | Subject::Wipe) => "`charter status` has more.".into(),
        (None, Subject::Reports | Subject::Wave) => "The console has more.".into(),
    };
    let text = format!("{relay}: {}\n\n{next_step}", news.text);
    let keys = relay_key::named_in(state)?;
    Ok(EventBuilder::private_msg(&keys, to.into(), text, []).await.map_err(std::io::Error::other)?)
}
