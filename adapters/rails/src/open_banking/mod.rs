//! UK Open Banking (3.1 and 4.0) payment initiation. The payer approves each payment at their own bank,
//! and the money goes straight to the payee. Nothing can be held, voided or refunded.

mod accounts;
mod bank;
mod initiation;
mod payment;

use std::collections::BTreeMap;
use std::path::Path;

use futures_util::future::join_all;
use sep_events::id::Rail as BankName;
use sep_events::money::{Amount, Currency};
use sep_events::payment::Operation;
use serde::Deserialize;

pub(crate) use self::bank::Bank;
pub(crate) use self::payment::{Attempt, attempt_entry, is_decided, rejection, renew_consent, token_entry};
use super::http::Endpoint;
use super::job::{Answer, Job, Stop};
use super::setup_error::SetupError;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Config {
    /// The public URL at which payers reach the adapter's `listen` address.
    public_url: Endpoint,
    banks: BTreeMap<BankName, bank::Config>,
}

pub(super) struct Banks {
    pub public_url: Endpoint,
    by_name: BTreeMap<String, Bank>,
}

impl Banks {
    /// Fails if every bank refuses the credentials. One bank alone must not stop payments through the others.
    pub(super) async fn open(
        Config { public_url, banks }: Config,
        folder: &Path,
    ) -> Result<Self, SetupError> {
        let callback = public_url.at(&["open-banking", "callback"]);
        let open = |(name, config): (BankName, _)| {
            Ok((name.to_string(), Bank::new(config, callback.clone(), folder)?))
        };
        let by_name: BTreeMap<_, _> = banks.into_iter().map(open).collect::<Result<_, SetupError>>()?;
        let refusals = join_all(
            by_name
                .iter()
                .map(async |(name, bank)| Some(format!("{name} {}", bank.refusal_of_credentials().await?))),
        )
        .await;
        let refusals: Vec<_> = refusals.into_iter().flatten().collect();
        if refusals.len() == by_name.len() {
            return Err(SetupError::of(
                "open_banking.banks",
                format_args!("no bank takes these settings. {}", refusals.join("; ")),
            ));
        }
        for refusal in refusals {
            tracing::error!("the bank {refusal}");
        }
        Ok(Self { public_url, by_name })
    }

    pub(super) async fn perform(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        match job.request.operation {
            Operation::Capture => payment::capture(self, job).await,
            Operation::Status => payment::status(self, job).await,
            other => Err(Stop::declined(format_args!(
                "a bank payment has no {other}; enrol the adapter without the capabilities hold and refund"
            ))),
        }
    }

    /// Returns the named bank. One that was removed from the settings may still have a payment under way, so
    /// the error is `Unknown` and not `Declined`.
    pub(crate) fn bank(&self, name: &str) -> Result<&Bank, Stop> {
        self.by_name
            .get(name)
            .ok_or_else(|| Stop::unknown("the payment's bank is no longer in the adapter's settings"))
    }
}

pub(super) fn currencies() -> BTreeMap<Currency, Amount> {
    "GBP".parse().ok().zip(Amount::from_minor_units(1, 2)).into_iter().collect()
}
