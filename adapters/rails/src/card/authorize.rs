//! Places a hold, exactly once.
//!
//! The request is journalled before it is sent, so a retry repeats it exactly, under the same idempotency
//! key. Stripe forgets a key after a day, and replays a 500 until then, so a retry first looks for a payment
//! intent that the earlier attempt may have created.

use sep_events::crypto::Digest;
use sep_events::id::{ChainId, EdgeId, OperationId};
use sep_events::payment::Outcome;
use sep_events::time::{TimeDelta, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::accounts::{Payee, Payer};
use super::api::{Account, Form, Intent, Object, PLATFORM, Refusal, form, metadata};
use super::{Card, authentication, currency};
use crate::job::{Answer, Job, Stop, new_secret};

/// When Stripe does not say, a hold on a card lasts this long.
const USUAL_HOLD: TimeDelta = TimeDelta::days(7);
/// Widens the search for an earlier attempt, to allow for clock skew between the adapter and Stripe.
const MARGIN: TimeDelta = TimeDelta::minutes(10);

const EXTENDED: &str = "payment_method_options[card][request_extended_authorization]";

/// The journal's entry for one hold: the exact request, and the payment intent's id once it is known.
#[derive(Serialize, Deserialize)]
pub(crate) struct Attempt {
    first_sent_at: Timestamp,
    last_sent_at: Timestamp,
    pub(super) account: String,
    form: Form,
    pub(super) intent: Option<String>,
    /// It leaves the adapter only in the payer's link.
    #[serde(default = "new_secret")]
    pub secret: String,
}

pub(crate) fn attempt_entry(operation: OperationId) -> String {
    format!("hold-{operation}")
}

impl Attempt {
    fn field(&self, wanted: &str) -> Option<&str> {
        self.form.iter().find(|(name, _)| name == wanted).map(|(_, value)| &**value)
    }

    pub(crate) fn payment(&self) -> Option<(ChainId, EdgeId)> {
        Some((
            self.field("metadata[sep_chain_id]")?.parse().ok()?,
            self.field("metadata[sep_edge_id]")?.parse().ok()?,
        ))
    }
}

pub(super) async fn perform(card: &Card, job: &Job<'_>) -> Result<Answer, Stop> {
    let entry = attempt_entry(job.request.operation_id);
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
    }
    job.journal.write(&entry, &attempt).await?;
    let account = card.stripe.on(&attempt.account);
    let intent = account.intent(attempt.intent.as_deref().unwrap_or_default()).await?;
    interpret(card, account, job, &intent, &attempt).await
}

async fn prepare(card: &Card, job: &Job<'_>) -> Result<Attempt, Stop> {
    let request = &job.request;
    let inexact =
        || Stop::declined(format_args!("Stripe cannot move exactly {}", request.amount)).by_rail().for_good();
    let units = currency::to_units(request.amount).ok_or_else(inexact)?;
    let account = if card.platform_participant.as_ref() == Some(&request.payee_id) {
        PLATFORM.to_owned()
    } else {
        let Payee { account } = job.account(&request.payee_id).await?;
        card.check_connected(&request.payee_id, &account, false).await.map(|()| account)?
    };
    let Payer { customer, payment_method } = card_for(card, card.stripe.on(&account), job, "first").await?;

    let (currency, reference) =
        (request.amount.currency.to_string().to_lowercase(), request.payment_reference.as_str());
    let mut fields = form([
        ("amount", &units),
        ("currency", &currency),
        ("capture_method", &"manual"),
        ("confirm", &true),
        ("off_session", &true),
        ("payment_method", &payment_method),
        // Payees match a payment to an invoice by either of these.
        ("description", &reference),
        ("metadata[payment_reference]", &reference),
    ]);
    fields.extend((account == PLATFORM).then(|| ("customer".to_owned(), customer)));
    fields.extend(card.extended_holds.then(|| (EXTENDED.to_owned(), "if_available".to_owned())));
    let now = Timestamp::now();
    Ok(Attempt {
        first_sent_at: now,
        last_sent_at: now,
        account,
        form: [fields, metadata(job)].concat(),
        intent: None,
        secret: new_secret(),
    })
}

/// Returns the payer's card, as `account` can use it. A direct charge needs a copy on the payee's account, and
/// each `occasion` gets a copy of its own.
pub(super) async fn card_for(
    card: &Card,
    account: Account<'_>,
    job: &Job<'_>,
    occasion: &str,
) -> Result<Payer, Stop> {
    let payer: Payer = job.account(&job.request.payer_id).await?;
    card.check_customer(&job.request.payer_id, &payer.customer).await?;
    if account.id == PLATFORM {
        return Ok(payer);
    }
    let source = form([("customer", &payer.customer), ("payment_method", &payer.payment_method)]);
    let key = format!("{}/card/{}", job.request.operation_id, Digest::of(format!("{occasion}/{source:?}")));
    let copy = account.post::<Object<IgnoredFields>>(&["payment_methods"], &key, &source).await?;
    Ok(Payer { payment_method: copy.map_err(|refusal| refusal.stop())?.id, ..payer })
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
    let operation = job.request.operation_id;
    loop {
        attempt.last_sent_at = Timestamp::now();
        job.journal.write(&attempt_entry(operation), attempt).await?;
        let is_extended = attempt.field(EXTENDED).is_some();
        let key = if is_extended { format!("{operation}/extended") } else { operation.to_string() };
        match account.post::<Intent>(&["payment_intents"], &key, &attempt.form).await? {
            Ok(intent) => return Ok(intent.id),
            // An account that is not eligible refuses the whole request, even with `if_available`.
            Err(refusal) if is_extended && refusal.has_code(&["payment_intent_invalid_parameter"]) => {
                attempt.form.retain(|(name, _)| name != EXTENDED);
            }
            Err(refusal) => {
                return refusal
                    .payment_intent
                    .as_ref()
                    .map(|intent| intent.id.clone())
                    .ok_or_else(|| refusal.stop());
            }
        }
    }
}

async fn interpret(
    card: &Card,
    account: Account<'_>,
    job: &Job<'_>,
    intent: &Intent,
    attempt: &Attempt,
) -> Result<Answer, Stop> {
    let error = intent.fields.last_payment_error.as_ref();
    let needs_payer =
        intent.fields.status == "requires_action" || error.is_some_and(Refusal::needs_authentication);
    match &*intent.fields.status {
        "requires_capture" | "succeeded" => Ok(held(account, intent)),
        "processing" => Ok(Outcome::Pending.into()),
        "canceled" => Err(error
            .filter(|_| !needs_payer)
            .map_or_else(|| Stop::declined("the payment intent was cancelled").by_rail(), Refusal::stop)),
        _ if needs_payer && !job.request.abandon => {
            match authentication::ask_payer(card, account, job, intent, attempt).await {
                Err(decline @ Stop::Declined(..)) => cancel(account, job, intent, decline).await,
                outcome => outcome,
            }
        }
        _ => cancel(account, job, intent, error.map_or_else(Stop::abandoned, Refusal::stop)).await,
    }
}

/// Cancels the intent and then declines. Otherwise its client secret could revive it after the decline.
async fn cancel(account: Account<'_>, job: &Job<'_>, intent: &Intent, decline: Stop) -> Result<Answer, Stop> {
    match account.act(&intent.id, "cancel", job).await? {
        None => Err(decline),
        Some(refusal) => Err(Stop::unknown(format_args!(
            "the payment intent could not be cancelled: {}",
            refusal.reason()
        ))),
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
