//! An application acting for a person: authorization codes, the device flow, refresh tokens, and
//! revocation.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::writer::{Failure, Unavailable};
use sep_events::authority::{Authority, Scopes, Via};
use sep_events::enrolment::Application;
use sep_events::event::RevocationReason;
use sep_events::id::{ApplicationId, TokenId};
use sep_events::jose;
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use serde_json::json;

use super::throttle::Stranger;
use super::{Call, Denial, Gateway, Issued, Meter, Mode};
use crate::identity::dpop::Proof;
use crate::identity::grants::{
    Answer, CODE_LIFETIME, CodeTerms, DEVICE_LIFETIME, Device, GRANT_LIFETIME, Grant, Ticket, UserCode,
};
use crate::identity::tokens::{Binding, Principal};
use crate::meters::network;
use crate::security::{Entry, Kind};

const VERIFIER_CHARS: std::ops::RangeInclusive<usize> = 43..=128;

/// What an application trades for a token.
pub(crate) enum Redemption {
    Code { code: String, verifier: String, redirect_uri: Option<String> },
    Refresh { token: String, wanted: Scopes },
    Device { device_code: String },
}

/// What `application` gets when it asks for `wanted`, which if empty is all that it may have.
pub(crate) fn narrowed(application: &Application, wanted: Scopes) -> Result<Scopes, Denial> {
    match wanted.difference(&application.scopes).next() {
        Some(scope) => {
            Err(Denial::new("invalid_scope", format_args!("scope: this application may not ask for {scope}")))
        }
        None if wanted.is_empty() => Ok(application.scopes.clone()),
        None => Ok(wanted),
    }
}

impl Gateway {
    pub(crate) async fn application(&self, client_id: &str) -> Result<Arc<Application>, Denial> {
        self.catch_up().await?;
        let found = client_id
            .parse()
            .ok()
            .and_then(|id| self.registry(|registry| registry.application(&id).cloned()));
        found.ok_or_else(|| Denial::new("invalid_client", "client_id: no such application is registered"))
    }

    /// Returns the authorization code.
    pub(crate) async fn allow_by_code(
        &self,
        call: &Call,
        person: &Authority,
        client_id: &ApplicationId,
        scopes: &Scopes,
        terms: CodeTerms,
        bound_to: Option<String>,
    ) -> Result<String, Denial> {
        let authority = self.consent(call, person, client_id, scopes)?;
        let grant = Grant { authority, given_at: Timestamp::now(), turn: 0, code: Some(terms), bound_to };
        Ok(self.grants.save(&grant, None).await?.ok_or(Unavailable::Busy)?)
    }

    fn consent(
        &self,
        call: &Call,
        person: &Authority,
        client_id: &ApplicationId,
        scopes: &Scopes,
    ) -> Result<Authority, Denial> {
        let authority = Authority {
            token_id: TokenId::random(),
            scopes: scopes & &person.scopes,
            via: Some(Via::Consent { client_id: client_id.clone() }),
            ..person.clone()
        };
        self.spend(Meter::Consents, person)?;
        self.security.record(Entry::new(Kind::ConsentGiven, call.peer.address, json!({})).by(&authority));
        Ok(authority)
    }

    /// Returns the user code and the device code.
    pub(crate) async fn start_device(
        &self,
        call: &Call,
        client_id: &ApplicationId,
        scopes: Scopes,
    ) -> Result<(UserCode, String), Denial> {
        self.spend_as_stranger(Stranger::DeviceCodes(call.peer.address.map(network)))?;
        let expires = Timestamp::now().plus(DEVICE_LIFETIME);
        let device = Device {
            id: TokenId::random(),
            client_id: client_id.clone(),
            scopes,
            expires,
            answer: Answer::Awaited,
        };
        let user_code = UserCode::generate();
        let device_code =
            self.grants.save_device(&user_code, &device, None).await?.ok_or(Unavailable::Busy)?;
        Ok((user_code, device_code))
    }

    /// Each look counts as a login, so that codes cannot be searched for.
    pub(crate) async fn waiting_device(
        &self,
        call: &Call,
        person: &Authority,
        typed: &str,
    ) -> Result<(UserCode, Device, u64), Denial> {
        self.spend_login(call, person)?;
        if let Some(user_code) = UserCode::read(typed)
            && let Some((device @ Device { answer: Answer::Awaited, .. }, revision)) =
                self.grants.device(&user_code).await?
            && Timestamp::now() < device.expires
        {
            return Ok((user_code, device, revision));
        }
        Err(Code::NotFound
            .because("No device is waiting with this code. Check it, or start again on the device.")
            .into())
    }

    pub(crate) async fn answer_device(
        &self,
        call: &Call,
        person: &Authority,
        typed: &str,
        is_allowed: bool,
    ) -> Result<(), Denial> {
        let (user_code, mut device, revision) = self.waiting_device(call, person, typed).await?;
        device.answer = if is_allowed {
            Answer::Allowed(Box::new(self.consent(call, person, &device.client_id, &device.scopes)?))
        } else {
            Answer::Denied
        };
        let saved = self.grants.save_device(&user_code, &device, Some(revision)).await?;
        saved.map(drop).ok_or_else(|| Code::Duplicate.because("This code has been answered.").into())
    }

    /// A dry run uses nothing up, and gives `None`.
    pub(crate) async fn redeem(
        &self,
        call: &Call,
        client_id: &str,
        redemption: Redemption,
    ) -> Result<Option<Issued>, Denial> {
        let (application, now) = (self.application(client_id).await?, Timestamp::now());
        let proof = self.proof_for_token(call, now)?;
        let invalid = |reason: &str| self.deny(call, None, "invalid_grant", reason);
        let (mut grant, revision, is_reused) = self.find_grant(call, &redemption, now).await?;

        let is_bound_elsewhere = grant
            .bound_to
            .as_ref()
            .is_some_and(|key| Some(key) != proof.as_ref().map(|proof| &proof.thumbprint));
        if grant.authority.via != Some(Via::Consent { client_id: application.client_id.clone() })
            || is_bound_elsewhere
        {
            return Err(invalid("it was given to another application, or is bound to another DPoP key"));
        }
        self.require_current(&grant.authority).map_err(|refusal| invalid(&refusal.reason))?;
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
        let (allowance, now) = (self.spend_login(call, &authority)?, Timestamp::now());
        grant.bound_to = self.bind(&authority, proof).await?;
        grant.turn += 1;
        let Some(refresh_token) = self.grants.save(grant, revision).await? else {
            return Err(self.end_reused(call, grant).await);
        };
        let mut principal = Principal::new(authority, now);
        principal.expires = principal.expires.min(grant.given_at.plus(GRANT_LIFETIME));
        principal.binding = Binding { key: grant.bound_to.clone(), certificate: None };
        Ok(Issued {
            access_token: self.issue(call, &principal, now),
            principal,
            refresh_token: Some(refresh_token),
            allowance,
        })
    }

    /// With its revision, if it is stored, and whether this ticket has been used.
    async fn find_grant(
        &self,
        call: &Call,
        redemption: &Redemption,
        now: Timestamp,
    ) -> Result<(Grant, Option<u64>, bool), Denial> {
        let invalid = |reason: &str| self.deny(call, None, "invalid_grant", reason);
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
                        && jose::hash(verifier) == terms.challenge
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

    /// Only its first redemption can store it.
    async fn device_grant(&self, call: &Call, device_code: &str, now: Timestamp) -> Result<Grant, Denial> {
        let unknown = || self.deny(call, None, "invalid_grant", "device_code: it is unknown");
        let (user_code, id) = self.grants.read_device_code(device_code).ok_or_else(unknown)?;
        let device = self
            .grants
            .device(&user_code)
            .await?
            .filter(|(device, _)| device.id == id && now < device.expires);
        match device.map(|(device, _)| device.answer) {
            Some(Answer::Allowed(authority)) => {
                Ok(Grant { authority: *authority, given_at: now, turn: 0, code: None, bound_to: None })
            }
            Some(Answer::Awaited) if self.spend_as_stranger(Stranger::Polls(id)).is_err() => {
                Err(Denial::new("slow_down", "poll less often"))
            }
            Some(Answer::Awaited) => Err(Denial::new("authorization_pending", "nobody has answered yet")),
            Some(Answer::Denied) => Err(Denial::new("access_denied", "the person said no")),
            None => Err(Denial::new("expired_token", "the device code has expired")),
        }
    }

    /// Either the thief or the owner has the newest ticket, and nobody can say which.
    async fn end_reused(&self, call: &Call, grant: &Grant) -> Denial {
        match self.end_token(call, Arc::new(grant.authority.clone()), RevocationReason::Reused).await {
            Ok(()) => Denial::new(
                "invalid_grant",
                "it has been used before, so every token of this consent is revoked",
            ),
            Err(failure) => failure.into(),
        }
    }

    /// Whoever has a token may end it. One that is unknown or has ended needs nothing (RFC 7009).
    pub(crate) async fn revoke(&self, call: &Call, token: &str) -> Result<(), Failure> {
        let authority = match self.grants.find(token).await? {
            Some(ticket) => Arc::new(ticket.grant.authority),
            None => match self.by_token(token, Timestamp::now()).await {
                Ok(principal) => principal.authority,
                Err(Failure::Refused(_)) => return Ok(()),
                Err(unavailable) => return Err(unavailable),
            },
        };
        if self.require_current(&authority).is_err() {
            return Ok(());
        }
        self.spend(Meter::Revocations, &authority)?;
        self.end_token(call, authority, RevocationReason::Requested).await
    }

    pub(crate) async fn end_token(
        &self,
        call: &Call,
        token: Arc<Authority>,
        reason: RevocationReason,
    ) -> Result<(), Failure> {
        let (request, mode) = (Request::Revoke { reason, at: Timestamp::now() }, call.mode.clone()?);
        match self.request(Arc::clone(&token), request, mode).await {
            Ok(_) if mode == Mode::Live => {
                self.security.record(
                    Entry::new(Kind::TokenRevoked, call.peer.address, json!({"reason": reason})).by(&token),
                );
                Ok(())
            }
            Ok(_) | Err(Failure::Refused(_)) => Ok(()),
            Err(unavailable) => Err(unavailable),
        }
    }
}
