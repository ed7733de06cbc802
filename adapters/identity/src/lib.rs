//! Proving who is calling, and giving out the tokens that prove it.
//!
//! The [`Authenticator`] turns any proof into a principal. The other services are the ways of getting a
//! token: an agent's own login, a person's login, and a person's consent to an application.

pub mod assertion;
pub mod dpop;
pub mod grants;
pub mod redirect;
pub mod self_described;

mod agent_sig;
mod authenticator;
mod consents;
mod denial;
mod issuers;
mod logins;
mod people;
mod preferences;
mod token_service;
mod tokens;

use std::sync::Arc;

use sep_events::id::ExchangeId;
use sep_gateway::Gateway;
use sep_gateway::storage::Secrets;
use sep_outbound::Outbound;

pub use self::authenticator::{Authenticator, ContextReader};
pub use self::consents::{Allowed, Consents, Redemption, narrowed};
pub use self::denial::Denial;
use self::grants::Grants;
pub use self::issuers::{IssuerError, Issuers};
pub use self::logins::{Logins, PASSWORD_CHARS};
pub use self::people::People;
pub use self::preferences::Preferences;
pub use self::token_service::{ClientProof, Issued, TokenService};
use self::tokens::Tokens;

/// The dependencies that the identity services are built from.
#[derive(Debug)]
pub struct Parts {
    pub gateway: Arc<Gateway>,
    pub exchange_id: ExchangeId,
    pub issuers: Issuers,
    pub logins: Arc<Logins>,
    /// The reader of SADAR context tokens. It is `None` if the exchange is not set up for federation.
    pub contexts: Option<Arc<dyn ContextReader>>,
    /// Fetches the metadata documents of applications.
    pub outbound: Arc<Outbound>,
    /// The ids of proofs that have been used.
    pub proofs: Secrets,
    pub grants: Secrets,
    pub devices: Secrets,
}

/// The services, wired together.
#[derive(Debug)]
pub struct Identity {
    pub authenticator: Arc<Authenticator>,
    pub tokens: Arc<TokenService>,
    pub consents: Arc<Consents>,
    pub people: Arc<People>,
}

impl Identity {
    pub fn new(
        Parts { gateway, exchange_id, issuers, logins, contexts, outbound, proofs, grants, devices }: Parts,
    ) -> Self {
        let key = gateway.exchange.key();
        let authenticator = Arc::new(Authenticator {
            gateway: Arc::clone(&gateway),
            tokens: Tokens::new(exchange_id, key),
            issuers,
            contexts,
            proofs,
        });
        let tokens = Arc::new(TokenService {
            gateway: Arc::clone(&gateway),
            authenticator: Arc::clone(&authenticator),
        });
        let grants = Grants { key: key.clone(), given: grants, devices };
        Self {
            consents: Arc::new(Consents {
                gateway: Arc::clone(&gateway),
                tokens: Arc::clone(&tokens),
                grants,
                outbound,
            }),
            people: Arc::new(People { gateway, tokens: Arc::clone(&tokens), logins }),
            authenticator,
            tokens,
        }
    }
}
