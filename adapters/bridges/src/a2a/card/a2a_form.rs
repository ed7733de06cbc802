//! An agent card in the A2A 1.0 format. The card holds no empty or default value, because implementations
//! disagree on whether a signature covers such values.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use sep_engine::search::Search;
use sep_events::authority::Scope;
use serde::Serialize;
use serde_json::json;

use super::{Card, description, key, scopes};
use crate::a2a::{PATH, VERSION};

const MODES: [&str; 2] = ["application/json", "text/plain"];
const OWN_SKILLS: [[&str; 3]; 3] = [
    [
        "discover",
        "Find spare capacity",
        "Send words to search for, or the data {search: {capability, sector, region, text}}.",
    ],
    [
        "request",
        "Ask for a capability",
        "Send the data {capability, brief}. The task follows the chain that a broker proposes.",
    ],
    [
        "take-part",
        "Take part in a chain",
        "Send the data {action} to a task: confirm with terms_hash, decline, start, complete or satisfied.",
    ],
];

/// An A2A 1.0 agent card, with a detached JWS over its other fields.
#[derive(Debug, Serialize, JsonSchema)]
pub struct SignedCard {
    #[serde(flatten)]
    card: AgentCard,
    signatures: [CardSignature; 1],
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct AgentCard {
    name: String,
    description: String,
    version: &'static str,
    provider: AgentProvider,
    documentation_url: String,
    supported_interfaces: [AgentInterface; 1],
    capabilities: AgentCapabilities,
    security_schemes: BTreeMap<&'static str, SecurityScheme>,
    security_requirements: [SecurityRequirement; 1],
    default_input_modes: [&'static str; 2],
    default_output_modes: [&'static str; 2],
    skills: Vec<AgentSkill>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct AgentProvider {
    organization: String,
    url: String,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct AgentInterface {
    url: String,
    protocol_binding: &'static str,
    protocol_version: &'static str,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct AgentCapabilities {
    streaming: bool,
    push_notifications: bool,
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
enum SecurityScheme {
    Oauth2SecurityScheme { flows: OAuthFlow, oauth2_metadata_url: String },
}

#[derive(Debug, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
enum OAuthFlow {
    ClientCredentials { token_url: String, scopes: BTreeMap<Scope, &'static str> },
}

#[derive(Debug, Serialize, JsonSchema)]
struct SecurityRequirement {
    schemes: BTreeMap<&'static str, ScopeList>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct ScopeList {
    list: [Scope; 1],
}

#[derive(Debug, Serialize, JsonSchema)]
struct AgentSkill {
    id: String,
    name: String,
    description: String,
    tags: Vec<String>,
}

#[derive(Debug, Serialize, JsonSchema)]
struct CardSignature {
    protected: String,
    signature: String,
}

impl Card<'_> {
    pub fn in_a2a_form(&self) -> SignedCard {
        let (card, key) = (self.unsigned(), key(self.gateway.exchange.key()));
        let kid = sep_jose::thumbprint(&sep_jose::jwk(&key.public_key()));
        let header = json!({"alg": "EdDSA", "typ": "JOSE", "kid": kid, "jku": self.gateway.url.join("/.well-known/jwks.json")});
        let jws = sep_jose::signed(&header, &json!(card), &key);
        let [protected, signature] =
            [jws.split('.').next(), jws.rsplit('.').next()].map(|part| part.unwrap_or_default().to_owned());
        SignedCard { card, signatures: [CardSignature { protected, signature }] }
    }

    fn unsigned(&self) -> AgentCard {
        let url = &self.gateway.url;
        let oauth = SecurityScheme::Oauth2SecurityScheme {
            flows: OAuthFlow::ClientCredentials { token_url: url.join("/oauth/token"), scopes: scopes() },
            oauth2_metadata_url: url.join("/.well-known/oauth-authorization-server"),
        };
        AgentCard {
            name: self.name.clone(),
            description: self.description.clone(),
            version: env!("CARGO_PKG_VERSION"),
            provider: AgentProvider { organization: self.organisation.clone(), url: url.to_string() },
            documentation_url: url.join("/docs"),
            supported_interfaces: [AgentInterface {
                url: url.join(PATH),
                protocol_binding: "JSONRPC",
                protocol_version: VERSION,
            }],
            capabilities: AgentCapabilities { streaming: true, push_notifications: true },
            security_schemes: [("oauth", oauth)].into(),
            security_requirements: [SecurityRequirement {
                schemes: [("oauth", ScopeList { list: [Scope::Discover] })].into(),
            }],
            default_input_modes: MODES,
            default_output_modes: MODES,
            skills: self.skills(),
        }
    }

    fn skills(&self) -> Vec<AgentSkill> {
        let own = OWN_SKILLS.map(|skill| {
            let [id, name, description] = skill.map(str::to_owned);
            AgentSkill { id, name, description, tags: vec!["sep".to_owned()] }
        });
        let offered = self.capabilities.iter().map(|(view, capability)| AgentSkill {
            id: format!("{}/{}", view.offering.id, Search::slug(&capability.output)),
            name: capability.output.clone(),
            description: description(view),
            tags: ["surplus", view.offering.r#type.as_str(), view.offering.provider.as_str()]
                .map(str::to_owned)
                .into(),
        });
        own.into_iter().chain(offered).collect()
    }
}
