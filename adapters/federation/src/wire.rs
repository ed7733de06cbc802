//! The messages and tokens that pass between registries and their anchor.

use std::collections::BTreeSet;
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::search::Search;
use sep_events::id::TokenId;
use sep_events::listing::Facets;
use sep_events::sadar::{QueryScope, SignedManifest, Urn};
use sep_events::time::Timestamp;
use sep_gateway::Binding;
use sep_jose::{Flaw, Jwt, Key};
use sep_projections::catalogue::OfferingView;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use super::config::Access;

/// The header in which a caller states its URN, so that the `allow` and `block` lists can be checked before
/// its proof.
pub const REGISTRY_HEADER: &str = "sadar-registry";
pub(super) const ASSERTION_TYPE: &str = "client-authentication+jwt";
pub(super) const ANCHOR_TOKEN_TYPE: &str = "at+jwt";
pub(super) const USAGE_KEY_TYPE: &str = "sadar-usage+jwt";

/// The claims of a token from the anchor, and of the usage key that the token is exchanged for.
#[skip_serializing_none]
#[derive(Serialize, Deserialize)]
pub(super) struct RegistryClaims {
    pub iss: String,
    pub sub: Urn,
    pub aud: Urn,
    pub jti: TokenId,
    pub iat: i64,
    pub exp: i64,
    pub scope: Access,
    pub cnf: Binding,
    pub cw_registry_id: Option<Urn>,
    pub cw_manifest_iri: Option<String>,
}

impl RegistryClaims {
    pub(super) fn read(
        text: &str,
        typ: &str,
        key: &Key,
        [subject, audience]: [&Urn; 2],
        now: Timestamp,
    ) -> Result<Self, Flaw> {
        let pass: Self = Jwt::parse(text)?.verify_as(typ, key)?;
        match pass {
            _ if pass.aud != *audience => Err(format!("its audience is not {audience}")),
            _ if pass.sub != *subject => Err(format!("it was not issued to {subject}")),
            _ if pass.exp <= now.unix_seconds() => Err("it has expired".to_owned()),
            _ => Ok(pass),
        }
    }
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Session {
    /// The usage key, as a JWE that is encrypted to the caller's key.
    pub(super) usage_key: String,
    pub(super) expires_in: u32,
    pub(super) tier: String,
    /// The scope of the caller's tier. A replica contains only the offerings within it.
    pub(super) scope: QueryScope,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Query {
    pub(super) search: Search,
    /// The signed manifest of the entity that started the search, which must stay within its scope.
    pub(super) originator: Arc<SignedManifest>,
    /// The registries that the query has passed through, starting with the originator's.
    pub(super) path: Vec<Urn>,
    /// The registries that one on the path already queries. Later registries do not query them again.
    #[serde(default)]
    pub(super) asked: BTreeSet<Urn>,
}

#[skip_serializing_none]
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Found {
    pub(super) registry: Urn,
    #[serde(flatten)]
    pub(super) view: OfferingView,
    pub(super) facets: Facets,
    /// The provider's manifest, if it has an active one. It says where the provider can be called.
    pub(super) manifest: Option<Arc<SignedManifest>>,
    /// How many seconds this result may be relied on.
    pub(super) ttl_seconds: u32,
    /// The peer that relayed this result, if it did not come directly from the offering's own registry.
    pub(super) via: Option<Urn>,
}

impl Found {
    pub(super) fn answers(&self, search: &Search) -> bool {
        search.finds(&self.view.offering.provider, || &self.facets)
    }

    pub(super) fn has_own_manifest(&self) -> bool {
        let provider = self.registry.entity(&self.view.offering.provider);
        self.manifest.as_ref().is_none_or(|manifest| manifest.urn == provider)
    }
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
pub struct Pulled {
    pub(super) items: Vec<Found>,
    pub(super) next: Option<u64>,
}
