//! Fetches and caches an identity provider's keys.

use std::fmt;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use axum::BoxError;
use sep_engine::log::Unreachable;
use sep_gateway::is_private_channel;
use sep_jose::{Jwt, Key};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use tokio::time::Instant;
use url::Url;

use super::{IssuerError, Settings};

const FRESH: Duration = Duration::from_mins(5);
/// How long cached keys stay in use while their provider is down.
const STALE: Duration = Duration::from_hours(1);
/// The least time between fetches. Anyone can send an unknown `kid`, and that must not flood the provider.
const BETWEEN_FETCHES: Duration = Duration::from_secs(5);
const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 256 << 10;

pub(super) struct Issuer {
    pub settings: Settings,
    http: reqwest::Client,
    keys: RwLock<Option<Arc<KeySet>>>,
    last_fetch: tokio::sync::Mutex<Option<Instant>>,
}

pub(super) struct KeySet {
    pub fetched: Instant,
    pub keys: Vec<(Option<String>, Key)>,
}

impl KeySet {
    pub(super) fn candidates<'a>(&'a self, jwt: &'a Jwt<'_>) -> impl Iterator<Item = &'a Key> {
        self.keys
            .iter()
            .filter(|(id, _)| jwt.header.kid.is_none() || *id == jwt.header.kid)
            .map(|(_, key)| key)
    }
}

impl Issuer {
    pub(super) fn new(settings: Settings) -> Result<Self, IssuerError> {
        let own = Url::parse(&settings.issuer).ok().filter(is_private_channel);
        let Some(own) = own.filter(|_| settings.jwks_uri.as_ref().is_none_or(is_private_channel)) else {
            return Err(IssuerError::Insecure(settings.issuer));
        };
        let mut http =
            reqwest::Client::builder().redirect(reqwest::redirect::Policy::none()).timeout(FETCH_TIMEOUT);
        if settings.jwks_uri.as_ref().unwrap_or(&own).scheme() == "http" {
            http = http.no_proxy().tls_certs_only([]);
        }
        Ok(Self {
            settings,
            http: http.build()?,
            keys: RwLock::default(),
            last_fetch: tokio::sync::Mutex::default(),
        })
    }

    pub(super) async fn keys_for(&self, jwt: &Jwt<'_>) -> Result<Arc<KeySet>, Unreachable> {
        let cached = |age| {
            self.keys
                .read()
                .unwrap_or_else(PoisonError::into_inner)
                .clone()
                .filter(|keys| keys.fetched.elapsed() < age)
        };
        if let Some(keys) = cached(FRESH).filter(|keys| keys.candidates(jwt).next().is_some()) {
            return Ok(keys);
        }
        let mut last_fetch = self.last_fetch.lock().await;
        if last_fetch.is_none_or(|last| last.elapsed() >= BETWEEN_FETCHES) {
            // The time is set before and after the fetch, so that neither a cancelled caller nor a slow
            // provider makes the waiting callers each fetch in turn.
            *last_fetch = Some(Instant::now());
            match self.fetch_keys().await {
                Ok(keys) => *self.keys.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::new(keys)),
                Err(cause) => {
                    tracing::warn!(issuer = self.settings.issuer, %cause, "cannot fetch an issuer's keys");
                }
            }
            *last_fetch = Some(Instant::now());
        }
        cached(STALE).ok_or_else(|| Unreachable::new("fetching the issuer's keys", "it did not give them"))
    }

    async fn fetch_keys(&self) -> Result<KeySet, BoxError> {
        #[derive(Deserialize)]
        struct Discovery {
            issuer: String,
            jwks_uri: Url,
        }
        #[derive(Deserialize)]
        struct Jwks {
            keys: Vec<Map<String, Value>>,
        }
        let Settings { issuer, jwks_uri, .. } = &self.settings;
        let uri = if let Some(uri) = jwks_uri {
            uri.clone()
        } else {
            let found: Discovery = self
                .get(&format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/')))
                .await?;
            // The provider's metadata must not be able to direct the exchange's requests to another host.
            if found.issuer != *issuer || found.jwks_uri.origin() != Url::parse(issuer)?.origin() {
                return Err("its metadata names another issuer or host; set jwks_uri".into());
            }
            found.jwks_uri
        };
        let Jwks { keys } = self.get(uri.as_str()).await?;
        let usable = keys
            .iter()
            .filter(|jwk| jwk.get("use").is_none_or(|purpose| purpose == "sig"))
            .filter_map(|jwk| {
                Some((jwk.get("kid").and_then(Value::as_str).map(str::to_owned), Key::from_jwk(jwk).ok()?.0))
            });
        Ok(KeySet { fetched: Instant::now(), keys: usable.collect() })
    }

    async fn get<T: DeserializeOwned>(&self, url: &str) -> Result<T, BoxError> {
        let response = self.http.get(url).send().await?.error_for_status()?;
        let body = sep_outbound::read_body(response, MAX_DOCUMENT_BYTES).await?;
        Ok(serde_json::from_slice(&body)?)
    }
}

impl fmt::Debug for Issuer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.fmt(f)
    }
}
