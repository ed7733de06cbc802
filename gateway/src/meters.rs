//! Counting uses against quotas, in bounded memory.

use std::hash::Hash;
use std::net::{IpAddr, Ipv6Addr};
use std::num::NonZeroUsize;

use lru::LruCache;
use sep_engine::rate::{Quota, Usage};
use sep_events::refusal::{Allowance, Refusal};
use sep_events::time::Timestamp;

pub(crate) const MAX_METERS: NonZeroUsize = NonZeroUsize::MIN.saturating_add(99_999);

/// When it is full, the meter that was used longest ago is forgotten.
#[derive(Debug)]
pub struct Meters<K: Hash + Eq>(LruCache<K, Usage>);

impl<K: Hash + Eq> Default for Meters<K> {
    fn default() -> Self {
        Self(sparse_cache())
    }
}

/// Takes memory only as it fills.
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

/// What counts as one caller: an IPv4 address, or an IPv6 network of 64 bits.
pub fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        v4 @ IpAddr::V4(_) => v4,
    }
}
