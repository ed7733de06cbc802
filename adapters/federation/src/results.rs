//! What a search found, and what it could not reach.

use std::collections::HashSet;
use std::fmt::Display;

use schemars::JsonSchema;
use sep_events::sadar::Urn;
use sep_events::text::shorten;
use serde::{Deserialize, Serialize};

use super::config::MAX_TRUST_SECONDS;
use super::wire::Found;

/// The most gaps accepted from each peer, so that one peer cannot crowd out the gaps of another.
const MAX_GAPS: usize = 20;
const MAX_REASON_CHARS: usize = 600;

#[derive(Default, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Results {
    items: Vec<Found>,
    /// The registries whose results are missing or incomplete, and why. It is empty only if the results are
    /// complete.
    gaps: Vec<Gap>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
struct Gap {
    registry: Urn,
    reason: String,
}

impl Results {
    pub(super) fn of(items: Vec<Found>) -> Self {
        Self { items, gaps: Vec::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    pub(super) fn with_gap(mut self, registry: &Urn, reason: Option<impl Display>) -> Self {
        self.gaps.extend(reason.map(|reason| Gap { registry: registry.clone(), reason: reason.to_string() }));
        self
    }

    /// Drops or trims whatever in `peer`'s results may not be passed on.
    pub(super) fn filtered(mut self, peer: &Urn, is_welcome: impl Fn(&Found) -> bool) -> Self {
        self.items.retain(|found| found.has_own_manifest() && is_welcome(found));
        for found in &mut self.items {
            found.via = (found.registry != *peer).then(|| peer.clone());
            found.ttl_seconds = found.ttl_seconds.min(MAX_TRUST_SECONDS);
        }
        let more = self.gaps.drain(self.gaps.len().min(MAX_GAPS)..).len();
        for gap in &mut self.gaps {
            gap.reason = shorten(&gap.reason, MAX_REASON_CHARS).into_owned();
        }
        self.with_gap(peer, (more > 0).then(|| format!("it reports {more} more gaps")))
    }

    /// Merges results and truncates them to `limit`. Two peers may both lead to a third, so duplicate
    /// offerings and gaps are dropped.
    pub(super) fn merged(
        parts: impl IntoIterator<Item = Self>,
        own: &Urn,
        limit: usize,
        is_cut: bool,
    ) -> Self {
        let (mut all, mut offerings, mut gaps) = (Self::default(), HashSet::new(), HashSet::new());
        for part in parts {
            let is_new =
                |found: &Found| offerings.insert((found.registry.clone(), found.view.offering.id.clone()));
            all.items.extend(part.items.into_iter().filter(is_new));
            all.gaps.extend(part.gaps.into_iter().filter(|gap| gaps.insert(gap.clone())));
        }
        let is_cut = is_cut || all.items.len() > limit;
        all.items.truncate(limit);
        all.with_gap(own, is_cut.then(|| format!("more than {limit} offerings match; narrow the search")))
    }
}
