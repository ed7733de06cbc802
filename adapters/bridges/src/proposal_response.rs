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

/// An unknown field is refused: conditions that were dropped in silence would bind the caller without them.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ProposalResponse {
    pub chain_id: ChainId,
    decision: Choice,
    /// Needed to confirm: the `terms_hash` of the chain as you read it. If the terms have changed since,
    /// the confirmation is refused.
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
    /// The hash covers `current_terms`, so naming those agrees to nothing that the caller has not seen.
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
