//! A participant with its track record.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use sep_engine::Measure;
use sep_events::enrolment::Participant;
use serde::Serialize;

#[derive(Debug, Serialize, JsonSchema)]
pub struct Profile {
    #[serde(flatten)]
    pub participant: Participant,
    /// The participant's count for each measure. Every measure is present, even if its count is zero.
    pub track_record: BTreeMap<Measure, i64>,
}
