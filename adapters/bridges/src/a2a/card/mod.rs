//! The agent cards of the exchange and of each participant, built from public offerings.

mod a2a_form;
mod sep_form;

use sep_engine::writer::Failure;
use std::collections::BTreeMap;

use sep_engine::search::Search;
use sep_events::authority::Scope;
use sep_events::crypto::SigningKey;
use sep_events::id::ParticipantId;
use sep_events::listing::Capability;
use sep_events::refusal::Code;
use sep_events::text::Text;
use sep_gateway::Gateway;
use sep_projections::catalogue::OfferingView;

pub use self::a2a_form::SignedCard;
pub use self::sep_form::SepCard;

/// The most capabilities that a card lists. A client finds the rest by searching.
const MAX_CAPABILITIES: usize = 200;
const SCOPES: [(Scope, &str); 4] = [
    (Scope::Discover, "Browse offerings"),
    (Scope::Propose, "Propose chains"),
    (Scope::Confirm, "Register needs, and confirm participation"),
    (Scope::Execute, "Report work, and satisfaction"),
];

#[derive(Debug)]
pub struct Card<'a> {
    gateway: &'a Gateway,
    name: String,
    organisation: String,
    description: String,
    capabilities: Vec<(OfferingView, Capability)>,
}

/// Returns the key that signs cards. It is derived from the exchange's key, so every node has it and it signs
/// nothing else.
pub fn key(exchange_key: &SigningKey) -> SigningKey {
    SigningKey::from_seed(&exchange_key.derive_secret("sep/cards/1"))
}

/// Returns the URL under which an A2A client finds `participant`'s card.
pub fn base_url(gateway: &Gateway, participant: &ParticipantId) -> String {
    gateway.url.join(&format!("/agents/{participant}"))
}

impl<'a> Card<'a> {
    /// Builds `participant`'s card, or the exchange's for `None`. A participant has a card only while it has
    /// a public offering, so a stranger cannot learn who else is enrolled.
    pub async fn of(gateway: &'a Gateway, participant: Option<ParticipantId>) -> Result<Self, Failure> {
        let search = Search { participant: participant.clone(), ..Search::default() };
        let each = |(_, view): (_, OfferingView)| {
            view.offering.capabilities().into_iter().map(move |capability| (view.clone(), capability))
        };
        let capabilities: Vec<_> = gateway.catalogue.read().await?.browse(None, |browser| {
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
        let organisation = gateway
            .exchange
            .registry(|registry| Some(registry.participant(&id)?.display_name.as_str().to_owned()));
        let organisation = organisation.filter(|name| !name.is_empty()).unwrap_or_else(|| id.to_string());
        let (name, description) =
            if capabilities.iter().all(|(view, _)| view.offering.id == first.offering.id) {
                (first.offering.name().to_owned(), description(first))
            } else {
                (organisation.clone(), format!("Spare capacity of {organisation}."))
            };
        Ok(Self { gateway, name, organisation, description, capabilities })
    }
}

pub fn availability(view: &OfferingView) -> String {
    format!("{} {}", view.capacity.left, view.capacity.unit.as_str())
}

fn description(view: &OfferingView) -> String {
    let stated = view.offering.description.as_ref().map(Text::as_str).filter(|text| !text.is_empty());
    stated.unwrap_or(view.offering.name()).to_owned()
}

fn scopes() -> BTreeMap<Scope, &'static str> {
    SCOPES.into()
}
