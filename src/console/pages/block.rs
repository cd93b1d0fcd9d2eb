//! Where the ticked boxes of the activity page are sent: blocking, changing a block, lifting one, and removing what it catches.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::html;

use super::Visit;
use super::widgets::blocks;
use super::widgets::layout::notice;
use super::widgets::words::sentence;
use crate::admin::block::{BlockError, BlockRequest};
use crate::console::http::{Answer, HttpError};
use crate::console::proposals::Intent;
use crate::event::KeySet;

pub fn submit(visit: &Visit) -> Answer {
    let fields = &visit.fields;
    let keys =
        |name| fields.all(name).into_iter().map(str::parse).collect::<Result<KeySet, _>>().map_err(HttpError::bad);
    review(visit, BlockRequest::new(&blocks::in_form(fields, ""), keys("ban")?, keys("trust")?).map(Intent::Block))
}

/// The block under review, with its texts as they have been edited.
pub fn change(visit: &Visit) -> Answer {
    let Intent::Block(request) = &visit.proposal()?.intent else { return Err(HttpError::not_found()) };
    review(visit, request.with_blocks(&blocks::in_form(&visit.fields, "")).map(Intent::Block))
}

pub fn lift(visit: &Visit) -> Answer {
    let lifted = blocks::in_form(&visit.fields, blocks::LIFT);
    review(visit, BlockRequest::new(&lifted, KeySet::default(), KeySet::default()).map(Intent::Unblock))
}

fn review(visit: &Visit, intent: Result<Intent, BlockError>) -> Answer {
    match intent {
        Ok(intent) => visit.review(intent, "activity"),
        Err(error) => {
            let content =
                html! { (notice("bad", &html! { (sentence(error)) })) a.button href="/console/activity" { "Back" } };
            visit.page("activity", "Activity", &content).map(|page| (StatusCode::BAD_REQUEST, page).into_response())
        }
    }
}

/// With nothing to publish, the removal takes a signature of its own.
pub async fn remove(visit: Visit) -> Answer {
    let caught = visit.proposal()?.caught.lock().clone().ok_or_else(HttpError::not_found)?;
    let staff = visit.me();
    let description = format!("Remove the {} stored events that are blocked", caught.removable.unwrap_or(0));
    let remove = move |moderation: &_| caught.request_removal(moderation, staff).map(|_| Some("reports/trash".into()));
    visit.when_signed(description, remove).await
}
