//! An answer to a proposal, from a caller who has seen its terms only through a bridge.

use schemars::JsonSchema;
use sep_events::crypto::Digest;
use sep_events::id::{ChainId, MessageId, ParticipantId};
use sep_events::message::MessageType;
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;
use sep_gateway::Unsigned;
use serde::Deserialize;
use serde_json::json;

/// Your answer to a proposed chain. Unknown fields are refused, because silently dropping a condition that
/// you added would bind you without it.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProposalResponse {
    pub chain_id: ChainId,
    decision: Choice,
    /// Required to confirm: the chain's `terms_hash` when you read its terms. If the terms have changed since
    /// then, the confirmation is refused.
    terms_hash: Option<Digest>,
    /// Why you decline.
    reason: Option<Text<1000>>,
}

sep_events::named_enum! {
    enum Choice {
        Confirm = "confirm",
        Decline = "decline",
    }
}

impl ProposalResponse {
    /// Builds the `ParticipantConfirmation`. Replying to `current_terms` is safe: `terms_hash` covers that
    /// id, so the caller cannot agree to terms that it has not seen.
    pub(crate) fn message(&self, own: &ParticipantId, current_terms: MessageId) -> Result<Unsigned, Refusal> {
        if self.decision == Choice::Confirm && self.terms_hash.is_none() {
            return Err(Code::InvalidFormat
                .because("terms_hash: a confirmation needs that of the terms it agrees to"));
        }
        let fields = json!({
            "chain_id": self.chain_id, "participant_id": own, "decision": self.decision, "reply_to": current_terms,
            "sep:terms_hash": self.terms_hash, "decline_reason": self.reason.as_ref().filter(|_| self.decision == Choice::Decline),
        });
        Ok(Unsigned::new(MessageType::ParticipantConfirmation, fields))
    }
}
