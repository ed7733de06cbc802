//! UK Open Banking (4.0) payment initiation. The payer approves each payment at their own bank,
//! and the money goes straight to the payee. Nothing can be held, voided or refunded.

mod bank;
mod payment;

use std::collections::BTreeMap;
use std::path::Path;

use sep_events::id::Rail as BankName;
use sep_events::payment::Operation;
use serde::Deserialize;

pub(crate) use self::bank::Bank;
pub(crate) use self::payment::{Attempt, attempt_entry, token_entry};
use super::job::{Answer, Job, Stop};
use super::provider::Endpoint;
use super::setup_error::SetupError;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Config {
    /// The public URL at which payers reach the adapter's `listen` address.
    public_url: Endpoint,
    banks: BTreeMap<BankName, bank::Config>,
}

pub(super) struct Banks {
    public_url: Endpoint,
    by_name: BTreeMap<String, Bank>,
}

impl Banks {
    pub(super) fn new(Config { public_url, banks }: Config, folder: &Path) -> Result<Self, SetupError> {
        let callback = public_url.at(&["open-banking", "callback"]);
        let open = |(name, config): (BankName, _)| {
            Ok((name.to_string(), Bank::new(config, callback.clone(), folder)?))
        };
        Ok(Self { by_name: banks.into_iter().map(open).collect::<Result<_, SetupError>>()?, public_url })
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
