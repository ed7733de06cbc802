//! A payer's bank, and a payee's sort code and account number.

use sep_events::rail::AccountVerdict;
use sep_events::text::Text;
use serde::Deserialize;

use super::{Bank, Banks};
use crate::account::{Fields, side, verdict};
use crate::job::Stop;

#[derive(Deserialize)]
pub(super) struct Payer {
    pub bank: String,
}

#[derive(Deserialize)]
pub(super) struct Payee {
    pub name: Text<350>,
    sort_code: String,
    account_number: String,
}

impl Payee {
    /// Returns the sort code and the account number as 14 digits.
    pub(super) fn identification(&self) -> Result<String, Stop> {
        let digits = |text: &str, count| {
            Some(text.replace(['-', ' '], ""))
                .filter(|digits| digits.len() == count && digits.bytes().all(|byte| byte.is_ascii_digit()))
        };
        let parts = digits(&self.sort_code, 6).zip(digits(&self.account_number, 8));
        let malformed = || {
            Stop::declined("the payee needs a sort_code of 6 digits and an account_number of 8").by_payee()
        };
        parts.map(|(sort_code, number)| sort_code + &number).ok_or_else(malformed)
    }
}

impl Banks {
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.by_name.keys().map(String::as_str)
    }

    pub(super) fn bank_of(&self, payer: &Payer) -> Result<&Bank, Stop> {
        let unknown = || {
            Stop::declined(format_args!(
                "the payer's bank is not one of: {}",
                self.names().collect::<Vec<_>>().join(", ")
            ))
        };
        self.by_name.get(&payer.bank).ok_or_else(unknown)
    }

    /// Checks the form of an account. Only the payer's bank can tell whether it exists, and whose it is.
    pub(crate) fn check_account(&self, account: &Fields) -> Result<AccountVerdict, Stop> {
        verdict(
            side::<Payer>(account, &["bank"]).map(|payer| self.bank_of(&payer?).map(drop)),
            side::<Payee>(account, &["name", "sort_code", "account_number"])
                .map(|payee| payee?.identification().map(drop)),
            "a bank to pay, or a name, a sort_code and an account_number to be paid",
        )
    }
}
