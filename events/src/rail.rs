//! What an adapter declares of its rail, and what it finds when it checks an account.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::id::{ParticipantId, Rail};
use crate::money::{Amount, Currency, Money};
use crate::text::Text;
use crate::time::Timestamp;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RailTerms {
    /// The least amount that the rail moves, in each currency that it takes. Without this, it takes any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currencies: Option<BTreeMap<Currency, Amount>>,
    /// Whether the adapter checks each account. If so, no chain starts until its payer's and payee's are usable.
    pub checks_accounts: bool,
    /// The adapter's page at which a person sets an account up with the provider.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub setup_url: Option<Text<500>>,
}

impl RailTerms {
    /// Explains why the rail cannot move `amount`, if it cannot.
    pub fn objection_to(&self, amount: Money) -> Option<String> {
        let currencies = self.currencies.as_ref()?;
        let Some(&least) = currencies.get(&amount.currency) else {
            let taken: Vec<_> = currencies.keys().map(Currency::to_string).collect();
            return Some(format!("takes no {}, but only {}", amount.currency, taken.join(", ")));
        };
        (amount.value < least).then(|| format!("moves no less than {}", Money { value: least, ..amount }))
    }
}

/// What an adapter has found out about an account.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct AccountVerdict {
    pub can_pay: bool,
    pub can_receive: bool,
    /// What is wrong with the account. It goes into the log, so it may name a field but not quote one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Text<500>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct AccountCheck {
    pub participant_id: ParticipantId,
    pub rail: Rail,
    /// Which registration was checked: the sequence of its event, or 0 if it has none.
    pub revision: u64,
    #[serde(flatten)]
    pub verdict: AccountVerdict,
}

crate::named_enum! {
    /// What an account is needed for.
    pub enum AccountUse {
        Paying = "paying",
        Receiving = "receiving",
    }
}

impl AccountVerdict {
    pub fn allows(&self, purpose: AccountUse) -> bool {
        if purpose == AccountUse::Paying { self.can_pay } else { self.can_receive }
    }
}

/// An account that a chain needs, and that is not known to be usable.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct MissingAccount {
    pub participant_id: ParticipantId,
    pub rail: Rail,
    #[serde(rename = "for")]
    pub purpose: AccountUse,
}

/// An admin's leave for the adapter to set its participant's account up. It never enters the log.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct SetupTicket {
    /// The `ticket` in the link that the admin was given.
    pub secret: String,
    #[serde(rename = "for")]
    pub purpose: AccountUse,
    pub expires_at: Timestamp,
    /// Where to send the person afterwards.
    pub return_url: String,
}

impl std::fmt::Debug for SetupTicket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("SetupTicket(..)")
    }
}
