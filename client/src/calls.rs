//! The calls that have both a typed and an untyped method, so that each is spelt out once.

use reqwest::Method;
use serde_json::Value;

use crate::Error;
use crate::session::Call;

const CRITERIA: [&str; 5] = ["capability", "sector", "region", "text", "participant"];

pub(crate) fn send(signed: &str) -> Call<'static> {
    Call::new(Method::POST, &["messages"]).body(signed.to_owned()).repeatable()
}

pub(crate) fn dry_run(signed: &str) -> Call<'static> {
    send(signed).header("x-usp-execution-mode", Some("Dry-Run"))
}

pub(crate) fn chains(status: Option<&str>) -> Call<'static> {
    Call::get(&["chains"]).query("status", status)
}

pub(crate) fn chain(id: &str) -> Call<'_> {
    Call::get(&["chains", id])
}

pub(crate) fn actions(chain: &str) -> Call<'_> {
    Call::get(&["chains", chain, "actions"])
}

pub(crate) fn todo() -> Call<'static> {
    Call::get(&["todo"])
}

pub(crate) fn payments(status: Option<&str>) -> Call<'static> {
    Call::get(&["payments"]).query("status", status)
}

pub(crate) fn payment<'a>(chain: &'a str, edge: &'a str) -> Call<'a> {
    Call::get(&["payments", chain, edge])
}

pub(crate) fn rails() -> Call<'static> {
    Call::get(&["rails"])
}

pub(crate) fn participants() -> Call<'static> {
    Call::get(&["participants"])
}

pub(crate) fn participant(id: &str) -> Call<'_> {
    Call::get(&["participants", id])
}

/// `kind` is `offerings`, `needs` or `referrals`.
pub(crate) fn register(kind: &'static str, document: &Value) -> Call<'static> {
    Call::new(Method::POST, &[kind]).body(document.to_string()).repeatable()
}

pub(crate) fn listing<'a>(kind: &'a str, id: &'a str) -> Call<'a> {
    Call::get(&[kind, id])
}

pub(crate) fn search<'a>(path: &[&'a str], criteria: &Value) -> Result<Call<'a>, Error> {
    filtered(Call::get(path), &CRITERIA, criteria)
}

/// Refuses a criterion that is not among `names`, since leaving it out would find too much.
pub(crate) fn filtered<'a>(
    call: Call<'a>,
    names: &[&'static str],
    criteria: &Value,
) -> Result<Call<'a>, Error> {
    let given = match criteria {
        Value::Object(fields) => Some(fields),
        Value::Null => None,
        _ => return Err(Error::invalid("a search is an object of criteria")),
    };
    given.into_iter().flatten().try_fold(call, |call, (name, value)| {
        match (names.iter().copied().find(|known| known == name), value) {
            (Some(name), Value::String(_) | Value::Null) => Ok(call.query(name, value.as_str())),
            (Some(name), _) => Err(Error::invalid(format_args!("{name}: expected text"))),
            (None, _) => {
                Err(Error::invalid(format_args!("a search has no {name:?}, but only {}", names.join(", "))))
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_search_that_would_go_unfiltered_is_an_error() {
        for (criteria, cause) in [
            (json!({"capabilty": "x"}), "no \"capabilty\""),
            (json!({"sector": ["x"]}), "text"),
            (json!("x"), "object"),
        ] {
            assert!(search(&["needs"], &criteria).err().unwrap().to_string().contains(cause), "{criteria}");
        }
        assert!(search(&["needs"], &json!({"sector": "x", "text": null})).is_ok());
    }
}
