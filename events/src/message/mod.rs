//! SEP messages. Participants send the types in [`Body`]; only the exchange sends the rest of `MessageType`.

mod compensation;
mod dispute;
mod inbound;

mod proposal;
mod schema;
mod signed;
mod spelling;

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

pub use self::compensation::{
    CompensationOffer, CompensationResponse, CompensationRuling, Consent, Replacement, Strategy,
};
pub use self::dispute::{
    DisputeEscalation, DisputeRaised, DisputeResponse, DisputeRuling, DisputeType, Refund, Ruling, Stance,
};
pub use self::inbound::{
    ApprovalDecision, Confirmation, Decision, ExecutionCompletion, ExecutionStart, Exit, PaymentNotice,
    PaymentResult, Satisfaction, SatisfactionSignal, Verdict,
};
pub use self::proposal::{Proposal, ProposedBy, ProposedEdge, ProposedSettlement};
pub use self::signed::{Evidence, Unverified};
use crate::acceptance::AcceptanceVerdict;
use crate::authority::{Authority, Scope};
use crate::id::{AgentId, ChainId, MessageId, ParticipantId};
use crate::json::typed;
pub use crate::refusal::MAX_MESSAGE_BYTES;
use crate::refusal::{Code, Refusal};
use crate::text::Malformed;
use crate::time::Timestamp;
use crate::warning::Warning;
use crate::{named_enum, serde_as_string};

/// The version of SEP in the messages that this release writes. Any 1.x is accepted on reading.
pub const PROTOCOL_VERSION: &str = "1.0";

/// A field that the rules validate, whereas other fields are validated on reading. An older release ignored
/// the field, so a message in an old log may have any value there.
pub type Unchecked = Value;

named_enum! {
    pub enum MessageType {
        ChainProposal = "ChainProposal",
        ParticipantConfirmation = "ParticipantConfirmation",
        ExecutionStart = "ExecutionStart",
        ExecutionCompletion = "ExecutionCompletion",
        SatisfactionSignal = "SatisfactionSignal",
        DisputeRaised = "DisputeRaised",
        PaymentResult = "PaymentResult",
        ProposalWithdrawal = "ProposalWithdrawal",
        CancellationRequest = "CancellationRequest",
        ParticipantWithdrawal = "ParticipantWithdrawal",
        DisputeResponse = "DisputeResponse",
        DisputeEscalation = "DisputeEscalation",
        DisputeRuling = "DisputeRuling",
        CompensationOffer = "CompensationOffer",
        CompensationResponse = "CompensationResponse",
        CompensationRuling = "CompensationRuling",
        ApprovalDecision = "ApprovalDecision",
        AcceptanceVerdict = "AcceptanceVerdict",
PaymentNotice = "PaymentNotice",
        ChainCommitment = "ChainCommitment",
        ChainCompletion = "ChainCompletion",
        ChainFailure = "ChainFailure",
        MessageAcknowledgment = "MessageAcknowledgment",
        HealthCheck = "HealthCheck",
    }
}

/// An inbound message whose shape has been validated.
#[derive(Clone, Debug)]
pub struct Message {
    pub id: MessageId,
    pub kind: MessageType,
    pub sender: Sender,
    pub reply_to: Option<MessageId>,
    pub chain_id: ChainId,
    pub body: Body,
    /// A warning for each field that nearly matches a known one.
    pub misspelt: Vec<Warning>,
}

#[derive(Clone, Debug)]
pub enum Body {
    Proposal(Proposal),
    Confirmation(Confirmation),
    Start(ExecutionStart),
    Completion(ExecutionCompletion),
    Signal(SatisfactionSignal),
    Dispute(DisputeRaised),
    PaymentResult(PaymentResult),
    PaymentNotice(PaymentNotice),
    ProposalWithdrawal(Exit),
    Cancellation(Exit),
    Withdrawal(Exit),
    DisputeResponse(DisputeResponse),
    DisputeEscalation(DisputeEscalation),
    DisputeRuling(DisputeRuling),
    CompensationOffer(CompensationOffer),
    CompensationResponse(CompensationResponse),
    CompensationRuling(CompensationRuling),
    ApprovalDecision(ApprovalDecision),
    AcceptanceVerdict(AcceptanceVerdict),
}

impl Message {
    pub fn read(fields: &Map<String, Value>) -> Result<Self, Refusal> {
        let header: Header = typed(fields)?;
        if !is_supported(&header.protocol_version) {
            let problem = Malformed::new(&header.protocol_version, "version 1.x, such as 1.0");
            return Err(Code::InvalidFormat.because(format_args!("protocol_version: {problem}")));
        }
        let body = match header.message_type {
            MessageType::ChainProposal => Body::Proposal(typed(fields)?),
            MessageType::ParticipantConfirmation => Body::Confirmation(typed(fields)?),
            MessageType::ExecutionStart => Body::Start(typed(fields)?),
            MessageType::ExecutionCompletion => Body::Completion(typed(fields)?),
            MessageType::SatisfactionSignal => Body::Signal(typed(fields)?),
            MessageType::DisputeRaised => Body::Dispute(typed(fields)?),
            MessageType::PaymentResult => Body::PaymentResult(typed(fields)?),
            MessageType::PaymentNotice => Body::PaymentNotice(typed(fields)?),
            MessageType::ProposalWithdrawal => Body::ProposalWithdrawal(typed(fields)?),
            MessageType::CancellationRequest => Body::Cancellation(typed(fields)?),
            MessageType::ParticipantWithdrawal => Body::Withdrawal(typed(fields)?),
            MessageType::DisputeResponse => Body::DisputeResponse(typed(fields)?),
            MessageType::DisputeEscalation => Body::DisputeEscalation(typed(fields)?),
            MessageType::DisputeRuling => Body::DisputeRuling(typed(fields)?),
            MessageType::CompensationOffer => Body::CompensationOffer(typed(fields)?),
            MessageType::CompensationResponse => Body::CompensationResponse(typed(fields)?),
            MessageType::CompensationRuling => Body::CompensationRuling(typed(fields)?),
            MessageType::ApprovalDecision => Body::ApprovalDecision(typed(fields)?),
            MessageType::AcceptanceVerdict => Body::AcceptanceVerdict(typed(fields)?),
            ours @ (MessageType::ChainCommitment
            | MessageType::ChainCompletion
            | MessageType::ChainFailure
            | MessageType::MessageAcknowledgment
            | MessageType::HealthCheck) => {
                let reason = format!("message_type: only the exchange sends {ours}; no scope allows it");
                return Err(Code::InsufficientScope.because(reason));
            }
        };
        let InChain { chain_id } = typed(fields)?;
        Ok(Self {
            id: header.message_id,
            kind: header.message_type,
            sender: header.sender_id,
            reply_to: header.reply_to,
            chain_id,
            misspelt: spelling::check(fields, &body),
            body,
        })
    }

    /// Returns the scope that is needed to send this message.
    pub fn scope(&self) -> Scope {
        match self.body {
            Body::Proposal(_)
            | Body::ProposalWithdrawal(_)
            | Body::CompensationOffer(CompensationOffer { strategy: Strategy::Restructure, .. }) => {
                Scope::Propose
            }
            Body::Confirmation(_)
            | Body::Cancellation(_)
            | Body::Withdrawal(_)
            | Body::CompensationOffer(_)
            | Body::CompensationResponse(_) => Scope::Confirm,
            Body::Start(_) | Body::Completion(_) | Body::Signal(_) => Scope::Execute,
            Body::Dispute(_) | Body::DisputeResponse(_) | Body::DisputeEscalation(_) => Scope::Dispute,
            Body::DisputeRuling(_) | Body::CompensationRuling(_) => Scope::Arbitrate,
            Body::PaymentResult(_) | Body::PaymentNotice(_) => Scope::Settle,
            Body::ApprovalDecision(_) => Scope::Approve,
            Body::AcceptanceVerdict(_) => Scope::Verify,
        }
    }

    /// Checks that `authority` has the scope for this message, and is the sender that the message names.
    pub fn check_sent_by(&self, authority: &Authority) -> Result<(), Refusal> {
        authority.require(self.scope())?;
        self.check_sender(authority)
    }

    pub fn check_sender(&self, authority: &Authority) -> Result<(), Refusal> {
        let agent = &authority.agent_id;
        match &self.sender {
            Sender::Agent(sender) if sender == agent => Ok(()),
            Sender::Participant(sender) if sender == agent.participant() => Ok(()),
            other => Err(Code::InvalidParticipant.because(format_args!(
                "sender_id: the message is from {other}, but the token is that of {agent}"
            ))),
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[expect(dead_code, reason = "some fields are read only to check their shape")]
struct Header {
    message_id: MessageId,
    message_type: MessageType,
    timestamp: Timestamp,
    sender_id: Sender,
    protocol_version: String,
    correlation_id: Option<String>,
    reply_to: Option<MessageId>,
}

#[derive(Deserialize, JsonSchema)]
struct InChain {
    chain_id: ChainId,
}

fn is_supported(version: &str) -> bool {
    version
        .strip_prefix("1.")
        .is_some_and(|minor| !minor.is_empty() && minor.bytes().all(|b| b.is_ascii_digit()))
}

/// A message's `sender_id`: the agent, or the participant it acts for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sender {
    Agent(AgentId),
    Participant(ParticipantId),
}

impl FromStr for Sender {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        if text.starts_with("agent:") {
            text.parse().map(Self::Agent)
        } else {
            text.parse().map(Self::Participant)
        }
    }
}

impl fmt::Display for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Agent(id) => id.fmt(f),
            Self::Participant(id) => id.fmt(f),
        }
    }
}

serde_as_string!(Sender);
