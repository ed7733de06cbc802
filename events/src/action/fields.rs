//! What each verb asks its caller for.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Verb;
use crate::message::{DisputeType, Satisfaction, Strategy};
use crate::named_enum;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Field {
    pub name: String,
    pub label: String,
    pub kind: FieldKind,
    pub required: bool,
    /// The values that a `choice` or an `edge` may have, or that `edges` may list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<String>,
}

named_enum! {
    pub enum FieldKind {
        Text = "text",
        /// YYYY-MM-DD
        Date = "date",
        Hash = "hash",
        Participant = "participant",
        Offering = "offering",
        Choice = "choice",
        Edge = "edge",
        Edges = "edges",
    }
}

fn optional(name: &str, kind: FieldKind, label: &str) -> Field {
    Field { name: name.to_owned(), label: label.to_owned(), kind, required: false, choices: Vec::new() }
}

fn required(name: &str, kind: FieldKind, label: &str) -> Field {
    Field { required: true, ..optional(name, kind, label) }
}

fn one_of(name: &str, label: &str, choices: &[impl ToString]) -> Field {
    Field {
        choices: choices.iter().map(ToString::to_string).collect(),
        ..required(name, FieldKind::Choice, label)
    }
}

impl Verb {
    /// Returns every field that the verb can take. An [`Action`](super::Action) has those that apply to it.
    pub fn fields(self) -> Vec<Field> {
        use FieldKind::{Date, Edge, Edges, Hash, Offering, Participant, Text};
        let (reason, notes) =
            (optional("reason", Text, "Your reason"), optional("notes", Text, "A note for the recipient"));
        let description = optional("description", Text, "What you want to say");
        match self {
            Self::Confirm => {
                vec![optional("condition", Text, "A condition, which the others must then confirm")]
            }
            Self::Counter => vec![
                required("about_edge", Edge, "Which part should change"),
                required("modification", Text, "How it should change"),
            ],
            Self::Decline | Self::WithdrawProposal | Self::Cancel | Self::Withdraw => vec![reason],
            Self::Start => vec![notes],
            Self::Deliver => vec![
                optional(
                    "deliverable_hash",
                    Hash,
                    "The hash that `sep deliverable` gave for the stored work",
                ),
                notes,
            ],
            Self::Signal => vec![
                one_of("signal", "Your judgement", Satisfaction::ALL),
                optional("feedback", Text, "Your feedback"),
            ],
            Self::Dispute => vec![
                one_of("dispute_type", "What it is about", DisputeType::ALL),
                required("description", Text, "What went wrong"),
                optional("requested_resolution", Text, "What would put it right"),
            ],
            Self::AnswerDispute => vec![Field { required: true, ..description }],
            Self::AgreeRedelivery => {
                vec![required("redeliver_by", Date, "The date of the new delivery"), description]
            }
            Self::Escalate | Self::Concede | Self::WithdrawDispute | Self::RejectPlan => vec![description],
            Self::AcceptPlan => vec![optional("continue_edges", Edges, "Work that you will still deliver")],
            Self::Restructure => vec![
                required("participant_id", Participant, "The business that steps in"),
                optional("gives", Edges, "The work that it takes over"),
                optional("offering_id", Offering, "Its offering for that work"),
                optional("offering_summary", Text, "What it will give, in a few words"),
                optional("latest_completion", Date, "A new due date for that work"),
                optional("is_paid", Edges, "The payments that go to it instead"),
                optional("receives", Edges, "The work that it receives instead"),
            ],
            Self::CounterPlan => {
                vec![
                    one_of("strategy", "Your plan", &[Strategy::FullUnwind, Strategy::SettleExternally]),
                    description,
                ]
            }
        }
    }
}
