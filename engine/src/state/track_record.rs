//! The counts that make up a participant's track record.

use sep_events::id::ParticipantId;
use sep_events::named_enum;

named_enum! {
    pub enum Measure {
        ChainsCompleted = "chains_completed",
        ChainsFailed = "chains_failed",
        ChainsAtFault = "chains_at_fault",
        PriorityCredits = "priority_credits",
        DeliveredOnTime = "delivered_on_time",
        DeliveredLate = "delivered_late",
        Satisfied = "satisfied",
        PartiallySatisfied = "partially_satisfied",
        Disputed = "disputed",
        DisputesLost = "disputes_lost",
    }
}

/// A change to one of a participant's counts.
#[derive(Debug, PartialEq, Eq)]
pub struct Mark {
    pub participant: ParticipantId,
    pub measure: Measure,
    pub change: i64,
}
