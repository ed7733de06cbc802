//! One search over this registry, its replicas and the peers that it forwards to. The results report anything
//! that is missing from them as a gap.

use sep_engine::writer::Failure;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use sep_engine::search::{Search, is_in_scope};
use sep_events::authority::{Authority, Scope};
use sep_events::sadar::QueryScope;
use sep_events::time::Timestamp;
use sep_projections::Paging;
use sep_projections::catalogue::page;
use serde_json::json;

use super::config::{Access, MAX_PAGE_SIZE};
use super::peer::Peer;
use super::wire::{Found, Pulled, Query};
use super::{Federation, Results};

pub(super) const MAX_HOPS: usize = 3;
/// Each hop waits this much longer than the next one, so that it has time to report that hop's timeout.
const TIME_PER_HOP: Duration = Duration::from_secs(4);

impl Federation {
    pub async fn search(&self, caller: &Authority, search: Search) -> Result<Results, Failure> {
        caller.require(Scope::Discover)?;
        let originator = self.active_manifest(caller.participant())?;
        search.check_within(&originator.scope, "your manifest")?;
        let query = Query { search, originator, path: Vec::new(), asked: [].into() };
        Box::pin(self.gather(Some(caller), query, MAX_PAGE_SIZE)).await
    }

    /// Searches this registry and its peers. `viewer` is one of this exchange's agents, or `None` for another
    /// registry, whose results leave out the replicas.
    pub(super) async fn gather(
        &self,
        viewer: Option<&Authority>,
        mut query: Query,
        limit: u32,
    ) -> Result<Results, Failure> {
        query.path.push(self.urn().clone());
        query.asked.extend(query.path.iter().cloned());
        let usable = self.peers.iter().filter(|peer| viewer.is_some() || peer.access == Access::Forward);
        let peers: Vec<_> = usable.filter(|peer| query.asked.insert(peer.urn.clone())).collect();

        let Pulled { items, next } =
            self.local(viewer, &query.search, &QueryScope::default(), 0, limit).await?;
        let theirs = join_all(peers.into_iter().map(|peer| self.search_peer(peer, &query))).await;
        Ok(Results::merged(
            [Results::of(items)].into_iter().chain(theirs),
            self.urn(),
            limit as usize,
            next.is_some(),
        ))
    }

    pub(super) async fn local(
        &self,
        viewer: Option<&Authority>,
        search: &Search,
        within: &QueryScope,
        after: u64,
        limit: u32,
    ) -> Result<Pulled, Failure> {
        let (now, ttl) = (Timestamp::now(), self.config.ttl_seconds.get());
        let page = self.gateway.catalogue.read().await?.browse(viewer, |browser| {
            let found = browser.offerings(search, after).filter_map(|(sequence, view)| {
                let facets =
                    Some(browser.facets(&view.offering)).filter(|facets| is_in_scope(facets, within))?;
                let manifest = browser.state.catalogue().manifest(&view.offering.provider);
                let manifest =
                    manifest.filter(|manifest| manifest.require_active(now).is_ok()).map(Arc::clone);
                let ttl_seconds = manifest.as_ref().map_or(ttl, |manifest| manifest.ttl_seconds);
                Some((
                    sequence,
                    Found { registry: self.urn().clone(), view, facets, manifest, ttl_seconds, via: None },
                ))
            });
            tokio::task::block_in_place(|| page(found, Paging { after, limit: Some(limit) }))
        });
        Ok(Pulled { items: page.items, next: page.next })
    }

    async fn search_peer(&self, peer: &Peer, query: &Query) -> Results {
        let hops_left = u32::try_from((MAX_HOPS + 1).saturating_sub(query.path.len())).unwrap_or_default();
        let (patience, gap) =
            (TIME_PER_HOP * hops_left, |reason| Results::default().with_gap(&peer.urn, Some(reason)));
        let results = match peer.access {
            _ if hops_left == 0 => gap(format!("it is more than {MAX_HOPS} hops away")),
            Access::Replicate => self.search_replica(peer, &query.search, patience).await,
            Access::Forward => {
                let answer =
                    peer.within(patience, Box::pin(self.ask(peer, "/queries", Some(&json!(query))))).await;
                answer.map_or_else(gap, |(results, _)| results)
            }
        };
        // A peer may not relay the offerings of a registry that is blocked or is queried by another route.
        results.filtered(&peer.urn, |found| {
            let may_relay = !query.asked.contains(&found.registry)
                && self.config.require_unblocked(&found.registry).is_ok();
            (found.registry == peer.urn || may_relay) && found.answers(&query.search)
        })
    }
}
