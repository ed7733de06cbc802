//! Finding the fields of a message that nearly match known ones.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{Body, Header, InChain, ProposedEdge, ProposedSettlement, Refund, Replacement};
use crate::json::fields;
use crate::terms::{CircuitBreaker, EdgeSchedule, Timing};
use crate::warning::{MAX_WARNINGS, Warning, misspelt_fields};

type Names = &'static [&'static str];

pub(super) fn check(message: &Map<String, Value>, body: &Body) -> Vec<Warning> {
    let header = [fields::<Header>(), fields::<InChain>(), &["signature"], fields_of(body)];
    let mut warnings = misspelt_fields("", message, &header);
    let nested: &[(&[&str], Names)] = match body {
        Body::Proposal(_) => &[
            (&["edges"], fields::<ProposedEdge>()),
            (&["edges", "settlement"], fields::<ProposedSettlement>()),
            (&["timing"], fields::<Timing>()),
            (&["timing", "circuit_breaker"], fields::<CircuitBreaker>()),
            (&["timing", "edge_schedules"], fields::<EdgeSchedule>()),
        ],
        Body::CompensationOffer(_) => &[(&["replacements"], fields::<Replacement>())],
        Body::DisputeRuling(_) => &[(&["refund"], fields::<Refund>())],
        _ => &[],
    };
    for (path, known) in nested {
        check_below("", message, path, known, &mut warnings);
    }
    warnings.truncate(MAX_WARNINGS);
    warnings
}

/// Checks each object that `path` leads to from `object`, through any arrays on the way.
fn check_below(at: &str, object: &Map<String, Value>, path: &[&str], known: Names, found: &mut Vec<Warning>) {
    let Some((name, rest)) = path.split_first() else {
        return found.extend(misspelt_fields(at, object, &[known]));
    };
    match object.get(*name) {
        Some(Value::Object(inner)) => check_below(&format!("{at}{name}."), inner, rest, known, found),
        Some(Value::Array(items)) => {
            for (index, inner) in items.iter().filter_map(Value::as_object).enumerate() {
                if found.len() < MAX_WARNINGS {
                    check_below(&format!("{at}{name}[{index}]."), inner, rest, known, found);
                }
            }
        }
        _ => {}
    }
}

fn fields_of(body: &Body) -> Names {
    fn of<T: DeserializeOwned>(_: &T) -> Names {
        fields::<T>()
    }
    match body {
        Body::Proposal(body) => of(body),
        Body::Confirmation(body) => of(body),
        Body::Start(body) => of(body),
        Body::Completion(body) => of(body),
        Body::Signal(body) => of(body),
        Body::Dispute(body) => of(body),
        Body::PaymentResult(body) => of(body),
        Body::PaymentNotice(body) => of(body),
        Body::ProposalWithdrawal(body) | Body::Cancellation(body) | Body::Withdrawal(body) => of(body),
        Body::DisputeResponse(body) => of(body),
        Body::DisputeEscalation(body) => of(body),
        Body::DisputeRuling(body) => of(body),
        Body::CompensationOffer(body) => of(body),
        Body::CompensationResponse(body) => of(body),
        Body::CompensationRuling(body) => of(body),
        Body::ApprovalDecision(body) => of(body),
        Body::AcceptanceVerdict(body) => of(body),
    }
}
