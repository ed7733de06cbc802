//! Real processes for tests to drive. Each is killed when its handle is dropped.

mod agent;
mod exchange;
mod load;
mod nats;
mod network;
mod node;
mod packages;
mod person;
mod relay;
mod running;
mod source;

use std::time::Duration;

use tokio::time::{Instant, sleep};

pub(crate) use self::agent::{Agent, Reply, http, token_request};
pub(crate) use self::exchange::Exchange;
pub(crate) use self::load::{
    Acknowledged, assert_each_acknowledged_once, assert_each_once, play_chain, play_chain_on,
};
pub(crate) use self::nats::{Nats, free_port};
pub(crate) use self::network::{Machine, enter_own_namespaces};
pub(crate) use self::node::{Node, Outcome, release, run, run_within, sep, sep_from_shell};
pub(crate) use self::packages::{file_from_npm, node, node_program, python};
pub(crate) use self::person::{PASSWORD, Person};
pub(crate) use self::relay::{at_port, relay};
pub(crate) use self::running::Running;
pub(crate) use self::source::{ROOT, files};

/// A timeout far longer than anything should take. It turns a hang into a failure, and does not test speed.
pub(crate) const PATIENCE: Duration = Duration::from_mins(1);

pub(crate) async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let give_up = Instant::now() + PATIENCE;
    while !condition().await {
        assert!(Instant::now() < give_up, "gave up waiting: {what}");
        sleep(Duration::from_millis(20)).await;
    }
}

/// Returns the method and path of each route that a node serves.
pub(crate) fn route_list() -> Vec<(&'static str, &'static str)> {
    let routes = sep_http::routes().into_iter().chain(sep_console::routes());
    routes.map(|route| (route.method, route.path)).collect()
}
