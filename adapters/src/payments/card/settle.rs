//! Capture, void, refund and status. Each reads the intent first and is judged by its state
//! afterwards, so none depends on Stripe still knowing an idempotency key.

use sep_events::payment::{Operation, Outcome, ProviderStatus};

use super::api::{Account, Form, Intent, Object, RefundFields, form, metadata};
use super::currency;
use crate::payments::job::{Answer, Job, Stop};

pub(super) async fn perform(account: Account<'_>, id: &str, job: &Job<'_>) -> Result<Answer, Stop> {
    let intent = account.intent(id).await?;
    if intent.tag("sep_chain_id") != Some(job.chain_id.as_str())
        || intent.tag("sep_edge_id") != Some(job.request.edge_id.as_str())
    {
        return Err(Stop::declined("the payment intent belongs to another payment"));
    }
    match job.request.operation {
        Operation::Capture => {
            let may_capture = intent.fields.status == "requires_capture" && !job.request.abandon;
            reach("succeeded", may_capture.then_some("capture"), account, intent, job).await
        }
        Operation::Void => {
            let may_cancel = intent.fields.status.starts_with("requires_");
            reach("canceled", may_cancel.then_some("cancel"), account, intent, job).await
        }
        Operation::Refund => refund(account, &intent, job).await,
        Operation::Status | Operation::Authorize => status(account, &intent, job).await,
    }
}

/// Takes `action`, if there is one, and reports whether the intent then has the status `goal`.
async fn reach(
    goal: &str,
    action: Option<&str>,
    account: Account<'_>,
    mut intent: Intent,
    job: &Job<'_>,
) -> Result<Answer, Stop> {
    let mut refusal = None;
    if let Some(action) = action {
        let key = job.request.operation_id.to_string();
        refusal =
            account.post::<Intent>(&["payment_intents", &intent.id, action], &key, &Form::new()).await?.err();
        intent = account.intent(&intent.id).await?;
    }
    match &*intent.fields.status {
        "succeeded"
            if goal == "succeeded"
                && intent.fields.amount_received.is_some_and(|received| received != intent.fields.amount) =>
        {
            Err(Stop::unknown("someone else has captured a different amount"))
        }
        status if status == goal => Ok(Outcome::Succeeded.into()),
        "processing" => Ok(Outcome::Pending.into()),
        status => Err(Stop::declined(refusal.as_ref().map_or(status, |refusal| refusal.reason()))),
    }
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
        None if total(&refunds).saturating_add(units) > intent.fields.amount => {
            return Err(Stop::declined("more would be refunded than was captured"));
        }
        None => {
            let fields = [form([("payment_intent", &intent.id), ("amount", &units)]), metadata(job)].concat();
            let made = account
                .post::<Object<RefundFields>>(&["refunds"], &job.request.operation_id.to_string(), &fields)
                .await?;
            made.map_err(|refusal| Stop::declined(refusal.reason()))?.fields.status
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

async fn refunds(account: Account<'_>, intent: &Intent) -> Result<Vec<Object<RefundFields>>, Stop> {
    account.list("refunds", &[("payment_intent", &intent.id)], 0).await
}

/// What has been given back, or is on its way.
fn total(refunds: &[Object<RefundFields>]) -> u64 {
    let counts = |refund: &&Object<RefundFields>| !matches!(&*refund.fields.status, "failed" | "canceled");
    refunds.iter().filter(counts).fold(0, |total, refund| total.saturating_add(refund.fields.amount))
}
