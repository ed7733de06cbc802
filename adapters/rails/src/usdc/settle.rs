//! Capturing a hold, voiding it, and saying where its money is.

use sep_events::payment::{Outcome, ProviderStatus};

use super::abi::Call;
use super::escrow::{HoldState, PaymentInfo};
use super::node::At;
use super::sender::{Standing, Unsent};
use super::{Usdc, not_yet_safe, pending};
use crate::job::{Answer, Job, Stop};

impl Usdc {
    pub(super) async fn capture(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        let info = self.terms(job).await?;
        match self.settled_state(job, &info).await? {
            None => Ok(not_yet_safe()),
            Some((HoldState::Captured, standing)) => Ok(self.succeeded(&info, standing)),
            Some((HoldState::Held, _)) if job.request.abandon => Err(Stop::abandoned()),
            Some((HoldState::Held, _)) => match self.send(job, self.escrow.capture(&info)).await? {
                Some(answer) => Ok(answer),
                None if self.token.has_blocked(&self.node, info.receiver).await? => {
                    Err(Stop::declined("USDC's issuer has blocked the payee's address").by_payee())
                }
                None => Err(Stop::declined("the hold has expired, or USDC is paused").by_rail()),
            },
            Some(_) => Err(Stop::declined("the hold has gone").by_rail()),
        }
    }

    pub(super) async fn void(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        let info = self.terms(job).await?;
        match self.settled_state(job, &info).await? {
            None => Ok(not_yet_safe()),
            Some((HoldState::Released | HoldState::Unused, standing)) => Ok(self.succeeded(&info, standing)),
            Some((HoldState::Captured, _)) => Ok(Answer {
                provider_status: Some(ProviderStatus::Captured),
                ..Stop::declined("someone with the operator's key has captured the hold").into()
            }),
            Some((HoldState::Held, _)) => match self.send(job, self.escrow.void(&info)).await? {
                Some(answer) => Ok(answer),
                None if self.token.has_blocked(&self.node, info.payer).await? => {
                    Err(Stop::declined("USDC's issuer has blocked the payer's address"))
                }
                // The exchange gives up on a void after three declines, and a pause may outlast them.
                None if self.token.is_paused(&self.node).await? => Ok(pending("USDC is paused")),
                None => Err(Stop::declined("the escrow refuses to void the hold").by_rail()),
            },
        }
    }

    /// The answer has no `refunded_value`. The escrow does not see a refund, and one that is safe cannot fail.
    pub(super) async fn status(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        let (info, safe) = (self.terms(job).await?, self.node.safe().await?);
        let status = match self.escrow.state(&self.node, &info, At::Block(safe.number)).await? {
            HoldState::Held => ProviderStatus::Authorized,
            HoldState::Captured => ProviderStatus::Captured,
            HoldState::Released => ProviderStatus::Released,
            HoldState::Unused => return Err(behind()),
        };
        Ok(Answer { provider_status: Some(status), ..Outcome::Succeeded.into() })
    }

    /// Returns the hold's state at the safe block, or `None` while a later block or a transaction may change it.
    async fn settled_state(
        &self,
        job: &Job<'_>,
        info: &PaymentInfo,
    ) -> Result<Option<(HoldState, Standing)>, Stop> {
        let safe = self.node.safe().await?;
        let standing = self.sender.follow(&self.node, job, safe).await?;
        let is_settled = match self.escrow.state(&self.node, info, At::Block(safe.number)).await? {
            HoldState::Unused => return Err(behind()),
            HoldState::Held if standing != Standing::Idle => return Ok(None),
            HoldState::Held => self.escrow.state(&self.node, info, At::Latest).await? == HoldState::Held,
            last => return Ok(Some((last, standing))),
        };
        Ok(is_settled.then_some((HoldState::Held, standing)))
    }

    /// Sends `call`, and returns `None` if the escrow would refuse it.
    async fn send(&self, job: &Job<'_>, call: Call) -> Result<Option<Answer>, Stop> {
        Ok(match self.sender.send(&self.node, job, call).await? {
            None => Some(not_yet_safe()),
            Some(Unsent::Blocked(cause)) => Some(pending(cause)),
            Some(Unsent::Reverts(_)) => None,
        })
    }
}

/// The exchange hears of a hold only once it is safe, so a node that lacks one is wrong.
fn behind() -> Stop {
    Stop::unknown(
        "the node does not show the hold; it may be behind, or the settings may name another escrow",
    )
}
