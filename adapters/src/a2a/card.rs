//! Agent cards, made from public offerings: the exchange's, and each participant's.

use sep_engine::search::Search;
use sep_events::authority::Scope;
use sep_events::crypto::SigningKey;
use sep_events::id::ParticipantId;
use sep_events::listing::Capability;
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;
use sep_projections::catalogue::OfferingView;
use serde_json::{Value, json};

use super::{PATH, VERSION};
use crate::Gateway;
use crate::bridge::Wish;
use crate::http::inline_schema;

/// The rest are found by a search.
const MAX_CAPABILITIES: usize = 200;
const SCOPES: [(Scope, &str); 4] = [
    (Scope::Discover, "Browse offerings"),
    (Scope::Propose, "Propose chains"),
    (Scope::Confirm, "Register needs, and confirm participation"),
    (Scope::Execute, "Report work, and satisfaction"),
];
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

pub(crate) struct Card<'a> {
    gateway: &'a Gateway,
    name: String,
    organisation: String,
    description: String,
    capabilities: Vec<(OfferingView, Capability)>,
}

/// A card's key is derived, so every node has it and it signs nothing else.
pub(crate) fn key(exchange_key: &SigningKey) -> SigningKey {
    SigningKey::from_seed(&exchange_key.derive_secret("sep/cards/1"))
}

/// What an A2A client is given to find `participant`'s card.
pub(crate) fn base_url(gateway: &Gateway, participant: &ParticipantId) -> String {
    gateway.url.join(&format!("/agents/{participant}"))
}

impl<'a> Card<'a> {
    /// A participant has one only while it has a public offering, so a stranger learns nothing else.
    pub(crate) fn of(gateway: &'a Gateway, participant: Option<ParticipantId>) -> Result<Self, Refusal> {
        let search = Search { participant: participant.clone(), ..Search::default() };
        let each = |(_, view): (_, OfferingView)| {
            view.offering.capabilities().into_iter().map(move |capability| (view.clone(), capability))
        };
        let capabilities: Vec<_> = gateway.browse(None, |browser| {
            browser.offerings(&search, 0).flat_map(each).take(MAX_CAPABILITIES).collect()
        });
        let own = "Businesses trade spare capacity here, in chains, by the Surplus Exchange Protocol.";
        let Some(id) = participant else {
            let name = "Surplus exchange".to_owned();
            return Ok(Self {
                gateway,
                organisation: name.clone(),
                name,
                description: own.to_owned(),
                capabilities,
            });
        };
        let (first, _) = capabilities
            .first()
            .ok_or_else(|| Code::NotFound.because("no such participant has a public offering"))?;
        let organisation =
            gateway.registry(|registry| Some(registry.participant(&id)?.display_name.as_str().to_owned()));
        let organisation = organisation.filter(|name| !name.is_empty()).unwrap_or_else(|| id.to_string());
        let (name, description) =
            if capabilities.iter().all(|(view, _)| view.offering.id == first.offering.id) {
                (first.offering.name().to_owned(), description(first))
            } else {
                (organisation.clone(), format!("Spare capacity of {organisation}."))
            };
        Ok(Self { gateway, name, organisation, description, capabilities })
    }

    /// A2A 1.0. No value in it is empty or a default, on which signers and checkers disagree.
    pub(crate) fn signed(&self) -> Value {
        let url = &self.gateway.url;
        let own = OWN_SKILLS.map(|[id, name, description]| json!({"id": id, "name": name, "description": description, "tags": ["sep"]}));
        let offered = self.capabilities.iter().map(|(view, capability)| {
            json!({
                "id": format!("{}/{}", view.offering.id, Search::slug(&capability.output)), "name": capability.output,
                "description": description(view), "tags": ["surplus", view.offering.r#type, view.offering.provider],
            })
        });
        let flow = json!({"clientCredentials": {"tokenUrl": url.join("/oauth/token"), "scopes": scopes()}});
        let mut card = json!({
            "name": self.name,
            "description": self.description,
            "version": env!("CARGO_PKG_VERSION"),
            "provider": {"organization": self.organisation, "url": url.to_string()},
            "documentationUrl": url.join("/docs"),
            "supportedInterfaces": [{"url": url.join(PATH), "protocolBinding": "JSONRPC", "protocolVersion": VERSION}],
            "capabilities": {"streaming": true, "pushNotifications": true},
            "securitySchemes": {"oauth": {"oauth2SecurityScheme": {
                "flows": flow, "oauth2MetadataUrl": url.join("/.well-known/oauth-authorization-server"),
            }}},
            "securityRequirements": [{"schemes": {"oauth": {"list": [Scope::Discover]}}}],
            "defaultInputModes": ["application/json", "text/plain"],
            "defaultOutputModes": ["application/json", "text/plain"],
            "skills": own.into_iter().chain(offered).collect::<Value>(),
        });
        let key = key(&self.gateway.key);
        let kid = sep_jose::thumbprint(&sep_jose::jwk(&key.public_key()));
        let jws = sep_jose::signed(
            &json!({"alg": "EdDSA", "typ": "JOSE", "kid": kid, "jku": url.join("/.well-known/jwks.json")}),
            &card,
            &key,
        );
        let detached = json!([{"protected": jws.split('.').next(), "signature": jws.rsplit('.').next()}]);
        card.as_object_mut().map(|fields| fields.insert("signatures".to_owned(), detached));
        card
    }

    /// The form of section 4.1.2 of the protocol's security specification.
    pub(crate) fn specified(&self) -> Value {
        let (url, input) = (&self.gateway.url, inline_schema::<Wish>());
        let capability = |(view, capability): &(OfferingView, Capability)| {
            let [constraints, metrics] =
                ["constraints", "track_record"].map(|name| view.offering.document().get(name));
            let fields = json!({
                "id": Search::slug(&capability.output), "name": capability.output, "description": description(view),
                "inputSchema": input, "constraints": constraints, "metrics": metrics,
                "sep:offering_id": view.offering.id, "sep:exchange_type": "surplus", "sep:typical_effort": capability.typical_effort,
                "sep:requirements": capability.requirements, "sep:deliverables": capability.deliverables, "sep:constraints": constraints,
                "sep:availability": {"capacity": format!("{} remaining", availability(view)), "valid_until": view.offering.available_until()},
            });
            fields
                .as_object()
                .into_iter()
                .flatten()
                .filter(|(_, value)| !value.is_null())
                .map(|(name, value)| (name, value.clone()))
                .collect::<Value>()
        };
        json!({
            "name": self.name,
            "description": self.description,
            "url": url.join(PATH),
            "provider": {"organisation": self.organisation},
            "version": env!("CARGO_PKG_VERSION"),
            "capabilities": self.capabilities.iter().map(capability).collect::<Value>(),
            "authentication": {"schemes": ["oauth2"], "oauth2": {
                "authorizationUrl": url.join("/oauth/authorize"), "tokenUrl": url.join("/oauth/token"), "scopes": scopes(),
            }},
            "protocols": ["sep/1.0", "a2a/1.0"],
        })
    }
}

pub(crate) fn availability(view: &OfferingView) -> String {
    format!("{} {}", view.capacity.left, view.capacity.unit.as_str())
}

fn description(view: &OfferingView) -> String {
    let stated = view.offering.description.as_ref().map(Text::as_str).filter(|text| !text.is_empty());
    stated.unwrap_or(view.offering.name()).to_owned()
}

fn scopes() -> Value {
    SCOPES.into_iter().map(|(scope, allows)| (scope.as_str(), allows)).collect()
}
