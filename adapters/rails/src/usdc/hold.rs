//! A hold's terms, and the reference by which the exchange knows it: `HASH/TRANSACTION`.

use sep_events::id::OperationId;
use sep_events::payment::Outcome;
use serde::{Deserialize, Serialize};

use super::Usdc;
use super::abi::Word;
use super::escrow::PaymentInfo;
use super::sender::Standing;
use crate::job::{Answer, Job, Stop};

#[derive(Serialize, Deserialize)]
struct Claim {
    operation_id: OperationId,
    info: PaymentInfo,
}

fn entry(hash: Word) -> String {
    format!("hold-{hash}")
}

impl Usdc {
    /// Reserves a hold for the job, and returns false if another has it. Two payments can have the same terms,
    /// and one signature must not pass for both.
    pub(super) async fn claim(&self, job: &Job<'_>, info: PaymentInfo) -> Result<bool, Stop> {
        let operation_id = job.request.operation_id;
        let claim = job.journal.claim(&entry(self.escrow.hash(&info)), Claim { operation_id, info }).await?;
        Ok(claim.operation_id == operation_id)
    }

    /// Returns the terms of the hold that the job acts on. The chain has them too, in case the journal is lost.
    pub(super) async fn terms(&self, job: &Job<'_>) -> Result<PaymentInfo, Stop> {
        let (hash, transaction) = job.reference()?;
        let unknown = || Stop::unknown("neither the adapter's journal nor the node knows the hold's terms");
        let hash = hash.parse().map_err(|_| unknown())?;
        if let Some(Claim { info, .. }) = job.journal.read(&entry(hash)).await? {
            return Ok(info);
        }
        let receipt = self.node.receipt(transaction.parse().map_err(|_| unknown())?).await?;
        receipt.and_then(|receipt| self.escrow.find_terms(&receipt.logs, hash)).ok_or_else(unknown)
    }

    /// Reports a success. If no transaction of ours made it, the request's own reference stands.
    pub(super) fn succeeded(&self, info: &PaymentInfo, standing: Standing) -> Answer {
        let provider_reference = match standing {
            Standing::Landed(transaction) => Some(format!("{}/{transaction}", self.escrow.hash(info))),
            Standing::Underway | Standing::Idle => None,
        };
        Answer { provider_reference, ..Outcome::Succeeded.into() }
    }
}
