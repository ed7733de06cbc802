//! Authenticated HTTP calls, with token renewal and retries.

use std::fmt;
use std::time::Duration;

use reqwest::header::{AUTHORIZATION, CONTENT_TYPE};
use reqwest::{Method, RequestBuilder, Response, Url};
use sep_events::id::AgentId;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::http::{http_client, perform};
use crate::signer::Signer;
use crate::token::{Granted, Token};

/// The pauses before each retry.
const BACKOFF: [Duration; 4] =
    [Duration::from_millis(100), Duration::from_millis(400), Duration::from_secs(1), Duration::from_secs(2)];

/// Together these outlast a minute.
const RATE_PAUSE: Duration = Duration::from_secs(5);
const RATE_PAUSES: usize = 14;

pub(crate) struct Session {
    http: reqwest::Client,
    base: Url,
    agent: AgentId,
    /// The client secret. Without one, the agent logs in with its key.
    secret: Option<String>,
    pub signer: Option<Signer>,
    /// Whether tokens are bound to the signer's key (DPoP).
    pub is_bound: bool,
    pub token: Token,
}

/// A request below `/api/v1`.
#[derive(Clone)]
pub(crate) struct Call<'a> {
    method: Method,
    path: Vec<&'a str>,
    query: Vec<(&'static str, String)>,
    body: Option<String>,
    headers: Vec<(&'static str, &'a str)>,
    repeatable: bool,
}

impl<'a> Call<'a> {
    pub(crate) fn new(method: Method, path: &[&'a str]) -> Self {
        Self {
            method,
            path: path.to_vec(),
            query: Vec::new(),
            body: None,
            headers: Vec::new(),
            repeatable: false,
        }
    }

    pub(crate) fn get(path: &[&'a str]) -> Self {
        Self::new(Method::GET, path).repeatable()
    }

    pub(crate) fn query(mut self, name: &'static str, value: Option<impl fmt::Display>) -> Self {
        self.query.extend(value.map(|value| (name, value.to_string())));
        self
    }

    pub(crate) fn body(self, json: String) -> Self {
        Self { body: Some(json), ..self }
    }

    pub(crate) fn header(mut self, name: &'static str, value: Option<&'a str>) -> Self {
        self.headers.extend(value.map(|value| (name, value)));
        self
    }

    /// Marks the call as idempotent, so that it is retried if the exchange is unavailable.
    pub(crate) fn repeatable(self) -> Self {
        Self { repeatable: true, ..self }
    }
}

impl Session {
    pub(crate) fn new(url: &str, client_id: &str, secret: Option<String>) -> Result<Self, Error> {
        let base = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let base = base.ok_or_else(|| {
            Error::invalid("the exchange's address is not a URL such as http://127.0.0.1:8470")
        })?;
        Ok(Self {
            http: http_client(&base)?,
            base,
            agent: client_id
                .parse()
                .map_err(|problem| Error::invalid(format_args!("client_id: {problem}")))?,
            secret,
            signer: None,
            is_bound: false,
            token: Token::default(),
        })
    }

    pub(crate) fn is_on_loopback(&self) -> bool {
        matches!(self.base.host_str(), Some("127.0.0.1" | "[::1]" | "localhost"))
            && self.base.scheme() == "http"
    }

    pub(crate) fn agent(&self) -> &AgentId {
        &self.agent
    }

    pub(crate) async fn json<T: DeserializeOwned>(&self, call: Call<'_>) -> Result<T, Error> {
        self.call(call).await?.json().await.map_err(|error| Error::transport(&error))
    }

    pub(crate) async fn call(&self, call: Call<'_>) -> Result<Response, Error> {
        retrying(call.repeatable, || self.authorized(&call)).await
    }

    /// Makes the call, and waits out a limit on calls a minute. It is for long jobs, which must not stop halfway.
    pub(crate) async fn json_patiently<T: DeserializeOwned>(&self, call: Call<'_>) -> Result<T, Error> {
        let mut pauses = std::iter::repeat_n(RATE_PAUSE, RATE_PAUSES);
        loop {
            match (self.json(call.clone()).await, pauses.next()) {
                (Err(Error::Refused { status: 429, .. }), Some(pause)) => tokio::time::sleep(pause).await,
                (outcome, _) => return outcome,
            }
        }
    }

    pub(crate) async fn token(&self) -> Result<String, Error> {
        retrying(true, || self.token_other_than(None)).await
    }

    pub(crate) fn signer(&self) -> Result<&Signer, Error> {
        self.signer.as_ref().ok_or_else(|| Error::invalid("signing needs the agent's key"))
    }

    /// Makes a call without an access token, for a request that carries its own proof of identity.
    pub(crate) async fn json_without_token<T: DeserializeOwned>(&self, call: Call<'_>) -> Result<T, Error> {
        let response = retrying(call.repeatable, || perform(self.request(&call))).await?;
        response.json().await.map_err(|error| Error::transport(&error))
    }

    /// Fetches a public document, which needs no token. `path` starts at the root, and not at `/api/v1`.
    pub(crate) async fn get_public<T: DeserializeOwned>(&self, path: &[&str]) -> Result<T, Error> {
        let response = retrying(true, || perform(self.http.get(self.url(path)))).await?;
        response.json().await.map_err(|error| Error::transport(&error))
    }

    /// Makes the call with the current token, and once more with a new token after a 401. That is safe for
    /// any call, because a 401 means that nothing happened.
    async fn authorized(&self, call: &Call<'_>) -> Result<Response, Error> {
        let token = self.token_other_than(None).await?;
        match self.under(&token, call).await {
            Err(Error::Refused { status: 401, .. }) => {
                self.under(&self.token_other_than(Some(&token)).await?, call).await
            }
            outcome => outcome,
        }
    }

    async fn under(&self, token: &str, call: &Call<'_>) -> Result<Response, Error> {
        if !self.is_bound {
            return perform(self.request(call).bearer_auth(token)).await;
        }
        let proof = self.signer()?.proof(&call.method, self.api_url(call).as_str(), Some(token)).await?;
        perform(self.request(call).header(AUTHORIZATION, format!("DPoP {token}")).header("dpop", proof)).await
    }

    async fn token_other_than(&self, stale: Option<&str>) -> Result<String, Error> {
        self.token.get_or_renew(stale, Box::pin(self.log_in())).await
    }

    async fn log_in(&self) -> Result<Granted, Error> {
        let endpoint = self.url(&["oauth", "token"]);
        let mut form =
            vec![("grant_type", "client_credentials".to_owned()), ("client_id", self.agent.to_string())];
        match &self.secret {
            Some(secret) => form.push(("client_secret", secret.clone())),
            None => form.extend([
                (
                    "client_assertion_type",
                    "urn:ietf:params:oauth:client-assertion-type:jwt-bearer".to_owned(),
                ),
                ("client_assertion", self.signer()?.assertion(&self.agent, &endpoint).await?),
            ]),
        }
        let mut request = self.http.post(endpoint.clone()).form(&form);
        if self.is_bound {
            request =
                request.header("dpop", self.signer()?.proof(&Method::POST, endpoint.as_str(), None).await?);
        }
        perform(request).await?.json().await.map_err(|error| Error::transport(&error))
    }

    fn api_url(&self, call: &Call<'_>) -> Url {
        self.url(&[&["api", "v1"][..], &call.path[..]].concat())
    }

    fn request(&self, call: &Call<'_>) -> RequestBuilder {
        let request = self.http.request(call.method.clone(), self.api_url(call)).query(&call.query);
        let request =
            call.headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        match &call.body {
            Some(json) => request.header(CONTENT_TYPE, "application/json").body(json.clone()),
            None => request,
        }
    }

    /// Builds a URL from path segments. Each is escaped, so that an id cannot reach another route.
    fn url(&self, segments: &[&str]) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(segments);
        }
        url
    }
}

async fn retrying<T, F: Future<Output = Result<T, Error>>>(
    is_repeatable: bool,
    attempt: impl Fn() -> F,
) -> Result<T, Error> {
    let mut pauses = BACKOFF.into_iter().filter(|_| is_repeatable);
    loop {
        match (attempt().await, pauses.next()) {
            (Err(Error::Unavailable(_)), Some(pause)) => tokio::time::sleep(pause).await,
            (outcome, _) => return outcome,
        }
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("agent", &self.agent).finish_non_exhaustive()
    }
}
