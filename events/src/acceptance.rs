//! Checks that decide whether a delivery satisfies its edge. A separate checker runs them, never the
//! exchange.

use std::num::NonZeroU16;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

use crate::crypto::Digest;
use crate::id::{ChainId, EdgeId};
use crate::listing::Whole;
use crate::text::Text;

pub const MAX_OUTPUT_BYTES: usize = 64 << 10;

/// The checks that a delivery must pass. An unknown field is refused, because a misspelt `sealed` would give
/// the work away.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Acceptance {
    /// The delivery must pass every one of these checks.
    pub checks: Vec<Check>,
    /// If true, the recipient can read the deliverable only once the edge is satisfied and paid for.
    #[serde(default)]
    pub sealed: bool,
}

/// One check of a deliverable. It must have exactly one of `schema`, `cel` and `script`.
#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Check {
    /// A JSON Schema that the deliverable must fit.
    pub schema: Option<Whole<Map<String, Value>>>,
    /// A CEL expression that must be true. It sees the deliverable as `result`.
    pub cel: Option<Text<2000>>,
    /// A Python script that reads the deliverable from `/input/result.json`, and must exit with status 0.
    pub script: Option<Text<16384>>,
    /// A script's memory limit, from 32 to 512. The default is 256.
    pub memory_mb: Option<NonZeroU16>,
    /// A script's time limit. The default is 60, and the maximum is 300.
    pub timeout_seconds: Option<NonZeroU16>,
}

impl Check {
    pub fn memory_mb(&self) -> u16 {
        self.memory_mb.map_or(256, NonZeroU16::get)
    }

    pub fn timeout_seconds(&self) -> u16 {
        self.timeout_seconds.map_or(60, NonZeroU16::get)
    }
}

/// A checker's verdict on one delivery.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct AcceptanceVerdict {
    pub edge_id: EdgeId,
    pub deliverable_hash: Digest,
    pub passed: bool,
    /// Which check failed and, unless the deliverable is sealed, its output.
    pub description: Option<Text<{ MAX_OUTPUT_BYTES + 200 }>>,
    /// For a sealed deliverable, the hash of the check's output, which is stored and sealed too.
    pub output_hash: Option<Digest>,
}

/// A delivery that waits for a verdict.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct AwaitedCheck {
    pub chain_id: ChainId,
    pub edge_id: EdgeId,
    pub deliverable_hash: Digest,
    pub acceptance: Acceptance,
}
