//! Finding capacity on other exchanges, and calling the service that offers it (SADAR).

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use reqwest::header::AUTHORIZATION;
use reqwest::{Method, RequestBuilder};
use sep_events::id::TokenId;
use sep_events::sadar::{CONTEXT_HEADER, CONTEXT_TYPE, SignedManifest, Urn};
use sep_events::time::Timestamp;
use sep_outbound::Outbound;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tokio::sync::OnceCell;
use tokio::time::Instant;

use crate::calls;
use crate::session::Call;
use crate::token::{Granted, Token};
use crate::{Client, Error};

const CONTEXT_SECONDS: i64 = 60;
const MAX_TTL_SECONDS: u64 = 3600;
const MAX_ANSWER_BYTES: usize = 8 << 20;
/// A cache that reaches this many entries is cleared. Each entry is fetched again when it is next needed.
const MAX_REMEMBERED: usize = 1000;

/// What a client caches between calls to federated services.
#[derive(Default)]
pub(crate) struct Services {
    home: OnceCell<Home>,
    outbound: OnceCell<Outbound>,
    /// The service that each search found, with the time at which the search must be made again.
    found: Mutex<HashMap<String, (Arc<SignedManifest>, Instant)>>,
    /// Each service's access token. The key is the manifest's text, so a new version gets a new token.
    tokens: Mutex<HashMap<String, Arc<Token>>>,
}

/// The URN and the public keys of this client's own exchange, as a registry.
#[derive(Deserialize)]
struct Home {
    registry: Urn,
    jwks: Value,
}

fn remembered<V>(map: &Mutex<HashMap<String, V>>) -> MutexGuard<'_, HashMap<String, V>> {
    let mut map = map.lock().unwrap_or_else(PoisonError::into_inner);
    if map.len() >= MAX_REMEMBERED {
        map.clear();
    }
    map
}

impl Client {
    /// Returns the exchange's URN as a registry. A participant's entity URN is this one, followed by
    /// `:entity:` and the participant's id.
    pub async fn registry_urn(&self) -> Result<String, Error> {
        Ok(self.home().await?.registry.to_string())
    }

    /// Publishes this participant's manifest, which is a JWS. The agent must be the participant's admin.
    pub async fn publish_manifest(&self, manifest: &str) -> Result<(), Error> {
        self.put(&["federation", "manifest"], &json!({"manifest": manifest})).await
    }

    /// Searches this exchange and those that it is federated with. The response has the `items` that were
    /// found, and `gaps` that name whatever could not be searched.
    pub async fn search_federation(&self, search: &Value) -> Result<Value, Error> {
        self.session.json(calls::search(&["federation", "offerings"], search)?).await
    }

    /// Returns other registries' usage of this one in the month that contains `day`, or else in this month.
    pub async fn federation_usage(&self, day: Option<&str>) -> Result<Value, Error> {
        self.session.json(Call::get(&["federation", "usage"]).query("day", day)).await
    }

    /// Sends a message as [`Self::submit`] does, with a context token that the log keeps. The client must use
    /// [`Self::with_dpop`]. `context` holds the token's claims, and needs at least `business_process_id`.
    pub async fn submit_in_context(&self, message: &Value, context: &Value) -> Result<Value, Error> {
        let home = self.home().await?;
        let token = self
            .context_token(context, &home.registry, home.jwks.pointer("/keys/0").unwrap_or_default())
            .await?;
        let call = Call::new(Method::POST, &["messages"]).body(self.signed(message).await?);
        self.session.json(call.header(CONTEXT_HEADER, Some(&token)).repeatable()).await
    }

    /// Posts `request` to the first service that `search` finds, and returns the response, as a string if it
    /// is not JSON. `context` is as for [`Self::submit_in_context`]. The search result is cached until its
    /// time to live ends or the service is unavailable, and the service's token until it nears expiry. The
    /// call is retried only after a 401.
    pub async fn search_and_invoke(
        &self,
        search: &Value,
        request: &Value,
        context: &Value,
    ) -> Result<Value, Error> {
        let service = self.discover(search).await?;
        let kept = Arc::clone(remembered(&self.services.tokens).entry(service.to_string()).or_default());
        let invoke = async |token: &str| {
            let url = service.invokable_endpoint.as_ref().map_or("", |url| url.as_str());
            let context = self.context_token(context, &service.urn, &service.jwk().into()).await?;
            let call = self.proved(url, Some(token)).await?.header(AUTHORIZATION, format!("DPoP {token}"));
            let body = successful(call.header(CONTEXT_HEADER, context).json(request)).await?;
            // The call has taken effect, so a response that is not JSON must not look like a failure.
            Ok(serde_json::from_slice(&body).unwrap_or_else(|_| String::from_utf8_lossy(&body).into()))
        };
        let token = async |stale| kept.get_or_renew(stale, Box::pin(self.provision(&service))).await;
        let outcome = match token(None).await {
            Ok(first) => match invoke(&first).await {
                Err(Error::Refused { status: 401, .. }) => invoke(&token(Some(&first)).await?).await,
                outcome => outcome,
            },
            Err(error) => Err(error),
        };
        if let Err(Error::Unavailable(_)) = outcome {
            remembered(&self.services.found).remove(&search.to_string());
        }
        outcome
    }

    async fn discover(&self, search: &Value) -> Result<Arc<SignedManifest>, Error> {
        let (name, began) = (search.to_string(), Instant::now());
        if let Some((service, _)) =
            remembered(&self.services.found).get(&name).filter(|(_, until)| began < *until)
        {
            return Ok(Arc::clone(service));
        }
        let results = self.search_federation(search).await?;
        let callable = |found: &Value| {
            let manifest = SignedManifest::deserialize(found.get("manifest")?).ok()?;
            manifest.invokable_endpoint.as_ref().and(manifest.oidc_issuer.as_ref())?;
            manifest.require_active(Timestamp::now()).ok()?;
            let ttl =
                found.get("ttl_seconds")?.as_u64()?.min(manifest.ttl_seconds.into()).min(MAX_TTL_SECONDS);
            Some((Arc::new(manifest), began + Duration::from_secs(ttl)))
        };
        let (service, until) =
            (results.get("items").and_then(Value::as_array).into_iter().flatten().find_map(callable))
                .ok_or_else(|| {
                    Error::invalid(format_args!(
                        "no service that can be called was found; gaps: {}",
                        results.get("gaps").unwrap_or_default()
                    ))
                })?;
        remembered(&self.services.found).insert(name, (Arc::clone(&service), until));
        Ok(service)
    }

    /// Gets an access token for `service`, in exchange for an identity assertion from this client's own
    /// registry (RFC 7523).
    async fn provision(&self, service: &SignedManifest) -> Result<Granted, Error> {
        #[derive(Deserialize)]
        struct Metadata {
            issuer: String,
            token_endpoint: String,
        }
        #[derive(Deserialize)]
        struct Identity {
            assertion: String,
        }
        #[derive(Deserialize)]
        struct Issued {
            token_type: String,
            #[serde(flatten)]
            granted: Granted,
        }
        let issuer = service.oidc_issuer.as_ref().map_or("", |url| url.as_str());
        let discovery = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
        let metadata: Metadata = answer(self.guarded(Method::GET, &discovery).await?).await?;
        if metadata.issuer != issuer {
            return Err(Error::invalid("the service's issuer is not the one in its manifest"));
        }
        let asking = Call::new(Method::POST, &["federation", "identity"])
            .body(json!({"audience": issuer}).to_string());
        let Identity { assertion } = self.session.json(asking.repeatable()).await?;
        let form = [("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"), ("assertion", &assertion)];
        let Issued { token_type, granted } =
            answer(self.proved(&metadata.token_endpoint, None).await?.form(&form)).await?;
        // A hostile manifest could name another service's issuer, and then reuse any unbound token sent to
        // it.
        let is_bound = token_type.eq_ignore_ascii_case("DPoP");
        is_bound.then_some(granted).ok_or_else(|| Error::invalid("the service's token is not bound by DPoP"))
    }

    async fn context_token(&self, given: &Value, audience: &Urn, recipient: &Value) -> Result<String, Error> {
        let (signer, now) = (self.session.signer()?, Timestamp::now().unix_seconds());
        let defaults = json!({"intent_instance_id": TokenId::random(), "step_status": {"status": "urn:sadar:step_status:v1:success"}});
        let fixed = json!({
            "jti": TokenId::random(), "aud": audience, "iat": now, "exp": now + CONTEXT_SECONDS,
            "agent_id": self.home().await?.registry.agent(self.session.agent()),
            "cnf": {"jkt": sep_jose::thumbprint(&sep_jose::jwk(&signer.public_key()))},
        });
        let claims = [&defaults, given, &fixed]
            .into_iter()
            .filter_map(Value::as_object)
            .flatten()
            .map(|(name, value)| (name, value.clone()));
        sep_jose::encrypt(&signer.jws(CONTEXT_TYPE, claims.collect()).await?, recipient)
            .map_err(Error::invalid)
    }

    async fn home(&self) -> Result<&Home, Error> {
        self.services
            .home
            .get_or_try_init(|| {
                self.session.get_public(&["federation", ".well-known", "openid-configuration"])
            })
            .await
    }

    /// Starts a request through the outbound guard, because a service's URLs are untrusted. Loopback is
    /// allowed only if the exchange is itself a sandbox on loopback.
    async fn guarded(&self, method: Method, url: &str) -> Result<RequestBuilder, Error> {
        let guard = async || {
            let is_trial =
                self.session.is_on_loopback() && self.health().await?.get("sandbox") == Some(&json!(true));
            Ok::<_, Error>(Outbound::new(is_trial))
        };
        let outbound = self.services.outbound.get_or_try_init(guard).await?;
        outbound
            .request(method, url)
            .map_err(|failed| Error::invalid(format_args!("the service's URL is refused: {failed}")))
    }

    async fn proved(&self, url: &str, token: Option<&str>) -> Result<RequestBuilder, Error> {
        let request = self.guarded(Method::POST, url).await?;
        Ok(request.header("dpop", self.session.signer()?.proof(&Method::POST, url, token).await?))
    }
}

async fn successful(request: RequestBuilder) -> Result<Vec<u8>, Error> {
    let response = request.send().await.map_err(|error| Error::transport(&error))?;
    let (status, body) = (
        response.status(),
        sep_outbound::read_body(response, MAX_ANSWER_BYTES).await.map_err(Error::Unavailable)?,
    );
    if !status.is_success() {
        return Err(Error::from_answer(status, serde_json::from_slice(&body).unwrap_or_default()));
    }
    Ok(body)
}

async fn answer<T: DeserializeOwned>(request: RequestBuilder) -> Result<T, Error> {
    serde_json::from_slice(&successful(request).await?)
        .map_err(|_| Error::Unavailable("the service's answer cannot be read".to_owned()))
}

impl fmt::Debug for Services {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Services").finish_non_exhaustive()
    }
}
