//! Gets an operation's call into a safe block, through crashes, reorganisations and rising fees.
//!
//! Each call that the rail makes works once at most, so a second transaction for it costs only gas. What the
//! journal adds is the proof that nothing can still land, without which no operation is declined.

use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::abi::{Bytes, Call, Word, keccak};
use super::node::{At, Block, Node};
use super::wallet::{Transaction, Wallet};
use crate::job::{Job, Stop};

/// A transaction that has waited this long is replaced by one that offers more. On Base it is a minute.
const PATIENCE_IN_BLOCKS: u64 = 30;
/// These two bound the gas that a party can make the operator waste.
const MAX_TRANSACTIONS_AN_OPERATION: usize = 12;
const MAX_GAS: u64 = 1_000_000;

pub(super) struct Sender {
    pub wallet: Wallet,
    max_fee: u128,
    /// Held from choosing a nonce until the node has the transaction.
    choosing_nonce: Mutex<()>,
}

#[derive(Serialize, Deserialize)]
struct Sent {
    transaction: Transaction,
    signed: Bytes,
    after_block: u64,
}

/// What has become of an operation's transactions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// This one has succeeded in a safe block.
    Landed(Word),
    Underway,
    /// None has succeeded, and none can.
    Idle,
}

/// Why a call was not sent.
pub(super) enum Unsent {
    /// The contract would refuse it, for this cause.
    Reverts(String),
    /// The operator must act, or the price of gas must fall.
    Blocked(&'static str),
}

impl Sender {
    pub(super) fn new(wallet: Wallet, max_fee: u128) -> Self {
        Self { wallet, max_fee, choosing_nonce: Mutex::default() }
    }

    /// Finds what has become of the job's transactions as of `safe`, and sends again any that may be lost.
    pub(super) async fn follow(&self, node: &Node, job: &Job<'_>, safe: Block) -> Result<Standing, Stop> {
        let all = sent_for(job).await?;
        let Some(last) = all.iter().max_by_key(|sent| sent.transaction.nonce) else {
            return Ok(Standing::Idle);
        };
        for hash in all.iter().map(|sent| keccak(&sent.signed.0)) {
            if let Some(receipt) = node.receipt(hash).await?.filter(super::node::Receipt::has_succeeded) {
                let is_safe = receipt.block_number <= safe.number;
                return Ok(if is_safe { Standing::Landed(hash) } else { Standing::Underway });
            }
        }
        let (operator, nonce) = (self.wallet.address, last.transaction.nonce);
        if nonce < node.next_nonce(operator, At::Block(safe.number)).await? {
            return Ok(Standing::Idle);
        } else if nonce < node.next_nonce(operator, At::Latest).await? {
            return Ok(Standing::Underway);
        }
        let waited =
            node.latest().await?.number.saturating_sub(all.last().map_or(0, |sent| sent.after_block));
        if waited < PATIENCE_IN_BLOCKS
            || self.sign_and_send(node, job, Draft::Replacing(last)).await?.is_some()
        {
            node.broadcast(&last.signed).await?;
        }
        Ok(Standing::Underway)
    }

    /// Sends `call`, unless it would fail. Call this only while the job's standing is `Idle`.
    pub(super) async fn send(&self, node: &Node, job: &Job<'_>, call: Call) -> Result<Option<Unsent>, Stop> {
        match node.estimate(self.wallet.address, &call).await? {
            Err(refusal) => Ok(Some(Unsent::Reverts(refusal.message))),
            Ok(gas) if gas > MAX_GAS => Ok(Some(Unsent::Reverts(format!("it needs over {MAX_GAS} gas")))),
            // The state may change before the transaction runs.
            Ok(gas) => self.sign_and_send(node, job, Draft::New { call, gas: gas + gas / 2 }).await,
        }
    }

    async fn sign_and_send(
        &self,
        node: &Node,
        job: &Job<'_>,
        draft: Draft<'_>,
    ) -> Result<Option<Unsent>, Stop> {
        let (mut all, latest, tip) = (sent_for(job).await?, node.latest().await?, node.tip().await?);
        let _choosing = self.choosing_nonce.lock().await;
        let nonce = node.next_nonce(self.wallet.address, At::Pending).await?;
        let max_fee = latest.base_fee_per_gas.saturating_mul(2).saturating_add(tip).min(self.max_fee);
        let transaction = match draft {
            Draft::New { call, gas } => Transaction { call, nonce, gas, max_fee, tip: tip.min(max_fee) },
            Draft::Replacing(Sent { transaction: old, .. }) => Transaction {
                // A reorganisation can leave an earlier nonce unused, and then nothing after it runs.
                nonce: nonce.min(old.nonce),
                max_fee: max_fee.max(outbid(old.max_fee)),
                tip: tip.min(max_fee).max(outbid(old.tip)),
                ..old.clone()
            },
        };
        let cost = transaction.max_fee.saturating_mul(transaction.gas.into());
        let obstacle = if all.len() >= MAX_TRANSACTIONS_AN_OPERATION {
            Some("too many transactions have been sent for this operation")
        } else if transaction.max_fee > self.max_fee || latest.base_fee_per_gas > self.max_fee {
            Some("gas costs more than max_gas_price_gwei allows")
        } else {
            (node.balance(self.wallet.address).await? < cost)
                .then_some("the operator has too little ETH for gas")
        };
        if let Some(obstacle) = obstacle {
            tracing::warn!(operator = %self.wallet.address, "a USDC transaction waits: {obstacle}");
            return Ok(Some(Unsent::Blocked(obstacle)));
        }
        let signed = self.wallet.sign(&transaction);
        all.push(Sent { transaction, signed: signed.clone(), after_block: latest.number });
        job.journal.write(&job.entry("sent"), &all).await?;
        if let Some(refusal) = node.broadcast(&signed).await? {
            tracing::warn!(cause = ?refusal.message, "the node refused a transaction, which will be sent again");
        }
        Ok(None)
    }
}

enum Draft<'a> {
    New { call: Call, gas: u64 },
    Replacing(&'a Sent),
}

/// Nodes take a replacement only if it offers at least a tenth more.
fn outbid(fee: u128) -> u128 {
    fee.saturating_add(fee / 4).saturating_add(1)
}

async fn sent_for(job: &Job<'_>) -> Result<Vec<Sent>, Stop> {
    Ok(job.journal.read(&job.entry("sent")).await?.unwrap_or_default())
}
