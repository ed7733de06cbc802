//! Stripe's units, which are not always those of ISO 4217, and the least that it charges.

use std::collections::BTreeMap;

use sep_events::money::{Amount, Currency, Money};

const NO_DECIMALS: [&str; 15] =
    ["BIF", "CLP", "DJF", "GNF", "JPY", "KMF", "KRW", "MGA", "PYG", "RWF", "VND", "VUV", "XAF", "XOF", "XPF"];
/// Stripe requires the last of these currencies' three decimals to be zero.
const THREE_DECIMALS: [&str; 5] = ["BHD", "JOD", "KWD", "OMR", "TND"];

/// The currencies for which Stripe publishes a minimum.
const MINIMUMS: [(&str, &str); 10] = [
    ("0.30", "GBP"),
    ("0.50", "ARS AUD BRL CAD CHF COP EUR IDR ILS INR NZD PHP SGD USD ZAR"),
    ("2.00", "AED MYR PLN RON"),
    ("2.50", "DKK"),
    ("3.00", "NOK SEK"),
    ("4.00", "HKD"),
    ("10.00", "MXN THB"),
    ("15.00", "CZK"),
    ("50", "JPY KRW"),
    ("175.00", "HUF"),
];

pub(super) fn minimums() -> BTreeMap<Currency, Amount> {
    let each = MINIMUMS.iter().flat_map(|(least, codes)| codes.split(' ').map(move |code| (code, least)));
    each.filter_map(|(code, least)| Some((code.parse().ok()?, least.parse().ok()?))).collect()
}

/// Returns Stripe's number of decimals. Every unlisted currency has two, even ISK and UGX, which have none in
/// ISO 4217.
fn places(currency: Currency) -> u32 {
    match &*currency.to_string() {
        code if NO_DECIMALS.contains(&code) => 0,
        code if THREE_DECIMALS.contains(&code) => 3,
        _ => 2,
    }
}

/// Converts to Stripe's units, or returns `None` if Stripe cannot move exactly this amount. It never rounds.
pub(super) fn to_units(money: Money) -> Option<u64> {
    let places = places(money.currency);
    money.value.to_minor_units(places).filter(|units| places < 3 || units % 10 == 0)
}

pub(super) fn from_units(units: u64, currency: Currency) -> Option<Amount> {
    Amount::from_minor_units(units, places(currency))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_currency_goes_in_stripes_own_units_or_not_at_all() {
        for (value, currency, units) in [
            ("299.00", "GBP", Some(29_900)),
            ("5000", "JPY", Some(5000)),
            ("5000", "UGX", Some(500_000)),
            ("5000", "ISK", Some(500_000)),
            ("5.120", "KWD", Some(5120)),
            ("5.124", "KWD", None),
            ("10.50", "MGA", None),
        ] {
            let money = Money { value: value.parse().unwrap(), currency: currency.parse().unwrap() };
            assert_eq!(to_units(money), units, "{money}");
            assert_eq!(units.and_then(|units| from_units(units, money.currency)), units.map(|_| money.value));
        }
    }
}
