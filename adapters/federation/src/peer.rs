//! Calling the anchor and other registries.

use std::convert::Infallible;
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use reqwest::header::AUTHORIZATION;
use reqwest::{Method, RequestBuilder};
use sep_engine::log::Unreachable;
use sep_events::id::TokenId;
use sep_events::sadar::{MANIFEST_TYPE, QueryScope, SignedManifest, Urn};
use sep_events::text::shorten;
use sep_events::time::Timestamp;
use sep_gateway::PublicUrl;
use sep_identity::assertion;
use sep_jose::Key;
use sep_outbound::Failed;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::Federation;
use super::config::{Access, MAX_TRUST_SECONDS};
use super::replica::Replica;
use super::wire::{ASSERTION_TYPE, REGISTRY_HEADER, Session};

const MAX_ANSWER_BYTES: usize = 8 << 20;
/// How long searches skip a peer after it has timed out.
const SKIP_AFTER_TIMEOUT: Duration = Duration::from_secs(30);
const KEY_LIFETIME: Duration = Duration::from_mins(1);
/// The pause before a failed request to the anchor is repeated.
const RETRY: Duration = Duration::from_secs(2);
const REPUBLISH: Duration = Duration::from_hours(1);

#[derive(Debug)]
pub(super) struct Peer {
    pub urn: Urn,
    pub access: Access,
    pub replica: Mutex<Replica>,
    fell_silent: std::sync::Mutex<Option<Instant>>,
    link: Mutex<Option<Arc<Link>>>,
}

/// A session with a peer. It holds a usage key, which `Debug` leaves out.
pub(super) struct Link {
    endpoint: String,
    usage_key: String,
    renew_at: Instant,
    pub scope: QueryScope,
    pub ttl_seconds: u32,
}

/// The anchor's key as it was last fetched, and when to fetch it again.
#[derive(Debug, Default)]
pub(super) struct AnchorKey(Mutex<(Option<Arc<Key>>, Option<Instant>)>);

enum PeerError {
    Unauthorized(Failed),
    Other(Failed),
}

impl Peer {
    pub(super) fn new(urn: Urn, access: Access) -> Self {
        let (replica, fell_silent) = (Mutex::new(Replica::empty()), std::sync::Mutex::default());
        Self { urn, access, replica, fell_silent, link: Mutex::default() }
    }

    pub(super) async fn within<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T, Failed>>,
    ) -> Result<T, Failed> {
        let fell_silent = || self.fell_silent.lock().unwrap_or_else(PoisonError::into_inner);
        if fell_silent().is_none_or(|since| since.elapsed() >= SKIP_AFTER_TIMEOUT) {
            if let Ok(outcome) = tokio::time::timeout(limit, call).await {
                return outcome;
            }
            *fell_silent() = Some(Instant::now());
        }
        Err("it did not answer in time".to_owned())
    }
}

/// Publishes the registry's manifest, and again from time to time in case the anchor has lost it.
pub async fn keep_published(federation: Arc<Federation>) -> Infallible {
    let (version, mut has_failed) = (Timestamp::now().since(Timestamp::EPOCH).num_milliseconds(), false);
    while let Some(anchor) = &federation.config.anchor {
        let outcome = federation.publish(anchor, version).await;
        if let (Err(cause), false) = (&outcome, has_failed) {
            tracing::warn!(%cause, "the anchor has not taken this registry's manifest; trying on");
        }
        has_failed = outcome.is_err();
        tokio::time::sleep(if has_failed { RETRY } else { REPUBLISH }).await;
    }
    std::future::pending().await
}

impl Federation {
    async fn publish(&self, anchor: &PublicUrl, version: i64) -> Result<(), Failed> {
        let (config, url) = (&self.config, &self.gateway.url);
        let fields = [
            ("urn", json!(config.urn)),
            ("version", json!(version)),
            ("lifecycle", json!(config.lifecycle)),
            ("deprecated_date", json!(config.deprecated_date)),
            ("jwks", self.key.jwks()),
            ("ttl_seconds", json!(config.ttl_seconds)),
            ("invokable_endpoint", json!(self.issuer())),
            ("oidc_issuer", json!(self.issuer())),
            ("a2a_card_uri", json!(url.join("/.well-known/agent-card.json"))),
            ("paymentSupport", json!({"tiers": config.tiers})),
        ];
        let manifest = self
            .key
            .sign(MANIFEST_TYPE, &fields.into_iter().filter(|(_, value)| !value.is_null()).collect())?;
        let request = self.outbound.request(Method::POST, &anchor.join("/registries"))?;
        let taken: Value = answer(request.json(&json!({"manifest": manifest}))).await?;
        if taken.get("version").and_then(Value::as_i64).is_some_and(|in_force| in_force > version) {
            tracing::warn!(
                "the anchor keeps a later manifest: another node's, or one from before the clock was set back"
            );
        }
        Ok(())
    }

    /// Returns the anchor's key, from a cache. If the anchor is down the last key stays in use, so callers
    /// that already have a token are not locked out.
    pub(super) async fn anchor_key(&self, anchor: &PublicUrl) -> Result<Arc<Key>, Unreachable> {
        let (key, due) = &mut *self.anchor_key.0.lock().await;
        if due.is_none_or(|due| due <= Instant::now()) {
            let fetch = async {
                Key::of_set(&answer(self.outbound.request(Method::GET, &anchor.join("/jwks.json"))?).await?)
            };
            let fetched = fetch
                .await
                .inspect_err(|cause| tracing::warn!(%cause, "the anchor's key could not be fetched"))
                .ok();
            *due =
                Some(Instant::now() + if fetched.is_some() || key.is_some() { KEY_LIFETIME } else { RETRY });
            *key = fetched.map(Arc::new).or(key.take());
        }
        key.clone().ok_or_else(|| {
            Unreachable::new("fetching the anchor's key", "this registry's own log has the cause")
        })
    }

    /// Sends `peer` a `GET`, or a `POST` if there is a `body`. A session is opened or renewed as needed.
    pub(super) async fn ask<T: DeserializeOwned>(
        &self,
        peer: &Peer,
        path: &str,
        body: Option<&Value>,
    ) -> Result<(T, Arc<Link>), Failed> {
        let attempt = async |link: Arc<Link>| {
            let method = if body.is_some() { Method::POST } else { Method::GET };
            let request = self
                .proved(method, &format!("{}{path}", link.endpoint), &link.usage_key)
                .map_err(PeerError::Other)?;
            Ok((answer(body.into_iter().fold(request, RequestBuilder::json)).await?, link))
        };
        let link = self.link(peer, None).await?;
        match attempt(Arc::clone(&link)).await {
            Err(PeerError::Unauthorized(_)) => Ok(attempt(self.link(peer, Some(&link)).await?).await?),
            outcome => Ok(outcome?),
        }
    }

    async fn link(&self, peer: &Peer, stale: Option<&Arc<Link>>) -> Result<Arc<Link>, Failed> {
        let mut current = peer.link.lock().await;
        let is_good = |link: &&Arc<Link>| {
            Instant::now() < link.renew_at && stale.is_none_or(|stale| !Arc::ptr_eq(stale, link))
        };
        if let Some(link) = current.as_ref().filter(is_good) {
            return Ok(Arc::clone(link));
        }
        Ok(Arc::clone(current.insert(Arc::new(Box::pin(self.connect(peer)).await?))))
    }

    async fn connect(&self, peer: &Peer) -> Result<Link, Failed> {
        #[derive(Deserialize)]
        struct Granted {
            access_token: String,
            /// The manifest of the peer that the token is for.
            manifest: SignedManifest,
        }
        let endpoint = self.config.anchor.as_ref().ok_or("there is no anchor")?.join("/token");
        let (own, now) = (self.urn(), Timestamp::now().unix_seconds());
        let claims = json!({"iss": own, "sub": own, "aud": endpoint, "iat": now, "exp": now + 60, "jti": TokenId::random()});
        let form = [
            ("grant_type", "client_credentials"),
            ("client_assertion_type", assertion::TYPE),
            ("client_assertion", &self.key.sign(ASSERTION_TYPE, &claims)?),
            ("audience", &peer.urn.to_string()),
            ("scope", peer.access.as_str()),
        ];
        let granted = answer(self.outbound.request(Method::POST, &endpoint)?.form(&form)).await;
        let Granted { access_token, manifest } =
            granted.map_err(|error| format!("the anchor: {}", Failed::from(error)))?;
        let endpoint = manifest
            .invokable_endpoint
            .as_ref()
            .filter(|_| manifest.urn == peer.urn)
            .ok_or("its manifest names no endpoint")?
            .to_string();

        let session: Session =
            answer(self.proved(Method::POST, &format!("{endpoint}/sessions"), &access_token)?).await?;
        Ok(Link {
            endpoint,
            usage_key: self.key.decrypt(&session.usage_key)?,
            renew_at: Instant::now()
                + Duration::from_secs(session.expires_in.min(MAX_TRUST_SECONDS).into()).mul_f32(0.9),
            scope: session.scope,
            ttl_seconds: manifest.ttl_seconds.min(MAX_TRUST_SECONDS),
        })
    }

    fn proved(&self, method: Method, url: &str, token: &str) -> Result<RequestBuilder, Failed> {
        let proof = self
            .key
            .sign(sep_jose::PROOF_TYPE, &sep_jose::proof_claims(method.as_str(), url, Some(token)))?;
        let request = self.outbound.request(method, url)?;
        Ok(request
            .header(REGISTRY_HEADER, self.urn().to_string())
            .header(AUTHORIZATION, format!("DPoP {token}"))
            .header("dpop", proof))
    }
}

async fn answer<T: DeserializeOwned>(request: RequestBuilder) -> Result<T, PeerError> {
    let response = request.send().await.map_err(sep_outbound::cause).map_err(PeerError::Other)?;
    let (status, body) = (
        response.status(),
        sep_outbound::read_body(response, MAX_ANSWER_BYTES).await.map_err(PeerError::Other)?,
    );
    if status.is_success() {
        return serde_json::from_slice(&body)
            .map_err(|flaw| PeerError::Other(format!("its answer cannot be read: {flaw}")));
    }
    let problem: Value = serde_json::from_slice(&body).unwrap_or_default();
    let reason = format!(
        "{status}: {}",
        shorten(problem.get("error_description").and_then(Value::as_str).unwrap_or_default(), 500)
    );
    Err(if status == reqwest::StatusCode::UNAUTHORIZED {
        PeerError::Unauthorized(reason)
    } else {
        PeerError::Other(reason)
    })
}

impl From<PeerError> for Failed {
    fn from(error: PeerError) -> Self {
        let (PeerError::Unauthorized(reason) | PeerError::Other(reason)) = error;
        reason
    }
}

impl std::fmt::Debug for Link {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Link").field("endpoint", &self.endpoint).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_peer_is_left_alone_for_a_while_after_silence_but_not_after_a_refusal() {
        let peer = Peer::new("urn:sadar:registry:north:primary".parse().unwrap(), Access::Forward);
        let limit = Duration::from_secs(1);
        let is_asked = async || peer.within(limit, ready(Ok(()))).await.is_ok();

        peer.within::<()>(limit, ready(Err("refused".to_owned()))).await.unwrap_err();
        assert!(is_asked().await);

        peer.within::<()>(limit, pending()).await.unwrap_err();
        tokio::time::advance(SKIP_AFTER_TIMEOUT.saturating_sub(limit)).await;
        assert!(!is_asked().await);
        tokio::time::advance(limit).await;
        assert!(is_asked().await);
    }
}
