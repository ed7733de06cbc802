//! Loading many participants and listings at once.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Capacity, Need, Offering, Warning};

/// Up to 1,000 items, in up to 1 MiB.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Import {
    /// For the operator alone, each as [`Client::enrol_participant`](crate::Client::enrol_participant) takes it.
    pub participants: Vec<Value>,
    pub offerings: Vec<Offering>,
    pub needs: Vec<Need>,
}

/// What became of each item, or would, in the order of the [`Import`].
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Imported {
    pub participants: Vec<Outcome>,
    pub offerings: Vec<Outcome>,
    pub needs: Vec<Outcome>,
}

#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// False if the very same is there already.
    pub is_change: bool,
    /// Why it is refused.
    pub problem: Option<String>,
    /// The capacity that an offering was understood to have.
    pub capacity: Option<Capacity>,
    #[serde(default)]
    pub warnings: Vec<Warning>,
}
