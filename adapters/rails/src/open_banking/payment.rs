//! One bank payment: a consent, the payer's approval, the instruction, and its status.

use reqwest::StatusCode;
use sep_events::id::{ChainId, EdgeId, OperationId};
use sep_events::money::Money;
use sep_events::payment::{Outcome, ProviderStatus, ReversalKind, ReversalState};
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Banks;
use super::accounts::Payer;
use super::bank::Bank;
use super::initiation::{initiation, remark, risk, short_reference, status_code};
use crate::account::Reversal;
use crate::job::{Answer, Job, Stop, new_secret};

const CONSENTS: &str = "domestic-payment-consents";
const PAYMENTS: &str = "domestic-payments";
/// A payment that the payer has not approved in this time is declined. The exchange may then ask again.
const TIME_TO_APPROVE: TimeDelta = TimeDelta::hours(72);

/// The journal's entry for one operation.
#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub chain_id: ChainId,
    pub edge_id: EdgeId,
    pub bank: String,
    /// The latest consent. One is made only when the payer sets out, since a bank may delete it within a day.
    pub consent_id: Option<String>,
    /// A random secret that leaves the adapter only in the payer's link and the `state` sent to the bank.
    pub secret: String,
    pub nonce: String,
    initiation: Value,
    #[serde(default = "no_risk")]
    risk: Value,
    /// Why the bank would make no consent.
    refusal: Option<String>,
    /// How many approvals have expired unused.
    #[serde(default)]
    renewals: u32,
    created_at: Timestamp,
    /// When the bank was last told to pay.
    instructed_at: Option<Timestamp>,
    payment_id: Option<String>,
}

fn no_risk() -> Value {
    json!({})
}

pub(crate) fn attempt_entry(operation: OperationId) -> String {
    format!("transfer-{operation}")
}

/// Names the journal entry for the payer's token. It is separate from the attempt's entry, because the
/// payer's return from the bank can write it at any moment.
pub(crate) fn token_entry(operation: OperationId) -> String {
    format!("token-{operation}")
}

pub(super) async fn capture(banks: &Banks, job: &Job<'_>) -> Result<Answer, Stop> {
    let operation = job.request.operation_id;
    let mut attempt = match job.journal.read(&attempt_entry(operation)).await? {
        Some(attempt) => attempt,
        None if job.request.abandon => return Err(Stop::abandoned()),
        None => job.journal.claim(&attempt_entry(operation), prepare(banks, job).await?).await?,
    };
    let bank = banks.bank(&attempt.bank)?;
    if attempt.payment_id.is_none() {
        if job.request.abandon {
            require_paid(bank, &attempt).await?;
        }
        if let Some(token) = job.journal.read::<String>(&token_entry(operation)).await? {
            attempt.payment_id = instruct(bank, job, &mut attempt, &token).await?;
            job.journal.write(&attempt_entry(operation), &attempt).await?;
            job.journal.remove(&token_entry(operation)).await?;
        }
    }

    let Some(id) = &attempt.payment_id else { return await_approval(banks, bank, job, &attempt).await };
    let outcome = match progress(bank, id, attempt.instructed_at).await? {
        Some(ProviderStatus::Captured) => Outcome::Succeeded,
        Some(_) => return Err(Stop::declined("the bank rejected the payment")),
        None => Outcome::Pending,
    };
    Ok(Answer {
        provider_reference: Some(format!("{}/{id}", attempt.bank)),
        reason: remark(&job.request),
        ..outcome.into()
    })
}

/// Returns whether the bank has decided a payment that it was told to make.
pub(crate) async fn is_decided(banks: &Banks, job: &Job<'_>) -> Result<bool, Stop> {
    let attempt: Option<Attempt> = job.journal.read(&attempt_entry(job.request.operation_id)).await?;
    let Some(Attempt { bank, payment_id: Some(id), instructed_at, .. }) = attempt else { return Ok(false) };
    Ok(progress(banks.bank(&bank)?, &id, instructed_at).await?.is_some())
}

pub(super) async fn status(banks: &Banks, job: &Job<'_>) -> Result<Answer, Stop> {
    let (bank, id) = job.reference()?;
    let provider_status = progress(banks.bank(bank)?, id, None).await?;
    Ok(Answer { provider_status, ..provider_status.map_or(Outcome::Pending, |_| Outcome::Succeeded).into() })
}

/// Returns the reversal of a payment that counted as made, if the bank has since rejected it.
pub(crate) async fn rejection(
    banks: &Banks,
    (bank, id): (&str, &str),
    paid: Money,
) -> Result<Vec<Reversal>, Stop> {
    let is_rejected =
        status_of(banks.bank(bank)?, PAYMENTS, id).await?.is_some_and(|status| status == "RJCT");
    let (kind, state) = (ReversalKind::Rejection, ReversalState::Final);
    Ok(Vec::from_iter(is_rejected.then(|| Reversal {
        kind,
        provider_reference: id.to_owned(),
        value: paid.value,
        state,
    })))
}

/// Returns the payment's status, or `None` while the bank is still working. A bank need report nothing after it has
/// accepted a payment, so one that stays accepted counts as made. A later rejection is a reversal.
async fn progress(
    bank: &Bank,
    id: &str,
    instructed_at: Option<Timestamp>,
) -> Result<Option<ProviderStatus>, Stop> {
    let has_waited = instructed_at.is_none_or(|then| Timestamp::now().since(then) >= bank.paid_after());
    match &*status_of(bank, PAYMENTS, id)
        .await?
        .ok_or_else(|| Stop::unknown("the bank no longer shows the payment"))?
    {
        "ACCC" | "ACSC" | "ACWP" => Ok(Some(ProviderStatus::Captured)),
        "ACSP" if has_waited => Ok(Some(ProviderStatus::Captured)),
        "RJCT" => Ok(Some(ProviderStatus::Released)),
        "BLCK" => Err(Stop::unknown("the bank has blocked the payment: it is neither credited nor returned")),
        _ => Ok(None),
    }
}

async fn status_of(bank: &Bank, resource: &str, id: &str) -> Result<Option<String>, Stop> {
    bank.get(resource, id)
        .await?
        .map(|found| Ok(status_code(&field(&found, "Status")?).to_owned()))
        .transpose()
}

async fn consent_status(bank: &Bank, attempt: &Attempt) -> Result<Option<String>, Stop> {
    let Some(id) = &attempt.consent_id else { return Ok(None) };
    status_of(bank, CONSENTS, id).await
}

async fn prepare(banks: &Banks, job: &Job<'_>) -> Result<Attempt, Stop> {
    let payer: Payer = job.account(&job.request.payer_id).await?;
    let version = banks.bank_of(&payer)?.version();
    Ok(Attempt {
        chain_id: job.chain_id.clone(),
        edge_id: job.request.edge_id.clone(),
        consent_id: None,
        bank: payer.bank,
        secret: new_secret(),
        nonce: new_secret(),
        initiation: initiation(version, &job.request, &job.account(&job.request.payee_id).await?)?,
        risk: risk(version),
        refusal: None,
        renewals: 0,
        created_at: Timestamp::now(),
        instructed_at: None,
        payment_id: None,
    })
}

/// Makes a fresh consent for a payer who is setting out for its bank. Returns `None` if the payer has approved one
/// already. A consent moves no money, so losing one in a crash is harmless.
pub(crate) async fn renew_consent(
    bank: &Bank,
    job: &Job<'_>,
    mut attempt: Attempt,
) -> Result<Option<String>, Stop> {
    let operation = job.request.operation_id;
    if attempt.instructed_at.is_some() || job.journal.read::<String>(&token_entry(operation)).await?.is_some()
    {
        return Ok(None);
    }
    let body = json!({"Data": {"Initiation": attempt.initiation}, "Risk": attempt.risk});
    let response =
        bank.post(CONSENTS, &bank.own_token().await?, &OperationId::random().to_string(), &body).await?;
    if response.status == StatusCode::BAD_REQUEST {
        attempt.refusal = Some(format!("the bank refused the consent: {}", error_code(&response.read()?)));
    } else {
        (attempt.consent_id, attempt.refusal) = (Some(field(&response.success()?, "ConsentId")?), None);
    }
    job.journal.write(&attempt_entry(operation), &attempt).await?;
    attempt.refusal.map_or(Ok(attempt.consent_id), |reason| Err(Stop::declined(reason)))
}

async fn await_approval(
    banks: &Banks,
    bank: &Bank,
    job: &Job<'_>,
    attempt: &Attempt,
) -> Result<Answer, Stop> {
    if let Some(reason) = &attempt.refusal {
        return Err(Stop::declined(reason).by_rail());
    }
    if consent_status(bank, attempt).await?.is_some_and(|status| status == "RJCT") {
        return Err(Stop::declined("the payer did not approve the payment"));
    }
    if Timestamp::now().since(attempt.created_at) > TIME_TO_APPROVE {
        return Err(Stop::declined("the payer did not approve the payment in time"));
    }
    let link = banks.public_url.at(&[
        "open-banking",
        "approve",
        &format!("{}.{}", job.request.operation_id, attempt.secret),
    ]);
    let note = json!({"action": "approve_at_bank", "url": link.as_str(), "reference": short_reference(&job.request)});
    Ok(Answer { reason: remark(&job.request), ..job.ask_payer(&note).await? })
}

/// Tells the bank to pay, and returns the payment's id, or `None` if the approval has expired unused. A consent
/// covers one payment, so a repeat cannot pay twice. The bank may be refusing a repeat, so a refusal is believed
/// only if the consent is still unused.
async fn instruct(
    bank: &Bank,
    job: &Job<'_>,
    attempt: &mut Attempt,
    token: &str,
) -> Result<Option<String>, Stop> {
    let is_repeat = attempt.instructed_at.replace(Timestamp::now()).is_some();
    job.journal.write(&attempt_entry(job.request.operation_id), attempt).await?;
    let body = json!({"Data": {"ConsentId": attempt.consent_id, "Initiation": attempt.initiation}, "Risk": attempt.risk});
    let key = attempt.idempotency_key(job.request.operation_id);
    let response = bank.post(PAYMENTS, token, &key, &body).await?;
    if !matches!(response.status, StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
    {
        return field(&response.success()?, "DomesticPaymentId").map(Some);
    }
    match consent_status(bank, attempt).await?.as_deref() {
        Some("COND") => Err(Stop::unknown("the bank has made a payment, and no longer says which")),
        None if is_repeat => {
            Err(Stop::unknown("the bank has deleted the consent, and may have paid under it"))
        }
        Some(_) if response.status == StatusCode::BAD_REQUEST => Err(Stop::declined(format_args!(
            "the bank refused the payment: {}",
            error_code(&response.read().unwrap_or_default())
        ))),
        _ => {
            (attempt.consent_id, attempt.instructed_at, attempt.renewals) =
                (None, None, attempt.renewals + 1);
            Ok(None)
        }
    }
}

impl Attempt {
    /// A bank refuses a key that comes again with another consent, and allows 40 characters.
    fn idempotency_key(&self, operation: OperationId) -> String {
        if self.renewals == 0 { operation.to_string() } else { format!("{operation}-{}", self.renewals) }
    }
}

/// Fails unless the bank has already made the payment. Once the exchange has abandoned the operation, the
/// instruction may be repeated only to learn that payment's id.
async fn require_paid(bank: &Bank, attempt: &Attempt) -> Result<(), Stop> {
    let instructed_at = attempt.instructed_at.ok_or_else(Stop::abandoned)?;
    match consent_status(bank, attempt).await?.as_deref() {
        Some("COND") => Ok(()),
        Some(_) => Err(Stop::abandoned_after(instructed_at)),
        None => Err(Stop::unknown("the bank has deleted the consent, and may have paid under it")),
    }
}

fn field(document: &Value, name: &str) -> Result<String, Stop> {
    let text = document
        .get("Data")
        .and_then(|data| data.get(name)?.as_str())
        .filter(|text| text.len() <= 128 && !text.contains('\0'));
    text.map(str::to_owned).ok_or_else(|| Stop::unknown(format_args!("the bank's answer has no Data.{name}")))
}

fn error_code(document: &Value) -> &str {
    document.pointer("/Errors/0/ErrorCode").and_then(Value::as_str).unwrap_or("no code given")
}
