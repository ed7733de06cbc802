//! The projections against real SQLite and PostgreSQL, fed by logs that the rules wrote.

use std::sync::LazyLock;

use sep_engine::chain::ChainStatus;
use sep_engine::log::{Corruption, ReadError};
use sep_engine::testing::{
    CHAIN, Given, MemoryLog, Patch as _, authority, bare, complete, confirm, dispute, edge, escalate,
    exchange_key, hybrid, offer, respond, ring, signal, start, twice_paid,
};
use sep_engine::writer::Archive as _;
use sep_events::authority::Scope;
use sep_events::crypto::Digest;
use sep_events::event::Recorded;
use sep_events::event::Succession;
use sep_events::json::Canonical;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::testing::Postgres;
use crate::{EventFilter, Paging, Period, Projector, Store};

#[derive(Clone, Copy)]
enum On {
    Sqlite,
    Postgres,
}

static POSTGRES: LazyLock<Postgres> = LazyLock::new(Postgres::start);

/// Runs each listed test on SQLite and on PostgreSQL. A test that is not listed is dead code, which fails CI.
macro_rules! on_both_databases {
    ($($test:ident,)+) => {$(
        mod $test {
            #[tokio::test]
            async fn sqlite() {
                super::$test(super::On::Sqlite).await;
            }

            #[tokio::test]
            async fn postgres() {
                super::$test(super::On::Postgres).await;
            }
        }
    )+};
}

mod access;
mod following;
mod lists;
mod notices;

struct Database {
    folder: TempDir,
    store: Store,
}

impl Database {
    async fn of(on: On, given: &Given) -> Self {
        let folder = TempDir::new().unwrap();
        let place = match on {
            On::Sqlite => crate::Database::Sqlite(folder.path().join("db")),
            On::Postgres => POSTGRES.database().parse().unwrap(),
        };
        let database = Self { store: Store::open(place).await.unwrap(), folder };
        database.follow(given.log()).await.unwrap();
        database
    }

    /// Projects `events`. Each call acts as a restart, because it opens a new projector with nothing cached.
    async fn follow(&self, events: &[Recorded]) -> Result<(), ReadError> {
        let mut projector = Projector::open(
            self.store.clone(),
            MemoryLog::holding(events),
            Succession::starting_with(exchange_key().public_key()),
        )
        .await?;
        while projector.step().await? > 0 {}
        Ok(())
    }

    async fn chain(&self, who: &str) -> Value {
        self.chain_as(who, Scope::Confirm).await
    }

    async fn chain_as(&self, who: &str, scope: Scope) -> Value {
        json!(self.store.chain(&authority(who, scope), &CHAIN.parse().unwrap()).await.unwrap())
    }

    async fn listed(&self, who: &str, scope: Scope) -> usize {
        self.store.chains(&authority(who, scope), None, Paging::default()).await.unwrap().items.len()
    }

    async fn record(&self, who: &str) -> Value {
        let mut record =
            json!(self.store.participant(&who.parse().unwrap()).await.unwrap().unwrap())["track_record"]
                .take();
        record.as_object_mut().unwrap().retain(|_, count| count != 0);
        record
    }

    async fn inbox(&self, who: &str) -> Vec<Value> {
        let page =
            self.store.inbox(&authority(who, Scope::ReceiveProposals), Paging::default()).await.unwrap();
        page.items
            .into_iter()
            .map(|(_, message)| sep_events::json::Canonical::of(&message).read().unwrap())
            .collect()
    }

    async fn everything(&self) -> Value {
        let (auditor, all) = (authority("auditor", Scope::Audit), Paging::default());
        json!([
            json!(self.store.chains(&auditor, None, all).await.unwrap()),
            json!(
                self.store
                    .chains(&authority("a", Scope::Confirm), Some(ChainStatus::Completed), all)
                    .await
                    .unwrap()
            ),
            json!(self.store.payments(&auditor, None, all).await.unwrap()),
            json!(self.store.participants(all).await.unwrap()),
            json!([
                self.record("a").await,
                self.inbox("a").await,
                self.inbox("c").await,
                self.inbox("broker").await
            ]),
        ])
    }
}

fn completed_hybrid() -> Given {
    Given::an_executing_hybrid()
        .and_satisfied("ab")
        .and_satisfied("bc")
        .and("d", start("da"))
        .and("d", complete("da").with("/notes", "Sent by post"))
        .at("2026-02-10T09:00:00Z")
        .and("a", signal("da", "partially_satisfied").with("/feedback", "Late, but sound"))
        .and_the_saga_ran()
        .and_answered("pay", "succeeded")
        .and("c", signal("pay", "satisfied"))
}

fn types(inbox: &[Value]) -> Vec<&str> {
    inbox.iter().map(|message| message["message_type"].as_str().unwrap()).collect()
}
