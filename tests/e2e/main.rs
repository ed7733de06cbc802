//! Tests of the built `sep` against real nats-server and SQLite, all on loopback. They link as one
//! binary to keep the build short.

#![cfg(test)]

mod audit;
mod bad_input;
mod brokering;
mod chains;
mod checks;
mod cli;
mod cluster;
mod console;
mod crash;
mod docs;
mod doors;
mod erasure;
mod federation;
mod formats;
mod guides;
mod harness;
mod histories;
mod integrity;
mod jetstream;
mod layout;
mod mail;
mod operations;
mod private_server;
mod rails;
mod reach;
mod rewinding;
mod security;
mod upgrade;
