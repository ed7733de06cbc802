//! The web console. It reads through the same queries and acts through the same gateway as the API,
//! so a page can show or do nothing that its viewer's scopes do not allow.

pub(super) mod agents;
pub(super) mod approval;
pub(super) mod attention;
pub(super) mod audit;
pub(super) mod chain;
pub(super) mod chains;
pub(super) mod decisions;
pub(super) mod payments;

mod frame;
mod outlook;
mod ring;
mod spending;
mod words;

use axum::response::Redirect;

pub(super) async fn home() -> Redirect {
    Redirect::to("/console")
}
