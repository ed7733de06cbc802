//! 3-D Secure. A hold that was tried without the payer waits for the payer, who may try as often as it likes.

use reqwest::Url;
use sep_events::id::OperationId;
use serde_json::{Value, json};

use super::Card;
use super::api::{Account, Intent, PLATFORM, form};
use super::authorize::{Attempt, card_for};
use crate::job::{Answer, Job, Stop};

/// Leaves the payer a note with a link, and with what Stripe.js needs for a page of the payer's own.
pub(super) async fn ask_payer(
    card: &Card,
    account: Account<'_>,
    job: &Job<'_>,
    intent: &Intent,
    attempt: &Attempt,
) -> Result<Answer, Stop> {
    let mut note = json!({
        "action": "confirm_card_payment",
        "client_secret": intent.fields.client_secret,
        "payment_method": unused_card(card, account, job, intent).await?,
        "stripe_account": Some(account.id).filter(|id| *id != PLATFORM),
    });
    if let (Value::Object(note), Some(url)) = (&mut note, card.link("confirm", job, attempt)) {
        note.insert("url".to_owned(), url.as_str().into());
    }
    job.ask_payer(&note).await
}

/// A copy of a card on a Connect account is consumed by its first use, so each try needs a new one.
async fn unused_card(
    card: &Card,
    account: Account<'_>,
    job: &Job<'_>,
    intent: &Intent,
) -> Result<String, Stop> {
    let failed = intent.fields.last_payment_error.as_ref().and_then(|error| error.payment_method.get("id"));
    let last_used = intent.fields.payment_method.as_str().or(failed.and_then(Value::as_str));
    Ok(card_for(card, account, job, last_used.unwrap_or("unknown")).await?.payment_method)
}

impl Card {
    fn link(&self, page: &str, job: &Job<'_>, attempt: &Attempt) -> Option<Url> {
        let state = format!("{}.{}", job.request.operation_id, attempt.secret);
        Some(self.public_url.as_ref()?.at(&["stripe", page, &state]))
    }

    /// Tries the hold again with the payer present. Returns the bank's page, if the bank wants to see the payer.
    pub(crate) async fn challenge(&self, job: &Job<'_>, attempt: &Attempt) -> Result<Option<Url>, Stop> {
        let account = self.stripe.on(&attempt.account);
        let intent = account.intent(attempt.intent.as_deref().unwrap_or_default()).await?;
        let is_open = matches!(&*intent.fields.status, "requires_payment_method" | "requires_action");
        let Some(back) = self.link("return", job, attempt).filter(|_| is_open) else { return Ok(None) };
        let fields = form([
            ("payment_method", &unused_card(self, account, job, &intent).await?),
            ("return_url", &back),
        ]);
        let path = ["payment_intents", &intent.id, "confirm"];
        // An intent holds money once at most, so a new key is safe.
        let confirmed =
            account.post::<Intent>(&path, &OperationId::random().to_string(), &fields).await?.ok();
        Ok(confirmed.and_then(|intent| {
            intent.fields.next_action.pointer("/redirect_to_url/url")?.as_str()?.parse().ok()
        }))
    }
}
