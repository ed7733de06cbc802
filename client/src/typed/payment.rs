//! Payments, and the rails that move them.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::Money;
use crate::{ChainId, EdgeId, ParticipantId, Timestamp};

open_enum! {
    PaymentStatus { Pending, RequiresAction, Authorized, Captured, Voided, Refunded, Reversed, Declined, Expired, NeedsAttention }
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Payment {
    pub chain_id: ChainId,
    pub edge_id: EdgeId,
    pub status: PaymentStatus,
    pub payer_id: ParticipantId,
    pub payee_id: ParticipantId,
    pub amount: Money,
    /// The rail and its version, such as `card/1.0`.
    pub protocol: String,
    pub payment_reference: String,
    pub hold_expires_at: Option<Timestamp>,
    pub refunded: Option<Money>,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Rail {
    pub rail: String,
    /// The least amount in each currency that the rail takes. It takes any if it has declared none.
    pub currencies: Option<BTreeMap<String, String>>,
}

impl Rail {
    pub fn takes(&self, amount: Money) -> bool {
        self.currencies.as_ref().is_none_or(|known| {
            let least = known.get(&amount.currency.to_string()).and_then(|least| least.parse().ok());
            least.is_some_and(|least| amount.value >= least)
        })
    }
}
