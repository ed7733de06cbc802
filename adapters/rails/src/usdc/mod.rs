//! USDC on Base. A hold sits in the Commerce Payments escrow, so the exchange never has the money, and each
//! result is given only once it is in a safe block.

mod abi;
mod accounts;
mod authorize;
mod escrow;
mod hold;
mod node;
mod refund;
mod sender;
mod settings;
mod settle;
mod token;
mod wallet;

use std::collections::BTreeMap;

use sep_client::adapter::Decline;
use sep_events::money::{Amount, Currency};
use sep_events::payment::{FailedSide, Operation, Outcome};

use self::escrow::Escrow;
use self::node::Node;
use self::sender::Sender;
pub(crate) use self::settings::Config;
use self::token::Token;
use crate::job::{Answer, Job, Stop};

const CURRENCY: &str = "USD";
/// The note that replaces a request to sign, so that no old error stays there.
const ACCEPTED: &str = "your signature is accepted, and nothing more is needed";

pub(crate) struct Usdc {
    node: Node,
    token: Token,
    escrow: Escrow,
    sender: Sender,
    hold_seconds: u64,
    minimum: Option<Amount>,
}

impl Usdc {
    pub(crate) fn currencies(&self) -> BTreeMap<Currency, Amount> {
        CURRENCY.parse().ok().zip(self.minimum).into_iter().collect()
    }

    pub(crate) async fn perform(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        // A decline may reach the exchange late, so nothing is sent after one.
        let entry = job.entry("declined");
        if let Some((reason, failed_side, permanent)) =
            job.journal.read::<(String, FailedSide, bool)>(&entry).await?
        {
            return Err(Stop::Declined(reason, Decline { failed_side, permanent }));
        }
        let outcome = match job.request.operation {
            Operation::Authorize => self.authorize(job).await,
            Operation::Capture => self.capture(job).await,
            Operation::Void => self.void(job).await,
            Operation::Refund => self.refund(job).await,
            Operation::Status => self.status(job).await,
        };
        if let Err(Stop::Declined(reason, decline)) = &outcome {
            job.journal.write(&entry, &(reason, decline.failed_side, decline.permanent)).await?;
        }
        outcome
    }
}

/// Returns the job's amount in the token's units.
fn units(job: &Job<'_>) -> Result<u64, Stop> {
    let amount = job.request.amount;
    let units =
        amount.value.to_minor_units(token::DECIMALS).filter(|_| amount.currency.to_string() == CURRENCY);
    units.ok_or_else(|| Stop::declined(format_args!("USDC cannot pay {amount}")).by_rail().for_good())
}

fn pending(reason: &str) -> Answer {
    Answer { reason: Some(reason.to_owned()), ..Outcome::Pending.into() }
}

fn not_yet_safe() -> Answer {
    pending("the transaction is not in a safe block yet")
}
