//! The private documents that a participant and a payment adapter exchange.

use schemars::JsonSchema;
use sep_events::json::Canonical;
use sep_events::refusal::{Code, Refusal};
use serde::Deserialize;
use serde_json::{Map, Value};

const MAX_DOCUMENT_BYTES: usize = 32 << 10;

/// An account or a note: a JSON object of up to 32 KiB, which must not contain a card number. The payment
/// rail defines its fields, and the exchange does not interpret them.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct PrivateDocument(Map<String, Value>);

impl PrivateDocument {
    /// Returns the canonical text to store. Refuses a document that is too large or holds a card number.
    pub(super) fn checked(self) -> Result<Canonical, Refusal> {
        let document = Value::Object(self.0);
        if has_card_number(&document) {
            return Err(Code::InvalidFormat.because(
                "this holds what looks like a card number; give the provider's token for the card instead",
            ));
        }
        let text = Canonical::of(&document);
        if text.as_str().len() > MAX_DOCUMENT_BYTES {
            return Err(
                Code::TooLarge.because(format_args!("too large: the limit is {MAX_DOCUMENT_BYTES} bytes"))
            );
        }
        Ok(text)
    }
}

impl std::fmt::Debug for PrivateDocument {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("PrivateDocument(..)")
    }
}

fn has_card_number(value: &Value) -> bool {
    match value {
        Value::String(text) => is_card_number(text),
        Value::Number(number) => is_card_number(&number.to_string()),
        Value::Array(items) => items.iter().any(has_card_number),
        Value::Object(fields) => fields.values().any(has_card_number),
        Value::Null | Value::Bool(_) => false,
    }
}

/// Returns whether `text` is 15 to 19 digits that pass the Luhn check. The range leaves out a sort code with
/// its account number, which has 14.
fn is_card_number(text: &str) -> bool {
    let digits: Option<Vec<u32>> =
        text.chars().rev().filter(|c| !matches!(c, ' ' | '-')).map(|c| c.to_digit(10)).collect();
    let luhn = |digits: &[u32]| {
        digits
            .iter()
            .zip([1, 2].iter().cycle())
            .map(|(digit, weight)| digit * weight)
            .map(|n| n / 10 + n % 10)
            .sum::<u32>()
    };
    digits.is_some_and(|digits| (15..=19).contains(&digits.len()) && luhn(&digits) % 10 == 0)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_card_number_is_noticed_however_it_is_written() {
        for card in
            [json!("4242424242424242"), json!({"a": ["4242 4242 4242 4242"]}), json!(378_282_246_310_005_u64)]
        {
            assert!(has_card_number(&card), "{card}");
        }
        assert!(!has_card_number(&json!(["4242424242424241", "pm_4242424242424242", "08080021325698", ""])));
    }
}
