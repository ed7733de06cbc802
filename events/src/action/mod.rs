//! What a party can do in a chain, in a form that a person or an assistant can fill in. The console, the command
//! line, MCP and A2A all offer the verbs that are listed here, and make the same message of each.

mod fields;
mod message;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::fields::{Field, FieldKind};
pub use self::message::{Arguments, Binding};
use crate::authority::Scope;
use crate::crypto::Digest;
use crate::id::{ChainId, EdgeId, MessageId};
use crate::message::MessageType;
use crate::named_enum;
use crate::time::Timestamp;

named_enum! {
    pub enum Verb {
        Confirm = "confirm",
        Counter = "counter",
        Decline = "decline",
        WithdrawProposal = "withdraw_proposal",
        Start = "start",
        Deliver = "deliver",
        Signal = "signal",
        Dispute = "dispute",
        AnswerDispute = "answer_dispute",
        AgreeRedelivery = "agree_redelivery",
        Escalate = "escalate",
        Concede = "concede",
        WithdrawDispute = "withdraw_dispute",
        AcceptPlan = "accept_plan",
        RejectPlan = "reject_plan",
        CounterPlan = "counter_plan",
        Restructure = "restructure",
        Cancel = "cancel",
        Withdraw = "withdraw",
    }
}

named_enum! {
    /// What a caller can wait for in a chain.
    pub enum Milestone {
        /// The chain waits for the caller.
        Turn = "turn",
        Committed = "committed",
        Executing = "executing",
        Completed = "completed",
        /// The chain has ended, in any way.
        Ended = "ended",
    }
}

/// Something that the rules would accept from the caller now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Action {
    pub action: Verb,
    pub chain_id: ChainId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub edge_id: Option<EdgeId>,
    /// Whether the chain waits for this.
    pub is_awaited: bool,
    /// When the exchange will act by itself, or the chance to do this ends.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deadline: Option<Timestamp>,
    /// The terms that a confirmation agrees to, by their hash and by the message that set them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub terms_hash: Option<Digest>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub terms_message_id: Option<MessageId>,
    /// The compensation plan that this answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plan_id: Option<MessageId>,
    pub fields: Vec<Field>,
}

/// What a verb is about, besides its chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Chain,
    Terms,
    Edge,
    Plan,
}

impl Verb {
    pub fn target(self) -> Target {
        match self {
            Self::Confirm => Target::Terms,
            Self::AcceptPlan | Self::RejectPlan | Self::CounterPlan => Target::Plan,
            Self::Counter
            | Self::Decline
            | Self::WithdrawProposal
            | Self::Restructure
            | Self::Cancel
            | Self::Withdraw => Target::Chain,
            Self::Start
            | Self::Deliver
            | Self::Signal
            | Self::Dispute
            | Self::AnswerDispute
            | Self::AgreeRedelivery
            | Self::Escalate
            | Self::Concede
            | Self::WithdrawDispute => Target::Edge,
        }
    }

    /// Returns the type of the verb's message, and the scope that is needed to send it.
    pub fn sends(self) -> (MessageType, Scope) {
        use MessageType as Type;
        match self {
            Self::Confirm | Self::Counter | Self::Decline => (Type::ParticipantConfirmation, Scope::Confirm),
            Self::WithdrawProposal => (Type::ProposalWithdrawal, Scope::Propose),
            Self::Start => (Type::ExecutionStart, Scope::Execute),
            Self::Deliver => (Type::ExecutionCompletion, Scope::Execute),
            Self::Signal => (Type::SatisfactionSignal, Scope::Execute),
            Self::Dispute => (Type::DisputeRaised, Scope::Dispute),
            Self::AnswerDispute | Self::AgreeRedelivery | Self::Concede | Self::WithdrawDispute => {
                (Type::DisputeResponse, Scope::Dispute)
            }
            Self::Escalate => (Type::DisputeEscalation, Scope::Dispute),
            Self::AcceptPlan | Self::RejectPlan => (Type::CompensationResponse, Scope::Confirm),
            Self::CounterPlan => (Type::CompensationOffer, Scope::Confirm),
            Self::Restructure => (Type::CompensationOffer, Scope::Propose),
            Self::Cancel => (Type::CancellationRequest, Scope::Confirm),
            Self::Withdraw => (Type::ParticipantWithdrawal, Scope::Confirm),
        }
    }

    /// Returns the words for the verb's button, and a sentence on what follows from it.
    pub fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Confirm => (
                "Confirm the terms",
                "Once every party has confirmed, you are bound to them, and to any payment in them.",
            ),
            Self::Counter => (
                "Ask for other terms",
                "The broker is told, and may revise the proposal. It binds you to nothing.",
            ),
            Self::Decline => ("Decline the proposal", "That ends it for everyone, and nobody is at fault."),
            Self::WithdrawProposal => {
                ("Withdraw the proposal", "As its broker, you can until someone has confirmed.")
            }
            Self::Start => {
                ("Start the work", "The recipient is told, and the chain can no longer be cancelled.")
            }
            Self::Deliver => ("Report the delivery", "The recipient then accepts it or disputes it."),
            Self::Signal => (
                "Judge the delivery",
                "Satisfied, even partially, is final and can release a payment. Not satisfied opens a dispute.",
            ),
            Self::Dispute => (
                "Raise a dispute",
                "Whatever depends on this waits. You lose the dispute unless it is settled or escalated in time.",
            ),
            Self::AnswerDispute => ("Make a statement", "The other party reads it, and so would an arbiter."),
            Self::AgreeRedelivery => (
                "Agree a new delivery",
                "Once both parties name the same date, the dispute ends and the work resumes.",
            ),
            Self::Escalate => ("Ask for an arbiter", "The ruling is final, and may order a refund."),
            Self::Concede => (
                "Concede the dispute",
                "You lose it. If you are the provider, the chain halts and you are at fault.",
            ),
            Self::WithdrawDispute => ("Withdraw the dispute", "The work goes on where it was."),
            Self::AcceptPlan => {
                ("Accept the plan", "It is adopted once everyone whom it affects has accepted.")
            }
            Self::RejectPlan => ("Reject the plan", "Another plan follows, or an arbiter chooses one."),
            Self::CounterPlan => (
                "Propose another plan",
                "A full unwind gives back what was delivered, and refunds payments. Or the parties can settle outside the exchange.",
            ),
            Self::Restructure => (
                "Offer a replacement",
                "As its broker, you name a business to step into the halted chain. It goes on once everyone affected has accepted.",
            ),
            Self::Cancel => (
                "Ask to cancel the chain",
                "It is called off, with nobody at fault, if every party asks before any work starts.",
            ),
            Self::Withdraw => ("Withdraw from the chain", "The chain halts, and you are at fault."),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A new type of message must get a verb, which every door then offers, or be given a reason here.
    #[test]
    fn every_message_that_a_party_sends_has_a_verb() {
        use MessageType as Type;
        let too_large_for_a_form = [Type::ChainProposal];
        let for_people_in_the_console =
            [Type::ApprovalDecision, Type::DisputeRuling, Type::CompensationRuling];
        let for_services = [Type::PaymentResult, Type::PaymentNotice, Type::AcceptanceVerdict];
        let from_the_exchange = [
            Type::ChainCommitment,
            Type::ChainCompletion,
            Type::ChainFailure,
            Type::MessageAcknowledgment,
            Type::HealthCheck,
        ];
        let excused =
            [&too_large_for_a_form[..], &for_people_in_the_console, &for_services, &from_the_exchange]
                .concat();
        for kind in Type::ALL {
            assert_ne!(
                Verb::ALL.iter().any(|verb| verb.sends().0 == *kind),
                excused.contains(kind),
                "{kind}"
            );
        }
    }
}
