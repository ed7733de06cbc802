//! Pages for people: the web console, logging in, consent, and the API's reference.
//!
//! The pages are rendered on the server. They run no script and load nothing from outside, and the templates
//! escape whatever they are given. They call the same services as the API, so a page can show or do nothing
//! that its viewer's scopes do not allow.

mod auth;
mod form;
mod frame;
mod page;
mod pages;
mod reference;
mod session;
mod style;
mod words;
mod zone;

use axum::response::Redirect;
use sep_http::Routes;

/// Returns every page, and every form that a page posts.
pub fn routes() -> Routes {
    Routes::default()
        .page("/docs", reference::page)
        .page("/oauth/authorize", auth::consent::ask)
        .form("/oauth/authorize", auth::consent::answer)
        .page("/oauth/device", auth::device::ask)
        .form("/oauth/device", auth::device::answer)
        .page("/login", auth::login::form)
        .form("/login", auth::login::submit)
        .form("/logout", auth::login::leave)
        .page("/login/setup", auth::setup::form)
        .form("/login/setup", auth::setup::submit)
        .page("/login/sandbox", auth::login::by_link)
        .page("/style.css", style::sheet)
        .page("/", async || Redirect::to("/console"))
        .page("/console", pages::attention::show)
        .page("/console/chains", pages::chains::list)
        .page("/console/chains/{id}", pages::chain::show)
        .page("/console/chains/{id}/bundle", pages::audit::bundle)
        .form("/console/chains/{id}/act", pages::chain::act)
        .form("/console/chains/{id}/ruling", pages::decisions::rule)
        .form("/console/chains/{id}/payment", pages::payment_trouble::attend)
        .page("/console/chains/{id}/payments/{edge}", pages::payment::show)
        .page("/console/chains/{id}/payments/{edge}/approve", pages::payment_trouble::approve)
        .form("/console/chains/{id}/resume", pages::decisions::resume)
        .page("/console/approvals/{id}", pages::approval::show)
        .form("/console/approvals/{id}", pages::approval::decide)
        .page("/console/listings", pages::listings::list)
        .form("/console/listings", pages::listings::add)
        .form("/console/listings/remove", pages::listings::remove)
        .page("/console/propose", pages::composer::show)
        .form("/console/propose", pages::composer::submit)
        .page("/console/payments", pages::payments::list)
        .page("/console/ledger", pages::payments::ledger)
        .page("/console/statement", pages::payments::statement)
        .page("/console/accounts", pages::accounts::list)
        .form("/console/accounts", pages::accounts::begin_setup)
        .page("/console/agents", pages::agents::list)
        .form("/console/agents", pages::agents::enrol)
        .page("/console/agents/{id}", pages::agents::show)
        .form("/console/agents/{id}", pages::agents::rotate)
        .form("/console/agents/{id}/spending", pages::spending::set)
        .form("/console/agents/{id}/consents", pages::consents::withdraw)
        .form("/console/people", pages::people::invite)
        .form("/console/suspend", pages::agents::suspend)
        .page("/console/audit", pages::audit::events)
        .page("/console/security", pages::audit::security)
        .page("/console/settings", pages::settings::show)
        .form("/console/settings", pages::settings::save)
        .page("/reminders/stop", pages::reminders::ask)
        .form("/reminders/stop", pages::reminders::stop)
}
