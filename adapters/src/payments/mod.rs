//! Payment adapters that run inside the node. They use the public adapter protocol and nothing else.

pub mod sandbox;
