//! Where the ticked boxes of the activity page are sent, and removing what is blocked already.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::html;

use super::Visit;
use super::widgets::layout::notice;
use super::widgets::words::sentence;
use crate::admin::block::BlockRequest;
use crate::console::http::{Answer, HttpError};
use crate::console::proposals::Intent;
use crate::event::KeySet;

pub fn submit(visit: &Visit) -> Answer {
    let fields = &visit.fields;
    let keys =
        |name| fields.all(name).into_iter().map(str::parse).collect::<Result<KeySet, _>>().map_err(HttpError::bad);
    let request = BlockRequest::new(&fields.all("text"), &fields.all("site"), keys("ban")?, keys("trust")?);
    match request {
        Ok(request) => visit.review(Intent::Block(request), "activity"),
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
