//! Enrolling a business with its first people, and inviting a colleague by name and role.

use axum::extract::State;
use maud::{Markup, html};
use sep_engine::Registry;
use sep_events::authority::Scope::{
    self, Admin, Approve, Arbitrate, Audit, Confirm, Discover, Dispute, Execute, Propose, ReceiveProposals,
};
use sep_events::authority::{Authority, TrustTier};
use sep_events::enrolment::Participant;
use sep_events::id::{AgentId, ParticipantId};
use sep_events::refusal::{Code, Refusal};
use sep_http::App;
use sep_http::extract::HttpCall;
use sep_mail::Address;

use crate::form::{Entered, notice};
use crate::frame::{Console, Tab};
use crate::page::{Page, PageError};
use crate::session::PersonForm;
use crate::words::{name, options};

struct Role {
    name: &'static str,
    meaning: &'static str,
    scopes: &'static [Scope],
}

type Invitee = (AgentId, &'static Role, Option<Address>);

const APPROVER: Role = Role {
    name: "approver",
    meaning: "Approver: approves what the others may not decide alone",
    scopes: &[Approve, ReceiveProposals],
};
const ROLES: [Role; 8] = [
    Role {
        name: "owner",
        meaning: "Owner: trades, and manages people and accounts",
        scopes: &[Admin, Discover, ReceiveProposals, Confirm, Execute, Dispute],
    },
    Role {
        name: "trader",
        meaning: "Trader: lists, agrees, delivers and disputes",
        scopes: &[Discover, ReceiveProposals, Confirm, Execute, Dispute],
    },
    Role { name: "reader", meaning: "Reader: sees chains and payments", scopes: &[ReceiveProposals] },
    APPROVER,
    Role {
        name: "broker-owner",
        meaning: "Owner of a broker: proposes chains, and manages people",
        scopes: &[Admin, Discover, Propose],
    },
    Role { name: "broker", meaning: "Broker: proposes chains", scopes: &[Discover, Propose] },
    Role { name: "arbiter", meaning: "Arbiter: rules on disputes", scopes: &[Arbitrate] },
    Role { name: "auditor", meaning: "Auditor: reads the whole history", scopes: &[Audit] },
];
const LABELS: [(&str, &str); 8] = [
    ("display_name", "The business's name"),
    ("id", "Its id, such as northlight-agency"),
    ("name", "The person's login name, such as sam"),
    ("approver", "Its approver's login name"),
    ("address", "Their e-mail address, for the invitation and reminders"),
    ("second_address", "The approver's e-mail address"),
    ("role", "Role"),
    ("trust_tier", "Tier"),
];

fn can_give(viewer: &Authority, role: &Role) -> bool {
    viewer.has(Scope::Operate) || role.scopes.iter().all(|scope| *scope != Approve && viewer.has(*scope))
}

fn text_input(entered: &Entered, (name, label): (&'static str, &str), is_required: bool) -> Markup {
    html! { label { (label) input name=(name) value=[entered.get(name)] required[is_required]; } }
}

fn address_input(console: &Console, entered: &Entered, (name, label): (&'static str, &str)) -> Markup {
    html! { @if console.person.has_mail {
        label { (label) " " span.muted { "(optional)" } input type="email" name=(name) value=[entered.get(name)]; }
    } }
}

/// Renders the form that invites a person to `participant`, or that enrols a business if there is none.
pub(super) fn form(
    console: &Console,
    participant: Option<&ParticipantId>,
    refused: Option<(&Entered, &Refusal)>,
) -> Markup {
    let (nothing, [business, id, person, approver, address, second_address, ..]) =
        (Entered::default(), LABELS);
    let entered = refused.map_or(&nothing, |(entered, _)| entered);
    let roles: Vec<_> = ROLES.iter().filter(|role| can_give(console.viewer(), role)).collect();
    html! {
        @if !roles.is_empty() { section.card {
            h2 { @if participant.is_some() { "Invite a colleague" } @else { "Enrol a business" } }
            form method="post" action="/console/people" {
                (console.person.csrf_field())
                (notice(refused.map(|(_, refusal)| refusal), LABELS))
                @if let Some(participant) = participant {
                    input type="hidden" name="participant" value=(participant);
                } @else {
                    (text_input(entered, business, true)) (text_input(entered, id, true))
                    label { "Tier" select name="trust_tier" { (options(TrustTier::ALL.iter().map(|tier| tier.as_str()), entered.get("trust_tier"))) } }
                }
                (text_input(entered, person, true))
                p.muted { "Names and ids stay in the exchange's log for good. For privacy, use a role or initials." }
                (address_input(console, entered, address))
                label { "Role" select name="role" {
                    @for role in roles { option value=(role.name) selected[entered.get("role") == Some(role.name)] { (role.meaning) } }
                } }
                @if participant.is_none() {
                    p.muted { "A business that trades needs an approver too, since nobody approves their own first chain. One person may hold both logins." }
                    (text_input(entered, approver, false))
                    (address_input(console, entered, second_address))
                }
                button.primary { @if participant.is_some() { "Invite" } @else { "Enrol and invite" } }
            }
        } }
    }
}

/// Reads the whole form before anything is enrolled, and returns any new business and whom to invite.
fn read(entered: &Entered) -> Result<(Option<Participant>, Vec<Invitee>), Refusal> {
    let role = ROLES.iter().find(|role| entered.get("role") == Some(role.name));
    let role = role.ok_or_else(|| Code::InvalidFormat.because("role: choose one"))?;
    let (id, new): (ParticipantId, _) = if entered.get("participant").is_some() {
        (entered.parsed("participant")?, None)
    } else {
        let (id, display_name, trust_tier) =
            (entered.parsed("id")?, entered.parsed("display_name")?, entered.parsed("trust_tier")?);
        (
            ParticipantId::clone(&id),
            Some(Participant { id, display_name, trust_tier, sectors: Vec::new(), regions: Vec::new() }),
        )
    };
    let mut people =
        vec![(AgentId::new(entered.parsed("name")?, id.clone()), role, entered.address("address")?)];
    let has_approver = entered.get("approver").is_some();
    if new.is_some() && role.scopes.contains(&Confirm) && !has_approver
        || entered.get("approver") == entered.get("name")
    {
        return Err(Code::InvalidFormat
            .because("approver: a business that trades needs one, with a login name of its own"));
    } else if has_approver {
        people.push((
            AgentId::new(entered.parsed("approver")?, id),
            &APPROVER,
            entered.address("second_address")?,
        ));
    }
    Ok((new, people))
}

/// Refuses an id that is in use, or that a reader would take for one. Only a second click finds the business enrolled
/// with nobody but the same people.
fn check_is_new(registry: &Registry, id: &ParticipantId, people: &[Invitee]) -> Result<(), Refusal> {
    let has_others =
        || registry.agents_of(id).any(|agent| people.iter().all(|(invited, ..)| *invited != agent.agent_id));
    let is_taken = |known: &ParticipantId| {
        known.as_str().eq_ignore_ascii_case(id.as_str()) && (known != id || has_others())
    };
    match registry.participants().find(|known| is_taken(&known.id)) {
        Some(known) => Err(Code::Duplicate
            .because(format_args!("id: {} is enrolled already; open it to invite someone", known.id))),
        None => Ok(()),
    }
}

pub(crate) async fn invite(
    State(app): State<App>,
    HttpCall(call): HttpCall,
    PersonForm(person, entered): PersonForm<Entered>,
) -> Result<Page, PageError> {
    let (manager, enrolment) = (&person.authority, &app.gateway.enrolment);
    let inviting = async {
        let ((new, people), mut links) = (read(&entered)?, Vec::new());
        manager.require_any(&[Admin, Scope::Operate])?;
        if let Some(new) = new {
            manager.require(Scope::Operate)?;
            app.gateway.exchange.registry(|registry| check_is_new(registry, &new.id, &people))?;
            enrolment.ensure_participant(manager, new).await?;
        }
        for (id, role, address) in people {
            let link = enrolment.invite(manager, id.clone(), role.scopes.iter().copied().collect()).await?;
            let mailed = match app.mail.as_ref().zip(address) {
                Some((mail, address)) => Some(mail.invite(manager, &id, &address, &link).await),
                None => None,
            };
            links.push((name(&id), link, mailed));
        }
        Ok(links)
    };
    let (outcome, console) = (inviting.await, Console::of(&app.gateway, person));
    let links = match console.logged_or_refused(&call, outcome)? {
        Err(refusal) if console.viewer().require_any(&[Admin, Scope::Operate]).is_ok() => {
            let again =
                form(&console, entered.parsed("participant").ok().as_ref(), Some((&entered, &refusal)));
            let content = html! { h1 { "Nobody is invited yet" } (again) };
            return Ok(console.page(Tab::Agents, "Invite", &content).after(Some(&refusal)));
        }
        outcome => outcome?,
    };
    let content = html! {
        h1 { "Invited" }
        section.card {
            p.notice { "Each link works once, within 24 hours, and cannot be shown again." }
            @for (login, link, mailed) in links {
                label { "The invitation for " (login) input value=(link) readonly; }
                @match mailed {
                    Some(Ok(())) => p.muted { "It has been mailed to them." },
                    Some(Err(failure)) => p.notice.bad role="alert" { "It was not mailed, because " (failure) ". Send it to them yourself." },
                    None => p.muted { "Send it to them yourself." },
                }
            }
            a.button href="/console/agents" { "Done" }
        }
    };
    Ok(console.page(Tab::Agents, "Invited", &content))
}
