//! Messages between nodes. Each is authenticated with a key that only the nodes have, and is accepted only
//! once.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use aws_lc_rs::hmac;
use bytes::Bytes;
use lru::LruCache;
use sep_events::crypto::{SigningKey, random_bytes};
use sep_events::id::NodeId;
use sep_events::time::{TimeDelta, Timestamp};
use sep_events::version::RulesVersion;
use sep_gateway::meters::sparse_cache;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The age at which a message is ignored. It is shorter than a sender waits, so a node that was paused does
/// not decide a command that the sender has given up on. The nodes' clocks must agree to well within this.
const FRESH: TimeDelta = TimeDelta::seconds(5);

type Tag = [u8; 32];

/// Wraps and opens messages between nodes. An envelope is an HMAC tag followed by JSON. The tag also covers a
/// context: the NATS subject or, for a reply, the tag of the request.
#[derive(Debug)]
pub(super) struct Envelopes {
    key: hmac::Key,
    own: NodeId,
    heard: Mutex<LruCache<Tag, ()>>,
    is_hearing_stale: AtomicBool,
    /// For each version of the rules, when a node whose newest version it is was last heard from.
    versions: Mutex<BTreeMap<RulesVersion, Timestamp>>,
}

#[derive(Serialize, Deserialize)]
struct Contents<T> {
    from: NodeId,
    at: Timestamp,
    nonce: u64,
    /// The newest version of the rules that the sender knows.
    #[serde(default)]
    rules: RulesVersion,
    body: T,
}

impl Envelopes {
    pub(super) fn new(exchange_key: &SigningKey, own: NodeId) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &exchange_key.derive_secret("sep/nodes/1"));
        Self {
            key,
            own,
            heard: Mutex::new(sparse_cache()),
            is_hearing_stale: AtomicBool::new(false),
            versions: Mutex::default(),
        }
    }

    pub(super) fn wrap(&self, context: &[u8], body: &impl Serialize, now: Timestamp) -> Bytes {
        let contents = Contents {
            from: self.own,
            at: now,
            nonce: u64::from_le_bytes(random_bytes()),
            rules: RulesVersion::NEWEST,
            body,
        };
        let text = serde_json::to_vec(&contents).unwrap_or_default();
        [self.tag(context, &text).as_ref(), &text].concat().into()
    }

    /// Returns the sender and the body, or `None` if the envelope is forged, stale, replayed or this node's
    /// own.
    pub(super) fn open<T: DeserializeOwned>(
        &self,
        context: &[u8],
        envelope: &[u8],
        now: Timestamp,
    ) -> Option<(NodeId, T)> {
        let (tag, text) = envelope.split_first_chunk()?;
        aws_lc_rs::constant_time::verify_slices_are_equal(self.tag(context, text).as_ref(), tag).ok()?;
        let Contents { from, at, rules, body, .. } =
            serde_json::from_slice::<Contents<T>>(text).ok().filter(|contents| contents.from != self.own)?;
        // The version is recorded even from a stale message: a node with a wrong clock is still in the
        // cluster.
        self.versions.lock().unwrap_or_else(PoisonError::into_inner).insert(rules, now);
        let is_new = || self.heard.lock().unwrap_or_else(PoisonError::into_inner).put(*tag, ()).is_none();
        let is_fresh = now.since(at).abs() <= FRESH;
        let was_stale = self.is_hearing_stale.swap(!is_fresh, Ordering::Relaxed);
        if !is_fresh && !was_stale {
            tracing::warn!(
                "ignoring what another node said at {at}: this node was paused, or their clocks differ"
            );
        }
        (is_fresh && is_new()).then_some((from, body))
    }

    /// Returns the newest version of the rules that is known to every node heard from after `since`, or
    /// `None` if no node was heard from.
    pub(super) fn common_rules(&self, since: Timestamp) -> Option<RulesVersion> {
        let versions = self.versions.lock().unwrap_or_else(PoisonError::into_inner);
        versions.iter().find(|(_, heard)| **heard >= since).map(|(version, _)| *version)
    }

    fn tag(&self, context: &[u8], text: &[u8]) -> hmac::Tag {
        let mut tag = hmac::Context::with_key(&self.key);
        for part in [&(context.len() as u64).to_be_bytes()[..], context, text] {
            tag.update(part);
        }
        tag.sign()
    }
}

/// Returns the context for a reply to `question`, which is the question's tag.
pub(super) fn answering(question: &[u8]) -> &[u8] {
    question.get(..size_of::<Tag>()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_envelope_opens_once_in_time_in_its_own_context_and_under_the_exchanges_key() {
        let [sender, receiver, stranger] =
            [1, 1, 2].map(|seed| Envelopes::new(&SigningKey::from_seed(&[seed; 32]), NodeId::random()));
        let (now, late) = (Timestamp::EPOCH, Timestamp::EPOCH.plus(FRESH * 2));
        let (genuine, forged) = (sender.wrap(b"here", &7, now), stranger.wrap(b"here", &7, now));
        let open = |context, envelope, now| receiver.open::<u8>(context, envelope, now);

        assert_eq!(
            [
                open(b"there", &genuine, now),
                open(b"here", &forged, now),
                open(b"here", &genuine, late),
                open(b"here", b"", now)
            ],
            [None; 4]
        );
        assert_eq!(
            [open(b"here", &genuine, now), open(b"here", &genuine, now)],
            [Some((sender.own, 7)), None]
        );
    }
}
