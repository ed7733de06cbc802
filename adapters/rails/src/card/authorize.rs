//! Places a hold, exactly once.
//!
//! The request is journalled before it is sent, so a retry repeats it exactly, under the same idempotency
//! key. Stripe forgets a key after a day, and replays a 500 until then, so a retry first looks for a payment
//! intent that the earlier attempt may have created.

use sep_events::payment::Outcome;
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::api::{Account, Form, Intent, Object, PLATFORM, form, metadata};
use super::{Card, currency};
use crate::job::{Answer, Job, Stop};

/// When Stripe does not say, a hold on a card lasts this long.
const USUAL_HOLD: TimeDelta = TimeDelta::days(7);
/// Widens the search for an earlier attempt, to allow for clock skew between the adapter and Stripe.
const MARGIN: TimeDelta = TimeDelta::minutes(10);

#[derive(Deserialize)]
struct Payer {
    customer: String,
    payment_method: String,
}

#[derive(Deserialize)]
struct Payee {
    account: String,
}

/// The journal's entry for one hold: the exact request, and the payment intent's id once it is known.
#[derive(Serialize, Deserialize)]
struct Attempt {
    first_sent_at: Timestamp,
    last_sent_at: Timestamp,
    account: String,
    form: Form,
    intent: Option<String>,
}

pub(super) async fn perform(card: &Card, job: &Job<'_>) -> Result<Answer, Stop> {
    let entry = job.entry("hold");
    let (mut attempt, is_retry) = match job.journal.read::<Attempt>(&entry).await? {
        Some(attempt) => (attempt, true),
        None if job.request.abandon => return Err(Stop::abandoned()),
        None => (prepare(card, job).await?, false),
    };
    if attempt.intent.is_none() {
        let account = attempt.account.clone();
        let account = card.stripe.on(&account);
        let earlier = if is_retry { look_up(account, job, &attempt).await? } else { None };
        attempt.intent = Some(match earlier {
            Some(id) => id,
            None => create(account, job, &mut attempt).await?,
        });
        job.journal.write(&entry, &attempt).await?;
    }
    let account = card.stripe.on(&attempt.account);
    interpret(
        account,
        job,
        &account.intent(attempt.intent.as_deref().unwrap_or_default()).await?,
        &attempt.form,
    )
    .await
}

async fn prepare(card: &Card, job: &Job<'_>) -> Result<Attempt, Stop> {
    let request = &job.request;
    let units = currency::to_units(request.amount)
        .ok_or_else(|| Stop::declined(format_args!("Stripe cannot move exactly {}", request.amount)))?;
    let Payer { customer, payment_method } = job.account(&request.payer_id).await?;
    let account = if card.platform_participant.as_ref() == Some(&request.payee_id) {
        PLATFORM.to_owned()
    } else {
        let Payee { account } = job.account(&request.payee_id).await?;
        let is_connect_id = account
            .strip_prefix("acct_")
            .is_some_and(|id| id.len() <= 64 && id.bytes().all(|byte| byte.is_ascii_alphanumeric()));
        is_connect_id
            .then_some(account)
            .ok_or_else(|| Stop::declined("the payee's account is not a Connect account's id"))?
    };

    // A participant can register any customer id, so the customer's metadata at Stripe must name the payer.
    let owner = card.stripe.on(PLATFORM).get::<Object<IgnoredFields>>(&["customers", &customer]).await?;
    if !owner.is_ok_and(|owner| owner.tag("sep_participant") == Some(request.payer_id.as_str())) {
        return Err(Stop::declined(
            "the payer's Stripe customer does not have metadata.sep_participant set to the payer",
        ));
    }
    let mut source = form([("customer", &customer), ("payment_method", &payment_method)]);
    if account != PLATFORM {
        // A direct charge needs a copy of the card on the payee's account.
        let key = format!("{}/card", request.operation_id);
        let copy = card
            .stripe
            .on(&account)
            .post::<Object<IgnoredFields>>(&["payment_methods"], &key, &source)
            .await?;
        source = form([("payment_method", &copy.map_err(|refusal| Stop::declined(refusal.reason()))?.id)]);
    }

    let currency = request.amount.currency.to_string().to_lowercase();
    let terms = form([
        ("amount", &units),
        ("currency", &currency),
        ("capture_method", &"manual"),
        ("confirm", &true),
        ("off_session", &true),
    ]);
    let now = Timestamp::now();
    Ok(Attempt {
        first_sent_at: now,
        last_sent_at: now,
        account,
        form: [terms, source, metadata(job)].concat(),
        intent: None,
    })
}

#[derive(Deserialize)]
struct IgnoredFields {}

async fn look_up(account: Account<'_>, job: &Job<'_>, attempt: &Attempt) -> Result<Option<String>, Stop> {
    let intents = account
        .list::<IgnoredFields>("payment_intents", &[], attempt.first_sent_at.plus(-MARGIN).unix_seconds())
        .await?;
    Ok(intents.into_iter().find(|intent| intent.is_for(job)).map(|intent| intent.id))
}

async fn create(account: Account<'_>, job: &Job<'_>, attempt: &mut Attempt) -> Result<String, Stop> {
    if job.request.abandon {
        return Err(Stop::abandoned_after(attempt.last_sent_at));
    }
    attempt.last_sent_at = Timestamp::now();
    job.journal.write(&job.entry("hold"), attempt).await?;
    match account
        .post::<Intent>(&["payment_intents"], &job.request.operation_id.to_string(), &attempt.form)
        .await?
    {
        Ok(intent) => Ok(intent.id),
        Err(refusal) => refusal
            .payment_intent
            .as_ref()
            .map(|intent| intent.id.clone())
            .ok_or_else(|| Stop::declined(refusal.reason())),
    }
}

async fn interpret(
    account: Account<'_>,
    job: &Job<'_>,
    intent: &Intent,
    sent: &Form,
) -> Result<Answer, Stop> {
    let error = intent.fields.last_payment_error.as_ref();
    let needs_payer = intent.fields.status == "requires_action"
        || error.is_some_and(super::api::Refusal::needs_authentication);
    match &*intent.fields.status {
        "requires_capture" | "succeeded" => Ok(held(account, intent)),
        "processing" => Ok(Outcome::Pending.into()),
        "canceled" => Err(Stop::declined("the payment intent was cancelled")),
        _ if needs_payer && !job.request.abandon => {
            let payment_method = sent.iter().find(|(name, _)| name == "payment_method").map(|(_, id)| id);
            let stripe_account = Some(account.id).filter(|id| *id != PLATFORM);
            let note = json!({"action": "confirm_card_payment", "client_secret": intent.fields.client_secret, "payment_method": payment_method, "stripe_account": stripe_account});
            job.ask_payer(&note).await
        }
        // Cancel the intent. Otherwise its client secret could revive it after the adapter has reported a
        // decline.
        _ => {
            let key = format!("{}/cancel", job.request.operation_id);
            match account
                .post::<Intent>(&["payment_intents", &intent.id, "cancel"], &key, &Form::new())
                .await?
            {
                Ok(_) => Err(error.map_or_else(Stop::abandoned, |error| Stop::declined(error.reason()))),
                Err(refusal) => Err(Stop::unknown(format_args!(
                    "the payment intent could not be cancelled: {}",
                    refusal.reason()
                ))),
            }
        }
    }
}

fn held(account: Account<'_>, intent: &Intent) -> Answer {
    let stated = intent
        .fields
        .latest_charge
        .pointer("/payment_method_details/card/capture_before")
        .and_then(Value::as_i64);
    let expires_at = stated
        .and_then(Timestamp::from_unix_seconds)
        .or_else(|| Some(Timestamp::from_unix_seconds(intent.created)?.plus(USUAL_HOLD)));
    Answer {
        provider_reference: Some(format!("{}/{}", account.id, intent.id)),
        expires_at,
        ..Outcome::Succeeded.into()
    }
}
