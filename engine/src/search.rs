//! Which listings a search finds. Case and punctuation never matter.

use std::borrow::Borrow;

use schemars::JsonSchema;
use sep_events::id::ParticipantId;
use sep_events::listing::Facets;
use sep_events::refusal::{Code, Refusal};
use sep_events::sadar::QueryScope;
use sep_events::text::Text;
use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;

#[skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Search {
    /// Whole words of a capability, such as `brand-identity`.
    pub capability: Option<Text<200>>,
    /// Whole words of a sector.
    pub sector: Option<Text<200>>,
    /// Whole words of a region.
    pub region: Option<Text<200>>,
    /// Words that are all in the title, the description or the capabilities.
    pub text: Option<Text<200>>,
    /// The participant whose listings to search.
    pub participant: Option<ParticipantId>,
}

impl Search {
    /// Returns whether the search matches a listing of `owner`. It calls `facets` only if
    /// a criterion needs them.
    pub fn finds<F: Borrow<Facets>>(&self, owner: &ParticipantId, facets: impl FnOnce() -> F) -> bool {
        self.participant.as_ref().is_none_or(|wanted| wanted == owner)
            && ([&self.capability, &self.sector, &self.region, &self.text]
                .iter()
                .all(|wanted| wanted.is_none())
                || self.fits(facets().borrow()))
    }

    fn fits(&self, facets: &Facets) -> bool {
        let names = |wanted: &Option<Text<200>>, among: &[String]| {
            wanted
                .as_ref()
                .map(|wanted| spaced(wanted.as_str()))
                .is_none_or(|wanted| among.iter().any(|name| spaced(name).contains(&wanted)))
        };
        names(&self.capability, &facets.capabilities)
            && names(&self.sector, &facets.sectors)
            && names(&self.region, &facets.regions)
            && self.text.as_ref().is_none_or(|wanted| {
                let text = spaced(&format!("{} {}", facets.text, facets.capabilities.join(" ")));
                spaced(wanted.as_str()).split_whitespace().all(|word| text.contains(word))
            })
    }

    /// Refuses a search that asks for more than `scope` allows. That includes a search which leaves a
    /// restricted criterion open, since narrowed results could be taken for complete ones.
    pub fn check_within(&self, scope: &QueryScope, whose: &str) -> Result<(), Refusal> {
        let criteria = [
            ("capability", &scope.capabilities, &self.capability),
            ("sector", &scope.sectors, &self.sector),
            ("region", &scope.regions, &self.region),
        ];
        let excess = criteria
            .into_iter()
            .filter(|(_, allowed, wanted)| !allows(allowed, wanted.iter().map(Text::as_str)));
        let excess: Vec<_> = excess
            .map(|(name, allowed, _)| {
                format!("{name} must be one of {:?}", allowed.iter().map(Text::as_str).collect::<Vec<_>>())
            })
            .collect();
        if excess.is_empty() {
            return Ok(());
        }
        Err(Code::ScopeViolation
            .because(format_args!("the search is outside the scope of {whose}: {}", excess.join("; "))))
    }

    /// Returns whether `name` contains the words of `wanted`, consecutively and in order.
    pub fn names(wanted: &str, name: &str) -> bool {
        spaced(name).contains(&spaced(wanted))
    }

    /// Returns `name` in lower case with hyphens: `Brand identity` becomes `brand-identity`.
    pub fn slug(name: &str) -> String {
        spaced(name).trim().replace(' ', "-")
    }
}

/// Returns whether some search within `scope` would find a listing with these facets.
pub fn is_in_scope(facets: &Facets, scope: &QueryScope) -> bool {
    let lists = [
        (&scope.capabilities, &facets.capabilities),
        (&scope.sectors, &facets.sectors),
        (&scope.regions, &facets.regions),
    ];
    lists.into_iter().all(|(allowed, named)| allows(allowed, named.iter().map(String::as_str)))
}

fn allows<'a>(allowed: &[Text<200>], mut named: impl Iterator<Item = &'a str>) -> bool {
    allowed.is_empty()
        || named.any(|name| allowed.iter().any(|allowed| Search::names(allowed.as_str(), name)))
}

/// Returns the words of `text` in lower case, with one space on each side of every word.
fn spaced(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.fold(" ".to_owned(), |all, word| all + &word.to_lowercase() + " ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_search_matches_words_and_every_criterion_counts() {
        let facets = Facets {
            capabilities: vec!["Visual brand identity".to_owned()],
            sectors: vec!["design".to_owned()],
            regions: vec!["UK only".to_owned(), "Zürich".to_owned()],
            text: "Senior designer".to_owned(),
        };
        for (search, is_found) in [
            (json!({}), true),
            (json!({"capability": "brand-identity", "region": "uk", "participant": "a"}), true),
            (json!({"text": "BRAND design", "region": "ZÜRICH"}), true),
            (json!({"capability": "identity brand"}), false),
            (json!({"region": "U"}), false),
            (json!({"sector": "design", "text": "junior"}), false),
            (json!({"participant": "b"}), false),
        ] {
            let found = Search::deserialize(&search).unwrap().finds(&"a".parse().unwrap(), || &facets);
            assert_eq!(found, is_found, "{search}");
        }
    }

    #[test]
    fn a_search_must_name_something_within_each_restricted_criterion() {
        let scope =
            QueryScope::deserialize(json!({"sectors": ["health"], "regions": ["UK", "Ireland"]})).unwrap();
        for (search, excess) in [
            (json!({"sector": "Health care", "region": "ireland", "capability": "anything"}), vec![]),
            (json!({"sector": "finance", "region": "UK"}), vec!["sector"]),
            (json!({"sector": "", "text": "health"}), vec!["sector", "region"]),
        ] {
            let reason = Search::deserialize(search)
                .unwrap()
                .check_within(&scope, "x")
                .err()
                .map(|refusal| refusal.reason)
                .unwrap_or_default();
            assert_eq!(
                ["capability", "sector", "region"]
                    .into_iter()
                    .filter(|name| reason.contains(name))
                    .collect::<Vec<_>>(),
                excess
            );
        }
    }
}
