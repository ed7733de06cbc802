//! The `need` schema.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Facets, ListingType, Location, MAX_NAMES, Visibility};
use crate::id::{NeedId, ParticipantId};
use crate::named_enum;
use crate::text::Text;

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub struct Need {
    pub id: NeedId,
    pub r#type: ListingType,
    pub participant: ParticipantId,
    pub status: NeedStatus,
    title: Option<Text<100>>,
    description: Text<2000>,
    visibility: Option<Visibility>,
    capability_matching: Option<NeedMatching>,
    constraints: Option<NeedConstraints>,
}

named_enum! {
    pub enum NeedStatus {
        Active = "active",
        PartiallyFulfilled = "partially_fulfilled",
        Fulfilled = "fulfilled",
        Expired = "expired",
        Withdrawn = "withdrawn",
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct NeedMatching {
    capability_sought: Vec<String>,
    sector_tags: Option<Vec<String>>,
    location: Option<Location>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct NeedConstraints {
    geographic: Option<Regions>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
struct Regions {
    accepted_regions: Option<Vec<String>>,
}

impl NeedStatus {
    pub fn is_open(self) -> bool {
        matches!(self, Self::Active | Self::PartiallyFulfilled)
    }
}

impl Need {
    pub fn visibility(&self) -> Visibility {
        self.visibility.unwrap_or(Visibility::NetworkOnly)
    }

    pub fn facets(&self) -> Facets {
        let matching = || self.capability_matching.iter();
        let accepted =
            self.constraints.iter().filter_map(|all| all.geographic.as_ref()?.accepted_regions.as_ref());
        let located = matching().flat_map(|matching| &matching.location).flat_map(Location::names);
        Facets {
            capabilities: matching()
                .flat_map(|matching| &matching.capability_sought)
                .take(MAX_NAMES)
                .cloned()
                .collect(),
            sectors: matching()
                .flat_map(|matching| &matching.sector_tags)
                .flatten()
                .take(MAX_NAMES)
                .cloned()
                .collect(),
            regions: accepted.flatten().chain(located).take(MAX_NAMES).cloned().collect(),
            text: format!("{} {}", self.title.as_ref().map_or("", Text::as_str), self.description.as_str()),
        }
    }
}
