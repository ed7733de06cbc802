//! The exchange as a SADAR registry, so that a broker can find capacity on others.
//!
//! An anchor vouches for registries and sees none of their traffic. A registry opens a session with
//! each peer by itself, so no token ever travels further than one hop.

pub mod anchor;

mod config;
mod entity;
mod peer;
mod provider;
mod replica;
mod results;
mod search;
mod usage;
mod wire;

use std::sync::Mutex;

use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::Urn;
use sep_jose::P256Key;

pub use self::config::Config;
pub use self::peer::keep_published;
use self::peer::{AnchorKey, Peer};
pub(crate) use self::results::Results;
pub(crate) use self::usage::Usage;
pub(crate) use self::wire::{Pulled, Query, REGISTRY_HEADER, Session};
use crate::Gateway;
use crate::meters::Meters;

#[derive(Debug)]
pub struct Federation {
    config: Config,
    key: P256Key,
    peers: Vec<Peer>,
    anchor_key: AnchorKey,
    rates: Mutex<Meters<Urn>>,
    /// Keeps this node's own counting from racing with itself.
    counting: tokio::sync::Mutex<()>,
}

/// A federation, with the exchange that it is part of.
#[derive(Clone, Copy)]
pub(crate) struct Registry<'a> {
    gateway: &'a Gateway,
    own: &'a Federation,
}

impl Federation {
    pub fn new(config: Config, key: P256Key) -> Self {
        Self {
            peers: config.peers.iter().map(|(urn, mode)| Peer::new(urn.clone(), *mode)).collect(),
            anchor_key: AnchorKey::default(),
            rates: Mutex::default(),
            counting: tokio::sync::Mutex::default(),
            config,
            key,
        }
    }
}

impl Gateway {
    pub(crate) fn as_registry(&self) -> Result<Registry<'_>, Refusal> {
        let own = self
            .federation
            .as_deref()
            .ok_or_else(|| Code::NotFound.because("this exchange is not set up for federation"))?;
        Ok(Registry { gateway: self, own })
    }
}

impl<'a> Registry<'a> {
    fn urn(self) -> &'a Urn {
        &self.own.config.urn
    }
}

/// Our own key has failed, which no caller can cause.
fn unsigned(flaw: String) -> sep_engine::log::Unreachable {
    sep_engine::log::Unreachable::new("signing", flaw)
}
