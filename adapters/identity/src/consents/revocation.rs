//! Revokes a token before it expires.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::event::RevocationReason;
use sep_events::id::{AgentId, TokenId};
use sep_events::time::Timestamp;
use sep_gateway::{Call, Meter, Mode};

use super::Consents;

impl Consents {
    /// Revokes `token`, which anyone who holds it may do. As RFC 7009 requires, revoking a token that is
    /// unknown or has already ended succeeds.
    pub async fn revoke(&self, call: &Call, token: &str) -> Result<(), Failure> {
        let authority = match self.grants.find(token).await? {
            Some(ticket) => Arc::new(ticket.grant.authority),
            None => match self.tokens.authenticator.by_token(token, Timestamp::now()).await {
                Ok(principal) => principal.authority,
                Err(Failure::Refused(_)) => return Ok(()),
                Err(unavailable) => return Err(unavailable),
            },
        };
        if self.gateway.exchange.require_current(&authority).is_err() {
            return Ok(());
        }
        self.gateway.throttle.spend(Meter::Revocations, &authority)?;
        self.tokens.end_token(call, authority, RevocationReason::Requested).await
    }

    /// Takes back one of `agent`'s consents. Its own person may, and so may its admin and the operator.
    pub async fn withdraw(&self, caller: Arc<Authority>, agent: AgentId, id: TokenId) -> Result<(), Failure> {
        let request = Request::WithdrawConsent(agent, id, Timestamp::now());
        self.gateway.exchange.request(caller, request, Mode::Live).await.map(drop)
    }
}
