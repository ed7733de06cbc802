//! Sends the exchange's checkpoint to its witnesses. No request waits for this.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use sep_engine::writer::Failure;
use sep_gateway::metrics::METRICS;
use sep_gateway::{FaultKind, Gateway};
use sep_outbound::Failed;
use sep_verifier::{Proof, SignedCheckpoint};

use crate::protocol::Submission;
use crate::remote::{Answer, Remote};

/// One to learn the witness's size, one to send from there, and one in case another node got in between.
const TRIES: usize = 3;

struct Fed {
    witness: Remote,
    /// The size that it was last known to have.
    size: u64,
}

/// Has the checkpoint cosigned `every` so often. A log that has not grown is sent too, so that auditors can tell a quiet
/// log from one that is kept from them.
pub async fn feed(gateway: Arc<Gateway>, witnesses: Vec<Remote>, every: Duration) -> Infallible {
    let mut witnesses: Vec<_> = witnesses.into_iter().map(|witness| Fed { witness, size: 0 }).collect();
    loop {
        let problems = if gateway.witnessing.is_this_nodes_job() {
            round(&gateway, &mut witnesses)
                .await
                .unwrap_or_else(|_| vec!["the exchange cannot make or store a checkpoint".to_owned()])
        } else {
            Vec::new()
        };
        gateway
            .operations
            .faults
            .set(FaultKind::WitnessFailing, (!problems.is_empty()).then(|| problems.join(". ")));
        tokio::time::sleep(every).await;
    }
}

/// Returns what went wrong with each witness that did not cosign.
async fn round(gateway: &Gateway, witnesses: &mut [Fed]) -> Result<Vec<String>, Failure> {
    let mut checkpoint =
        gateway.audit.fresh_checkpoint().await?.also_signed(&gateway.witnessing.key().await?);
    let answers = join_all(witnesses.iter_mut().map(|fed| fed.submit(gateway, &checkpoint))).await;
    let mut problems = Vec::new();
    for (Fed { witness, .. }, answer) in witnesses.iter().zip(answers) {
        match answer.map(|lines| checkpoint.take_signature(&witness.key, &lines)) {
            Ok(true) => METRICS.set_witnessed(&witness.name, checkpoint.claim.size),
            Ok(false) => {
                problems
                    .push(format!("the witness {} did not sign with the key in the policy", witness.name));
            }
            Err(cause) => problems.push(format!("the witness {} did not cosign: {cause}", witness.name)),
        }
    }
    if problems.len() < witnesses.len() {
        gateway.witnessing.record(checkpoint).await?;
    }
    Ok(problems)
}

impl Fed {
    async fn submit(&mut self, gateway: &Gateway, checkpoint: &SignedCheckpoint) -> Result<String, Failed> {
        let size = checkpoint.claim.size;
        for _ in 0..TRIES {
            let proof = if (1..size).contains(&self.size) {
                gateway
                    .audit
                    .consistency(self.size, size)
                    .await
                    .map_err(|_| "the exchange cannot make a proof")?
                    .proof
            } else {
                Proof::default()
            };
            match self
                .witness
                .submit(&Submission { old: self.size.min(size), proof, checkpoint: checkpoint.clone() })
                .await?
            {
                Answer::Cosigned(lines) => {
                    self.size = size;
                    return Ok(lines);
                }
                Answer::Conflict(known) if known > size => {
                    return Err(format!("it has seen {known} events, and the log has {size}"));
                }
                Answer::Conflict(known) => self.size = known,
            }
        }
        Err("the size that it has keeps changing".to_owned())
    }
}
