//! The page on which a person allows or denies an application.

use maud::{Markup, html};
use sep_engine::rules::may_delegate_signing;
use sep_events::authority::{Bridge, Scope, Scopes};
use sep_events::enrolment::Application;
use sep_events::id::MessageId;
use sep_gateway::Gateway;

use crate::page::Page;
use crate::session::Person;
use crate::words::{meaning, name};

/// The scopes that are of no use without a signature.
const SIGNED: [Scope; 4] = [Scope::Propose, Scope::Confirm, Scope::Execute, Scope::Dispute];

pub(super) struct Question<'a> {
    pub application: &'a Application,
    pub asked: &'a Scopes,
    /// Scopes that the person may add.
    pub offered: &'a Scopes,
    pub signing: Signing,
    pub note: Markup,
}

/// Whether the exchange would sign for the application over MCP.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Signing {
    /// An admin has delegated that for the whole agent.
    Always,
    /// The box starts as it was left, since an application comes back whenever it needs another scope.
    IfTicked {
        was_ticked: bool,
    },
    Never,
}

impl Signing {
    pub(super) fn of(gateway: &Gateway, person: &Person, application: &Application) -> Self {
        gateway.exchange.inspect(|state| {
            if state.registry().rotations(&person.authority.agent_id).bridges.contains(&Bridge::Mcp) {
                Self::Always
            } else if may_delegate_signing(state, &person.authority) {
                let mut earlier = state.registry().consents().of(&person.authority.agent_id).iter();
                let last = earlier.rfind(|consent| consent.client_id == application.client_id);
                Self::IfTicked { was_ticked: last.is_some_and(|consent| consent.may_sign) }
            } else {
                Self::Never
            }
        })
    }
}

impl Question<'_> {
    /// Renders the page. It lists only scopes that the person holds.
    pub(super) fn page(&self, person: &Person, action: &str) -> Page {
        let own = name(&person.authority.agent_id);
        let [asked, offered] = [self.asked, self.offered].map(|scopes| scopes & &person.authority.scopes);
        let is_useful = !asked.is_empty() || !offered.is_empty();
        let would_sign = asked.union(&offered).any(|scope| SIGNED.contains(scope));
        let content = html! {
            (self.note)
            form method="post" action=(action) {
                (person.csrf_field())
                input type="hidden" name="occasion" value=(MessageId::random());
                @if is_useful {
                    p { "For up to 24 hours, it will be able to do this as " strong { (own) } ":" }
                } @else {
                    p.notice.bad role="alert" { "It asks for nothing that " (own) " may do." }
                }
                @if !asked.is_empty() { ul.grants { @for scope in &asked { li { (meaning(*scope)) " " code { (scope) } } } } }
                @if !offered.is_empty() { fieldset {
                    legend { "And this, if you tick it" }
                    @for scope in &offered { label.check { input type="checkbox" name="also" value=(scope); span { (meaning(*scope)) } } }
                } }
                @if would_sign { (self.signing()) }
                div.choices {
                    @if is_useful { button.primary name="decision" value="allow" { "Allow" } }
                    button name="decision" value="deny" { "Deny" }
                }
            }
        };
        Page::card(&format!("Allow {} to act for you?", self.application.name.as_str()), &content)
    }

    fn signing(&self) -> Markup {
        const EFFECT: &str = "What it agrees or reports then binds your business, within your limits.";
        html! { @match self.signing {
            Signing::Always => p { strong { "The exchange will sign for it, as you. " } (EFFECT) },
            Signing::IfTicked { was_ticked } => label.check {
                input type="checkbox" name="may_sign" checked[was_ticked];
                span { strong { "Let the exchange sign for it, as me. " } (EFFECT) " Without this, an assistant can only read and list." }
            },
            Signing::Never => p.muted { "The exchange will not sign for it, so an assistant can only read and list. Your admin can change that on the Agents page." },
        } }
    }
}
