//! Recognising canonical text in one pass, which is far cheaper than rewriting it.

use super::{Canonical, MAX_DEPTH};

/// Returns whether `text` is an object that the strict reader accepts and that is already canonical. It may
/// return false for unusual canonical text, such as a key outside ASCII.
pub fn is_canonical(text: &str, max_depth: usize) -> bool {
    text.starts_with('{') && value(text.as_bytes(), max_depth).is_some_and(<[u8]>::is_empty)
}

/// Does the same as `is_canonical`, for any JSON value.
pub(super) fn is_canonical_value(text: &str) -> bool {
    value(text.as_bytes(), MAX_DEPTH).is_some_and(<[u8]>::is_empty)
}

/// Scans one value and returns the text after it, or `None` if the value is not recognised as canonical. The
/// functions below do the same for each kind of value.
fn value(text: &[u8], depth: usize) -> Option<&[u8]> {
    match text {
        [b'"', rest @ ..] => string(rest),
        [b'{', rest @ ..] => object(rest, depth.checked_sub(1)?),
        [b'[', rest @ ..] => array(rest, depth.checked_sub(1)?),
        [b'-' | b'0'..=b'9', ..] => number(text),
        _ => [&b"true"[..], b"false", b"null"].iter().find_map(|word| text.strip_prefix(*word)),
    }
}

fn object(mut text: &[u8], depth: usize) -> Option<&[u8]> {
    if let [b'}', rest @ ..] = text {
        return Some(rest);
    }
    let mut previous = None;
    loop {
        let quoted = text.strip_prefix(b"\"")?;
        // Only unescaped ASCII keys pass, since they sort as bytes do. `$` is excluded, because `serde_json`
        // reserves some keys that start with it.
        let (key, rest) = quoted.split_at(
            quoted.iter().position(|byte| !matches!(byte, b' ' | b'!' | b'#' | b'%'..=b'[' | b']'..=b'~'))?,
        );
        if previous.replace(key) >= Some(key) {
            return None;
        }
        match value(rest.strip_prefix(b"\":")?, depth)? {
            [b',', rest @ ..] => text = rest,
            rest => return rest.strip_prefix(b"}"),
        }
    }
}

fn array(mut text: &[u8], depth: usize) -> Option<&[u8]> {
    if let [b']', rest @ ..] = text {
        return Some(rest);
    }
    loop {
        match value(text, depth)? {
            [b',', rest @ ..] => text = rest,
            rest => return rest.strip_prefix(b"]"),
        }
    }
}

fn string(mut text: &[u8]) -> Option<&[u8]> {
    loop {
        match text.get(text.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))?..)? {
            [b'"', rest @ ..] => return Some(rest),
            [b'\\', b'"' | b'\\' | b'b' | b'f' | b'n' | b'r' | b't', rest @ ..] => text = rest,
            _ => return None,
        }
    }
}

fn number(text: &[u8]) -> Option<&[u8]> {
    let (digits, rest) =
        text.split_at(text.iter().take_while(|byte| matches!(byte, b'-' | b'.' | b'0'..=b'9')).count());
    let is_small_integer = matches!(digits, [b'0'] | [b'1'..=b'9', ..])
        && digits.len() < 16
        && digits.iter().all(u8::is_ascii_digit);
    let is_spelt_so = || {
        let number = str::from_utf8(digits).ok()?.parse::<f64>().ok().filter(|number| number.abs() < 1e15)?;
        Some(Canonical::of_any(&number).as_str().as_bytes() == digits)
    };
    (is_small_integer || is_spelt_so()?).then_some(rest)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::json::{Document, MAX_DEPTH};

    const SOUND: &str = r#"{"":[],"a":{"b":[0,-1,0.89,120,true,null,{}]},"ab":"é\"\\\n/","b":false}"#;

    #[test]
    fn ordinary_canonical_text_is_recognised() {
        assert!(is_canonical(SOUND, 4));
        assert!(!is_canonical(SOUND, 3));
    }

    #[test]
    fn whatever_is_recognised_is_what_the_strict_reader_would_write() {
        let config = ProptestConfig { cases: 20_000, failure_persistence: None, ..ProptestConfig::default() };
        let seeded = proptest::test_runner::TestRng::deterministic_rng(config.rng_algorithm);
        let edits = prop::collection::vec(
            (0..SOUND.chars().count() - 2, 0..2_usize, r#"[-0-9.eEab"\\/ ,:{}\[\]u\t]{0,2}"#),
            1..3,
        );
        let outcome = proptest::test_runner::TestRunner::new_with_rng(config, seeded).run(&edits, |edits| {
            let mut text: Vec<_> = SOUND.chars().collect();
            for (at, removed, inserted) in edits {
                text.splice(at..at + removed, inserted.chars());
            }
            let text = String::from_iter(text);
            if is_canonical(&text, MAX_DEPTH) {
                let fields = Document::parse(text.as_bytes()).unwrap().fields;
                prop_assert_eq!(Canonical::of_any(&fields).into_string(), text);
            }
            Ok(())
        });
        outcome.unwrap();
    }
}
