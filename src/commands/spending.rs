//! Spending limits on the command line.

use anyhow::{Context as _, ensure};
use sep_events::money::Money;
use serde_json::{Map, Value, json};

#[derive(Default, clap::Args)]
pub(super) struct SpendingFlags {
    /// Ask a person about a chain in which its participant pays more, such as "500.00 GBP"; repeat for other currencies
    #[arg(long, value_name = "MONEY", value_parser = money)]
    approval_above: Vec<Money>,
    /// Refuse a chain in which its participant pays more
    #[arg(long, value_name = "MONEY", value_parser = money)]
    max_per_chain: Vec<Money>,
    /// Refuse a chain once its participant has agreed to this much in 30 days
    #[arg(long, value_name = "MONEY", value_parser = money)]
    max_per_30_days: Vec<Money>,
}

impl SpendingFlags {
    /// Adds these flags to `limits`, the delegation limits from a file. Fails if a limit is given twice.
    pub(super) fn added_to(&self, mut limits: Map<String, Value>) -> anyhow::Result<Map<String, Value>> {
        let flags = [
            ("approval_above", &self.approval_above),
            ("max_per_chain", &self.max_per_chain),
            ("max_per_30_days", &self.max_per_30_days),
        ];
        for (name, Money { value, currency }) in
            flags.iter().flat_map(|(name, sums)| sums.iter().map(move |sum| (*name, sum)))
        {
            let of_currency = within(within(&mut limits, "spending")?, &currency.to_string())?;
            ensure!(
                of_currency.insert(name.to_owned(), json!(value)).is_none(),
                "{name} is given twice for {currency}"
            );
        }
        Ok(limits)
    }
}

fn within<'a>(fields: &'a mut Map<String, Value>, name: &str) -> anyhow::Result<&'a mut Map<String, Value>> {
    fields
        .entry(name)
        .or_insert(json!({}))
        .as_object_mut()
        .with_context(|| format!("--limits: {name} is not an object"))
}

fn money(text: &str) -> Result<Money, String> {
    let (value, currency) = text.trim().split_at(text.trim().trim_end_matches(char::is_alphabetic).len());
    serde_json::from_value(json!({"value": value.trim(), "currency": currency.to_uppercase()}))
        .map_err(|problem| format!("{problem}; write it like \"500.00 GBP\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flags_join_the_limits_of_a_file_and_replace_none() {
        let sums = |texts: &[&str]| texts.iter().map(|text| money(text).unwrap()).collect();
        let flags = SpendingFlags {
            approval_above: sums(&["500.00 GBP", "20eur"]),
            max_per_chain: Vec::new(),
            max_per_30_days: Vec::new(),
        };
        let file = |limit: &str| json!({"spending": {"GBP": {limit: "900"}}}).as_object().unwrap().clone();
        assert_eq!(
            flags.added_to(file("max_per_chain")).unwrap()["spending"],
            json!({"GBP": {"approval_above": "500.00", "max_per_chain": "900"}, "EUR": {"approval_above": "20"}})
        );
        assert!(flags.added_to(file("approval_above")).is_err());
        for unclear in ["500", "GBP", "1,000 GBP", "-5 GBP", "£5"] {
            assert!(money(unclear).is_err(), "{unclear}");
        }
    }
}
