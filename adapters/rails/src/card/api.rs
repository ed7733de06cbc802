//! The part of Stripe's API that we use.

use std::collections::HashMap;

use reqwest::{Method, RequestBuilder, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::http::{AT_START, Endpoint, Response};
use crate::job::{Job, Stop};
use crate::setup_error::SetupError;

const API_URL: &str = "https://api.stripe.com";
const API_VERSION: &str = "2026-12-16.endive";
const MAX_LIST_PAGES: usize = 200;
const SUSPECT: [&str; 5] = ["stolen_card", "lost_card", "pickup_card", "fraudulent", "merchant_blacklist"];

/// Used in place of a Connect account's id to mean the platform's own Stripe account.
pub(crate) const PLATFORM: &str = "platform";

pub(super) type Form = Vec<(String, String)>;

pub(super) fn form<const N: usize>(fields: [(&str, &dyn std::fmt::Display); N]) -> Form {
    fields.iter().map(|(name, value)| ((*name).to_owned(), value.to_string())).collect()
}

/// Returns the metadata from which a lookup or a webhook can tell which operation a Stripe object belongs to.
pub(super) fn metadata(job: &Job<'_>) -> Form {
    form([
        ("metadata[sep_chain_id]", job.chain_id),
        ("metadata[sep_edge_id]", &job.request.edge_id),
        ("metadata[sep_operation_id]", &job.request.operation_id),
    ])
}

pub(super) struct Stripe {
    http: reqwest::Client,
    base: Endpoint,
    secret_key: String,
}

/// A Stripe client that acts as one account.
#[derive(Clone, Copy)]
pub(super) struct Account<'a> {
    stripe: &'a Stripe,
    pub id: &'a str,
}

/// A Stripe object: the fields that all objects have, and those of its own type in `T`.
#[derive(Debug, Deserialize)]
pub(crate) struct Object<T> {
    pub id: String,
    /// A deleted object has none.
    #[serde(default)]
    pub created: i64,
    #[serde(default)]
    pub metadata: Option<HashMap<String, String>>,
    #[serde(flatten)]
    pub fields: T,
}

impl<T> Object<T> {
    pub(crate) fn tag(&self, name: &str) -> Option<&str> {
        Some(self.metadata.as_ref()?.get(name)?)
    }

    pub(super) fn is_for(&self, job: &Job<'_>) -> bool {
        self.tag("sep_operation_id") == Some(&job.request.operation_id.to_string())
    }
}

pub(super) type Intent = Object<IntentFields>;

#[derive(Debug, Deserialize)]
pub(crate) struct IntentFields {
    pub status: String,
    pub amount: u64,
    pub amount_received: Option<u64>,
    pub client_secret: Option<String>,
    pub last_payment_error: Option<Refusal>,
    #[serde(default)]
    pub latest_charge: Value,
    #[serde(default)]
    pub payment_method: Value,
    #[serde(default)]
    pub next_action: Value,
}

#[derive(Debug, Deserialize)]
pub(super) struct RefundFields {
    pub status: String,
    pub amount: u64,
}

impl RefundFields {
    pub(super) fn has_failed(&self) -> bool {
        matches!(&*self.status, "failed" | "canceled")
    }
}

/// An error by which Stripe says that it understood a request and did not carry it out.
#[derive(Debug, Deserialize)]
pub(crate) struct Refusal {
    #[serde(rename = "type")]
    kind: Option<String>,
    code: Option<String>,
    decline_code: Option<String>,
    advice_code: Option<String>,
    pub payment_intent: Option<Box<Intent>>,
    #[serde(default)]
    pub payment_method: Value,
}

impl Refusal {
    /// Returns the most specific error code. Stripe's message is not passed on, because it can quote ids.
    pub(super) fn reason(&self) -> &str {
        // Stripe advises against telling a cardholder that its card is suspected.
        let decline_code = self
            .decline_code
            .as_deref()
            .map(|code| if SUSPECT.contains(&code) { "generic_decline" } else { code });
        decline_code.or(self.code.as_deref()).or(self.kind.as_deref()).unwrap_or("refused")
    }

    pub(super) fn has_code(&self, codes: &[&str]) -> bool {
        [&self.code, &self.decline_code].into_iter().flatten().any(|code| codes.contains(&&**code))
    }

    /// Returns whether the payer can put this right by passing 3-D Secure, on a first try or a later one.
    pub(super) fn needs_authentication(&self) -> bool {
        self.has_code(&["authentication_required", "payment_intent_authentication_failure"])
    }

    /// Turns the refusal into a decline, with whose doing it is. The card networks charge for a useless retry.
    pub(super) fn stop(&self) -> Stop {
        let stop = Stop::declined(self.reason());
        if self.has_code(&["account_invalid"]) {
            Stop::declined("the payee's Stripe account is closed, or no longer connected")
                .by_payee()
                .for_good()
        } else if self.has_code(&SUSPECT)
            || self.advice_code.as_deref().is_some_and(|advice| advice != "try_again_later")
        {
            stop.for_good()
        } else if self.kind.as_deref() == Some("card_error")
            || self.has_code(&["card_declined", "resource_missing"])
        {
            stop
        } else {
            stop.by_rail()
        }
    }
}

impl Stripe {
    pub(super) fn new(url: Option<Endpoint>, secret_key: String) -> Result<Self, SetupError> {
        let base = url
            .map_or_else(|| Endpoint::try_from(API_URL.to_owned()), Ok)
            .map_err(|problem| SetupError::of("api_url", problem))?;
        Ok(Self {
            http: base.client().build().map_err(|error| SetupError::of("stripe", error))?,
            base,
            secret_key,
        })
    }

    /// Fails if Stripe refuses the key.
    pub(super) async fn check_key(&self) -> Result<(), SetupError> {
        let request = self.on(PLATFORM).request(Method::GET, &["customers"]).query(&[("limit", "1")]);
        match Response::to(request.timeout(AT_START)).await.map(|response| response.status) {
            Ok(StatusCode::UNAUTHORIZED) => {
                Err(SetupError::of("stripe.secret_key", "Stripe does not know this key"))
            }
            Ok(StatusCode::FORBIDDEN) => {
                Err(SetupError::of("stripe.secret_key", "this restricted key may not read customers"))
            }
            Ok(_) => Ok(()),
            Err(stop) => {
                tracing::warn!(?stop, "Stripe is out of reach, so its key is not checked");
                Ok(())
            }
        }
    }

    pub(super) fn on<'a>(&'a self, account: &'a str) -> Account<'a> {
        Account { stripe: self, id: account }
    }
}

impl Account<'_> {
    pub(super) async fn get<T: DeserializeOwned>(self, path: &[&str]) -> Result<Result<T, Refusal>, Stop> {
        outcome(&Response::to(self.request(Method::GET, path)).await?)
    }

    pub(super) async fn intent(self, id: &str) -> Result<Intent, Stop> {
        let request =
            self.request(Method::GET, &["payment_intents", id]).query(&[("expand[]", "latest_charge")]);
        // Another key, such as one for test mode, would not find the intent, so its absence proves nothing.
        outcome(&Response::to(request).await?)?.map_err(|refusal| {
            if refusal.has_code(&["account_invalid"]) {
                refusal.stop()
            } else {
                Stop::unknown(format_args!("Stripe answered {}", refusal.reason()))
            }
        })
    }

    /// Posts `form` under the idempotency `key`. A key must always be sent with the same form.
    pub(super) async fn post<T: DeserializeOwned>(
        self,
        path: &[&str],
        key: &str,
        form: &Form,
    ) -> Result<Result<T, Refusal>, Stop> {
        outcome(
            &Response::to(self.request(Method::POST, path).header("Idempotency-Key", key).form(form)).await?,
        )
    }

    /// Captures or cancels an intent, and returns the refusal if there is one. Stripe replays a 500 under the same
    /// key, and does either once at most, so each try has a new key.
    pub(super) async fn act(
        self,
        intent: &str,
        action: &str,
        job: &Job<'_>,
    ) -> Result<Option<Refusal>, Stop> {
        let key = format!("{}/{action}/{}", job.request.operation_id, crate::job::new_secret());
        Ok(self.post::<Intent>(&["payment_intents", intent, action], &key, &Form::new()).await?.err())
    }

    /// Lists every object created at or after `since`, and perhaps up to a page of older ones. It uses a list
    /// because Stripe's search lags behind writes.
    pub(super) async fn list<T: DeserializeOwned>(
        self,
        path: &str,
        filter: &[(&str, &str)],
        since: i64,
    ) -> Result<Vec<Object<T>>, Stop> {
        #[derive(Deserialize)]
        struct List<T> {
            data: Vec<Object<T>>,
            has_more: bool,
        }
        let mut found: Vec<Object<T>> = Vec::new();
        for _ in 0..MAX_LIST_PAGES {
            let after: Vec<_> =
                found.last().map(|last| ("starting_after", last.id.clone())).into_iter().collect();
            let request =
                self.request(Method::GET, &[path]).query(filter).query(&[("limit", "100")]).query(&after);
            let List { data, has_more } = Response::to(request).await?.success()?;
            found.extend(data);
            if !has_more || found.last().is_none_or(|oldest| oldest.created < since) {
                return Ok(found);
            }
        }
        Err(Stop::unknown("there are too many objects at Stripe to look through"))
    }

    fn request(self, method: Method, path: &[&str]) -> RequestBuilder {
        let Stripe { http, base, secret_key } = self.stripe;
        let request = http
            .request(method, base.at(&[&["v1"], path].concat()))
            .bearer_auth(secret_key)
            .header("Stripe-Version", API_VERSION);
        if self.id == PLATFORM { request } else { request.header("Stripe-Account", self.id) }
    }
}

/// Reads a response as a success or a refusal. Only a 400, 402 or 404, or a 403 for an account that is gone,
/// shows that nothing happened. A bad key, a conflict, a rate limit or a server error leaves the outcome unknown.
fn outcome<T: DeserializeOwned>(response: &Response) -> Result<Result<T, Refusal>, Stop> {
    #[derive(Deserialize)]
    struct Failure {
        error: Refusal,
    }
    if response.status == StatusCode::FORBIDDEN
        && let Ok(Failure { error }) = response.read()
        && error.has_code(&["account_invalid"])
    {
        return Ok(Err(error));
    }
    if !matches!(
        response.status,
        StatusCode::BAD_REQUEST | StatusCode::PAYMENT_REQUIRED | StatusCode::NOT_FOUND
    ) {
        return response.success().map(Ok);
    }
    let Failure { error } = response.read()?;
    if error.kind.as_deref() == Some("idempotency_error")
        || matches!(error.code.as_deref(), Some("rate_limit" | "lock_timeout"))
    {
        return Err(Stop::unknown(format_args!("Stripe answered {}", error.reason())));
    }
    Ok(Err(error))
}
