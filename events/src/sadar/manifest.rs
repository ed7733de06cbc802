//! An entity's or a registry's manifest: a JWS, signed with ES256 by the first key that it lists.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Urn;
use crate::id::{AgentName, ParticipantId};
use crate::json::typed;
use crate::jws::{Flaw, Jwt, Key};
use crate::named_enum;
use crate::refusal::{Code, Refusal};
use crate::text::{Text, Uri};
use crate::time::{Date, Timestamp};

pub const MANIFEST_TYPE: &str = "sadar-manifest+jwt";
const MAX_BYTES: usize = 8 << 10;

/// A manifest whose signature has been verified. Parsing is the only way to make one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedManifest {
    text: String,
    fields: Fields,
    /// The thumbprint of the key that signed the manifest.
    pub thumbprint: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Fields {
    pub urn: Urn,
    /// A manifest with a higher version supersedes this one.
    pub version: u64,
    #[serde(default)]
    lifecycle: Lifecycle,
    deprecated_date: Option<Date>,
    jwks: KeySet,
    #[serde(default)]
    pub scope: QueryScope,
    /// How long a caller that discovers this manifest may cache it.
    #[serde(default = "five_minutes")]
    pub ttl_seconds: u32,
    pub invokable_endpoint: Option<Uri>,
    pub oidc_issuer: Option<Uri>,
    /// The identity that services see for each agent. An agent that is not listed appears under its own URN.
    #[serde(default)]
    pub agents: BTreeMap<AgentName, CredentialScope>,
}

fn five_minutes() -> u32 {
    300
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
struct KeySet {
    keys: Vec<Map<String, Value>>,
}

named_enum! {
    #[derive(Default)]
    pub enum Lifecycle {
        #[default]
        Active = "active",
        Deprecated = "deprecated",
    }
}

/// Under which identity an agent is presented to a service.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "credential_scope", rename_all = "snake_case")]
pub enum CredentialScope {
    Agent,
    Entity,
    Project { name: ParticipantId },
    Division { name: ParticipantId },
}

/// What may be searched for. An empty list allows anything, so an unknown field is refused: a misspelt one
/// would otherwise leave its list empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct QueryScope {
    pub capabilities: Vec<Text<200>>,
    pub sectors: Vec<Text<200>>,
    pub regions: Vec<Text<200>>,
}

impl SignedManifest {
    pub fn require_active(&self, now: Timestamp) -> Result<(), Refusal> {
        if self.lifecycle == Lifecycle::Active && self.deprecated_date.is_none_or(|last| now < last.end()) {
            return Ok(());
        }
        Err(Code::ScopeViolation.because(format_args!("the manifest of {} is deprecated", self.urn)))
    }

    /// Returns the public key that signed the manifest.
    pub fn jwk(&self) -> Map<String, Value> {
        self.jwks.keys.first().cloned().unwrap_or_default()
    }
}

impl Deref for SignedManifest {
    type Target = Fields;

    fn deref(&self) -> &Fields {
        &self.fields
    }
}

impl FromStr for SignedManifest {
    type Err = Flaw;

    fn from_str(text: &str) -> Result<Self, Flaw> {
        if text.len() > MAX_BYTES {
            return Err(format!("too large: the limit is {MAX_BYTES} bytes"));
        }
        let jwt = Jwt::parse(text)?;
        let fields: Fields = typed(&jwt.unverified).map_err(|error| error.to_string())?;
        let (key, thumbprint) = Key::from_jwk(fields.jwks.keys.first().ok_or("jwks: it has no key")?)?;
        if !matches!(key, Key::P256(_)) || fields.jwks.keys.iter().any(|key| key.contains_key("d")) {
            return Err("jwks: expected public keys, the first of them P-256".to_owned());
        }
        jwt.verify_as::<Value>(MANIFEST_TYPE, &key)?;
        Ok(Self { text: text.to_owned(), fields, thumbprint })
    }
}

impl fmt::Display for SignedManifest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

crate::serde_as_string!(SignedManifest);
