//! An HTTP client for tests, which never retries and exposes the raw response.

use std::path::Path;
use std::sync::LazyLock;

use reqwest::header::HeaderMap;
use reqwest::redirect::Policy;
use reqwest::{Client, Method, RequestBuilder};
use sep_engine::testing::{CHAIN, Patch as _, verdict};
use sep_events::crypto::SigningKey;
use serde_json::Value;

use super::PATIENCE;

/// Returns the shared HTTP client. It keeps no connections between requests, because each test has a runtime
/// of its own.
pub(crate) fn http() -> &'static Client {
    static CLIENT: LazyLock<Client> = LazyLock::new(|| {
        Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .redirect(Policy::none())
            .pool_max_idle_per_host(0)
            .timeout(PATIENCE)
            .build()
            .unwrap()
    });
    &CLIENT
}

pub(crate) fn token_request(url: &str, form: &[(&str, &str)]) -> RequestBuilder {
    http().post(format!("{url}/oauth/token")).form(form)
}

#[derive(Debug)]
pub(crate) struct Reply {
    /// The HTTP status, or 0 if the connection failed.
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
    pub json: Value,
}

impl Reply {
    pub(crate) async fn to(request: RequestBuilder) -> Self {
        let exchange = async {
            let response = request.send().await?;
            Ok::<_, reqwest::Error>((
                response.status().as_u16(),
                response.headers().clone(),
                response.text().await?,
            ))
        };
        let (status, headers, text) =
            exchange.await.unwrap_or_else(|error| (0, HeaderMap::new(), error.to_string()));
        Self { status, headers, json: serde_json::from_str(&text).unwrap_or_default(), text }
    }

    #[track_caller]
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).unwrap_or_else(|| panic!("no {name} in {self:?}")).to_str().unwrap()
    }

    #[track_caller]
    pub(crate) fn ok(self) -> Value {
        assert!((200..300).contains(&self.status), "{self:?}");
        self.json
    }

    /// Asserts a refusal with this status and code, whose reason contains `cause`. `code` is the response's
    /// `error`, or else its `rejection_code`.
    #[track_caller]
    pub(crate) fn refused(&self, status: u16, code: &str, cause: &str) {
        let first =
            |fields: [&str; 2]| fields.iter().find_map(|field| self.json[field].as_str()).unwrap_or_default();
        assert_eq!((self.status, first(["error", "rejection_code"])), (status, code), "{}", self.text);
        assert!(
            first(["rejection_reason", "error_description"]).contains(cause),
            "expected {cause:?} in {}",
            self.text
        );
    }
}

#[derive(Clone)]
pub(crate) struct Agent {
    pub url: String,
    pub id: String,
    pub secret: String,
    pub token: String,
    pub key: SigningKey,
    /// The agent that at once approves any message from [`Self::send`] that is held for approval.
    pub approver: Option<Box<Self>>,
}

impl Agent {
    pub(crate) async fn log_in(url: &str, credentials: &Value, key: SigningKey) -> Self {
        let [id, secret] =
            ["client_id", "client_secret"].map(|field| credentials[field].as_str().unwrap().to_owned());
        let form = [("grant_type", "client_credentials"), ("client_id", &id), ("client_secret", &secret)];
        let granted = Reply::to(token_request(url, &form)).await.ok();
        Self {
            url: url.to_owned(),
            token: granted["access_token"].as_str().unwrap().to_owned(),
            id,
            secret,
            key,
            approver: None,
        }
    }

    pub(crate) async fn operator(url: &str, folder: &Path) -> Self {
        let credentials =
            serde_json::from_slice(&std::fs::read(folder.join("sep-data/operator.json")).unwrap()).unwrap();
        Self::log_in(url, &credentials, SigningKey::generate()).await
    }

    pub(crate) async fn log_in_again(&mut self) {
        let credentials = serde_json::json!({"client_id": self.id, "client_secret": self.secret});
        self.token = Self::log_in(&self.url, &credentials, self.key.clone()).await.token;
    }

    /// Returns the same agent, set to call the node at `url`.
    pub(crate) fn at(&self, url: &str) -> Self {
        let approver = self.approver.as_ref().map(|approver| Box::new(approver.at(url)));
        Self { url: url.to_owned(), approver, ..self.clone() }
    }

    pub(crate) fn sign(&self, mut message: Value) -> String {
        message.as_object_mut().unwrap().entry("chain_id").or_insert(CHAIN.into());
        sep_client::Client::new(&self.url, &self.id, "")
            .unwrap()
            .with_key(self.key.clone())
            .sign(&message)
            .unwrap()
    }

    pub(crate) fn request(&self, method: Method, path: &str) -> RequestBuilder {
        http().request(method, format!("{}/api/v1{path}", self.url)).bearer_auth(&self.token)
    }

    pub(crate) async fn get(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::GET, path)).await
    }

    pub(crate) async fn post(&self, path: &str, body: impl Into<reqwest::Body>) -> Reply {
        Reply::to(self.request(Method::POST, path).body(body)).await
    }

    pub(crate) async fn put(&self, path: &str, document: Value) -> Reply {
        Reply::to(self.request(Method::PUT, path).json(&document)).await
    }

    pub(crate) async fn delete(&self, path: &str) -> Reply {
        Reply::to(self.request(Method::DELETE, path)).await
    }

    pub(crate) async fn send(&self, message: Value) -> Reply {
        let chain = message.get("chain_id").cloned().unwrap_or(CHAIN.into());
        let answer = self.post("/messages", self.sign(message)).await;
        let Some(approver) = self.approver.as_ref().filter(|_| answer.status == 202) else { return answer };
        let approval = verdict(&answer.json["approval_id"], "approve").with("/chain_id", chain);
        approver.post("/messages", approver.sign(approval)).await
    }
}
