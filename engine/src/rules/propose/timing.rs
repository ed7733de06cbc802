//! A chain's dates must leave it room to run.

use std::collections::BTreeSet;

use sep_events::refusal::{Code, Refusal};
use sep_events::terms::Terms;
use sep_events::time::Timestamp;

use super::impossible;

pub(super) fn check(terms: &Terms, now: Timestamp) -> Result<(), Refusal> {
    let timing = &terms.timing;
    let window = timing.execution_window;
    if window.end < window.start {
        return Err(impossible("timing.execution_window: it ends before it starts"));
    }
    let mut scheduled = BTreeSet::new();
    for (index, schedule) in timing.edge_schedules.iter().enumerate() {
        let id = &schedule.edge_id;
        let fault =
            |problem: &str| Err(impossible(format_args!("timing.edge_schedules[{index}]: {id} {problem}")));
        if terms.edges.iter().all(|edge| edge.edge_id != *id) {
            return fault("is not an edge of the chain");
        }
        if !scheduled.insert(id) {
            return fault("has a schedule already");
        }
        let own = timing.window_of(id);
        if !(window.start <= own.start && own.start <= own.end && own.end <= window.end) {
            return fault("must start and then complete within the execution window");
        }
    }
    for (field, end) in
        [("confirmation_deadline", timing.confirmation_deadline), ("execution_window", window.end.end())]
    {
        if end <= now {
            return Err(Code::Expired
                .because(format_args!("timing.{field}: it has passed; the exchange's clock reads {now}")));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use sep_events::refusal::Code;
    use serde_json::json;

    use crate::testing::{Given, Patch as _, START, ring};

    #[test]
    fn dates_that_cannot_be_kept_are_refused() {
        for (field, value) in [
            ("execution_window", json!({"start": "2026-03-05", "end": "2026-03-04"})),
            ("edge_schedules", json!([{"edge_id": "zz"}])),
            ("edge_schedules", json!([{"edge_id": "ab"}, {"edge_id": "ab"}])),
            ("edge_schedules", json!([{"edge_id": "ab", "earliest_start": "2026-02-04"}])),
            ("edge_schedules", json!([{"edge_id": "ab", "latest_completion": "2026-03-06"}])),
            (
                "edge_schedules",
                json!([{"edge_id": "ab", "earliest_start": "2026-02-20", "latest_completion": "2026-02-19"}]),
            ),
        ] {
            let proposal = ring().with(&format!("/timing/{field}"), value);
            Given::an_exchange().when("broker", proposal).then_refused(Code::InvalidFormat, field);
        }
    }

    #[test]
    fn dates_that_have_passed_are_too_late() {
        let closed = ring().with("/timing/confirmation_deadline", START);
        Given::an_exchange().when("broker", closed).then_refused(Code::Expired, "confirmation_deadline");
        let over =
            ring().with("/timing/execution_window", json!({"start": "2026-02-01", "end": "2026-02-04"}));
        Given::an_exchange().when("broker", over).then_refused(Code::Expired, "execution_window");
    }

    #[test]
    fn a_window_may_be_just_today() {
        let today = ring().with("/timing/execution_window/end", "2026-02-05");
        Given::an_exchange().when("broker", today).then(&["chain.proposed"]);
    }
}
