//! Pages for people, rendered here. They run no script and load nothing from outside, and the
//! templates escape whatever they are given.

pub(super) mod consent;
pub(super) mod device;
pub(super) mod login;
pub(super) mod setup;

pub(super) mod page;
pub(super) mod session;

use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;

pub(super) async fn style() -> impl IntoResponse {
    (
        [(CONTENT_TYPE, "text/css; charset=utf-8"), (CACHE_CONTROL, "max-age=300")],
        concat!(include_str!("style.css"), include_str!("../console/style.css")),
    )
}
