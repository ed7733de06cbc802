//! Deliverables: the work that is delivered on an edge with acceptance checks. The log holds only a
//! deliverable's hash, and the content is stored encrypted.

use std::collections::HashSet;
use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::chain::{Chain, Edge};
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::acceptance::AwaitedCheck;
use sep_events::authority::{Authority, Scope};
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId};
use sep_events::json::{Canonical, Raw};
use sep_events::message::{Body, Message};
use sep_events::refusal::{Code, Refusal};
use sep_projections::{Topic, may_see};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::erasable::{Address, Documents, Folder};
use crate::exchange::{Exchange, unknown_chain};
use crate::mode::Mode;
use crate::policy::deliverables::{check_read, check_store, is_checker, is_provider};
use crate::throttle::{Meter, Throttle};

const MAX_BYTES: usize = 512 << 10;
const MAX_LISTED_CHECKS: usize = 20;

#[derive(Debug)]
pub struct Deliverables {
    pub(crate) exchange: Arc<Exchange>,
    pub(crate) throttle: Arc<Throttle>,
    pub(crate) documents: Documents,
}

/// A stored deliverable. The log records the hash of this document's canonical JSON.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Deliverable {
    /// What the provider delivered, or a check's output.
    result: Map<String, Value>,
    /// A salt, so that nobody can confirm a guess at the result from its hash.
    salt: String,
}

/// Returns where a deliverable is kept. That depends on the provider, because a restructure may give the edge a new one.
fn address(chain: &Chain, edge: &Edge, hash: Digest) -> Address {
    let provider = &edge.terms.provider_id;
    let whose = Digest::of(format!("{}/{}/{provider}/{hash}", chain.id, edge.id()));
    Address {
        folder: Folder::in_chain(provider, &chain.id),
        name: format!("deliverable.{}", hex::encode(whose.as_bytes())),
    }
}

/// Returns the address of each edge's latest delivery, and of its check's output.
pub(crate) fn delivered(chain: &Chain) -> impl Iterator<Item = Address> {
    chain.edges.iter().flat_map(move |edge| {
        let hashes = edge.check.iter().flat_map(|check| [Some(check.deliverable_hash), check.output_hash]);
        hashes.flatten().map(move |hash| address(chain, edge, hash))
    })
}

impl Deliverables {
    /// Stores the provider's work or a checker's output, and returns its hash. Nothing that is stored can
    /// be replaced.
    pub async fn store(
        &self,
        caller: &Authority,
        (chain, edge): (&ChainId, &EdgeId),
        result: Map<String, Value>,
        mode: Mode,
    ) -> Result<Digest, Failure> {
        let (chain, edge) = self.checked_edge(caller, chain, edge).await?;
        check_store(caller, &chain, &edge)?;
        let Address { folder, name } = address(&chain, &edge, Digest::of(Canonical::of(&result).as_str()));
        let salt = if self.exchange.has_erasure().await? {
            self.documents.erasable.salts(&folder, mode).await?.of(&name)
        } else {
            hex::encode(self.exchange.key.derive_secret(&format!("sep/salts/1/{name}")))
        };
        let document = Canonical::of(&Deliverable { result, salt }).into_string();
        if document.len() > MAX_BYTES {
            return Err(Code::TooLarge
                .because(format_args!("too large: the limit is {MAX_BYTES} bytes"))
                .into());
        }
        let hash = Digest::of(&document);
        if mode == Mode::Live {
            if is_provider(caller, &edge) {
                self.throttle.spend(Meter::Deliverables, caller)?;
            }
            self.documents.replace(&address(&chain, &edge, hash), document.as_bytes()).await?;
        }
        Ok(hash)
    }

    /// Returns the deliverable exactly as it was stored, so that the caller can check it against `hash`.
    pub async fn read(
        &self,
        caller: &Authority,
        (chain, edge): (&ChainId, &EdgeId),
        hash: Digest,
    ) -> Result<Raw<Deliverable>, Failure> {
        let (chain, edge) = self.checked_edge(caller, chain, edge).await?;
        check_read(caller, &chain, &edge, hash)?;
        let stored = self.documents.get(&address(&chain, &edge, hash)).await?;
        let stored = stored.ok_or_else(|| {
            Code::NotFound.because("nothing was stored with this hash, or it has been erased")
        })?;
        Ok(Raw::stored(stored).map_err(|_| Unreachable::new("reading a deliverable", "it is not JSON"))?)
    }

    /// Refuses a delivery whose deliverable was never stored, because a recipient who waived the checks
    /// would pay for nothing. The rules check the rest.
    pub(crate) async fn require_stored(&self, sender: &Authority, message: &Message) -> Result<(), Failure> {
        let Body::Completion(completion) = &message.body else { return Ok(()) };
        let Some(hash) = completion.deliverable_hash else { return Ok(()) };
        let address = self.exchange.inspect(|state| {
            let chain = state.chain(&message.chain_id)?;
            let edge = chain.edge(&completion.edge_id).filter(|edge| edge.terms.acceptance.is_some())?;
            (edge.terms.provider_id == *sender.participant()).then(|| address(chain, edge, hash))
        });
        match address {
            Some(address) if self.documents.get(&address).await?.is_none() => {
                Err(Code::InvalidFormat.because("sep:deliverable_hash: store the deliverable first").into())
            }
            _ => Ok(()),
        }
    }

    /// Lists the deliveries that wait for a check and that `checker` may judge. Only each provider's oldest
    /// is listed, so that no provider can keep the others waiting. Deliveries whose checks have scripts are
    /// listed only if `with_scripts` is set.
    pub fn awaited_checks(
        &self,
        checker: &Authority,
        with_scripts: bool,
    ) -> Result<Vec<AwaitedCheck>, Refusal> {
        checker.require(Scope::Verify)?;
        let state = self.exchange.state();
        let chains = state.checks_due().filter(|chain| !chain.has_member(checker.participant()));
        let mut edges: Vec<_> =
            chains.flat_map(|chain| chain.edges.iter().map(move |edge| (chain, edge))).collect();
        edges.sort_by_key(|(_, edge)| edge.since);
        let mut providers = HashSet::new();
        let awaited = edges.into_iter().filter_map(|(chain, edge)| {
            let (deliverable_hash, acceptance) =
                edge.awaited_check().zip(edge.terms.acceptance.as_deref())?;
            let can_run = with_scripts || acceptance.checks.iter().all(|check| check.script.is_none());
            (can_run && providers.insert(&edge.terms.provider_id)).then(|| AwaitedCheck {
                chain_id: chain.id.clone(),
                edge_id: edge.id().clone(),
                deliverable_hash,
                acceptance: acceptance.clone(),
            })
        });
        Ok(awaited.take(MAX_LISTED_CHECKS).collect())
    }

    async fn checked_edge(
        &self,
        caller: &Authority,
        id: &ChainId,
        edge: &EdgeId,
    ) -> Result<(Chain, Edge), Failure> {
        let chain = self.exchange.chain(caller, id).await?;
        let found = chain.and_then(|chain| {
            let edge = chain.edge(edge).filter(|edge| edge.terms.acceptance.is_some()).cloned();
            let is_known = may_see(caller, &chain, Topic::Chain)
                || edge.as_ref().is_some_and(|edge| is_checker(caller, &chain, edge));
            is_known.then_some((chain, edge))
        });
        let (chain, edge) = found.ok_or_else(|| unknown_chain(id))?;
        Ok((chain, edge.ok_or_else(|| Code::NotFound.because("the chain has no such edge with checks"))?))
    }
}
