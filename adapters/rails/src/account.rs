//! What every rail needs in order to judge an account, and to report a reversal.

use sep_events::json::typed;
use sep_events::money::Amount;
use sep_events::payment::{ReversalKind, ReversalState};
use sep_events::rail::AccountVerdict;
use sep_events::text::Text;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::job::Stop;

/// An account as its participant registered it. It may have the fields for paying, for receiving, or both.
pub(crate) type Fields = Map<String, Value>;

/// The outcome of checking one side of an account, or `None` if the account has none of that side's fields.
pub(crate) type Side = Option<Result<(), Stop>>;

/// Reads one side of an account, if it has any of that side's `names`.
pub(crate) fn side<T: DeserializeOwned>(account: &Fields, names: &[&str]) -> Option<Result<T, Stop>> {
    let read = || {
        typed(account).map_err(|problem| Stop::declined(format_args!("it lacks a valid {}", problem.field())))
    };
    names.iter().any(|name| account.contains_key(*name)).then(read)
}

/// Joins the two sides into a verdict. It fails if the provider could not be asked.
pub(crate) fn verdict(paying: Side, receiving: Side, expected: &str) -> Result<AccountVerdict, Stop> {
    let [can_pay, can_receive] = [&paying, &receiving].map(|side| matches!(side, Some(Ok(()))));
    let mut reasons = Vec::new();
    if paying.is_none() && receiving.is_none() {
        reasons.push(format!("it needs {expected}"));
    }
    for stop in [paying, receiving].into_iter().flatten().filter_map(Result::err) {
        match stop {
            Stop::Declined(reason, _) => reasons.push(reason),
            unknown @ Stop::Unknown(_) => return Err(unknown),
        }
    }
    let reason = (!reasons.is_empty()).then(|| Text::shortened(&reasons.join("; ")));
    Ok(AccountVerdict { can_pay, can_receive, reason })
}

/// Money that the provider shows as having gone back to the payer without the exchange asking.
#[derive(Debug, Serialize)]
pub(crate) struct Reversal {
    pub kind: ReversalKind,
    pub provider_reference: String,
    pub value: Amount,
    pub state: ReversalState,
}
