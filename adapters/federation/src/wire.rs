//! What registries, and their anchor, say to each other.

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

/// Who the caller says that it is, so that the lists can be checked before its proof.
pub const REGISTRY_HEADER: &str = "sadar-registry";
pub(super) const ASSERTION_TYPE: &str = "client-authentication+jwt";
pub(super) const ANCHOR_TOKEN_TYPE: &str = "at+jwt";
pub(super) const USAGE_KEY_TYPE: &str = "sadar-usage+jwt";

/// The claims of an anchor's token, and of the usage key that it is traded for.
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
    /// A JWE for the caller's key.
    pub(super) usage_key: String,
    pub(super) expires_in: u32,
    pub(super) tier: String,
    /// A replica has only what is within this.
    pub(super) scope: QueryScope,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Query {
    pub(super) search: Search,
    /// The manifest of the entity that asks, which has its scope.
    pub(super) originator: Arc<SignedManifest>,
    /// The registries that it has been through, the originator's first.
    pub(super) path: Vec<Urn>,
    /// Those that a registry on the path asks itself, so that nobody further on does.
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
    /// Its provider's, if that is active. It says where the provider can be called.
    pub(super) manifest: Option<Arc<SignedManifest>>,
    /// For how long this may be relied on.
    pub(super) ttl_seconds: u32,
    /// The peer whose word this is, if that is not its own registry.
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
