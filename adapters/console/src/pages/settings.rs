//! A person's own settings: their time zone, their address for reminders, and their applications.

use axum::extract::State;
use axum::response::{IntoResponse as _, Response};
use maud::html;
use sep_engine::writer::Failure;
use sep_events::refusal::Refusal;
use sep_gateway::MCP_PATH;
use sep_http::App;
use sep_http::extract::HttpCall;
use sep_identity::Preferences;

use super::consents;
use crate::form::{Entered, notice};
use crate::frame::{Console, Done, Tab};
use crate::page::{Page, PageError};
use crate::session::{Person, PersonForm};
use crate::zone::Zone;

const PATH: &str = "/console/settings";
const LABELS: [(&str, &str); 2] = [("zone", "Your time zone"), ("address", "Your e-mail address")];

pub(crate) async fn show(console: Console) -> Page {
    page(&console, None)
}

fn page(console: &Console, refused: Option<(&Entered, &Refusal)>) -> Page {
    let (person, refusal) = (&console.person, refused.map(|(_, refusal)| refusal));
    let (zone, address) = match refused {
        Some((entered, _)) => (entered.get("zone").unwrap_or_default(), entered.get("address")),
        None => (person.zone.name(), person.address.as_deref()),
    };
    let content = html! {
        h1 { "Your settings" }
        div.columns.even {
            section.card {
                h2 { "Times and reminders" }
                form method="post" action=(PATH) {
                    (person.csrf_field())
                    (notice(refusal, LABELS))
                    (Zone::field(zone))
                    @if person.has_mail || address.is_some() {
                        label { "Your e-mail address" input type="email" name="address" value=[address] autocomplete="email"; }
                    }
                    p.muted { @if person.has_mail {
                        "You get a mail when something waits for you, and another on its last day. Leave the address empty to get none."
                    } @else {
                        "This exchange sends no e-mail, so look at Attention often."
                    } }
                    button.primary { "Save" }
                }
            }
            section.card {
                h2 { "Connect an assistant" }
                p { "Add this to your assistant as a remote MCP server. It will send you here to say what it may do." }
                label { "The MCP server's URL" input value=(console.gateway.url.join(MCP_PATH)) readonly; }
            }
        }
        (consents::card(console, [&console.viewer().agent_id]))
    };
    console.page(Tab::Settings, "Settings", &content).after(refusal)
}

pub(crate) async fn save(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    PersonForm(person, entered): PersonForm<Entered>,
) -> Result<Response, PageError> {
    let (outcome, console) = (change(&app, &person, &entered).await, Console::of(&app.gateway, person));
    Ok(match console.logged_or_refused(&call, outcome)? {
        Ok(done) => done.at(PATH).into_response(),
        Err(refusal) => page(&console, Some((&entered, &refusal))).into_response(),
    })
}

async fn change(app: &App, person: &Person, entered: &Entered) -> Result<Done, Failure> {
    let (zone, address) = (Zone::named(entered.get("zone").unwrap_or("UTC"))?, entered.address("address")?);
    let typed = address.as_ref().map(|address| address.reveal().to_owned());
    let welcome = app.mail.as_ref().zip(address).filter(|_| typed != person.address);
    // An address that takes no mail is not saved, since its person would then wait for reminders.
    if let Some((mail, address)) = &welcome {
        let unsent = |refusal: Refusal| {
            refusal.code.because(format_args!("address: it was not saved, because {refusal}"))
        };
        mail.welcome(&person.authority, address).await.map_err(unsent)?;
    }
    let chosen = Preferences { zone: Some(zone.name().to_owned()), address: typed };
    app.identity.people.prefer(&person.authority.agent_id, |old| *old = chosen).await?;
    Ok(if welcome.is_some() { Done::Mailed } else { Done::Saved })
}
