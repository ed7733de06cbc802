//! Ending a token before its time.

use std::sync::Arc;

use sep_engine::Request;
use sep_engine::writer::Failure;
use sep_events::authority::Authority;
use sep_events::event::RevocationReason;
use sep_events::time::Timestamp;
use serde_json::json;

use super::{Call, Gateway, Meter, Mode};
use crate::security::{Entry, Kind};

impl Gateway {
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
