//! Limits on the money that an agent may agree to pay.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

use crate::money::{Amount, Currency};

pub type Spending = BTreeMap<Currency, SpendingLimits>;

/// The spending limits in one currency. An unknown field is refused, because a misspelt limit would otherwise
/// be ignored.
#[skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SpendingLimits {
    /// A person must approve a chain in which the participant pays more than this.
    pub approval_above: Option<Amount>,
    /// A chain in which the participant pays more than this is refused.
    pub max_per_chain: Option<Amount>,
    /// A chain is refused if the participant would then have agreed to more than this in 30 days.
    pub max_per_30_days: Option<Amount>,
}
