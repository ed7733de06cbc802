//! The one path by which anything is admitted. A front door only moves bytes to and from it.

mod enrolment;
mod login;
mod messages;
mod mode;
mod payments;
mod private;
mod reply;

use std::sync::Arc;

use sep_engine::log::{Log as _, Unreachable};
use sep_engine::rules::require_active;
use sep_engine::writer::{Engine, Failure};
use sep_engine::{Command, Receipt, Request};
use sep_events::authority::Authority;
use sep_events::crypto::SigningKey;
use sep_events::enrolment::Agent;
use sep_events::id::AgentId;
use sep_events::refusal::{Code, Refusal};
use sep_events::time::Timestamp;
use sep_projections::Store;

pub(crate) use self::login::LoginError;
pub(crate) use self::mode::Mode;
pub(crate) use self::private::{Author, Slot};
pub(crate) use self::reply::Reply;
use crate::identity::{Credentials, Tokens};
use crate::jetstream::{JetStreamLog, Secrets};

#[derive(Debug)]
pub struct Gateway {
    pub engine: Engine,
    pub store: Store,
    pub log: JetStreamLog,
    pub key: Arc<SigningKey>,
    pub tokens: Tokens,
    pub credentials: Credentials,
    pub secrets: Secrets,
}

impl Gateway {
    /// Reads the value of an `Authorization` header.
    pub(crate) fn authenticate(&self, header: Option<&str>) -> Result<Arc<Authority>, Refusal> {
        match header.and_then(|header| header.trim().split_once(' ')) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
                let authority = self.tokens.verify(token.trim(), Timestamp::now())?;
                self.engine.inspect(|state| require_active(state.registry(), &authority.agent_id))?;
                Ok(authority)
            }
            _ => Err(Code::InvalidToken
                .because("send the header `Authorization: Bearer TOKEN`, with a token from /oauth/token")),
        }
    }

    /// The tables, once they reflect every write that was acknowledged before this call, and the
    /// sequence of the last of those writes.
    pub(crate) async fn read(&self) -> Result<(&Store, u64), Failure> {
        // While the log is out of reach, this node acknowledges nothing more than it has.
        let acknowledged = self.engine.inspect(|state| state.head().sequence);
        let sequence = self.log.last_sequence().await.unwrap_or(acknowledged);
        self.store.reach(sequence).await.map_err(Unreachable::from)?;
        Ok((&self.store, sequence))
    }

    /// Answers once all that follows has happened: the deadlines that a moved clock has passed, say.
    pub(crate) async fn request_and_settle(
        &self,
        authority: Arc<Authority>,
        request: Request,
        mode: Mode,
    ) -> Result<Receipt, Failure> {
        self.request(authority, request, mode).await?;
        self.engine.submit(Command::Tick).await
    }

    /// The writer checks the authority.
    pub(crate) async fn request(
        &self,
        authority: Arc<Authority>,
        request: Request,
        mode: Mode,
    ) -> Result<Receipt, Failure> {
        self.engine.submit(mode.of(Command::request(authority, request))).await
    }

    async fn agent(&self, id: &AgentId) -> Result<Option<Arc<Agent>>, Failure> {
        let find = || self.engine.inspect(|state| state.registry().agent(id).cloned());
        if let Some(agent) = find() {
            return Ok(Some(agent));
        }
        // Another node may have just enrolled it.
        self.engine.reach(self.log.last_sequence().await?).await?;
        Ok(find())
    }
}
