//! The SADAR context token: on whose behalf, and in which process, an agent is calling.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Urn;
use crate::crypto::PublicKey;
use crate::id::AgentId;
use crate::json::typed;
use crate::jws::{Flaw, Jwt, Key};
use crate::listing::Whole;
use crate::named_enum;
use crate::refusal::{Code, Refusal};
use crate::text::{Text, Uri};

pub const CONTEXT_HEADER: &str = "sadar-sct";
pub const CONTEXT_TYPE: &str = "sadar-sct+jwt";
const MAX_BYTES: usize = 8 << 10;
const SUCCESS: &str = "urn:sadar:step_status:v1:success";
const AUTHORITY_TYPES: [&str; 2] = ["urn:sadar:authority:v1", "urn:sadar:authority:v1:actions"];

/// A context token as the log keeps it: the JWS that the agent signed, and the claims in it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ContextToken {
    jws: String,
    pub claims: Whole<Context>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct Context {
    pub aud: Urn,
    pub iat: i64,
    pub exp: i64,
    /// The caller's DPoP key or client certificate.
    pub cnf: Map<String, Value>,
    jti: Text<200>,
    agent_id: Urn,
    business_process_id: Text<200>,
    intent_instance_id: Text<200>,
    step_status: StepStatus,
    parent_sct_jti: Option<Text<200>>,
    originating_user: Option<OriginatingUser>,
    authorized_operations: Option<Vec<String>>,
    risk_score_adjustment: Option<RiskAdjustment>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct StepStatus {
    status: Uri,
    reason: Option<Uri>,
    description: Option<Text<256>>,
}

/// The user for whom the agent acts. It allows no other fields, because the log must never hold the user's
/// own token.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct OriginatingUser {
    id: Text<200>,
    trust: UserTrust,
}

named_enum! {
    enum UserTrust {
        Authenticated = "authenticated",
        Asserted = "asserted",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct RiskAdjustment {
    delta: serde_json::Number,
    reason: Uri,
}

/// One entry of the claim `authority` (RFC 9396). A field that the exchange cannot enforce makes it unreadable.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Grant {
    r#type: String,
    actions: Vec<String>,
    locations: Option<Vec<String>>,
}

impl ContextToken {
    /// Reads a context token and verifies its signature and claims. The caller must check whatever depends on
    /// the time, or on how the call arrived.
    pub fn read(jws: &str, agent: &AgentId, key: PublicKey) -> Result<Self, Flaw> {
        if jws.len() > MAX_BYTES {
            return Err(format!("it may have {MAX_BYTES} bytes"));
        }
        let fields = Jwt::parse(jws)?.verify_as(CONTEXT_TYPE, &Key::Ed25519(Box::new(key)))?;
        let claims: Whole<Context> = typed(&fields).map_err(|error| error.to_string())?;
        let StepStatus { status, reason, description } = &claims.step_status;
        let is_plain = |text: &Text<256>| {
            text.as_str().chars().all(|c| c.is_ascii_alphanumeric() || " .,-_:".contains(c))
        };
        let is_in_range = |risk: &RiskAdjustment| risk.delta.as_f64().is_some_and(|delta| delta.abs() <= 1.0);
        let faults = [
            (claims.agent_id != claims.aud.agent(agent), "agent_id: it is not the caller's URN"),
            (
                status.as_str() != SUCCESS && reason.is_none(),
                "step_status: any status but success needs a reason",
            ),
            (
                !description.iter().all(is_plain),
                "step_status: a description has only letters, digits, spaces and .,-_:",
            ),
            (
                !claims.risk_score_adjustment.iter().all(is_in_range),
                "risk_score_adjustment: delta is from -1 to 1",
            ),
        ];
        faults
            .into_iter()
            .find(|(is_so, _)| *is_so)
            .map_or(Ok(Self { jws: jws.to_owned(), claims }), |(_, fault)| Err(fault.to_owned()))
    }

    /// Returns whether `agent` signed exactly these claims with `key`.
    pub fn is_signed_by(&self, agent: &AgentId, key: PublicKey) -> bool {
        Self::read(&self.jws, agent, key).is_ok_and(|genuine| genuine == *self)
    }

    /// Refuses `operation` unless the token's `authority`, if it has one, grants it at the token's audience. This is
    /// checked on admission and is no rule, because older logs have tokens whose `authority` was ignored.
    pub fn check_authority(&self, operation: &str) -> Result<(), Refusal> {
        let Some(claim) = self.claims.document().get("authority") else { return Ok(()) };
        let refuse = |reason: &dyn std::fmt::Display| {
            Code::InsufficientScope.because(format_args!("SADAR-SCT: its authority {reason}"))
        };
        let grants = Vec::<Grant>::deserialize(claim).ok();
        let grants = grants.filter(|all| all.iter().all(|grant| AUTHORITY_TYPES.contains(&&*grant.r#type))).ok_or_else(|| {
            refuse(&"cannot be enforced; each entry has the type urn:sadar:authority:v1, actions and any locations")
        })?;
        let here = self.claims.aud.to_string();
        let allows = |grant: &Grant| {
            grant.actions.iter().any(|action| action == operation)
                && grant.locations.as_ref().is_none_or(|places| places.contains(&here))
        };
        if grants.iter().any(allows) {
            Ok(())
        } else {
            Err(refuse(&format_args!("does not grant {operation} here")))
        }
    }

    /// Returns whether the token allows `operation`, which is a message's type, or any other call's method
    /// and path. A token without `authorized_operations` allows every operation.
    pub fn allows(&self, operation: &str) -> bool {
        self.claims
            .authorized_operations
            .as_ref()
            .is_none_or(|allowed| allowed.iter().any(|name| name == operation))
    }
}
