//! Cards, through Stripe: a payment intent with manual capture, made as a direct charge on the
//! payee's own Connect account. The money never rests with the exchange.

mod accounts;
mod api;
mod authentication;
mod authorize;
mod currency;
mod reversals;
mod settle;

use std::collections::BTreeMap;

use sep_events::id::ParticipantId;
use sep_events::money::{Amount, Currency};
use sep_events::payment::Operation;
use serde::Deserialize;

pub(crate) use self::accounts::OWNER;
pub(crate) use self::api::PLATFORM;
use self::api::Stripe;
pub(crate) use self::authorize::{Attempt, attempt_entry};
use super::http::Endpoint;
use super::job::{Answer, Job, Stop};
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
    /// The public URL at which people reach the adapter's `listen` address. Without it, the adapter has no pages.
    pub public_url: Option<Endpoint>,
    /// The least amount in each currency that the rail takes, in place of Stripe's published list.
    currencies: Option<BTreeMap<Currency, Amount>>,
    /// Whether to ask for holds of up to 30 days, which Stripe offers only to some accounts.
    #[serde(default)]
    extended_holds: bool,
    api_url: Option<Endpoint>,
}

pub(super) struct Card {
    stripe: Stripe,
    pub webhook_secrets: Vec<String>,
    platform_participant: Option<ParticipantId>,
    pub public_url: Option<Endpoint>,
    pub currencies: BTreeMap<Currency, Amount>,
    extended_holds: bool,
}

impl Card {
    pub(super) async fn open(config: Config) -> Result<Self, SetupError> {
        let Config {
            secret_key,
            webhook_secrets,
            platform_participant,
            public_url,
            currencies,
            extended_holds,
            api_url,
        } = config;
        if webhook_secrets.iter().any(String::is_empty) {
            return Err(SetupError::of("stripe.webhook_secrets", "a secret is empty"));
        } else if webhook_secrets.is_empty() {
            tracing::warn!(
                "stripe.webhook_secrets is empty, so no chargeback after a chain has closed will be noticed"
            );
        }
        if secret_key.starts_with("pk_") {
            return Err(SetupError::of(
                "stripe.secret_key",
                "this is a publishable key; a secret one starts with sk_ or rk_",
            ));
        }
        let stripe = Stripe::new(api_url, secret_key)?;
        stripe.check_key().await?;
        let currencies = currencies.unwrap_or_else(currency::minimums);
        Ok(Self { stripe, webhook_secrets, platform_participant, public_url, currencies, extended_holds })
    }

    pub(super) async fn perform(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        if job.request.operation == Operation::Authorize {
            return authorize::perform(self, job).await;
        }
        let (account, intent) = job.reference()?;
        settle::perform(self.stripe.on(account), intent, job).await
    }
}
