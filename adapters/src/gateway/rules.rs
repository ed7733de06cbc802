//! Which version of the rules the exchange is on, and moving it to a newer one.

use std::sync::Arc;

use schemars::JsonSchema;
use sep_engine::writer::Failure;
use sep_engine::{Request, State};
use sep_events::authority::{Authority, Scope};
use sep_events::refusal::Code;
use sep_events::version::RulesVersion;
use serde::Serialize;

use super::{Gateway, Mode};

#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Rules {
    /// New chains are proposed under this version.
    version: RulesVersion,
    /// The newest that this node knows.
    newest: RulesVersion,
}

impl Gateway {
    pub(crate) async fn rules(&self) -> Result<Rules, Failure> {
        self.catch_up().await?;
        Ok(Rules { version: self.engine.inspect(State::rules), newest: RulesVersion::NEWEST })
    }

    /// A node that does not know `version` would stop at its first event, so there must be none.
    pub(crate) async fn adopt_rules(
        &self,
        operator: Arc<Authority>,
        version: RulesVersion,
        mode: Mode,
    ) -> Result<Rules, Failure> {
        operator.require(Scope::Operate)?;
        let common = self.cluster.common_rules().await;
        if version.is_known() && common < version {
            return Err(Code::InvalidStateTransition
                .because(format_args!(
                    "a node in the cluster knows the rules only up to version {common}; upgrade or stop it first"
                ))
                .into());
        }
        self.request(operator, Request::AdoptRules(version), mode).await?;
        self.rules().await
    }
}
