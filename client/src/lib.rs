//! A client for the `sep` exchange. It gets and renews tokens, signs messages, and retries
//! whatever is safe to retry.
//!
//! ```no_run
//! # async fn example(secret: &str, pem: &str) -> Result<(), Box<dyn std::error::Error>> {
//! use sep_client::typed::Act;
//! use sep_client::{Client, SigningKey};
//!
//! let client = Client::new("http://127.0.0.1:8470", "agent:bot@law-firm", secret)?
//!     .with_key(SigningKey::from_pem(pem)?);
//! let chain = client.typed().chain(&"chain-1".parse()?).await?;
//! if let Some(terms_hash) = chain.terms_hash {
//!     let answer = client.typed().act(&chain.id, &Act::Confirm { terms_hash, condition: None }).await?;
//!     println!("waits for an approver: {}", answer.approval_id.is_some());
//! }
//! # Ok(())
//! # }
//! ```

pub mod adapter;
pub mod typed;

mod audit;
mod calls;
mod catalogue;
mod chains;
mod deliverables;
mod enrolment;
mod erasure;
mod error;
mod event;
mod events;
mod federation;
mod http;
mod inbox;
mod payments;
mod rails;
mod session;
mod sidecar;
mod signer;
mod signing;
mod token;
mod untyped;

use std::path::Path;

use reqwest::Method;
pub use sep_events::crypto::{PublicKey, SigningKey};
pub use sep_events::id::{ChainId, EdgeId, ParticipantId};
use sep_events::json::{Document, typed};
pub use sep_events::time::{TimeDelta, Timestamp};
use serde::Deserialize;
use serde_json::{Value, json};

pub use self::error::Error;
pub use self::event::{Event, Fact};
pub use self::events::Events;
pub use self::inbox::Inbox;
use self::session::{Call, Session};
use self::sidecar::Sidecar;
use self::signer::Signer;
use self::token::Token;

/// One agent's connection to an exchange.
#[derive(Debug)]
pub struct Client {
    session: Session,
    services: federation::Services,
}

/// One page of a list.
#[derive(Debug, Deserialize)]
#[non_exhaustive]
pub struct Page<T = Value> {
    pub items: Vec<T>,
    /// The value to pass as `after` to get the next page. It is `None` on the last page.
    pub next: Option<u64>,
}

impl Client {
    /// Creates a client that logs in with a client secret. It makes no request: the first call logs in.
    pub fn new(url: &str, client_id: &str, client_secret: &str) -> Result<Self, Error> {
        Ok(Self::of(Session::new(url, client_id, Some(client_secret.to_owned()))?))
    }

    fn of(session: Session) -> Self {
        Self { session, services: federation::Services::default() }
    }

    /// Creates a client that has no secret, and logs in with its signing key.
    pub fn from_key(url: &str, client_id: &str, key: SigningKey) -> Result<Self, Error> {
        Ok(Self::of(Session::new(url, client_id, None)?).with_key(key))
    }

    /// Creates a client from a credentials file, such as `sep enrol agent` writes.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Credentials {
            url: String,
            client_id: String,
            client_secret: Option<String>,
            private_key: Option<String>,
        }
        let invalid = |problem: &dyn std::fmt::Display| {
            Error::invalid(format_args!("{}: {problem}", path.as_ref().display()))
        };
        let text = std::fs::read(&path).map_err(|problem| invalid(&problem))?;
        let file: Credentials = Document::parse(&text)
            .and_then(|document| typed(&document.fields))
            .map_err(|problem| invalid(&problem))?;
        let key = file
            .private_key
            .as_deref()
            .map(SigningKey::from_pem)
            .transpose()
            .map_err(|problem| invalid(&problem))?;
        let client = Self::of(Session::new(&file.url, &file.client_id, file.client_secret)?);
        Ok(key.into_iter().fold(client, Self::with_key))
    }

    /// Creates a client that holds no credential, and signs through the sidecar at `url`, which `sep sidecar`
    /// prints. Its tokens are bound to the sidecar's key. Send its messages with [`Self::submit`].
    pub async fn from_sidecar(url: &str) -> Result<Self, Error> {
        let (sidecar, identity) = Sidecar::connect(url).await?;
        let mut session = Session::new(&identity.url, &identity.client_id, None)?;
        session.signer = Some(Signer::Sidecar(Box::new(sidecar)));
        Ok(Self::of(session).with_dpop())
    }

    /// Binds the client's tokens to its key (DPoP), so that a stolen token is useless.
    #[must_use]
    pub fn with_dpop(mut self) -> Self {
        self.session.is_bound = true;
        self
    }

    /// Returns the public half of the client's signing key, if it has one.
    pub fn public_key(&self) -> Option<PublicKey> {
        self.session.signer.as_ref().map(Signer::public_key)
    }

    /// Returns the participant that this agent acts for.
    pub fn participant_id(&self) -> &ParticipantId {
        self.session.agent().participant()
    }

    /// Starts with a token from [`Self::token`], so that a short-lived program need not log in on every run.
    /// If the token is no longer valid, the client logs in as usual.
    #[must_use]
    pub fn with_token(mut self, token: String) -> Self {
        self.session.token = Token::of(token);
        self
    }

    /// Returns the current access token. It logs in first if there is none, or if the token is about to
    /// expire.
    pub async fn token(&self) -> Result<String, Error> {
        self.session.token().await
    }

    /// Sets the key that [`Self::sign`] uses: the one that the agent was enrolled with.
    #[must_use]
    pub fn with_key(mut self, key: SigningKey) -> Self {
        self.session.signer = Some(Signer::Key(Box::new(key)));
        self
    }

    /// Fills in the header fields that `message` lacks, and signs it. Keep the result until it is
    /// acknowledged: sending the same text again is always safe.
    pub fn sign(&self, message: &Value) -> Result<String, Error> {
        signing::sign(message, self.session.agent(), self.key()?)
    }

    fn key(&self) -> Result<&SigningKey, Error> {
        match self.session.signer()? {
            Signer::Key(key) => Ok(key),
            Signer::Sidecar(_) => Err(Error::invalid("the key is in the sidecar; use submit")),
        }
    }

    async fn signed(&self, message: &Value) -> Result<String, Error> {
        match self.session.signer()? {
            Signer::Key(_) => self.sign(message),
            Signer::Sidecar(sidecar) => sidecar.message(message).await,
        }
    }

    /// Signs `message` and sends it. To be able to send it again safely after a crash, give `message` its own
    /// `message_id` and `timestamp`.
    pub async fn submit(&self, message: &Value) -> Result<Value, Error> {
        self.send(&self.signed(message).await?).await
    }

    /// Sends a signed message, and returns its `MessageAcknowledgment`. If that has an `approval_id`,
    /// the message waits for an approver.
    pub async fn send(&self, signed: &str) -> Result<Value, Error> {
        self.send_traced(signed, None).await
    }

    /// Returns the exchange's time (`now`), its `public_key` and whether it is a `sandbox`. Fails if the
    /// exchange cannot accept messages.
    pub async fn health(&self) -> Result<Value, Error> {
        self.session.get_public(&["health"]).await
    }

    /// Moves a sandbox's clock forward to an RFC 3339 time.
    pub async fn move_clock(&self, now: &str) -> Result<Value, Error> {
        self.session
            .json(Call::new(Method::POST, &["sandbox", "clock"]).body(json!({"now": now}).to_string()))
            .await
    }

    async fn put(&self, path: &[&str], document: &Value) -> Result<(), Error> {
        self.session
            .call(Call::new(Method::PUT, path).body(document.to_string()).repeatable())
            .await
            .map(drop)
    }
}
