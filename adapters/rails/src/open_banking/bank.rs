//! One bank's API: its tokens, signed requests and identity tokens.

use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use reqwest::header::{ACCEPT, CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Certificate, Identity, RequestBuilder, StatusCode, Url};
use sep_events::crypto::Digest;
use sep_events::id::TokenId;
use sep_events::time::{TimeDelta, Timestamp};
use serde::Deserialize;
use serde_json::{Value, json};

use super::initiation::Version;
use crate::http::{AT_START, Endpoint, Response};
use crate::job::Stop;
use crate::setup_error::SetupError;

const CLAIM: &str = "http://openbanking.org.uk";
const JWT_LIFETIME_SECONDS: i64 = 300;
const OWN_GRANT: [(&str, &str); 2] = [("grant_type", "client_credentials"), ("scope", "payments")];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Config {
    /// The base URL of the bank's API, which ends in `/open-banking/v4.0/pisp` or the like.
    api_url: Endpoint,
    /// The API's version, if `api_url` does not show it.
    version: Option<Version>,
    #[serde(default)]
    auth_method: AuthMethod,
    /// The bank's id in the directory, which some banks want on each request.
    financial_id: Option<String>,
    /// How long a payment may stay accepted but unsettled before it counts as made.
    #[serde(default = "two_hours")]
    paid_after_minutes: u32,
    issuer: String,
    token_url: Endpoint,
    authorization_url: Endpoint,
    jwks_url: Endpoint,
    client_id: String,
    /// A PEM file with the RSA signing key. `key_id` is that key's id in the Open Banking directory.
    signing_key_file: PathBuf,
    key_id: String,
    /// The issuer named in request signatures: `ORGANISATION_ID/SOFTWARE_STATEMENT_ID`.
    signer: String,
    /// For mutual TLS: the certificate and its key in one PEM file, and the directory's root.
    client_identity_file: Option<PathBuf>,
    root_certificate_file: Option<PathBuf>,
}

/// Faster Payments promises an outcome within this time.
fn two_hours() -> u32 {
    120
}

sep_events::named_enum! {
    #[derive(Default)]
    enum AuthMethod {
        #[default]
        PrivateKeyJwt = "private_key_jwt",
        TlsClientAuth = "tls_client_auth",
    }
}

pub(crate) struct Bank {
    config: Config,
    callback: Url,
    http: reqwest::Client,
    key: EncodingKey,
}

impl Bank {
    pub(super) fn new(config: Config, callback: Url, folder: &Path) -> Result<Self, SetupError> {
        fn load<T, E: std::fmt::Display>(
            path: &Path,
            parse: impl Fn(&[u8]) -> Result<T, E>,
        ) -> Result<T, SetupError> {
            let bytes = std::fs::read(path).map_err(|error| SetupError::of(path.display(), error))?;
            let text =
                sep_events::text::decode(&bytes).map_err(|error| SetupError::of(path.display(), error))?;
            parse(text.as_bytes()).map_err(|error| SetupError::of(path.display(), error))
        }
        if config.auth_method == AuthMethod::TlsClientAuth
            && config.client_identity_file.is_none()
            && config.token_url.0.scheme() == "https"
        {
            return Err(SetupError::of("client_identity_file", "tls_client_auth needs one"));
        }
        let mut headers = HeaderMap::from_iter([(ACCEPT, HeaderValue::from_static("application/json"))]);
        if let Some(id) = &config.financial_id {
            headers.insert(
                "x-fapi-financial-id",
                id.parse().map_err(|error| SetupError::of("financial_id", error))?,
            );
        }
        let mut http = config.api_url.client().default_headers(headers);
        if let Some(file) = &config.client_identity_file {
            http = http.identity(load(&folder.join(file), Identity::from_pem)?);
        }
        if let Some(file) = &config.root_certificate_file {
            http = http.tls_certs_merge(load(&folder.join(file), Certificate::from_pem_bundle)?);
        }
        let key = load(&folder.join(&config.signing_key_file), EncodingKey::from_rsa_pem)?;
        Ok(Self {
            http: http.build().map_err(|error| SetupError::of("open_banking", error))?,
            config,
            callback,
            key,
        })
    }

    pub(super) fn version(&self) -> Version {
        let shown =
            if self.config.api_url.0.path().contains("/v3.") { Version::Three } else { Version::Four };
        self.config.version.unwrap_or(shown)
    }

    pub(super) fn paid_after(&self) -> TimeDelta {
        TimeDelta::minutes(self.config.paid_after_minutes.into())
    }

    /// Returns a resource, or `None` if the bank has none. It answers 400 for one that it has deleted.
    pub(super) async fn get(&self, resource: &str, id: &str) -> Result<Option<Value>, Stop> {
        let request =
            self.http.get(self.config.api_url.at(&[resource, id])).bearer_auth(self.own_token().await?);
        match Response::to(request).await? {
            gone if matches!(gone.status, StatusCode::BAD_REQUEST | StatusCode::NOT_FOUND) => Ok(None),
            response => response.success().map(Some),
        }
    }

    /// Says how the bank refuses the adapter's credentials, if it does. One that is out of reach is only logged.
    pub(super) async fn refusal_of_credentials(&self) -> Option<String> {
        let asking = async { Response::to(self.token_request(&OWN_GRANT)?.timeout(AT_START)).await };
        let status = asking
            .await
            .inspect_err(|stop| {
                tracing::warn!(?stop, "a bank is out of reach, so its settings are not checked");
            })
            .ok()?
            .status;
        (status.is_client_error() && status != StatusCode::TOO_MANY_REQUESTS)
            .then(|| format!("answers {status} at token_url; check client_id, auth_method and the keys"))
    }

    /// Posts a signed request. For a day, the bank answers the same idempotency `key` with the same resource.
    pub(super) async fn post(
        &self,
        resource: &str,
        token: &str,
        key: &str,
        body: &Value,
    ) -> Result<Response, Stop> {
        let body = body.to_string();
        let request = self
            .http
            .post(self.config.api_url.at(&[resource]))
            .bearer_auth(token)
            .header(CONTENT_TYPE, "application/json");
        Response::to(
            request
                .header("x-idempotency-key", key)
                .header("x-jws-signature", self.detached_signature(&body)?)
                .body(body),
        )
        .await
    }

    pub(super) async fn own_token(&self) -> Result<String, Stop> {
        self.token(&OWN_GRANT).await
    }

    /// Exchanges `code` for a token that is valid only for the payment that the payer approved.
    pub(crate) async fn payers_token(&self, code: &str) -> Result<String, Stop> {
        self.token(&[
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", self.callback.as_str()),
        ])
        .await
    }

    async fn token(&self, grant: &[(&str, &str)]) -> Result<String, Stop> {
        #[derive(Deserialize)]
        struct Granted {
            access_token: String,
        }
        Ok(Response::to(self.token_request(grant)?).await?.success::<Granted>()?.access_token)
    }

    fn token_request(&self, grant: &[(&str, &str)]) -> Result<RequestBuilder, Stop> {
        let Config { client_id, token_url, auth_method, .. } = &self.config;
        let assertion = self.jwt(json!({"sub": client_id, "aud": token_url.0.as_str()}))?;
        let mut form = [grant, &[("client_id", client_id)]].concat();
        if *auth_method == AuthMethod::PrivateKeyJwt {
            form.extend([
                ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
                ("client_assertion", &assertion),
            ]);
        }
        Ok(self.http.post(token_url.0.clone()).form(&form))
    }

    /// Returns the URL at which the payer approves a consent. It is valid for five minutes.
    pub(crate) fn approval_url(&self, consent_id: &str, state: &str, nonce: &str) -> Result<Url, Stop> {
        let parameters = [
            ("response_type", "code id_token"),
            ("client_id", &self.config.client_id),
            ("redirect_uri", self.callback.as_str()),
            ("scope", "openid payments"),
            ("state", state),
            ("nonce", nonce),
        ];
        let wanted = json!({"id_token": {
            "openbanking_intent_id": {"value": consent_id, "essential": true},
            "acr": {"values": ["urn:openbanking:psd2:sca"], "essential": true},
        }});
        let claims = parameters
            .iter()
            .map(|(name, value)| (*name, json!(value)))
            .chain([("aud", json!(self.config.issuer)), ("claims", wanted)]);
        let mut url = self.config.authorization_url.0.clone();
        url.query_pairs_mut().extend_pairs(parameters).append_pair("request", &self.jwt(claims.collect())?);
        Ok(url)
    }

    /// Returns whether the bank's `id_token` proves that `code` came from the approval of this consent.
    pub(crate) async fn vouches_for(
        &self,
        id_token: &str,
        code: &str,
        consent_id: &str,
        nonce: &str,
    ) -> Result<bool, Stop> {
        let keys: JwkSet = Response::to(self.http.get(self.config.jwks_url.0.clone())).await?.success()?;
        let mut validation = Validation::new(Algorithm::PS256);
        validation.set_required_spec_claims(&["iss", "aud", "exp"]);
        validation.set_issuer(&[&self.config.issuer]);
        validation.set_audience(&[&self.config.client_id]);
        let verified = || {
            let key =
                DecodingKey::from_jwk(keys.find(&jsonwebtoken::decode_header(id_token).ok()?.kid?)?).ok()?;
            Some(jsonwebtoken::decode::<Value>(id_token, &key, &validation).ok()?.claims)
        };
        let code_hash = BASE64_URL_SAFE_NO_PAD.encode(Digest::of(code).as_bytes().split_at(16).0);
        let expected = [("nonce", nonce), ("openbanking_intent_id", consent_id), ("c_hash", &code_hash)];
        Ok(verified().is_some_and(|claims| {
            expected.iter().all(|(name, value)| claims.get(name).is_some_and(|claim| claim == value))
        }))
    }

    fn jwt(&self, mut claims: Value) -> Result<String, Stop> {
        let now = Timestamp::now().unix_seconds();
        let standard = json!({"iss": self.config.client_id, "jti": TokenId::random(), "iat": now, "nbf": now, "exp": now + JWT_LIFETIME_SECONDS});
        if let (Value::Object(claims), Value::Object(standard)) = (&mut claims, standard) {
            claims.extend(standard);
        }
        let header = Header { kid: Some(self.config.key_id.clone()), ..Header::new(Algorithm::PS256) };
        jsonwebtoken::encode(&header, &claims, &self.key).map_err(unsigned)
    }

    /// Signs `body` as a detached JWS, which leaves the payload out.
    fn detached_signature(&self, body: &str) -> Result<String, Stop> {
        let [iat, iss, tan] = ["iat", "iss", "tan"].map(|name| format!("{CLAIM}/{name}"));
        let header = json!({
            "alg": "PS256", "kid": self.config.key_id, "crit": [iat, iss, tan],
            iat: Timestamp::now().unix_seconds(), iss: self.config.signer, tan: "openbanking.org.uk",
        });
        let [header, body] = [&header.to_string(), body].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part));
        let signature =
            jsonwebtoken::crypto::sign(format!("{header}.{body}").as_bytes(), &self.key, Algorithm::PS256)
                .map_err(unsigned)?;
        Ok(format!("{header}..{signature}"))
    }
}

fn unsigned(error: impl std::fmt::Display) -> Stop {
    Stop::unknown(format_args!("signing a request to the bank: {error}"))
}
