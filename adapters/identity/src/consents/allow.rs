//! A person allows an application to act for them.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::rules::records_consents;
use sep_events::authority::{Authority, Scopes, Via};
use sep_events::enrolment::{Application, Consent};
use sep_events::id::TokenId;
use sep_events::refusal::Code;
use sep_events::text::Text;
use sep_events::time::Timestamp;
use sep_gateway::security::{Entry, Kind};
use sep_gateway::{Call, Meter, Mode};
use serde_json::json;

use super::Consents;
use crate::denial::Denial;
use crate::grants::{CodeTerms, GRANT_LIFETIME, Grant};

/// What a person has said yes to.
#[derive(Debug)]
pub struct Allowed {
    pub application: Arc<Application>,
    pub scopes: Scopes,
    pub may_sign: bool,
    /// The host that the answer goes to.
    pub site: Option<String>,
    /// It is the same if the same question is answered twice.
    pub occasion: String,
}

impl Consents {
    /// Records the person's consent, and returns the authorization code.
    pub async fn allow_by_code(
        &self,
        call: &Call,
        person: &Arc<Authority>,
        allowed: Allowed,
        terms: CodeTerms,
        bound_to: Option<String>,
    ) -> Result<String, Denial> {
        let given_at = Timestamp::now();
        let authority = self.record(call, person, allowed, given_at.plus(GRANT_LIFETIME)).await?;
        let grant = Grant { authority, given_at, turn: 0, code: Some(terms), bound_to };
        if let Some(code) = self.grants.save(&grant, None).await? {
            return Ok(code);
        }
        // A second click gets the same code. Once that is redeemed, another use would revoke the consent.
        let code = self.grants.ticket(&grant);
        let is_unused = self.grants.find(&code).await?.is_some_and(|ticket| ticket.grant.turn == 0);
        is_unused.then_some(code).ok_or_else(|| {
            Code::Duplicate.because("You have allowed this already, and the application is connected.").into()
        })
    }

    /// Puts the consent in the log, and returns the authority that the application's tokens will have.
    pub(super) async fn record(
        &self,
        call: &Call,
        person: &Arc<Authority>,
        Allowed { application, scopes, may_sign, site, occasion }: Allowed,
        expires_at: Timestamp,
    ) -> Result<Authority, Denial> {
        let (exchange, client_id) = (&self.gateway.exchange, application.client_id.clone());
        // The exchange's key goes into the id, so that nobody can choose the id of another's token.
        let asked = json!([person.token_id, client_id, scopes, may_sign, occasion]);
        let token_id =
            TokenId::derived_from(&exchange.key().derive_secret(&format!("sep/consents/1/{asked}")));
        let authority = Authority {
            token_id,
            scopes: &scopes & &person.scopes,
            via: Some(Via::Consent { client_id: client_id.clone() }),
            ..Authority::clone(person)
        };
        self.gateway.throttle.spend(Meter::Consents, person)?;
        if exchange.inspect(records_consents) {
            let consent = Consent {
                token_id,
                client_id,
                name: application.name.clone(),
                site: site.as_deref().map(Text::shortened),
                scopes: authority.scopes.clone(),
                may_sign,
                at: Timestamp::now(),
                expires_at,
            };
            exchange.request(Arc::clone(person), Request::GiveConsent(consent.into()), Mode::Live).await?;
        }
        self.gateway
            .security
            .record(Entry::new(Kind::ConsentGiven, call.peer.address, json!({})).by(&authority));
        Ok(authority)
    }
}
