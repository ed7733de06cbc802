//! The JSON Schema of the messages that the exchange accepts.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde_json::{Value, json};

use super::{
    ApprovalDecision, CompensationOffer, CompensationResponse, CompensationRuling, Confirmation,
    DisputeEscalation, DisputeRaised, DisputeResponse, DisputeRuling, ExecutionCompletion, ExecutionStart,
    Exit, Header, InChain, Message, MessageType, PaymentNotice, PaymentResult, Proposal, SatisfactionSignal,
};
use crate::acceptance::AcceptanceVerdict;
use crate::json::schema::{add_fields, add_signature};

impl JsonSchema for Message {
    fn schema_name() -> Cow<'static, str> {
        "Message".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let choice = |kind: &MessageType| {
            let mut body = kind.body_schema()?(generator);
            body.insert("title".to_owned(), json!(kind));
            let tag =
                json_schema!({"properties": {"message_type": {"const": kind}}, "required": ["message_type"]});
            add_fields(&mut body, tag);
            Some(body.to_value())
        };
        let mut schema =
            json_schema!({"oneOf": MessageType::ALL.iter().filter_map(choice).collect::<Value>()});
        add_fields(&mut schema, Header::json_schema(generator));
        add_fields(&mut schema, InChain::json_schema(generator));
        add_signature(&mut schema, generator);
        schema
    }
}

impl MessageType {
    fn body_schema(self) -> Option<fn(&mut SchemaGenerator) -> Schema> {
        Some(match self {
            Self::ChainProposal => Proposal::json_schema,
            Self::ParticipantConfirmation => Confirmation::json_schema,
            Self::ProposalWithdrawal | Self::CancellationRequest | Self::ParticipantWithdrawal => {
                Exit::json_schema
            }
            Self::ExecutionStart => ExecutionStart::json_schema,
            Self::ExecutionCompletion => ExecutionCompletion::json_schema,
            Self::SatisfactionSignal => SatisfactionSignal::json_schema,
            Self::DisputeRaised => DisputeRaised::json_schema,
            Self::PaymentResult => PaymentResult::json_schema,
            Self::PaymentNotice => PaymentNotice::json_schema,
            Self::DisputeResponse => DisputeResponse::json_schema,
            Self::DisputeEscalation => DisputeEscalation::json_schema,
            Self::DisputeRuling => DisputeRuling::json_schema,
            Self::CompensationOffer => CompensationOffer::json_schema,
            Self::CompensationResponse => CompensationResponse::json_schema,
            Self::CompensationRuling => CompensationRuling::json_schema,
            Self::AcceptanceVerdict => AcceptanceVerdict::json_schema,
            Self::ApprovalDecision => ApprovalDecision::json_schema,
            Self::ChainCommitment
            | Self::ChainCompletion
            | Self::ChainFailure
            | Self::MessageAcknowledgment
            | Self::HealthCheck => return None,
        })
    }
}
