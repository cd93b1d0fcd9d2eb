//! Every request passes here: the guards first, and then the page.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};

use super::Console;
use super::http::{self, Answer, Fields, HttpError};
use super::pages::widgets::layout;
use super::pages::{
    Visit, activity, block, edit, history, invited, invites, join, overview, people, person, policy, publish, purge,
    refusals, relay_key, removed, reports, review, setup, sign_in, trash,
};
use super::pages::{amend, deployment, lists};
use super::sessions::Session;
use crate::limits;
use crate::util::clock;

const VISITORS_BYTES: usize = 8 * 1024;
/// A form spells out most of JSON's punctuation in three bytes.
const STAFF_BYTES: usize = 3 * limits::POLICY_EVENT_BYTES;
const ASSETS: [(&str, &str, &str); 3] = [
    ("console.css", "text/css; charset=utf-8", include_str!("assets/console.css")),
    ("console.js", "text/javascript; charset=utf-8", include_str!("assets/console.js")),
    ("icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
];

pub async fn answer(State(console): State<Arc<Console>>, request: Request) -> Response {
    let (request, body) = request.into_parts();
    let is_from_script = request.headers.contains_key("x-charter");
    let mut response = guard(&console, &request, body).await.unwrap_or_else(|error| match error.status {
        _ if is_from_script => (error.status, error.message).into_response(),
        StatusCode::UNAUTHORIZED => (error.status, http::html(sign_in::page(&console))).into_response(),
        _ => (error.status, http::html(layout::error(&error))).into_response(),
    });
    for (name, value) in http::HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

async fn guard(console: &Arc<Console>, request: &Parts, body: Body) -> Answer {
    let path = request.uri.path().strip_prefix("/console/").unwrap_or_default();
    if let Some((_, media_type, text)) = ASSETS.iter().find(|(name, ..)| *name == path) {
        return Ok(([(header::CONTENT_TYPE, *media_type)], *text).into_response());
    }
    console.config.hosts.check_host(&request.headers)?;
    let origin = match request.method {
        Method::GET | Method::HEAD => None,
        Method::POST => Some(console.config.hosts.check_origin(&request.headers)?),
        _ => return Err(HttpError::new(StatusCode::METHOD_NOT_ALLOWED, "The console takes only GET and POST.")),
    };
    match &origin {
        _ if request.uri.path() != "/join" => {}
        None => return join::page(console).await,
        Some(origin) => {
            return join::step(
                console,
                origin,
                http::client_address(request, &console.config.proxies),
                &Fields::read(body, VISITORS_BYTES).await?,
            )
            .await;
        }
    }
    if let (Some(step), Some(origin)) = (path.strip_prefix("sign-in"), &origin) {
        let fields = Fields::read(body, VISITORS_BYTES).await?;
        return sign_in::step(console, step, origin, http::client_address(request, &console.config.proxies), &fields)
            .await;
    }

    let signed_out = || {
        HttpError::new(
            StatusCode::UNAUTHORIZED,
            "You are signed out. Sign in again in another tab, then try again here.",
        )
    };
    let session = console.sessions.find(&request.headers, clock::now()).ok_or_else(signed_out)?;
    if !console.agent.has_been_staff_since(&session.key, session.opened) {
        console.sessions.close(&session);
        return Err(signed_out());
    }
    let fields = match origin {
        Some(_) => Fields::read(body, STAFF_BYTES).await?,
        None => Fields::parse(request.uri.query().unwrap_or_default().as_bytes()),
    };
    route(console, session, origin, path, fields).await
}

async fn route(
    console: &Arc<Console>,
    session: Arc<Session>,
    origin: Option<String>,
    path: &str,
    fields: Fields,
) -> Answer {
    let is_post = origin.is_some();
    let segments: Vec<&str> = path.split('/').collect();
    let visit = Visit::begin(console, session, segments.get(1).copied().unwrap_or_default(), fields, origin).await?;
    let page: fn(&Visit) -> Answer = match (is_post, segments.as_slice()) {
        (false, [""]) => return overview::page(visit).await,
        (false, ["session"]) => sign_in::session,
        (true, ["sign-out"]) => sign_in::sign_out,
        (true, ["setup"]) => setup::submit,
        (false, ["deployment"]) => return Box::pin(deployment::fragment(visit)).await,
        (true, ["index-relays"]) => amend::index_relays,
        (true, ["preset"]) => amend::take_up_preset,
        (true, ["let-in"]) => amend::let_in,
        (false, ["activity"]) => activity::page,
        (true, ["block"]) => block::submit,
        (true, ["unblock"]) => block::lift,
        (true, ["review", _, "blocks"]) => block::change,
        (false, ["refusals"]) => refusals::page,
        (false, ["refusals", _]) => refusals::explanation,
        (false, ["people"]) => people::page,
        (false, ["people", _]) => person::page,
        (true, ["names"]) => return people::names(visit).await,
        (false, ["people", _, "purge"]) => return purge::page(visit).await,
        (true, ["people", _, "purge"]) => return purge::submit(visit).await,
        (true, ["edit"]) => edit::submit,
        (true, ["lift"]) => return edit::lift(visit).await,
        (false, ["reports"]) => return reports::page(visit).await,
        (true, ["reports", "dismiss"]) => return reports::dismiss(visit).await,
        (false, ["reports", "removed"]) => removed::page,
        (false, ["reports", "trash"]) => trash::page,
        (true, ["trash", "restore"]) => return trash::restore(visit).await,
        (true, ["trash", "cancel"]) => return trash::cancel(visit).await,
        (false, ["invites"]) => invites::page,
        (true, ["invites"]) => return invites::create(visit).await,
        (true, ["invites", "delete"]) => return invites::delete(visit).await,
        (false, ["invited"]) => invited::page,
        (false, ["invited", _]) => invited::branch_page,
        (true, ["invited", _, "adopt"]) => return invited::adopt(visit).await,
        (true, ["invited", _, "remove"]) => return invited::remove(visit).await,
        (true, ["relay-key"]) => return relay_key::switch_on(visit).await,
        (true, ["staff"]) => people::change_staff,
        (true, ["restore-follows"]) => people::restore_follows,
        (false, ["policy"]) => policy::forms_page,
        (true, ["policy"]) => policy::submit_forms,
        (false, ["policy", "json"]) => policy::json_page,
        (true, ["policy", "json"]) => policy::submit_json,
        (true, ["policy", "check"]) => policy::check_json,
        (false, ["lists"]) => lists::page,
        (false, ["lists", "provider"]) => return Box::pin(lists::provider(visit)).await,
        (true, ["lists", "add"]) => lists::add,
        (true, ["lists", "drop"]) => lists::drop,
        (false, ["storage"]) => super::pages::storage::page,
        (false, ["storage", "usage"]) => return super::pages::storage::fragment(visit).await,
        (false, ["history"]) => history::page,
        (true, ["roll-back"]) => history::roll_back,
        (false, ["review", _]) => return review::page(visit).await,
        (false, ["review", _, "impact"]) => return super::pages::impact::fragment(visit).await,
        (true, ["review", _, "remove"]) => return block::remove(visit).await,
        (false, ["review", _, "event"]) => publish::unsigned,
        (true, ["review", _]) => return publish::submit(visit).await,
        _ => return Err(HttpError::not_found()),
    };
    visit.render(page).await
}
