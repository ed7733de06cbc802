//! A statement for an accountant: one participant's money in one currency, with a sign on each amount.

use schemars::JsonSchema;
use sep_events::id::ParticipantId;
use sep_events::money::Currency;
use sep_events::named_enum;
use serde::Deserialize;

use super::ledger::{Entry, csv_line};

named_enum! {
    /// Which program's columns a statement has.
    #[derive(Default)]
    pub enum Layout {
        #[default]
        Xero = "xero",
        QuickBooks = "quickbooks",
    }
}

named_enum! {
    #[derive(Default)]
    pub enum DateOrder {
        /// 2026-02-05
        #[default]
        Ymd = "ymd",
        /// 05/02/2026
        Dmy = "dmy",
        /// 02/05/2026
        Mdy = "mdy",
    }
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
pub struct StatementForm {
    pub currency: Currency,
    #[serde(default)]
    pub format: Layout,
    #[serde(default)]
    pub dates: DateOrder,
}

impl StatementForm {
    pub fn header(self) -> &'static str {
        match self.format {
            Layout::Xero => "Date,Amount,Payee,Description,Reference\r\n",
            Layout::QuickBooks => "Date,Description,Amount\r\n",
        }
    }

    /// Restates a line of the ledger for `owner`. Returns `None` if it moved none of its money in this currency.
    pub fn line(self, owner: &ParticipantId, ledger_line: &[u8]) -> Option<Vec<u8>> {
        let record = csv::ReaderBuilder::new()
            .has_headers(false)
            .from_reader(ledger_line)
            .into_records()
            .next()?
            .ok()?;
        let [_, time, entry, amount, currency, payer, payee, chain, edge, _, _, reference, ..] =
            record.iter().collect::<Vec<_>>()[..]
        else {
            return None;
        };
        let (what, reaches_payee) = entry.parse::<Entry>().ok()?.movement()?;
        let is_payee = payee == owner.as_str();
        if currency != self.currency.to_string() || !is_payee && payer != owner.as_str() {
            return None;
        }
        let amount = format!("{}{amount}", if reaches_payee == is_payee { "" } else { "-" });
        let (other, date) = (if is_payee { payer } else { payee }, self.date(time)?);
        // The ledger has made its cells safe for a spreadsheet, and would spoil the minus sign here.
        match self.format {
            Layout::Xero => {
                csv_line([&*date, &amount, other, &format!("{what} for {edge} in {chain}"), reference])
            }
            Layout::QuickBooks => {
                csv_line([date, format!("{what} with {other} for {edge} in {chain}: {reference}"), amount])
            }
        }
    }

    fn date(self, time: &str) -> Option<String> {
        let (year, month, day) = (time.get(..4)?, time.get(5..7)?, time.get(8..10)?);
        Some(match self.dates {
            DateOrder::Ymd => format!("{year}-{month}-{day}"),
            DateOrder::Dmy => format!("{day}/{month}/{year}"),
            DateOrder::Mdy => format!("{month}/{day}/{year}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(form: &str, owner: &str, entry: &str) -> Option<String> {
        let form: StatementForm = serde_json::from_str(form).unwrap();
        let ledger = format!(
            "9,2026-02-05T14:30:00Z,{entry},299.00,GBP,c,d,chain-1,pay,card,id,\"'=1, or 2\",ref,hash\r\n"
        );
        form.line(&owner.parse().unwrap(), ledger.as_bytes()).map(|line| String::from_utf8(line).unwrap())
    }

    #[test]
    fn an_amount_is_signed_from_its_owners_side() {
        let amount =
            |owner, entry| Some(line(r#"{"currency": "GBP"}"#, owner, entry)?.split(',').nth(1)?.to_owned());
        assert_eq!(["c", "d"].map(|owner| amount(owner, "captured").unwrap()), ["-299.00", "299.00"]);
        assert_eq!(["c", "d"].map(|owner| amount(owner, "chargeback").unwrap()), ["299.00", "-299.00"]);
        assert_eq!(
            [amount("c", "authorized"), amount("c", "voided"), amount("a", "captured")],
            [None, None, None]
        );
        assert_eq!(line(r#"{"currency": "EUR"}"#, "c", "captured"), None);
    }

    #[test]
    fn each_program_gets_its_own_columns() {
        assert_eq!(
            line(r#"{"currency": "GBP", "dates": "dmy"}"#, "c", "refunded").unwrap(),
            "05/02/2026,299.00,d,Refund for pay in chain-1,\"'=1, or 2\"\r\n"
        );
        assert_eq!(
            line(r#"{"currency": "GBP", "format": "quickbooks", "dates": "mdy"}"#, "c", "captured").unwrap(),
            "02/05/2026,\"Payment with d for pay in chain-1: '=1, or 2\",-299.00\r\n"
        );
    }
}
