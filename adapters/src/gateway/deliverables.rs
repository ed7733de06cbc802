//! What is delivered on an edge with checks. The log has its hash, and the content is kept encrypted.

use std::collections::HashSet;

use sep_engine::chain::{Chain, Dispute, Edge, Stage};
use sep_engine::rules::is_released;
use sep_engine::writer::Failure;
use sep_events::acceptance::AwaitedCheck;
use sep_events::authority::{Authority, Scope};
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId};
use sep_events::json::Canonical;
use sep_events::message::{Body, Message};
use sep_events::refusal::{Code, Refusal};
use sep_projections::{Topic, may_see};
use serde_json::{Map, Value, json};

use super::{Gateway, Meter, Mode, failure, unknown_chain};

const MAX_BYTES: usize = 512 << 10;
const MAX_LISTED_CHECKS: usize = 20;

/// The provider is named, since a restructure may give the edge another.
fn name(chain: &Chain, edge: &Edge, hash: Digest) -> String {
    let whose = Digest::of(format!("{}/{}/{}/{hash}", chain.id, edge.id(), edge.terms.provider_id));
    format!("deliverable.{}", hex::encode(whose.as_bytes()))
}

fn is_checker(caller: &Authority, chain: &Chain, edge: &Edge) -> bool {
    caller.has(Scope::Verify) && !chain.has_member(caller.participant()) && edge.awaited_check().is_some()
}

impl Gateway {
    /// The provider's work, or a checker's output. Nothing that is stored can be replaced.
    pub(crate) async fn store_deliverable(
        &self,
        caller: &Authority,
        (chain, edge): (&ChainId, &EdgeId),
        result: Map<String, Value>,
        mode: Mode,
    ) -> Result<Digest, Failure> {
        let (chain, edge) = self.checked_edge(caller, chain, edge).await?;
        let is_provider = caller.has(Scope::Execute) && *caller.participant() == edge.terms.provider_id;
        if !(is_checker(caller, &chain, &edge)
            || is_provider && edge.owes_work() && edge.stage != Stage::NotStarted)
        {
            return Err(Code::InvalidParticipant
                .because("a deliverable is stored by the provider, while the edge is in progress")
                .into());
        }
        // Without a salt, the hash would give away a deliverable that can be guessed.
        let content = Digest::of(Canonical::of(&result).as_str());
        let salt =
            hex::encode(self.key.derive_secret(&format!("sep/salts/1/{}", name(&chain, &edge, content))));
        let document = Canonical::of(&json!({"result": result, "salt": salt})).into_string();
        if document.len() > MAX_BYTES {
            return Err(Code::TooLarge
                .because(format_args!("too large: the limit is {MAX_BYTES} bytes"))
                .into());
        }
        let hash = Digest::of(&document);
        if mode == Mode::Live {
            if is_provider {
                self.spend(Meter::Deliverables, caller)?;
            }
            self.secrets.replace(&name(&chain, &edge, hash), document.as_bytes()).await?;
        }
        Ok(hash)
    }

    /// The bytes that have `hash`. Not even the operator reads them through the API.
    pub(crate) async fn deliverable(
        &self,
        caller: &Authority,
        (chain, edge): (&ChainId, &EdgeId),
        hash: Digest,
    ) -> Result<Vec<u8>, Failure> {
        let (chain, edge) = self.checked_edge(caller, chain, edge).await?;
        let is_delivered = edge
            .check
            .as_ref()
            .is_some_and(|check| check.deliverable_hash == hash || check.output_hash == Some(hash));
        let arbitrates = caller.has(Scope::Arbitrate)
            && !chain.has_member(caller.participant())
            && edge.open_dispute().is_some_and(Dispute::is_escalated);
        let is_recipient = caller.member() == Some(&edge.terms.recipient_id);
        let may_read = caller.member() == Some(&edge.terms.provider_id)
            || is_delivered
                && (arbitrates
                    || is_checker(caller, &chain, &edge)
                    || is_recipient && is_released(&chain, &edge));
        if !may_read {
            let reason = if is_recipient && is_delivered {
                "it is sealed until the edge is satisfied and paid for"
            } else {
                "it is not yours to read"
            };
            return Err(Code::InvalidParticipant.because(reason).into());
        }
        let stored = self.secrets.get(&name(&chain, &edge, hash)).await?;
        Ok(stored.ok_or_else(|| Code::NotFound.because("nothing was stored with this hash"))?)
    }

    /// Otherwise a recipient who waived the checks would pay for nothing. The rest is for the rules.
    pub(super) async fn require_stored(&self, sender: &Authority, message: &Message) -> Result<(), Failure> {
        let Body::Completion(completion) = &message.body else { return Ok(()) };
        let Some(hash) = completion.deliverable_hash else { return Ok(()) };
        let name = self.engine.inspect(|state| {
            let chain = state.chain(&message.chain_id)?;
            let edge = chain.edge(&completion.edge_id).filter(|edge| edge.terms.acceptance.is_some())?;
            (edge.terms.provider_id == *sender.participant()).then(|| name(chain, edge, hash))
        });
        match name {
            Some(name) if self.secrets.get(&name).await?.is_none() => {
                Err(Code::InvalidFormat.because("sep:deliverable_hash: store the deliverable first").into())
            }
            _ => Ok(()),
        }
    }

    /// Each provider's oldest that `checker` may judge, so that none can keep the others waiting.
    /// Scripts are left out unless it can run them.
    pub(crate) fn awaited_checks(
        &self,
        checker: &Authority,
        with_scripts: bool,
    ) -> Result<Vec<AwaitedCheck>, Refusal> {
        checker.require(Scope::Verify)?;
        let state = self.engine.inspect(Clone::clone);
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
        let chain = match self.engine.inspect(|state| state.chain(id).cloned()) {
            None => self
                .read()
                .await?
                .0
                .snapshot(caller, id, None)
                .await
                .map_err(failure)?
                .map(|closed| closed.chain),
            open => open,
        };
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
