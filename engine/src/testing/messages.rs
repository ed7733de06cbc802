//! Messages without their headers.

use sep_events::crypto::Digest;
use serde::Serialize;
use serde_json::{Value, json};

use super::START;

/// The chain that a message is about, unless it names another.
pub const CHAIN: &str = "chain-1";

pub trait Patch {
    /// Sets the field at a JSON pointer, whose parent must exist.
    fn with(self, pointer: &str, value: impl Serialize) -> Self;
}

impl Patch for Value {
    fn with(mut self, pointer: &str, value: impl Serialize) -> Self {
        let (parent, field) = pointer.rsplit_once('/').unwrap();
        self.pointer_mut(parent).unwrap()[field] = json!(value);
        self
    }
}

/// Returns a surplus edge whose provider and recipient spell `id`: `ab` runs from `a` to `b`.
pub fn edge(id: &str) -> Value {
    let (provider, recipient) = id.split_at(1);
    json!({"edge_id": id, "provider_id": provider, "recipient_id": recipient, "offering_id": "spare-hours"})
}

/// Like `edge`, but monetary: the recipient pays 299.00 GBP on the rail `acme`.
pub fn paid(id: &str) -> Value {
    let settlement = json!({"protocol": "acme/1.0", "amount": pounds("299.00")});
    edge(id).with("/edge_type", "monetary").with("/settlement", settlement)
}

/// Proposes a ring from `a` to `b` to `c` to `a`. The window is open at [`START`] and runs to 5 March.
pub fn ring() -> Value {
    json!({
        "message_type": "ChainProposal",
        "edges": [edge("ab"), edge("bc"), edge("ca")],
        "timing": {
            "confirmation_deadline": "2026-02-08T18:00:00Z",
            "execution_window": {"start": "2026-02-05", "end": "2026-03-05"},
        },
        "match_rationale": {"match_score": 0.89},
    })
}

/// Proposes a chain from `a` to `b` to `c`, who pays `d` on the edge `pay`; `d` provides to `a`.
pub fn hybrid() -> Value {
    ring().with("/edges", [edge("ab"), edge("bc"), paid("dc").with("/edge_id", "pay"), edge("da")])
}

/// Proposes that `a` works for `b` on `ab`, and that `b` then pays `a` on `pay`.
pub fn purchase() -> Value {
    ring().with("/edges", [edge("ab"), paid("ab").with("/edge_id", "pay")])
}

/// Like `purchase`, but the payment comes before the work.
pub fn prepaid() -> Value {
    purchase().with("/edges/0/dependencies", ["pay"]).with("/edges/1/dependencies", [""; 0])
}

/// Returns `proposal` with its broker allowed to offer replacements.
pub fn replaceable(proposal: Value) -> Value {
    proposal.with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true}))
}

/// Proposes the ring, with `ab` and `bc` both paid for.
pub fn twice_paid() -> Value {
    ring().with("/edges", [paid("ab"), paid("bc"), edge("ca")])
}

pub fn confirm(participant: &str) -> Value {
    json!({"message_type": "ParticipantConfirmation", "participant_id": participant, "decision": "confirm"})
}

pub fn verdict(approval_id: impl serde::Serialize, decision: &str) -> Value {
    json!({"message_type": "ApprovalDecision", "approval_id": approval_id, "decision": decision})
}

pub fn start(edge: &str) -> Value {
    json!({"message_type": "ExecutionStart", "edge_id": edge, "started_at": START})
}

pub fn complete(edge: &str) -> Value {
    json!({"message_type": "ExecutionCompletion", "edge_id": edge, "completed_at": START})
}

pub fn signal(edge: &str, level: &str) -> Value {
    json!({"message_type": "SatisfactionSignal", "edge_id": edge, "signal": level})
}

pub fn dispute(edge: &str) -> Value {
    json!({"message_type": "DisputeRaised", "edge_id": edge, "dispute_type": "partial_delivery", "description": "Half is missing"})
}

/// Returns a message that has no fields of its own, such as a `CancellationRequest`.
pub fn bare(kind: &str) -> Value {
    json!({"message_type": kind})
}

pub fn respond(edge: &str, response: &str) -> Value {
    json!({"message_type": "DisputeResponse", "edge_id": edge, "response": response})
}

pub fn escalate(edge: &str) -> Value {
    json!({"message_type": "DisputeEscalation", "edge_id": edge})
}

pub fn rule(edge: &str, ruling: &str) -> Value {
    json!({"message_type": "DisputeRuling", "edge_id": edge, "ruling": ruling, "description": "On the evidence"})
}

pub fn offer(strategy: &str) -> Value {
    json!({"message_type": "CompensationOffer", "strategy": strategy})
}

pub fn impose(strategy: &str) -> Value {
    json!({"message_type": "CompensationRuling", "strategy": strategy, "description": "On balance"})
}

pub fn pounds(value: &str) -> Value {
    json!({"value": value, "currency": "GBP"})
}

pub const CHECKER: &str = "agent:checker@arbiter";

/// Proposes that `b` pays `a` on the edge `pay`, once the sealed work on `ab` has passed its check.
pub fn checked() -> Value {
    let acceptance = json!({"checks": [{"cel": "result.pages >= 5"}], "sealed": true});
    ring()
        .with("/edges", [edge("ab").with("/sep:acceptance", acceptance), paid("ab").with("/edge_id", "pay")])
}

pub fn deliver(work: &str) -> Value {
    complete("ab").with("/sep:deliverable_hash", Digest::of(work))
}

pub fn judge(work: &str, passed: bool) -> Value {
    json!({"message_type": "AcceptanceVerdict", "edge_id": "ab", "deliverable_hash": Digest::of(work), "passed": passed})
}
