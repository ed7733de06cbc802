//! A request for a capability. It becomes a need, for brokers to match.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use sep_engine::search::Search;
use sep_events::id::{NeedId, ParticipantId};
use sep_events::listing::{ListingType, Offering};
use sep_events::refusal::{Code, Refusal};
use sep_events::text::Text;
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Debug, Deserialize, JsonSchema)]
pub(crate) struct CapabilityRequest {
    /// What you need, in a few words, such as `brand identity`.
    pub capability: Option<Text<200>>,
    /// The work, described for whoever would do it.
    brief: Text<1500>,
    /// The spare capacity that you can give in return.
    your_offering: Option<Text<200>>,
    timeline_preference: Option<Text<100>>,
    /// Your answer to each of the offering's `requirements`. The answers can never be erased, so
    /// put personal details in `brief`.
    #[serde(default)]
    requirements: BTreeMap<String, String>,
}

impl CapabilityRequest {
    /// Builds the need in the protocol's schema. That schema has no field for what is offered in return, so
    /// the offer goes into the description.
    pub(crate) fn need(
        &self,
        id: &NeedId,
        own: &ParticipantId,
        of: Option<&Offering>,
    ) -> Result<Value, Refusal> {
        let named = self.capability.as_ref().map(Text::as_str);
        let capability = match of {
            None => named.map(|name| name.replace('-', " ")),
            Some(offering) => (offering.capabilities().into_iter().map(|capability| capability.output))
                .find(|output| named.is_none_or(|named| Search::names(named, output))),
        };
        let capability = capability.ok_or_else(|| {
            Code::InvalidFormat.because("capability: name one, of the offering's if there is an offering")
        })?;

        let extras = [
            ("Preferred offering", of.map(|offering| offering.id.as_str())),
            ("Offered in return", self.your_offering.as_ref().map(Text::as_str)),
            ("Timeline", self.timeline_preference.as_ref().map(Text::as_str)),
        ];
        let extras = extras.into_iter().filter_map(|(label, text)| Some(format!("{label}: {}", text?)));
        let description: Vec<_> =
            [format!("Requested: {}", self.brief.as_str())].into_iter().chain(extras).collect();
        let inputs: Vec<_> =
            self.requirements.iter().map(|(name, answer)| format!("{name}: {answer}")).collect();
        Ok(json!({
            "id": id, "type": of.map_or(ListingType::Service, |offering| offering.r#type), "participant": own, "status": "active",
            "description": description.join("\n"),
            "capability_matching": {"capability_sought": [capability]},
            "service_need_details": {"inputs_available": inputs},
        }))
    }
}
