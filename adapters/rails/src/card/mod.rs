//! Cards, through Stripe: a payment intent with manual capture, made as a direct charge on the
//! payee's own Connect account. The money never rests with the exchange.

mod api;
mod authorize;
mod currency;
mod settle;

use sep_events::id::ParticipantId;
use sep_events::payment::Operation;
use serde::Deserialize;

use self::api::Stripe;
use super::job::{Answer, Job, Stop};
use super::provider::Endpoint;
use super::setup_error::SetupError;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Config {
    secret_key: String,
    /// One secret for each webhook endpoint. Stripe has one for Connect accounts and one for the platform.
    #[serde(default)]
    webhook_secrets: Vec<String>,
    /// The participant that the Stripe account itself belongs to, if it is also a payee.
    platform_participant: Option<ParticipantId>,
    api_url: Option<Endpoint>,
}

pub(super) struct Card {
    stripe: Stripe,
    pub webhook_secrets: Vec<String>,
    platform_participant: Option<ParticipantId>,
}

impl Card {
    pub(super) fn new(
        Config { secret_key, webhook_secrets, platform_participant, api_url }: Config,
    ) -> Result<Self, SetupError> {
        if webhook_secrets.iter().any(String::is_empty) {
            return Err(SetupError::of("stripe.webhook_secrets", "a secret is empty"));
        }
        Ok(Self { stripe: Stripe::new(api_url, secret_key)?, webhook_secrets, platform_participant })
    }

    pub(super) async fn perform(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        if job.request.operation == Operation::Authorize {
            return authorize::perform(self, job).await;
        }
        let (account, intent) = job.reference()?;
        settle::perform(self.stripe.on(account), intent, job).await
    }
}
