//! Accepting an invitation: choosing a password, and setting up an authenticator app.

use axum::extract::State;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use maud::html;
use qrcode::QrCode;
use qrcode::render::svg;
use sep_engine::writer::Failure;
use sep_events::id::AgentId;
use sep_events::refusal::{Code, Refusal};
use serde::Deserialize;

use super::page::{Detour, Page, notice};
use super::session::Submitted;
use crate::gateway::Gateway;
use crate::http::Node;
use crate::http::extract::Options;
use crate::identity::logins::PASSWORD_CHARS;

#[derive(Deserialize)]
pub(in crate::http) struct Setup {
    agent: AgentId,
    invitation: String,
    #[serde(default)]
    password: String,
    #[serde(default)]
    code: String,
}

pub(in crate::http) async fn form(
    State(gateway): Node,
    Options(setup): Options<Setup>,
) -> Result<Page, Detour> {
    page(&gateway, &setup, None).await
}

pub(in crate::http) async fn submit(
    State(gateway): Node,
    Submitted(setup): Submitted<Setup>,
) -> Result<Page, Detour> {
    match gateway
        .accept_invitation(&setup.agent, &setup.invitation, setup.password.clone(), &setup.code)
        .await
    {
        Ok(()) => {
            let content = html! {
                p { "Each code works once, so wait for your app to show the next one." }
                a.button.primary href={ "/login?name=" (name(&setup.agent)) } { "Log in" }
            };
            Ok(Page::card("Your login is ready", &content))
        }
        Err(Failure::Refused(refusal)) if refusal.code == Code::InvalidFormat => {
            page(&gateway, &setup, Some(&refusal)).await
        }
        Err(failure) => Err(failure.into()),
    }
}

/// What a person types to log in.
pub(in crate::http) fn name(agent: &AgentId) -> String {
    format!("{}@{}", agent.name(), agent.participant())
}

async fn page(gateway: &Gateway, setup: &Setup, refusal: Option<&Refusal>) -> Result<Page, Detour> {
    let (seed, name) = (gateway.invitation(&setup.agent, &setup.invitation).await?, name(&setup.agent));
    let picture = QrCode::new(format!("otpauth://totp/sep:{name}?secret={seed}&issuer=sep"))
        .map(|code| BASE64_STANDARD.encode(code.render::<svg::Color<'_>>().build()));
    let content = html! {
        (notice(refusal))
        p { "Scan this with an authenticator app, or type the key into it." }
        @if let Ok(picture) = picture {
            img.qr src={ "data:image/svg+xml;base64," (picture) } alt="The key, as a QR code";
        }
        p.centred { code #seed { (seed) } }
        form method="post" action="/login/setup" {
            input type="hidden" name="agent" value=(setup.agent);
            input type="hidden" name="invitation" value=(setup.invitation);
            label { "Your name" input value=(name) autocomplete="username" readonly; }
            label {
                "A new password, of " (PASSWORD_CHARS.start()) " characters or more"
                input type="password" name="password" autocomplete="new-password" minlength=(PASSWORD_CHARS.start()) required;
            }
            label { "The code that the app shows" input name="code" inputmode="numeric" autocomplete="one-time-code" required; }
            button.primary { "Set up my login" }
        }
    };
    Ok(Page::card("Set up your login", &content).after(refusal))
}
