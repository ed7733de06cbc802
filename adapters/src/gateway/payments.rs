//! Who may see a payment.

use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_events::authority::{Authority, Scope};
use sep_events::id::{ChainId, EdgeId, Rail};
use sep_events::refusal::Code;
use sep_projections::views::PaymentDetails;

use super::Gateway;

impl Gateway {
    /// For the payer, the payee, the rail's adapter and overseers. Anyone else finds nothing.
    pub(crate) async fn payment(
        &self,
        viewer: &Authority,
        chain: &ChainId,
        edge: &EdgeId,
    ) -> Result<PaymentDetails, Failure> {
        let (store, _) = self.read().await?;
        if let Some((details, is_visible)) =
            store.payment(viewer, chain, edge).await.map_err(Unreachable::from)?
            && (is_visible || self.settles(viewer, &details.payment.protocol.rail).await?)
        {
            return Ok(details);
        }
        Err(Code::NotFound.because(format_args!("you have no part in a payment on {edge} of {chain}")).into())
    }

    /// Whether `caller` is an adapter of `rail`.
    pub(super) async fn settles(&self, caller: &Authority, rail: &Rail) -> Result<bool, Failure> {
        Ok(caller.has(Scope::Settle)
            && self.agent(&caller.agent_id).await?.is_some_and(|agent| agent.rails.contains(rail)))
    }
}
