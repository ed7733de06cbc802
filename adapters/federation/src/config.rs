//! The file that `--federation` names. An unknown field is refused, since a misspelt `block` would block nobody.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;
use std::path::PathBuf;

use sep_events::json::typed;
use sep_events::named_enum;
use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::{Lifecycle, QueryScope, Urn};
use sep_events::time::Date;
use sep_gateway::PublicUrl;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

const DEFAULT_TIER: &str = "default";
const MAX_PEERS: usize = 32;
pub(super) const MAX_PAGE_SIZE: u32 = 100;
/// The longest that a peer's session or results are trusted, whatever the peer says. After that, the anchor
/// is asked again.
pub(super) const MAX_TRUST_SECONDS: u32 = 3600;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub(super) urn: Urn,
    /// The path of the registry's key, relative to this file.
    pub key: PathBuf,
    /// Without an anchor the registry is private, and deals with no other registry.
    pub anchor: Option<PublicUrl>,
    #[serde(default)]
    pub(super) peers: BTreeMap<Urn, Access>,
    allow: Option<BTreeSet<Urn>>,
    #[serde(default)]
    block: BTreeSet<Urn>,
    #[serde(default)]
    pub(super) tiers: BTreeMap<String, Tier>,
    /// The tier of each registry that is not in the default one.
    #[serde(default)]
    members: BTreeMap<Urn, String>,
    #[serde(default)]
    pub(super) lifecycle: Lifecycle,
    pub(super) deprecated_date: Option<Date>,
    #[serde(default = "number::<300>")]
    pub(super) ttl_seconds: NonZeroU32,
    #[serde(default = "number::<600>")]
    pub(super) usage_key_seconds: NonZeroU32,
}

named_enum! {
    pub enum Access {
        Forward = "sadar:registry:forward",
        Replicate = "sadar:registry:replicate",
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Tier {
    pub requests_per_minute: NonZeroU32,
    pub page_size: NonZeroU32,
    pub scope: QueryScope,
    /// The price, copied unchanged into the manifest. The exchange meters use but does not bill for it.
    pub price: Option<Value>,
}

fn number<const N: u32>() -> NonZeroU32 {
    NonZeroU32::new(N).unwrap_or(NonZeroU32::MIN)
}

impl Default for Tier {
    fn default() -> Self {
        Self {
            requests_per_minute: number::<120>(),
            page_size: number::<MAX_PAGE_SIZE>(),
            scope: QueryScope::default(),
            price: None,
        }
    }
}

impl Config {
    pub fn read(fields: &Map<String, Value>) -> Result<Self, Refusal> {
        let mut config: Self = typed(fields)?;
        config.tiers.entry(DEFAULT_TIER.to_owned()).or_default();
        let mut named = config
            .peers
            .keys()
            .chain(config.allow.iter().flatten())
            .chain(&config.block)
            .chain(config.members.keys());
        let faults = [
            (
                !config.urn.is_registry() || !named.all(Urn::is_registry),
                "a registry's URN is urn:sadar:registry:OPERATOR:NAME",
            ),
            (
                config.anchor.is_none() && !config.peers.is_empty(),
                "peers: a private registry, which has no anchor, has none",
            ),
            (
                config.peers.len() > MAX_PEERS || config.peers.contains_key(&config.urn),
                "peers: expected up to 32 other registries",
            ),
            (
                !config.members.values().all(|tier| config.tiers.contains_key(tier)),
                "members: each needs one of the tiers",
            ),
            (
                config.tiers.values().any(|tier| tier.page_size.get() > MAX_PAGE_SIZE),
                "tiers: page_size may be 100 at most",
            ),
        ];
        match faults.into_iter().find(|(is_so, _)| *is_so) {
            Some((_, fault)) => Err(Code::InvalidFormat.because(fault)),
            None => Ok(config),
        }
    }

    /// Returns the registry's tier, unless the `allow` or `block` list refuses it. The lists are checked
    /// before any token or proof.
    pub(super) fn tier_of(&self, registry: &Urn) -> Result<(&String, &Tier), Refusal> {
        self.require_unblocked(registry)?;
        let tier = self.tiers.get_key_value(self.members.get(registry).map_or(DEFAULT_TIER, String::as_str));
        tier.filter(|_| self.allow.as_ref().is_none_or(|allowed| allowed.contains(registry)))
            .ok_or_else(|| refused(registry))
    }

    pub(super) fn require_unblocked(&self, registry: &Urn) -> Result<(), Refusal> {
        if self.block.contains(registry) { Err(refused(registry)) } else { Ok(()) }
    }
}

fn refused(registry: &Urn) -> Refusal {
    Code::InsufficientScope.because(format_args!("{registry} is refused by this registry's lists"))
}
