//! A person's consent to an application, and the exchange of a code or a refresh token for an access token.

mod allow;
mod device;
mod revocation;

use sep_engine::rules::records_consents;
use std::sync::Arc;

use sep_events::authority::{Authority, Scopes, Via};
use sep_events::enrolment::Application;
use sep_events::event::RevocationReason;
use sep_events::id::ApplicationId;
use sep_events::time::Timestamp;
use sep_gateway::{Binding, Call, Gateway, Meter, Mode, Principal};
use sep_outbound::Outbound;

pub use self::allow::Allowed;
use crate::denial::Denial;
use crate::dpop::Proof;
use crate::grants::{CODE_LIFETIME, CodeTerms, GRANT_LIFETIME, Grant, Grants, Ticket};
use crate::self_described;
use crate::token_service::{Issued, TokenService};

const VERIFIER_CHARS: std::ops::RangeInclusive<usize> = 43..=128;

/// What an application trades for a token.
pub enum Redemption {
    Code { code: String, verifier: String, redirect_uri: Option<String> },
    Refresh { token: String, wanted: Scopes },
    Device { device_code: String },
}

/// Returns the scopes that `application` gets when it asks for `wanted`. An empty `wanted` means all the
/// scopes that it may have.
pub fn narrowed(application: &Application, wanted: Scopes) -> Result<Scopes, Denial> {
    match wanted.difference(&application.scopes).next() {
        Some(scope) => {
            Err(Denial::new("invalid_scope", format_args!("scope: this application may not ask for {scope}")))
        }
        None if wanted.is_empty() => Ok(application.scopes.clone()),
        None => Ok(wanted),
    }
}

fn unknown_client() -> Denial {
    Denial::new("invalid_client", "client_id: no such application is registered")
}

impl std::fmt::Debug for Redemption {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Redemption(..)")
    }
}

#[derive(Debug)]
pub struct Consents {
    pub(crate) gateway: Arc<Gateway>,
    pub(crate) tokens: Arc<TokenService>,
    pub(crate) grants: Grants,
    pub(crate) outbound: Arc<Outbound>,
}

impl Consents {
    /// Finds an application that the operator has registered.
    pub async fn application(&self, client_id: &str) -> Result<Arc<Application>, Denial> {
        self.registered(client_id).await?.ok_or_else(unknown_client)
    }

    pub async fn registered(&self, client_id: &str) -> Result<Option<Arc<Application>>, Denial> {
        self.gateway.exchange.catch_up().await?;
        let find = |id| self.gateway.exchange.registry(|registry| registry.application(&id).cloned());
        Ok(client_id.parse().ok().and_then(find))
    }

    /// Reads what an application that is not registered says of itself. It takes a person, so that no stranger can
    /// make the exchange fetch a URL.
    pub async fn described(&self, person: &Authority, client_id: &str) -> Result<Arc<Application>, Denial> {
        self.admitted(client_id)?;
        self.gateway.throttle.spend(Meter::Discovery, person)?;
        Ok(self_described::describe(&self.outbound, client_id).await?.into())
    }

    /// Returns the id of an application that describes itself, unless the exchange would not have it.
    pub fn admitted(&self, client_id: &str) -> Result<ApplicationId, Denial> {
        let is_admitted = |id: &ApplicationId| {
            self.gateway
                .exchange
                .inspect(|state| records_consents(state) && state.registry().admits_application(id))
        };
        self_described::id_of(client_id).filter(is_admitted).ok_or_else(unknown_client)
    }

    /// Exchanges a code or a refresh token for new tokens. A dry run consumes nothing and returns `None`.
    pub async fn redeem(
        &self,
        call: &Call,
        client_id: &str,
        redemption: Redemption,
    ) -> Result<Option<Issued>, Denial> {
        let client_id = match self.registered(client_id).await? {
            Some(application) => application.client_id.clone(),
            None => self.admitted(client_id)?,
        };
        let now = Timestamp::now();
        let proof = self.tokens.proof_for_token(call, now)?;
        let invalid = |reason: &str| self.tokens.deny(call, None, "invalid_grant", reason);
        let (mut grant, revision, is_reused) = self.find_grant(call, &redemption, now).await?;

        let is_bound_elsewhere = grant
            .bound_to
            .as_ref()
            .is_some_and(|key| Some(key) != proof.as_ref().map(|proof| &proof.thumbprint));
        if grant.authority.via != Some(Via::Consent { client_id }) || is_bound_elsewhere {
            return Err(invalid("it was given to another application, or is bound to another DPoP key"));
        }
        self.gateway
            .exchange
            .require_current(&grant.authority)
            .map_err(|refusal| invalid(&refusal.reason))?;
        if is_reused {
            return Err(self.end_reused(call, &grant).await);
        }
        let lifetime =
            if matches!(redemption, Redemption::Code { .. }) { CODE_LIFETIME } else { GRANT_LIFETIME };
        if now >= grant.given_at.plus(lifetime) {
            return Err(invalid("it has expired"));
        }
        let mut authority = grant.authority.clone();
        if let Redemption::Refresh { wanted, .. } = redemption
            && !wanted.is_empty()
        {
            if !wanted.is_subset(&authority.scopes) {
                return Err(Denial::new("invalid_scope", "scope: it is more than was consented to"));
            }
            authority.scopes = wanted;
        }
        if call.mode.clone()? == Mode::DryRun {
            return Ok(None);
        }
        self.rotate_ticket(call, &mut grant, revision, authority, proof).await.map(Some)
    }

    async fn rotate_ticket(
        &self,
        call: &Call,
        grant: &mut Grant,
        revision: Option<u64>,
        authority: Authority,
        proof: Option<Proof>,
    ) -> Result<Issued, Denial> {
        let (allowance, now) = (self.tokens.spend_login(call, &authority)?, Timestamp::now());
        grant.bound_to = self.tokens.bind(&authority, proof).await?;
        grant.turn += 1;
        let Some(refresh_token) = self.grants.save(grant, revision).await? else {
            return Err(self.end_reused(call, grant).await);
        };
        let mut principal = Principal::new(authority, now);
        principal.expires = principal.expires.min(grant.given_at.plus(GRANT_LIFETIME));
        // The person was shown an assistant, so its token is good for nothing else.
        principal.is_for_mcp =
            matches!(&grant.authority.via, Some(Via::Consent { client_id }) if client_id.is_self_described());
        principal.binding = Binding { key: grant.bound_to.clone(), certificate: None };
        Ok(Issued {
            access_token: self.tokens.issue(call, &principal, now),
            principal,
            refresh_token: Some(refresh_token),
            allowance,
        })
    }

    /// Returns the grant, its revision if it is stored, and whether the code or token was used before.
    async fn find_grant(
        &self,
        call: &Call,
        redemption: &Redemption,
        now: Timestamp,
    ) -> Result<(Grant, Option<u64>, bool), Denial> {
        let invalid = |reason: &str| self.tokens.deny(call, None, "invalid_grant", reason);
        let Ticket { number, grant, revision } = match redemption {
            Redemption::Device { device_code } => {
                return Ok((self.device_grant(call, device_code, now).await?, None, false));
            }
            Redemption::Refresh { token, .. } => self
                .grants
                .find(token)
                .await?
                .filter(|ticket| ticket.number > 0)
                .ok_or_else(|| invalid("refresh_token: it is unknown or has expired"))?,
            Redemption::Code { code, verifier, redirect_uri } => {
                let ticket = self.grants.find(code).await?.filter(|ticket| ticket.number == 0);
                let fits = |terms: &CodeTerms| {
                    VERIFIER_CHARS.contains(&verifier.len())
                        && sep_jose::hash(verifier) == terms.challenge
                        && redirect_uri.as_ref().is_none_or(|uri| *uri == terms.redirect_uri)
                };
                ticket.filter(|ticket| ticket.grant.code.as_ref().is_some_and(fits)).ok_or_else(|| {
                    invalid("the code is unknown, or its code_verifier or redirect_uri is wrong")
                })?
            }
        };
        let is_reused = number != grant.turn;
        Ok((grant, Some(revision), is_reused))
    }

    /// Revokes the whole grant after a code or refresh token was used twice. Either a thief or the owner
    /// holds the newest token, and there is no way to tell which.
    async fn end_reused(&self, call: &Call, grant: &Grant) -> Denial {
        match self.tokens.end_token(call, Arc::new(grant.authority.clone()), RevocationReason::Reused).await {
            Ok(()) => Denial::new(
                "invalid_grant",
                "it has been used before, so every token of this consent is revoked",
            ),
            Err(failure) => failure.into(),
        }
    }
}
