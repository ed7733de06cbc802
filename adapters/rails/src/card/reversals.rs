//! Chargebacks, and refunds that the payee has made at Stripe. Neither carries our metadata.

use sep_events::money::Money;
use sep_events::payment::{ReversalKind, ReversalState};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::api::{IntentFields, Object};
use super::{Card, currency, settle};
use crate::account::Reversal;
use crate::job::Stop;

#[derive(Deserialize)]
struct Dispute {
    status: String,
    amount: u64,
    #[serde(default)]
    balance_transactions: Vec<IgnoredAny>,
}

impl Dispute {
    /// An inquiry moves no money, and neither need a dispute that was prevented.
    fn state(&self) -> Option<ReversalState> {
        match &*self.status {
            "won" => Some(ReversalState::Undone),
            "lost" => Some(ReversalState::Final),
            "prevented" => (!self.balance_transactions.is_empty()).then_some(ReversalState::Final),
            status => (!status.starts_with("warning_")).then_some(ReversalState::Open),
        }
    }
}

impl Card {
    pub(crate) async fn reversals(
        &self,
        (account, intent): (&str, &str),
        paid: Money,
    ) -> Result<Vec<Reversal>, Stop> {
        let account = self.stripe.on(account);
        let intent = account.intent(intent).await?;
        // A dispute's amount can exceed the charge when the rate of exchange has moved.
        let reversal = |kind, id: &str, units, state| {
            let value = currency::from_units(units, paid.currency)?.min(paid.value);
            Some(Reversal { kind, provider_reference: id.to_owned(), value, state })
        };
        let mut found = Vec::new();
        if intent.fields.latest_charge.get("disputed").is_some_and(|disputed| disputed == true) {
            for Object { id, fields, .. } in
                account.list::<Dispute>("disputes", &[("payment_intent", &intent.id)], 0).await?
            {
                found.extend(
                    fields
                        .state()
                        .and_then(|state| reversal(ReversalKind::Chargeback, &id, fields.amount, state)),
                );
            }
        }
        for refund in settle::refunds(account, &intent)
            .await?
            .iter()
            .filter(|refund| refund.tag("sep_operation_id").is_none())
        {
            let state = if refund.fields.has_failed() { ReversalState::Undone } else { ReversalState::Final };
            found.extend(reversal(ReversalKind::Refund, &refund.id, refund.fields.amount, state));
        }
        Ok(found)
    }

    /// Returns the payment intent with this id, if Stripe has one.
    pub(crate) async fn find_intent(
        &self,
        account: &str,
        id: &str,
    ) -> Result<Option<Object<IntentFields>>, Stop> {
        Ok(self.stripe.on(account).get(&["payment_intents", id]).await?.ok())
    }
}
