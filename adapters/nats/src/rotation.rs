//! Which server of a cluster to reconnect to: each in turn.
//!
//! The client would choose the server that has failed least often, and it forgets a failure only by connecting. A server that is
//! cut off from its peers still takes connections, so the client could return to it for ever.

use std::sync::{Mutex, PoisonError};

use async_nats::{ReconnectToServer, Server, ServerAddr};

#[derive(Default)]
pub(super) struct Rotation {
    last: Mutex<Option<ServerAddr>>,
}

impl Rotation {
    /// Returns `None` until there has been a connection, which leaves the first choice to the client.
    pub(super) fn next(&self, pool: &[Server]) -> Option<ReconnectToServer> {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let place = pool.iter().position(|server| Some(&server.addr) == last.as_ref());
        let place = place.or_else(|| pool.iter().position(|server| server.did_connect))?;
        let addr = pool.iter().cycle().nth(place + 1)?.addr.clone();
        *last = Some(addr.clone());
        Some(ReconnectToServer { addr, delay: None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn servers_that_failed_long_ago_get_their_turn() {
        let server = |(port, failed_attempts)| Server {
            addr: format!("nats://127.0.0.1:{port}").parse().unwrap(),
            failed_attempts,
            did_connect: false,
            is_discovered: false,
            last_error: None,
        };
        let (mut pool, rotation) = ([(1, 7), (2, 0), (3, 7)].map(server), Rotation::default());
        assert!(rotation.next(&pool).is_none());
        pool[1].did_connect = true;
        assert_eq!([(); 4].map(|()| rotation.next(&pool).unwrap().addr.port()), [3, 1, 2, 3]);
    }
}
