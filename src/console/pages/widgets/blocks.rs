//! Blocks in forms and on pages: those in force, lifting one, and editing one before it is signed.

use std::collections::BTreeMap;

use maud::{Html, html};

use super::layout::quote;
use super::words::number;
use crate::admin::block::BlockRequest;
use crate::authority::Origin;
use crate::console::http::Fields;
use crate::console::pages::Visit;
use crate::decide::Block;

/// It begins the names of the fields that lift a block.
pub const LIFT: &str = "lift-";
const ROWS_SHOWN: usize = 100;

/// The name of the form's field for it.
pub fn field_of(block: &Block) -> &'static str {
    match block {
        Block::Like(_) => "text",
        Block::Passage(_) => "passage",
        Block::Site(_) => "site",
    }
}

/// Those in the fields whose names begin with `start`.
pub fn in_form(fields: &Fields, start: &str) -> Vec<Block> {
    let mut blocks = Vec::new();
    for block in [Block::Like, Block::Passage, Block::Site] {
        let typed = fields.all(&format!("{start}{}", field_of(&block(String::new()))));
        blocks.extend(typed.into_iter().filter(|text| !text.trim().is_empty()).map(|text| block(text.into())));
    }
    blocks
}

/// Owners share the base, and an admin's additions are that admin's alone.
fn is_mine(visit: &Visit, origin: Origin) -> bool {
    if origin == visit.state().authority.base.origin {
        visit.is_owner()
    } else {
        !visit.is_owner() && matches!(origin, Origin::Event { author, .. } if author == visit.me())
    }
}

/// It goes inside any form. For someone else's block, it says whose that is.
pub fn lift_button(visit: &Visit, block: &Block, origin: Origin) -> Html {
    html! {
        @if is_mine(visit, origin) {
            button formaction="/console/unblock" name={ (LIFT) (field_of(block)) } value=(block.text()) { "Lift the block" }
        } @else {
            span.hint { (visit.by("Blocked", origin)) }
        }
    }
}

/// Lifts all that a request has blocked. Nothing if it has only banned or trusted.
pub fn lift_form(request: &BlockRequest) -> Html {
    html! {
        @if request.blocks().next().is_some() {
            form method="post" action="/console/unblock" {
                @for block in request.blocks() { input type="hidden" name={ (LIFT) (field_of(&block)) } value=(block.text()); }
                button { "Lift the block" }
            }
        }
    }
}

/// Those of all the staff, each with the buttons that `actions` gives.
pub fn in_force(visit: &Visit, actions: impl Fn(&Block, Origin) -> Html) -> Html {
    let mut blocks = BTreeMap::new();
    for (block, origin) in visit.view.snapshot.blocked.all() {
        blocks.entry((!is_mine(visit, origin), block)).or_insert(origin);
    }
    html! {
        section.card #blocks {
            h2 { "Blocks in force" }
            @if blocks.is_empty() { p.muted { "There are none." } }
            ul.rows {
                @for ((_, block), origin) in blocks.iter().take(ROWS_SHOWN) {
                    li { div {
                        @match block {
                            Block::Like(text) => { "Texts much like" (quote(text)) }
                            Block::Passage(text) => { "Texts that have" (quote(text)) }
                            Block::Site(site) => { "Links to " code { (site) } }
                        }
                        div.actions.ticks { (actions(block, *origin)) }
                    } }
                }
            }
            @if blocks.len() > ROWS_SHOWN {
                p.muted { "And " (number(blocks.len() - ROWS_SHOWN)) " more, which " code { "charter show" } " lists." }
            }
            @if visit.is_owner() && blocks.keys().any(|(is_by_other, _)| *is_by_other) {
                p.hint { "An admin's block ends when that admin lifts it, or when you dismiss that admin." }
            }
        }
    }
}

/// For the review of a block. Nothing if it blocks no text.
pub fn edit_form(request: &BlockRequest, proposal: &str) -> Html {
    let (sites, texts): (Vec<_>, Vec<_>) = request.blocks().partition(|block| matches!(block, Block::Site(_)));
    html! {
        @if !texts.is_empty() {
            details.card #edit-blocks {
                summary { "Edit the blocked text" }
                form method="post" action={ "/console/review/" (proposal) "/blocks" } {
                    @for site in &sites { input type="hidden" name="site" value=(site.text()); }
                    @for (index, text) in texts.iter().enumerate() {
                        div.field {
                            label for={ "passage" (index) } { "Words that all of the spam has" }
                            textarea id={ "passage" (index) } name="passage" rows="3" { (text.text()) }
                        }
                    }
                    div.actions { button { "Try these words" } span.hint { "You then see what they catch, before you sign." } }
                }
            }
        }
    }
}
