//! The process's limit on open files, of which each connection takes one.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub(crate) const MAX_CONNECTIONS: usize = 8192;
/// These are kept for the database, NATS, snapshots and outgoing calls, which callers must not starve.
const RESERVED: usize = 256;

/// Raises the soft limit, which is usually 1,024, to the hard one. Returns how many connections then fit, and
/// logs a warning if that is fewer than promised.
pub(crate) fn make_room() -> usize {
    let hard = getrlimit(Resource::Nofile).maximum;
    // If this is refused, the limit that is read next is the old one.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: hard, maximum: hard });
    let limit = getrlimit(Resource::Nofile).current.and_then(|limit| usize::try_from(limit).ok());
    let room = connections_within(limit.unwrap_or(usize::MAX));
    if room < MAX_CONNECTIONS {
        tracing::warn!(
            "the limit on open files leaves room for only {room} connections; raise it to {} with `ulimit -n` or LimitNOFILE",
            MAX_CONNECTIONS + RESERVED
        );
    }
    room
}

fn connections_within(limit: usize) -> usize {
    (limit - RESERVED.min(limit / 2)).min(MAX_CONNECTIONS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_leave_files_for_the_node_itself() {
        assert_eq!([200, 1024, 8448, usize::MAX].map(connections_within), [100, 768, 8192, 8192]);
    }
}
