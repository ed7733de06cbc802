//! Searching a peer's replica, which is first pulled if it is missing, incomplete or out of date.

use std::time::Duration;

use sep_engine::search::Search;
use sep_outbound::Failed;

use super::Federation;
use super::peer::Peer;
use super::replica::Replica;
use super::results::Results;
use super::wire::Pulled;

impl Federation {
    pub(super) async fn search_replica(&self, peer: &Peer, search: &Search, patience: Duration) -> Results {
        let mut replica = peer.replica.lock().await;
        let mut items = replica.matching(search);
        if replica.is_out_of_date(&items) {
            *replica = Replica::empty();
        }
        let mut error = None;
        if !replica.is_complete() {
            error = peer.within(patience, Box::pin(self.pull(peer, &mut replica))).await.err();
            items = replica.matching(search);
        }
        Results::of(items)
            .with_gap(&peer.urn, error)
            .with_gap(&peer.urn, search.check_within(&replica.scope, "its replica").err())
    }

    async fn pull(&self, peer: &Peer, replica: &mut Replica) -> Result<(), Failed> {
        while let Some(after) = replica.next_page()? {
            let (mut page, link): (Pulled, _) =
                self.ask(peer, &format!("/replica?after={after}"), None).await?;
            page.items.retain(|found| found.registry == peer.urn);
            replica.add(page, link.ttl_seconds, link.scope.clone());
        }
        Ok(())
    }
}
