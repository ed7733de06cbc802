//! The trust anchor, a registry of registries. It stores their manifests, and issues tokens that each let one
//! registry call one other.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;

use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::crypto::Digest;
use sep_events::id::TokenId;
use sep_events::json::to_value;
use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::{SignedManifest, Urn};
use sep_events::time::Timestamp;
use sep_gateway::{Binding, PublicUrl};
use sep_identity::Denial;
use sep_jose::{Jwt, Key, P256Key};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::config::Access;
use super::unsigned;
use super::wire::{ANCHOR_TOKEN_TYPE, ASSERTION_TYPE, RegistryClaims};

const TOKEN_SECONDS: i64 = 120;

/// The registries that the anchor's operator has admitted.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Members {
    registries: BTreeMap<Urn, Member>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Member {
    /// The thumbprint of the registry's key.
    key: String,
    /// The scopes that the registry may ask for. If this is absent, it may ask for any.
    scopes: Option<BTreeSet<Access>>,
}

#[derive(Debug)]
pub struct Anchor {
    url: PublicUrl,
    key: P256Key,
    members: Members,
    folder: PathBuf,
    manifests: Mutex<BTreeMap<Urn, SignedManifest>>,
}

#[derive(Deserialize)]
pub struct TokenRequest {
    client_assertion: String,
    audience: Urn,
    scope: Access,
}

impl std::fmt::Debug for TokenRequest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TokenRequest").field("audience", &self.audience).finish_non_exhaustive()
    }
}

impl Anchor {
    /// Opens the anchor with the manifests stored in `folder`. A manifest whose key is no longer admitted is
    /// ignored.
    pub fn open(url: PublicUrl, key: P256Key, members: Members, folder: PathBuf) -> io::Result<Self> {
        sep_files::create_private_folder(&folder)?;
        let mut anchor = Self { url, key, members, folder, manifests: Mutex::default() };
        let kept = anchor
            .members
            .registries
            .keys()
            .filter_map(|urn| std::fs::read_to_string(anchor.file(urn)).ok()?.trim().parse().ok());
        let kept = kept
            .filter(|manifest| anchor.is_admitted(manifest))
            .map(|manifest: SignedManifest| (manifest.urn.clone(), manifest));
        anchor.manifests = Mutex::new(kept.collect());
        Ok(anchor)
    }

    fn file(&self, urn: &Urn) -> PathBuf {
        self.folder.join(format!("{}.jws", hex::encode(Digest::of(urn.to_string()).as_bytes())))
    }

    fn is_admitted(&self, manifest: &SignedManifest) -> bool {
        self.members.registries.get(&manifest.urn).is_some_and(|member| member.key == manifest.thumbprint)
    }

    pub fn jwks(&self) -> Value {
        self.key.jwks()
    }

    pub fn metadata(&self) -> Value {
        json!({
            "issuer": self.url.to_string(), "token_endpoint": self.url.join("/token"), "jwks_uri": self.url.join("/jwks.json"),
            "grant_types_supported": ["client_credentials"], "token_endpoint_auth_methods_supported": ["private_key_jwt"],
            "scopes_supported": Access::ALL,
        })
    }

    /// Stores a manifest and returns the version in force. Anyone can replay an old manifest, so only a
    /// higher version replaces the stored one.
    pub async fn register(&self, manifest: SignedManifest) -> Result<u64, Failure> {
        if !self.is_admitted(&manifest) {
            return Err(Code::InsufficientScope
                .because(format_args!(
                    "{} is not admitted with the key {}",
                    manifest.urn, manifest.thumbprint
                ))
                .into());
        }
        let mut manifests = self.manifests.lock().await;
        if let Some(current) =
            manifests.get(&manifest.urn).filter(|current| current.version >= manifest.version)
        {
            return Ok(current.version);
        }
        let (path, text, version) = (self.file(&manifest.urn), manifest.to_string(), manifest.version);
        let stored = tokio::task::spawn_blocking(move || sep_files::replace_private(&path, text)).await;
        stored
            .map_err(io::Error::from)
            .flatten()
            .map_err(|cause| Unreachable::new("storing the manifest", cause))?;
        manifests.insert(manifest.urn.clone(), manifest);
        Ok(version)
    }

    pub async fn manifest(&self, urn: &Urn) -> Result<SignedManifest, Refusal> {
        self.manifests
            .lock()
            .await
            .get(urn)
            .cloned()
            .ok_or_else(|| Code::NotFound.because(format_args!("{urn} has published no manifest")))
    }

    async fn active(&self, urn: &Urn, code: &'static str) -> Result<SignedManifest, Denial> {
        let active = self
            .manifest(urn)
            .await
            .and_then(|manifest| manifest.require_active(Timestamp::now()).map(|()| manifest));
        active.map_err(|refusal| Denial::new(code, refusal))
    }

    /// Issues a token for calling another registry. The token is bound to the caller's key, so replaying a
    /// stolen assertion gains nothing.
    pub async fn token(&self, request: &TokenRequest) -> Result<Value, Denial> {
        #[derive(Deserialize)]
        struct Assertion {
            iss: Urn,
            aud: String,
            iat: i64,
            exp: i64,
        }
        let wrong = |flaw: &str| Denial::new("invalid_client", format_args!("client_assertion: {flaw}"));
        let jwt = Jwt::parse(&request.client_assertion).map_err(|flaw| wrong(&flaw))?;
        let caller = self
            .active(
                &jwt.claim("sub")
                    .and_then(|urn| urn.parse().ok())
                    .ok_or_else(|| wrong("its sub is no URN"))?,
                "invalid_client",
            )
            .await?;
        let claims: Assertion = Key::from_jwk(&caller.jwk())
            .and_then(|(key, _)| jwt.verify_as(ASSERTION_TYPE, &key))
            .map_err(|flaw| wrong(&flaw))?;
        let now = Timestamp::now();
        if claims.iss != caller.urn
            || !self.url.is_named_by(&claims.aud, "/token")
            || !sep_jose::is_fresh(claims.iat, now)
            || claims.exp <= now.unix_seconds()
        {
            return Err(wrong("its iss, aud, iat or exp is wrong"));
        }
        if self
            .members
            .registries
            .get(&caller.urn)
            .and_then(|member| member.scopes.as_ref())
            .is_some_and(|granted| !granted.contains(&request.scope))
        {
            return Err(Denial::new(
                "invalid_scope",
                format_args!("{} is not granted {}", caller.urn, request.scope),
            ));
        }
        let audience = self.active(&request.audience, "invalid_target").await?;
        let pass = RegistryClaims {
            iss: self.url.to_string(),
            sub: caller.urn.clone(),
            aud: audience.urn.clone(),
            jti: TokenId::random(),
            iat: now.unix_seconds(),
            exp: now.unix_seconds() + TOKEN_SECONDS,
            scope: request.scope,
            cnf: Binding { key: Some(caller.thumbprint.clone()), certificate: None },
            cw_registry_id: Some(caller.urn.clone()),
            cw_manifest_iri: Some(self.url.join(&format!("/registries/{}", caller.urn))),
        };
        let token = self.key.sign(ANCHOR_TOKEN_TYPE, &to_value(&pass)).map_err(unsigned)?;
        Ok(
            json!({"access_token": token, "token_type": "DPoP", "expires_in": TOKEN_SECONDS, "manifest": audience}),
        )
    }
}
