//! One bank payment: a consent, the payer's approval, the instruction, and its status.

use reqwest::StatusCode;
use sep_events::crypto::random_bytes;
use sep_events::id::{ChainId, EdgeId, OperationId};
use sep_events::payment::{Outcome, ProviderStatus};
use sep_events::text::Text;
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Banks;
use super::bank::Bank;
use crate::job::{Answer, Job, Stop};

const CONSENTS: &str = "domestic-payment-consents";
const PAYMENTS: &str = "domestic-payments";
/// A payment that the payer has not approved in this time is declined. The exchange may then ask again.
const TIME_TO_APPROVE: TimeDelta = TimeDelta::hours(72);

#[derive(Deserialize)]
struct Payer {
    bank: String,
}

#[derive(Deserialize)]
struct Payee {
    name: Text<350>,
    sort_code: String,
    account_number: String,
}

/// The journal's entry for one operation.
#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub chain_id: ChainId,
    pub edge_id: EdgeId,
    pub bank: String,
    pub consent_id: String,
    /// A random secret that leaves the adapter only in the payer's link and the `state` sent to the bank.
    pub secret: String,
    pub nonce: String,
    initiation: Value,
    created_at: Timestamp,
    /// When the bank was last told to pay.
    instructed_at: Option<Timestamp>,
    payment_id: Option<String>,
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
        None => job.journal.claim(&attempt_entry(operation), ask_consent(banks, job).await?).await?,
    };
    let bank = banks.bank(&attempt.bank)?;
    if attempt.payment_id.is_none() {
        if job.request.abandon {
            require_paid(bank, &attempt).await?;
        }
        let Some(token) = job.journal.read::<String>(&token_entry(operation)).await? else {
            return await_approval(banks, bank, job, &attempt).await;
        };
        attempt.payment_id = Some(instruct(bank, job, &mut attempt, &token).await?);
        job.journal.write(&attempt_entry(operation), &attempt).await?;
        job.journal.remove(&token_entry(operation)).await?;
    }
    let id = attempt.payment_id.as_deref().unwrap_or_default();
    let outcome = match progress(bank, id).await? {
        Some(ProviderStatus::Captured) => Outcome::Succeeded,
        Some(_) => return Err(Stop::declined("the bank rejected the payment")),
        None => Outcome::Pending,
    };
    Ok(Answer { provider_reference: Some(format!("{}/{id}", attempt.bank)), ..outcome.into() })
}

pub(super) async fn status(banks: &Banks, job: &Job<'_>) -> Result<Answer, Stop> {
    let (bank, id) = job.reference()?;
    let provider_status = progress(banks.bank(bank)?, id).await?;
    Ok(Answer { provider_status, ..provider_status.map_or(Outcome::Pending, |_| Outcome::Succeeded).into() })
}

/// Returns the payment's status, or `None` while the bank is still working. A debited payment counts as made,
/// since many banks report nothing later. Reconciliation catches the rare one that is then rejected.
async fn progress(bank: &Bank, id: &str) -> Result<Option<ProviderStatus>, Stop> {
    match &*field(&bank.get(PAYMENTS, id).await?, "Status")? {
        "ACCC" | "ACSC" | "ACWP" => Ok(Some(ProviderStatus::Captured)),
        "RJCT" => Ok(Some(ProviderStatus::Released)),
        "BLCK" => Err(Stop::unknown("the bank has blocked the payment: it is neither credited nor returned")),
        _ => Ok(None),
    }
}

/// Creates a payment consent at the payer's bank. A consent moves no money, so losing one in a crash is
/// harmless.
async fn ask_consent(banks: &Banks, job: &Job<'_>) -> Result<Attempt, Stop> {
    let Payer { bank: name } = job.account(&job.request.payer_id).await?;
    let bank = banks
        .by_name
        .get(&name)
        .ok_or_else(|| Stop::declined("the payer's bank is not one that this adapter reaches"))?;
    let initiation = initiation(job, &job.account(&job.request.payee_id).await?)?;

    let body = json!({"Data": {"Initiation": initiation}, "Risk": {}});
    let response =
        bank.post(CONSENTS, &bank.own_token().await?, &OperationId::random().to_string(), &body).await?;
    if response.status == StatusCode::BAD_REQUEST {
        return Err(Stop::declined(format_args!(
            "the bank refused the consent: {}",
            error_code(&response.read()?)
        )));
    }
    let random = || hex::encode(random_bytes::<16>());
    Ok(Attempt {
        chain_id: job.chain_id.clone(),
        edge_id: job.request.edge_id.clone(),
        consent_id: field(&response.success()?, "ConsentId")?,
        bank: name,
        secret: random(),
        nonce: random(),
        initiation,
        created_at: Timestamp::now(),
        instructed_at: None,
        payment_id: None,
    })
}

fn initiation(job: &Job<'_>, payee: &Payee) -> Result<Value, Stop> {
    let request = &job.request;
    if request.amount.currency.to_string() != "GBP" {
        return Err(Stop::declined("a domestic payment is in GBP"));
    }
    let digits = |text: &str, count| {
        Some(text.replace(['-', ' '], ""))
            .filter(|digits| digits.len() == count && digits.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let account = digits(&payee.sort_code, 6).zip(digits(&payee.account_number, 8));
    let (sort_code, number) = account.ok_or_else(|| {
        Stop::declined("the payee needs a sort_code of 6 digits and an account_number of 8")
    })?;

    // Faster Payments carries 31 characters of an id, and 18 of a reference.
    let id = |uuid: String| uuid.chars().filter(|c| *c != '-').take(31).collect::<String>();
    let reference: String = request
        .payment_reference
        .as_str()
        .chars()
        .filter(|c| c.is_ascii_alphanumeric() || *c == '-')
        .take(18)
        .collect();
    let reference = if reference.is_empty() { "SEP".to_owned() } else { reference };
    Ok(json!({
        "InstructionIdentification": id(request.operation_id.to_string()),
        "EndToEndIdentification": id(request.payment_id.to_string()),
        "InstructedAmount": {"Amount": request.amount.value, "Currency": request.amount.currency},
        "CreditorAccount": {"SchemeName": "UK.OBIE.SortCodeAccountNumber", "Identification": sort_code + &number, "Name": payee.name},
        "RemittanceInformation": {"Structured": [{"CreditorReferenceInformation": {"Reference": reference}}]},
    }))
}

async fn await_approval(
    banks: &Banks,
    bank: &Bank,
    job: &Job<'_>,
    attempt: &Attempt,
) -> Result<Answer, Stop> {
    if field(&bank.get(CONSENTS, &attempt.consent_id).await?, "Status")? == "RJCT" {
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
    job.ask_payer(&json!({"action": "approve_at_bank", "url": link.as_str()})).await
}

/// Tells the bank to pay, and returns the payment's id. A consent covers one payment, so a repeat cannot pay
/// twice. The bank may be refusing a repeat, so a refusal is a decline only if the consent is still unused.
async fn instruct(bank: &Bank, job: &Job<'_>, attempt: &mut Attempt, token: &str) -> Result<String, Stop> {
    attempt.instructed_at = Some(Timestamp::now());
    job.journal.write(&attempt_entry(job.request.operation_id), attempt).await?;

    let body =
        json!({"Data": {"ConsentId": attempt.consent_id, "Initiation": attempt.initiation}, "Risk": {}});
    let response = bank.post(PAYMENTS, token, &job.request.operation_id.to_string(), &body).await?;
    if !matches!(response.status, StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)
    {
        return field(&response.success()?, "DomesticPaymentId");
    }
    if is_consumed(bank, attempt).await? {
        return Err(Stop::unknown("the bank has made a payment, and no longer says which"));
    }
    Err(Stop::declined(format_args!(
        "the bank refused the payment: {}",
        error_code(&response.read().unwrap_or_default())
    )))
}

/// Fails unless the bank has already made the payment. Once the exchange has abandoned the operation, the
/// instruction may be repeated only to learn that payment's id.
async fn require_paid(bank: &Bank, attempt: &Attempt) -> Result<(), Stop> {
    let instructed_at = attempt.instructed_at.ok_or_else(Stop::abandoned)?;
    if is_consumed(bank, attempt).await? { Ok(()) } else { Err(Stop::abandoned_after(instructed_at)) }
}

async fn is_consumed(bank: &Bank, attempt: &Attempt) -> Result<bool, Stop> {
    Ok(field(&bank.get(CONSENTS, &attempt.consent_id).await?, "Status")? == "COND")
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
