//! An agent card in the form of section 4.1.2 of the protocol's security specification.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use sep_engine::search::Search;
use sep_events::authority::Scope;
use sep_events::id::OfferingId;
use sep_events::json::schema;
use sep_events::terms::EdgeType;
use sep_events::time::Date;
use serde::Serialize;
use serde_json::{Map, Value};
use serde_with::skip_serializing_none;

use super::{Card, availability, description, scopes};
use crate::a2a::PATH;
use crate::capability_request::CapabilityRequest;

/// An agent card in the Surplus Exchange Protocol's own form.
#[derive(Debug, Serialize, JsonSchema)]
pub struct SepCard {
    name: String,
    description: String,
    url: String,
    provider: CardProvider,
    version: &'static str,
    capabilities: Vec<CardCapability>,
    authentication: CardAuthentication,
    protocols: [&'static str; 2],
}

#[derive(Debug, Serialize, JsonSchema)]
struct CardProvider {
    organisation: String,
}

#[skip_serializing_none]
#[derive(Debug, Serialize, JsonSchema)]
struct CardCapability {
    id: String,
    name: String,
    description: String,
    /// The JSON Schema of a request for this capability.
    #[serde(rename = "inputSchema")]
    input_schema: Map<String, Value>,
    /// The offering's `constraints`, as its provider wrote them.
    constraints: Option<Value>,
    /// The offering's `track_record`, as its provider wrote it.
    metrics: Option<Value>,
    #[serde(rename = "sep:offering_id")]
    offering_id: OfferingId,
    #[serde(rename = "sep:exchange_type")]
    exchange_type: EdgeType,
    #[serde(rename = "sep:typical_effort")]
    typical_effort: Option<String>,
    #[serde(rename = "sep:requirements")]
    requirements: Option<Vec<String>>,
    #[serde(rename = "sep:deliverables")]
    deliverables: Option<Vec<String>>,
    /// The same as `constraints`. The specification uses both names.
    #[serde(rename = "sep:constraints")]
    sep_constraints: Option<Value>,
    #[serde(rename = "sep:availability")]
    availability: CardAvailability,
}

#[derive(Debug, Serialize, JsonSchema)]
struct CardAvailability {
    capacity: String,
    valid_until: Option<Date>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct CardAuthentication {
    schemes: [&'static str; 1],
    oauth2: CardOAuth,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct CardOAuth {
    authorization_url: String,
    token_url: String,
    scopes: BTreeMap<Scope, &'static str>,
}

impl Card<'_> {
    pub fn in_sep_form(&self) -> SepCard {
        let (url, input_schema) = (&self.gateway.url, schema::of_input::<CapabilityRequest>());
        let capabilities = self.capabilities.iter().map(|(view, capability)| {
            let stated = |name| view.offering.document().get(name).filter(|value| !value.is_null()).cloned();
            CardCapability {
                id: Search::slug(&capability.output),
                name: capability.output.clone(),
                description: description(view),
                input_schema: input_schema.clone(),
                constraints: stated("constraints"),
                metrics: stated("track_record"),
                offering_id: view.offering.id.clone(),
                exchange_type: EdgeType::Surplus,
                typical_effort: capability.typical_effort.clone(),
                requirements: capability.requirements.clone(),
                deliverables: capability.deliverables.clone(),
                sep_constraints: stated("constraints"),
                availability: CardAvailability {
                    capacity: format!("{} remaining", availability(view)),
                    valid_until: view.offering.available_until(),
                },
            }
        });
        let oauth2 = CardOAuth {
            authorization_url: url.join("/oauth/authorize"),
            token_url: url.join("/oauth/token"),
            scopes: scopes(),
        };
        SepCard {
            name: self.name.clone(),
            description: self.description.clone(),
            url: url.join(PATH),
            provider: CardProvider { organisation: self.organisation.clone() },
            version: env!("CARGO_PKG_VERSION"),
            capabilities: capabilities.collect(),
            authentication: CardAuthentication { schemes: ["oauth2"], oauth2 },
            protocols: ["sep/1.0", "a2a/1.0"],
        }
    }
}
