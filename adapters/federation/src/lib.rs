//! The exchange as a SADAR registry, so that a broker can find capacity on others.
//!
//! An anchor vouches for registries and sees none of their traffic. A registry opens a session with
//! each peer by itself, so no token ever travels further than one hop.

pub mod anchor;

mod config;
mod entity;
mod peer;
mod provider;
mod pull;
mod replica;
mod results;
mod search;
mod usage;
mod wire;

use std::sync::{Arc, Mutex};

use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::Urn;
use sep_gateway::Gateway;
use sep_gateway::meters::Meters;
use sep_gateway::storage::Secrets;
use sep_jose::P256Key;
use sep_outbound::Outbound;

pub use self::config::Config;
pub use self::entity::RegistryMetadata;
pub use self::peer::keep_published;
use self::peer::{AnchorKey, Peer};
pub use self::results::Results;
pub use self::usage::Usage;
pub use self::wire::{Pulled, Query, REGISTRY_HEADER, Session};

/// A registry's settings and its key, as its operator gave them.
#[derive(Debug)]
pub struct Setup {
    pub config: Config,
    pub key: P256Key,
}

/// The stores that a registry shares with the exchange's other nodes.
#[derive(Debug)]
pub struct Stores {
    /// Stores the counts of what other registries have used.
    pub secrets: Secrets,
    /// The ids of tokens and proofs that have been used.
    pub proofs: Secrets,
}

#[derive(Debug)]
pub struct Federation {
    gateway: Arc<Gateway>,
    outbound: Arc<Outbound>,
    stores: Stores,
    config: Config,
    key: P256Key,
    peers: Vec<Peer>,
    anchor_key: AnchorKey,
    rates: Mutex<Meters<Urn>>,
    /// Serialises this node's updates to the usage counts, so that only other nodes can conflict with them.
    counting: tokio::sync::Mutex<()>,
}

impl Federation {
    /// Refuses a call that needs federation on an exchange that has none.
    pub fn required(federation: Option<&Self>) -> Result<&Self, Refusal> {
        federation.ok_or_else(|| Code::NotFound.because("this exchange is not set up for federation"))
    }

    pub fn new(
        Setup { config, key }: Setup,
        gateway: Arc<Gateway>,
        outbound: Arc<Outbound>,
        stores: Stores,
    ) -> Self {
        Self {
            peers: config.peers.iter().map(|(urn, mode)| Peer::new(urn.clone(), *mode)).collect(),
            anchor_key: AnchorKey::default(),
            rates: Mutex::default(),
            counting: tokio::sync::Mutex::default(),
            gateway,
            outbound,
            stores,
            config,
            key,
        }
    }

    fn urn(&self) -> &Urn {
        &self.config.urn
    }
}

/// Reports a failure to sign as an outage, since no caller can make the registry's own key fail.
fn unsigned(flaw: String) -> sep_engine::log::Unreachable {
    sep_engine::log::Unreachable::new("signing", flaw)
}
