//! AP2, the Agent Payments Protocol (0.2). AP2 says who may pay, not how money moves. This module checks the
//! payer's mandate, lets another rail settle the payment, and signs the receipt.

mod mandate;
mod receipt;
mod sd_jwt;
#[cfg(test)]
mod tests;

use jsonwebtoken::jwk::Jwk;
use sep_events::payment::{Operation, Outcome};
use sep_events::time::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use self::mandate::{Flaw, Order};
use self::receipt::Receipts;
use super::job::{Answer, Job, Stop};
use super::journal::Journal;
use super::setup_error::SetupError;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Config {
    /// The `iss` of receipts, and the `aud` that an agent's closed mandate must have.
    issuer: String,
}

/// The fields that AP2 reads from the payer's account, which also holds those of the settling rail.
#[derive(Deserialize)]
struct Payer {
    mandate_key: Jwk,
    payment_method: Option<String>,
}

pub(super) struct Mandates {
    audience: String,
    receipts: Receipts,
}

impl Mandates {
    /// Returns the key set that verifies receipts.
    pub(super) fn key_set(&self) -> Value {
        json!({"keys": [self.receipts.public_key]})
    }

    pub(super) async fn new(Config { issuer }: Config, journal: &Journal) -> Result<Self, SetupError> {
        Ok(Self { audience: issuer.clone(), receipts: Receipts::open(issuer, journal).await? })
    }

    /// Returns `None` once a mandate covers this operation. Until then, it returns an answer that asks the
    /// payer for one. A bad mandate can be replaced, so it does not end the chain.
    pub(super) async fn admit(&self, job: &Job<'_>) -> Result<Option<Answer>, Stop> {
        // An admitted operation may be under way, so it must finish even if its mandate has since expired.
        if job.journal.read::<bool>(&job.entry("admitted")).await?.is_some() {
            return Ok(None);
        }
        if job.request.abandon {
            return Err(Stop::abandoned());
        }
        let payer: Payer = job.account(&job.request.payer_id).await?;
        let order = self.order(job, payer.payment_method)?;
        let note = job.note_from_payer().await?.unwrap_or_default();
        let Some(token) = note.get("mandate").and_then(Value::as_str) else {
            return job.ask_payer(&json!({"action": "provide_mandate", "required": order})).await.map(Some);
        };

        let reference = sd_jwt::reference(token);
        if let Err(flaw) = Self::spend(job, token, &payer.mandate_key, &order).await? {
            let receipt = self.receipts.error(&reference, job, flaw.code, &flaw.description)?;
            return job.ask_payer(&json!({"action": "provide_mandate", "required": order, "refused": flaw.description, "receipt": receipt})).await.map(Some);
        }
        job.journal.write(&reference_entry(job), &reference).await?;
        job.journal.write(&job.entry("admitted"), &true).await?;
        Ok(None)
    }

    /// Verifies the mandate and ties it to this payment. It then covers the payment's renewals and retries,
    /// but no other payment.
    async fn spend(job: &Job<'_>, token: &str, key: &Jwk, order: &Order) -> Result<Result<(), Flaw>, Stop> {
        let fingerprint = match mandate::verify(token, key, order, Timestamp::now()) {
            Ok(fingerprint) => fingerprint,
            Err(flaw) => return Ok(Err(flaw)),
        };
        let spent_on = job
            .journal
            .claim(&format!("mandate-{}", hex::encode(fingerprint.as_bytes())), job.request.payment_id)
            .await?;
        Ok(if spent_on == job.request.payment_id {
            Ok(())
        } else {
            Err(Flaw::mandate("it has been used for another payment"))
        })
    }

    fn order(&self, job: &Job<'_>, instrument: Option<String>) -> Result<Order, Stop> {
        let (request, money) = (&job.request, job.request.amount);
        let amount = money.currency.places().and_then(|places| money.value.to_minor_units(places));
        Ok(Order {
            transaction_id: sd_jwt::hash(&request.payment_id.to_string()),
            payee_id: request.payee_id.to_string(),
            amount: amount
                .ok_or_else(|| Stop::declined(format_args!("{money} has no whole number of minor units")))?,
            currency: money.currency,
            payment_instrument_id: instrument,
            aud: self.audience.clone(),
        })
    }

    /// Adds a signed receipt to `answer`: a success receipt for a capture, or an error receipt for a decline.
    pub(super) async fn add_receipt(&self, job: &Job<'_>, answer: &mut Answer) -> Result<(), Stop> {
        let Some(reference) = job.journal.read::<String>(&reference_entry(job)).await? else { return Ok(()) };
        answer.receipt = match (job.request.operation, answer.outcome) {
            (Operation::Capture, Outcome::Succeeded) => {
                let held = job.request.provider_reference.as_ref().map(sep_events::text::Text::as_str);
                Some(self.receipts.success(
                    &reference,
                    job,
                    answer.provider_reference.as_deref().or(held).unwrap_or_default(),
                )?)
            }
            (Operation::Authorize | Operation::Capture, Outcome::Declined) => Some(self.receipts.error(
                &reference,
                job,
                "payment_declined",
                answer.reason.as_ref().map_or("", |reason| reason.as_str()),
            )?),
            _ => None,
        };
        Ok(())
    }
}

fn reference_entry(job: &Job<'_>) -> String {
    format!("reference-{}", job.request.payment_id)
}
