//! Capture, void, refund and status. Each reads the payment intent first and takes its outcome from the state
//! at Stripe, so none depends on Stripe remembering an idempotency key.

use sep_events::payment::{Operation, Outcome, ProviderStatus};

use super::api::{Account, Intent, IntentFields, Object, RefundFields, Refusal, form, metadata};
use super::currency;
use crate::job::{Answer, Job, Stop};

pub(super) async fn perform(account: Account<'_>, id: &str, job: &Job<'_>) -> Result<Answer, Stop> {
    let intent = match account.intent(id).await {
        // Money may have moved before the account went out of reach.
        Err(Stop::Declined(reason, _)) if job.journal.read::<bool>(&job.entry("sent")).await?.is_some() => {
            return Err(Stop::Unknown(reason));
        }
        outcome => outcome?,
    };
    if intent.tag("sep_chain_id") != Some(job.chain_id.as_str())
        || intent.tag("sep_edge_id") != Some(job.request.edge_id.as_str())
    {
        return Err(Stop::declined("the payment intent belongs to another payment").by_rail());
    }
    match job.request.operation {
        Operation::Capture => capture(account, intent, job).await,
        Operation::Void => void(account, intent, job).await,
        Operation::Refund => refund(account, &intent, job).await,
        Operation::Status | Operation::Authorize => status(account, &intent, job).await,
    }
}

async fn capture(account: Account<'_>, intent: Intent, job: &Job<'_>) -> Result<Answer, Stop> {
    // An earlier capture may still be in transit, so an abandoned one is cancelled to be sure that it takes
    // nothing.
    let action = if job.request.abandon { "cancel" } else { "capture" };
    let (intent, reason) =
        act(Some(action).filter(|_| intent.fields.status == "requires_capture"), account, intent, job)
            .await?;
    let IntentFields { status, amount, amount_received, .. } = intent.fields;
    match &*status {
        "succeeded" if amount_received.is_some_and(|received| received != amount) => {
            Err(Stop::unknown("someone else has captured a different amount"))
        }
        "succeeded" => Ok(Outcome::Succeeded.into()),
        "processing" => Ok(Outcome::Pending.into()),
        "requires_capture" if job.request.abandon => Err(Stop::unknown(reason)),
        // The hold has lapsed or been cancelled, which is not the payer's doing.
        _ => Err(Stop::declined(reason).by_rail()),
    }
}

async fn void(account: Account<'_>, intent: Intent, job: &Job<'_>) -> Result<Answer, Stop> {
    let action = intent.fields.status.starts_with("requires_").then_some("cancel");
    let (intent, reason) = act(action, account, intent, job).await?;
    match &*intent.fields.status {
        "canceled" => Ok(Outcome::Succeeded.into()),
        "processing" => Ok(Outcome::Pending.into()),
        "succeeded" => Ok(Answer {
            provider_status: Some(ProviderStatus::Captured),
            ..Stop::declined("someone else has captured the hold").into()
        }),
        _ => Err(Stop::declined(reason)),
    }
}

/// Performs `action`, if there is one. Returns the intent as it then is, and the reason to report if its
/// state is not the one wanted.
async fn act(
    action: Option<&str>,
    account: Account<'_>,
    mut intent: Intent,
    job: &Job<'_>,
) -> Result<(Intent, String), Stop> {
    let mut refusal = None;
    if let Some(action) = action {
        if action == "capture" {
            job.journal.write(&job.entry("sent"), &true).await?;
        }
        refusal = account.act(&intent.id, action, job).await?;
        intent = account
            .intent(&intent.id)
            .await
            .map_err(|_| Stop::unknown("the payment intent could not be read again"))?;
    }
    let reason = refusal.as_ref().map_or(&*intent.fields.status, Refusal::reason).to_owned();
    Ok((intent, reason))
}

async fn refund(account: Account<'_>, intent: &Intent, job: &Job<'_>) -> Result<Answer, Stop> {
    let amount = job.request.amount;
    let units = currency::to_units(amount)
        .ok_or_else(|| Stop::declined(format_args!("Stripe cannot move exactly {amount}")))?;
    if intent.fields.status != "succeeded" {
        return Err(Stop::declined("nothing was captured"));
    }
    let refunds = refunds(account, intent).await?;
    let status = match refunds.iter().find(|refund| refund.is_for(job)) {
        Some(earlier) => earlier.fields.status.clone(),
        None if job.request.abandon => {
            return Err(Stop::declined("money has gone back to the payer in another way").by_rail());
        }
        None if total(&refunds).saturating_add(units) > intent.fields.amount => {
            return Err(Stop::declined("more would be refunded than was captured"));
        }
        None => {
            let fields = [form([("payment_intent", &intent.id), ("amount", &units)]), metadata(job)].concat();
            job.journal.write(&job.entry("sent"), &true).await?;
            let made = account
                .post::<Object<RefundFields>>(&["refunds"], &job.request.operation_id.to_string(), &fields)
                .await?;
            made.map_err(|refusal| refusal.stop())?.fields.status
        }
    };
    match &*status {
        "succeeded" => Ok(Outcome::Succeeded.into()),
        "failed" | "canceled" => Err(Stop::declined(format_args!("the refund is {status}"))),
        _ => Ok(Outcome::Pending.into()),
    }
}

async fn status(account: Account<'_>, intent: &Intent, job: &Job<'_>) -> Result<Answer, Stop> {
    let (provider_status, refunded_value) = match &*intent.fields.status {
        "succeeded" => (
            ProviderStatus::Captured,
            currency::from_units(total(&refunds(account, intent).await?), job.request.amount.currency),
        ),
        "requires_capture" => (ProviderStatus::Authorized, None),
        "canceled" => (ProviderStatus::Released, None),
        _ => return Ok(Outcome::Pending.into()),
    };
    Ok(Answer { provider_status: Some(provider_status), refunded_value, ..Outcome::Succeeded.into() })
}

pub(super) async fn refunds(
    account: Account<'_>,
    intent: &Intent,
) -> Result<Vec<Object<RefundFields>>, Stop> {
    account.list("refunds", &[("payment_intent", &intent.id)], 0).await
}

/// Sums the refunds that have succeeded or are still pending.
fn total(refunds: &[Object<RefundFields>]) -> u64 {
    let counts = |refund: &&Object<RefundFields>| !refund.fields.has_failed();
    refunds.iter().filter(counts).fold(0, |total, refund| total.saturating_add(refund.fields.amount))
}
