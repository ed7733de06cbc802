//! Counting uses against quotas, in bounded memory.

use std::hash::Hash;
use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;

use lru::LruCache;
use sep_engine::rate::{Quota, Usage};
use sep_events::refusal::{Allowance, Refusal};
use sep_events::time::Timestamp;

pub(crate) const MAX_METERS: NonZeroUsize = NonZeroUsize::MIN.saturating_add(99_999);

/// A usage counter for each key. When the cache is full, the least recently used counter is dropped.
#[derive(Debug)]
pub struct Meters<K: Hash + Eq>(LruCache<K, Usage>);

impl<K: Hash + Eq> Default for Meters<K> {
    fn default() -> Self {
        Self(sparse_cache())
    }
}

/// Returns an LRU cache of up to `MAX_METERS` entries that allocates memory only as it fills.
pub fn sparse_cache<K: Hash + Eq, V>() -> LruCache<K, V> {
    let mut cache = LruCache::unbounded();
    cache.resize(MAX_METERS);
    cache
}

impl<K: Hash + Eq> Meters<K> {
    pub fn check(&self, key: &K, quota: Quota, now: Timestamp) -> Result<(), Refusal> {
        quota.check(self.0.peek(key).copied().unwrap_or_default(), 1, now)
    }

    pub fn spend(&mut self, key: K, quota: Quota, now: Timestamp) -> Result<Allowance, Refusal> {
        let usage = self.0.get_or_insert_mut(key, Usage::default);
        quota.check(*usage, 1, now)?;
        quota.spend(usage, 1, now);
        Ok(quota.left(*usage, now))
    }
}

/// Returns what counts as one caller: an IPv4 address, or the /64 network of an IPv6 address.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        v4 @ IpAddr::V4(_) => v4,
    }
}
