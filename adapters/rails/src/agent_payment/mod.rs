//! AP2, the Agent Payments Protocol (0.2). AP2 says who may pay, not how money moves. This module checks the
//! payer's mandate, lets another rail settle the payment, and signs the receipt.

mod checkout;
mod mandate;
mod receipt;
mod sd_jwt;
#[cfg(test)]
mod tests;

use jsonwebtoken::jwk::Jwk;
use sep_events::crypto::Digest;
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

pub(super) fn has_mandate_key(account: &crate::account::Fields) -> bool {
    account.get("mandate_key").is_some_and(|key| Jwk::deserialize(key).is_ok())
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
        let mut order = self.order(job, payer.payment_method).await?;
        let note = job.note_from_payer().await?.unwrap_or_default();
        let Some(token) = note.get("mandate").and_then(Value::as_str) else {
            return job.ask_payer(&json!({"action": "provide_mandate", "required": order})).await.map(Some);
        };

        let reference = sd_jwt::reference(token);
        let checkout = note.get("checkout_mandate").and_then(Value::as_str);
        let verdict = match checkout
            .map(|token| checkout::verify(token, &payer.mandate_key, &order, Timestamp::now()))
            .transpose()
        {
            Ok(open_checkout) => {
                order.open_checkout = open_checkout;
                Self::spend(job, token, &payer.mandate_key, &order).await?
            }
            Err(flaw) => Err(flaw),
        };
        if let Err(flaw) = verdict {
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

    async fn order(&self, job: &Job<'_>, instrument: Option<String>) -> Result<Order, Stop> {
        let (request, money) = (&job.request, job.request.amount);
        let amount = money.currency.places().and_then(|places| money.value.to_minor_units(places));
        let payment = job.exchange.payment(job.chain_id.as_str(), request.edge_id.as_str()).await?;
        let order = Order {
            transaction_id: sd_jwt::hash(&request.payment_id.to_string()),
            payee_id: request.payee_id.to_string(),
            amount: amount
                .ok_or_else(|| Stop::declined(format_args!("{money} has no whole number of minor units")))?,
            currency: money.currency,
            payment_instrument_id: instrument,
            aud: self.audience.clone(),
            item_id: payment
                .get("offering_id")
                .and_then(Value::as_str)
                .unwrap_or(request.edge_id.as_str())
                .to_owned(),
            checkout_jwt: String::new(),
            checkout_hash: String::new(),
            open_checkout: None,
        };
        // Each signature differs, so the first is kept. A restructure may give the payment another payee.
        let entry = format!(
            "checkout-{}",
            hex::encode(Digest::of(format!("{}/{}", request.payment_id, request.payee_id)).as_bytes())
        );
        let signed = self.receipts.signed(&checkout::claims(&order, &self.audience, Timestamp::now()))?;
        let checkout_jwt = job.journal.claim(&entry, signed).await?;
        Ok(Order { checkout_hash: sd_jwt::hash(&checkout_jwt), checkout_jwt, ..order })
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
