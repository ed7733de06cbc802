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
use crate::jose::{Flaw, Jwt, Key};
use crate::json::typed;
use crate::listing::Search;
use crate::named_enum;
use crate::refusal::{Code, Refusal};
use crate::text::{Text, Uri};
use crate::time::{Date, Timestamp};

pub const MANIFEST_TYPE: &str = "sadar-manifest+jwt";
const MAX_BYTES: usize = 8 << 10;

/// One can be made only from a text whose signature holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedManifest {
    text: String,
    fields: Fields,
    /// Of the key that signed it.
    pub thumbprint: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Fields {
    pub urn: Urn,
    /// A higher one supersedes it.
    pub version: u64,
    #[serde(default)]
    lifecycle: Lifecycle,
    deprecated_date: Option<Date>,
    jwks: KeySet,
    #[serde(default)]
    pub scope: QueryScope,
    /// How long those who discover it may rely on what they found.
    #[serde(default = "five_minutes")]
    pub ttl_seconds: u32,
    pub invokable_endpoint: Option<Uri>,
    pub oidc_issuer: Option<Uri>,
    /// An agent that is not named is known to services as itself.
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

/// What may be searched for. A list that is empty allows anything. An unknown name is refused,
/// because a misspelt one would.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct QueryScope {
    capabilities: Vec<Text<200>>,
    sectors: Vec<Text<200>>,
    regions: Vec<Text<200>>,
}

impl QueryScope {
    /// A search that leaves a restricted criterion open asks for more than the scope, so it is refused
    /// too: narrowed results could be taken for complete ones.
    pub fn check(&self, search: &Search, whose: &str) -> Result<(), Refusal> {
        let criteria = [
            ("capability", &self.capabilities, &search.capability),
            ("sector", &self.sectors, &search.sector),
            ("region", &self.regions, &search.region),
        ];
        let excess = criteria
            .into_iter()
            .filter(|(_, allowed, wanted)| !allows(allowed, wanted.iter().map(Text::as_str)));
        let excess: Vec<_> = excess
            .map(|(name, allowed, _)| {
                format!("{name} must be one of {:?}", allowed.iter().map(Text::as_str).collect::<Vec<_>>())
            })
            .collect();
        if excess.is_empty() {
            return Ok(());
        }
        Err(Code::ScopeViolation
            .because(format_args!("the search is outside the scope of {whose}: {}", excess.join("; "))))
    }

    /// Whether some search within the scope would find this.
    pub fn covers(&self, facets: &crate::listing::Facets) -> bool {
        let lists = [
            (&self.capabilities, &facets.capabilities),
            (&self.sectors, &facets.sectors),
            (&self.regions, &facets.regions),
        ];
        lists.into_iter().all(|(allowed, named)| allows(allowed, named.iter().map(String::as_str)))
    }
}

fn allows<'a>(allowed: &[Text<200>], mut named: impl Iterator<Item = &'a str>) -> bool {
    allowed.is_empty()
        || named.any(|name| allowed.iter().any(|allowed| Search::names(allowed.as_str(), name)))
}

impl SignedManifest {
    pub fn require_active(&self, now: Timestamp) -> Result<(), Refusal> {
        if self.lifecycle == Lifecycle::Active && self.deprecated_date.is_none_or(|last| now < last.end()) {
            return Ok(());
        }
        Err(Code::ScopeViolation.because(format_args!("the manifest of {} is deprecated", self.urn)))
    }

    /// The public key that signed it.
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::jose::P256Key;

    #[test]
    fn a_search_must_name_something_within_each_restricted_criterion() {
        let scope =
            QueryScope::deserialize(json!({"sectors": ["health"], "regions": ["UK", "Ireland"]})).unwrap();
        for (search, excess) in [
            (json!({"sector": "Health care", "region": "ireland", "capability": "anything"}), vec![]),
            (json!({"sector": "finance", "region": "UK"}), vec!["sector"]),
            (json!({"sector": "", "text": "health"}), vec!["sector", "region"]),
        ] {
            let reason = scope
                .check(&Search::deserialize(search).unwrap(), "x")
                .err()
                .map(|refusal| refusal.reason)
                .unwrap_or_default();
            assert_eq!(
                ["capability", "sector", "region"]
                    .into_iter()
                    .filter(|name| reason.contains(name))
                    .collect::<Vec<_>>(),
                excess
            );
        }
    }

    #[test]
    fn a_manifest_is_signed_by_its_own_key_and_is_active_to_the_end_of_its_last_day() {
        let key = P256Key::generate().unwrap();
        let claims = json!({"urn": "urn:sadar:registry:a:b", "version": 1, "jwks": key.jwks(), "deprecated_date": "2030-01-01"});
        let manifest: SignedManifest = key.sign(MANIFEST_TYPE, &claims).unwrap().parse().unwrap();
        let is_active = |at: &str| manifest.require_active(at.parse().unwrap()).is_ok();
        assert_eq!([is_active("2030-01-01T23:59:59Z"), is_active("2030-01-02T00:00:00Z")], [true, false]);

        for (text, cause) in [
            (P256Key::generate().unwrap().sign(MANIFEST_TYPE, &claims), "signature"),
            (key.sign("JWT", &claims), "typ"),
        ] {
            assert!(text.unwrap().parse::<SignedManifest>().unwrap_err().contains(cause));
        }
    }
}
