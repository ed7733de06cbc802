//! A refund is a transfer that the payee signs and the operator relays, so the money never passes through the
//! operator. Anyone who has seen the signature can relay it, so a refund is declined only once that cannot happen.

use sep_events::id::OperationId;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::abi::{Bytes, keccak};
use super::node::At;
use super::sender::{Standing, Unsent};
use super::token::Transfer;
use super::{ACCEPTED, Usdc, not_yet_safe, pending, units};
use crate::job::{Answer, Job, Stop};

/// How long the payee has. It is less than the week for which the exchange goes on asking.
const SECONDS_TO_SIGN: u64 = 5 * 86_400;

#[derive(Serialize, Deserialize)]
struct Refund {
    transfer: Transfer,
    /// The safe block when the payee was first asked.
    asked_at: u64,
}

#[derive(Deserialize)]
struct Signed {
    signature: Bytes,
}

impl Usdc {
    pub(super) async fn refund(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        let (info, safe) = (self.terms(job).await?, self.node.safe().await?);
        let transfer = Transfer {
            from: info.receiver,
            to: info.payer,
            value: units(job)?,
            valid_before: self.node.latest().await?.timestamp.saturating_add(SECONDS_TO_SIGN),
            // The token takes each nonce once, so the operation cannot pay twice.
            nonce: keccak(format!("sep refund {}", job.request.operation_id)),
        };
        let Refund { transfer, asked_at } =
            job.journal.claim(&job.entry("refund"), Refund { transfer, asked_at: safe.number }).await?;
        let standing = self.sender.follow(&self.node, job, safe).await?;
        if let Standing::Landed(_) = standing {
            Ok(self.succeeded(&info, standing))
        } else if self.token.is_spent(&self.node, &transfer, At::Block(safe.number)).await? {
            let found =
                self.token.find(&self.node, &transfer, asked_at.min(safe.number), safe.number).await?;
            let spoilt =
                || Stop::declined("the payee has used the refund's nonce for something else").by_payee();
            found.map(|hash| self.succeeded(&info, Standing::Landed(hash))).ok_or_else(|| spoilt().for_good())
        } else if safe.timestamp >= transfer.valid_before {
            Err(Stop::declined("the payee has not paid the refund in time").by_payee().for_good())
        } else if standing == Standing::Underway
            || self.token.is_spent(&self.node, &transfer, At::Latest).await?
        {
            Ok(not_yet_safe())
        } else {
            self.relay(job, &transfer).await
        }
    }

    async fn relay(&self, job: &Job<'_>, transfer: &Transfer) -> Result<Answer, Stop> {
        let ask = async |error: &str| {
            job.ask_payee(&json!({"error": error, "typed_data": self.token.typed_data(transfer)})).await
        };
        let request = r#"sign typed_data, and leave {"signature": "0x..."} as your note"#;
        let Some(Ok(Signed { signature })) = job.note_from_payee().await?.map(Signed::deserialize) else {
            return ask(request).await;
        };
        // The note of an earlier refund stays until the payee leaves another.
        let used = format!("signature-{}", keccak(&signature.0));
        if job
            .journal
            .read::<OperationId>(&used)
            .await?
            .is_some_and(|earlier| earlier != job.request.operation_id)
        {
            return ask(request).await;
        }
        match self.sender.send(&self.node, job, self.token.relay(transfer, &signature)).await? {
            None => {
                job.journal.write(&used, &job.request.operation_id).await?;
                job.ask_payee(&json!({"status": ACCEPTED})).await.map(|_| not_yet_safe())
            }
            Some(Unsent::Blocked(cause)) => Ok(pending(cause)),
            Some(Unsent::Reverts(cause)) => {
                ask(&format!("with your last signature, the refund would fail: {cause:.200}")).await
            }
        }
    }
}
