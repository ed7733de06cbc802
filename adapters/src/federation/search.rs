//! One search, over this registry, its replicas and the peers that it forwards to. Whatever is missing
//! from the results is said.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use schemars::JsonSchema;
use sep_client::outbound::Failed;
use sep_events::authority::{Authority, Scope};
use sep_events::listing::Search;
use sep_events::refusal::Refusal;
use sep_events::sadar::{QueryScope, Urn};
use sep_events::time::Timestamp;
use sep_projections::Paging;
use sep_projections::catalogue::page;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::time::Instant;

use super::Registry;
use super::config::{Access, MAX_PAGE_SIZE};
use super::peer::Peer;
use super::wire::{Found, Pulled, Query};

pub(super) const MAX_HOPS: usize = 3;
/// Each hop has this much longer than the next, so that it can report the next one's silence.
const TIME_PER_HOP: Duration = Duration::from_secs(4);
const MAX_REPLICA_PAGES: usize = 100;
const MAX_GAPS: usize = 100;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Results {
    items: Vec<Found>,
    /// Empty only if the results are complete.
    gaps: Vec<Gap>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Gap {
    registry: Urn,
    reason: String,
}

/// A peer's offerings, kept for as long as its manifest allows.
#[derive(Debug)]
pub(super) struct Replica {
    items: Vec<Found>,
    is_whole: bool,
    scope: QueryScope,
    expires: Instant,
}

impl Results {
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    fn lacking(mut self, registry: &Urn, reason: Option<impl std::fmt::Display>) -> Self {
        self.gaps.extend(reason.map(|reason| Gap { registry: registry.clone(), reason: reason.to_string() }));
        self
    }
}

impl Registry<'_> {
    pub(crate) async fn search(self, caller: &Authority, search: Search) -> Result<Results, Refusal> {
        caller.require(Scope::Discover)?;
        let originator = self.active_manifest(caller.participant())?;
        originator.scope.check(&search, "your manifest")?;
        Ok(Box::pin(self.gather(Some(caller), Query { search, originator, path: Vec::new() }, MAX_PAGE_SIZE))
            .await)
    }

    /// `viewer` is one of our own agents, or `None` for another registry, which is shown no replica.
    pub(super) async fn gather(self, viewer: Option<&Authority>, mut query: Query, limit: u32) -> Results {
        query.path.push(self.urn().clone());
        let own = self.local(viewer, &query.search, &QueryScope::default(), 0, limit);
        let mut is_cut = own.next.is_some();
        let is_asked = |peer: &&Peer| {
            !query.path.contains(&peer.urn) && (viewer.is_some() || peer.access == Access::Forward)
        };
        let theirs =
            join_all(self.own.peers.iter().filter(is_asked).map(|peer| self.search_peer(peer, &query))).await;

        let mut all = Results { items: own.items, gaps: Vec::new() };
        for Results { items, gaps } in theirs {
            all.items.extend(items);
            all.gaps.extend(gaps);
        }
        // Two peers may both lead to a third.
        let mut seen = HashSet::new();
        all.items.retain(|found| seen.insert((found.registry.clone(), found.view.offering.id.clone())));
        is_cut |= all.items.len() > limit as usize;
        all.items.truncate(limit as usize);
        all.gaps.truncate(MAX_GAPS);
        all.lacking(
            self.urn(),
            is_cut.then(|| format!("more than {limit} offerings match; narrow the search")),
        )
    }

    pub(super) fn local(
        self,
        viewer: Option<&Authority>,
        search: &Search,
        within: &QueryScope,
        after: u64,
        limit: u32,
    ) -> Pulled {
        let (now, ttl) = (Timestamp::now(), self.own.config.ttl_seconds.get());
        let page = self.gateway.browse(viewer, |browser| {
            let found = browser.offerings(search, after).filter_map(|(sequence, view)| {
                let facets = Some(browser.facets(&view.offering)).filter(|facets| within.covers(facets))?;
                let manifest = browser.state.catalogue().manifest(&view.offering.provider);
                let manifest =
                    manifest.filter(|manifest| manifest.require_active(now).is_ok()).map(Arc::clone);
                let ttl_seconds = manifest.as_ref().map_or(ttl, |manifest| manifest.ttl_seconds);
                Some((sequence, Found { registry: self.urn().clone(), view, facets, manifest, ttl_seconds }))
            });
            page(found, Paging { after, limit: Some(limit) })
        });
        Pulled { items: page.items, next: page.next }
    }

    async fn search_peer(self, peer: &Peer, query: &Query) -> Results {
        let hops_left = u32::try_from((MAX_HOPS + 1).saturating_sub(query.path.len())).unwrap_or_default();
        let searching = async {
            match peer.access {
                _ if hops_left == 0 => Err(format!("it is more than {MAX_HOPS} hops away")),
                Access::Replicate => self.search_replica(peer, &query.search).await,
                Access::Forward => Ok(self.ask::<Results>(peer, "/queries", Some(&json!(query))).await?.0),
            }
        };
        match tokio::time::timeout(TIME_PER_HOP * hops_left, Box::pin(searching))
            .await
            .unwrap_or_else(|_| Err("it did not answer in time".to_owned()))
        {
            Ok(mut results) => {
                // No peer speaks for those who have answered for themselves.
                results.items.retain(|found| !query.path.contains(&found.registry));
                results
            }
            Err(reason) => Results::default().lacking(&peer.urn, Some(reason)),
        }
    }

    async fn search_replica(self, peer: &Peer, search: &Search) -> Result<Results, Failed> {
        let mut kept = peer.replica.lock().await;
        let replica = match kept.take().filter(|replica| Instant::now() < replica.expires) {
            Some(fresh) => kept.insert(fresh),
            None => kept.insert(self.pull(peer).await?),
        };
        let left =
            u32::try_from(replica.expires.duration_since(Instant::now()).as_secs()).unwrap_or(u32::MAX);
        let matching = replica
            .items
            .iter()
            .filter(|found| search.finds(&found.view.offering.provider, || &found.facets));
        let items = matching
            .take(MAX_PAGE_SIZE as usize + 1)
            .map(|found| Found { ttl_seconds: found.ttl_seconds.min(left), ..found.clone() });
        Ok(Results { items: items.collect(), gaps: Vec::new() }
            .lacking(&peer.urn, replica.scope.check(search, "its replica").err())
            .lacking(
                &peer.urn,
                (!replica.is_whole).then(|| format!("its replica has only {MAX_REPLICA_PAGES} pages")),
            ))
    }

    async fn pull(self, peer: &Peer) -> Result<Replica, Failed> {
        let (mut items, mut after, mut pages, began) = (Vec::new(), 0, 1..MAX_REPLICA_PAGES, Instant::now());
        loop {
            let (page, link) = self.ask::<Pulled>(peer, &format!("/replica?after={after}"), None).await?;
            items.extend(
                page.items
                    .into_iter()
                    .filter(|found| found.registry == peer.urn)
                    .take(MAX_PAGE_SIZE as usize),
            );
            let Some((next, _)) = page.next.zip(pages.next()) else {
                let expires = began + Duration::from_secs(link.ttl_seconds.into());
                return Ok(Replica {
                    items,
                    is_whole: page.next.is_none(),
                    scope: link.scope.clone(),
                    expires,
                });
            };
            after = next;
        }
    }
}
