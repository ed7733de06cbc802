//! Accepting an invitation: choosing a password, and setting up an authenticator app.

use axum::extract::State;
use base64::prelude::{BASE64_STANDARD, Engine as _};
use maud::html;
use qrcode::QrCode;
use qrcode::render::svg;
use sep_engine::writer::Failure;
use sep_events::id::AgentId;
use sep_events::refusal::{Code, Refusal};
use sep_http::Service;
use sep_http::extract::Options;
use sep_identity::{PASSWORD_CHARS, People};
use serde::Deserialize;

use crate::form::notice;
use crate::page::{Page, PageError};
use crate::session::OpenForm;
use crate::words::name;
use crate::zone::Zone;

#[derive(Deserialize)]
pub(crate) struct Setup {
    agent: AgentId,
    invitation: String,
    #[serde(default)]
    password: String,
    #[serde(default)]
    code: String,
    #[serde(default)]
    zone: String,
}

pub(crate) async fn form(
    State(people): Service<People>,
    Options(setup): Options<Setup>,
) -> Result<Page, PageError> {
    page(&people, &setup, None).await
}

pub(crate) async fn submit(
    State(people): Service<People>,
    OpenForm(setup): OpenForm<Setup>,
) -> Result<Page, PageError> {
    match people.accept_invitation(&setup.agent, &setup.invitation, setup.password.clone(), &setup.code).await
    {
        Ok(()) => {
            let zone = Zone::named(&setup.zone).unwrap_or_default();
            people.prefer(&setup.agent, |chosen| chosen.zone = Some(zone.name().to_owned())).await?;
            let content = html! {
                p { "Each code works once, so wait for your app to show the next one." }
                a.button.primary href={ "/login?name=" (name(&setup.agent)) } { "Log in" }
            };
            Ok(Page::card("Your login is ready", &content))
        }
        Err(Failure::Refused(refusal)) if refusal.code == Code::InvalidFormat => {
            page(&people, &setup, Some(&refusal)).await
        }
        Err(failure) => Err(failure.into()),
    }
}

async fn page(people: &People, setup: &Setup, refusal: Option<&Refusal>) -> Result<Page, PageError> {
    let (seed, name) = (people.invitation(&setup.agent, &setup.invitation).await?, name(&setup.agent));
    let picture = QrCode::new(format!("otpauth://totp/sep:{name}?secret={seed}&issuer=sep"))
        .map(|code| BASE64_STANDARD.encode(code.render::<svg::Color<'_>>().build()));
    let content = html! {
        (notice(refusal, []))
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
            (Zone::field(&setup.zone))
            label { "The code that the app shows" input name="code" inputmode="numeric" autocomplete="one-time-code" required; }
            button.primary { "Set up my login" }
        }
    };
    Ok(Page::card("Set up your login", &content).after(refusal))
}
