//! Tests of the services over the real writer and SQLite, with the log and the secrets in memory. The tests
//! in [`crate::policy`] show who is allowed what. These show that the services apply that policy.

mod fakes;

use std::num::NonZeroU64;
use std::sync::Arc;

use sep_engine::testing::{
    CHAIN, CHECKER, Given, MemoryLog, Patch as _, adapter_of, authority, checked, complete, exchange_key,
    hybrid, judge, running, start,
};
use sep_engine::writer::Failure;
use sep_events::authority::Scope;
use sep_events::event::Succession;
use sep_events::id::{ChainId, EdgeId};
use sep_events::json::typed;
use sep_events::refusal::Code;
use sep_projections::{Database, Projector, Store};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

use self::fakes::{Absent, MemorySecrets};
use crate::policy::payments::Author;
use crate::storage::Secrets;
use crate::{Gateway, Mode, Parts, PrivateDocument, Slot};

struct Node {
    gateway: Gateway,
    secrets: MemorySecrets,
    _folder: TempDir,
}

impl Node {
    async fn after(given: &Given, secrets: MemorySecrets) -> Self {
        let (log, folder) = (MemoryLog::holding(given.log()), TempDir::new().unwrap());
        let store = Store::open(Database::Sqlite(folder.path().join("tables"))).await.unwrap();
        let keys = Succession::starting_with(exchange_key().public_key());
        tokio::spawn(Projector::open(store.clone(), log.clone(), keys).await.unwrap().run(true));
        let (gateway, _) = Gateway::new(Parts {
            engine: running(&log).await,
            store,
            log: Arc::new(log),
            peers: Arc::new(Absent),
            secrets: Secrets::new(secrets.clone()),
            erasable: Arc::new(secrets.clone()),
            security: Arc::new(Absent),
            invitations: Arc::new(Absent),
            key: Arc::new(exchange_key()),
            url: "http://localhost".parse().unwrap(),
            limit_scale: NonZeroU64::MIN,
            closing: CancellationToken::new(),
        });
        Self { gateway, secrets, _folder: folder }
    }

    async fn write(
        &self,
        (who, scope): (&str, Scope),
        slot: &Slot,
        document: Value,
        mode: Mode,
    ) -> Result<(), Code> {
        let document: PrivateDocument = typed(document.as_object().unwrap()).unwrap();
        let (payments, caller) = (&self.gateway.payments, authority(who, scope));
        match slot {
            Slot::Account(owner, rail) => {
                payments.register_account(&caller, (owner, rail), Some(document), mode).await
            }
            Slot::Note(chain, edge, author) => {
                payments.leave_note(&caller, (chain.clone(), edge.clone(), *author), document, mode).await
            }
        }
        .map_err(code)
    }

    async fn read(&self, (who, scope): (&str, Scope), slot: &Slot) -> Result<Value, Code> {
        let document =
            self.gateway.payments.read_private(&authority(who, scope), slot).await.map_err(code)?;
        Ok(json!(document))
    }
}

fn code(failure: Failure) -> Code {
    match failure {
        Failure::Refused(refusal) => refusal.code,
        Failure::Unavailable(cause) => panic!("{cause}"),
    }
}

fn edge(id: &str) -> (ChainId, EdgeId) {
    (CHAIN.parse().unwrap(), id.parse().unwrap())
}

fn account_of(owner: &str) -> Slot {
    Slot::Account(owner.parse().unwrap(), "acme".parse().unwrap())
}

#[tokio::test]
async fn an_account_is_read_by_its_owner_and_its_rails_adapter_alone() {
    let node = Node::after(&Given::an_exchange(), MemorySecrets::default()).await;
    let (account, adapter) = (json!({"customer": "cus_c"}), adapter_of("acme"));
    node.write(("c", Scope::Admin), &account_of("c"), account.clone(), Mode::Live).await.unwrap();

    for reader in [("c", Scope::Admin), (&adapter, Scope::Settle)] {
        assert_eq!(node.read(reader, &account_of("c")).await, Ok(account.clone()));
    }
    for outsider in [("d", Scope::Admin), ("a", Scope::Operate), (&adapter_of("bank"), Scope::Settle)] {
        assert_eq!(node.read(outsider, &account_of("c")).await, Err(Code::InsufficientScope));
    }
    assert_eq!(node.read((&adapter, Scope::Settle), &account_of("d")).await, Err(Code::NotFound));
}

#[tokio::test]
async fn nothing_is_stored_by_a_dry_run_a_stranger_or_a_card_number() {
    let node = Node::after(&Given::an_exchange(), MemorySecrets::default()).await;
    for (who, customer, mode, outcome) in [
        ("c", "cus_c", Mode::DryRun, Ok(())),
        ("d", "cus_d", Mode::Live, Err(Code::InsufficientScope)),
        ("c", "4242 4242 4242 4242", Mode::Live, Err(Code::InvalidFormat)),
    ] {
        let account = json!({"customer": customer});
        assert_eq!(node.write((who, Scope::Admin), &account_of("c"), account, mode).await, outcome);
    }
    assert!(node.secrets.is_empty());
}

#[tokio::test]
async fn a_note_is_kept_from_the_payee_and_an_outsider_cannot_tell_that_it_exists() {
    let node = Node::after(&Given::committed(hybrid()).and_the_saga_ran(), MemorySecrets::default()).await;
    let ((chain, edge), note) = (edge("pay"), json!({"approval_url": "https://bank.example/1"}));
    let slot = Slot::Note(chain, edge, Author::Adapter);
    node.write((&adapter_of("acme"), Scope::Settle), &slot, note.clone(), Mode::Live).await.unwrap();

    assert_eq!(node.read(("c", Scope::Confirm), &slot).await, Ok(note.clone()));
    assert_eq!(node.read(("d", Scope::Confirm), &slot).await, Err(Code::InsufficientScope));
    assert_eq!(node.read(("e", Scope::Confirm), &slot).await, Err(Code::NotFound));
    assert_eq!(
        node.write(("c", Scope::Confirm), &slot, note, Mode::Live).await,
        Err(Code::InsufficientScope)
    );
}

#[tokio::test]
async fn a_sealed_deliverable_reaches_its_recipient_once_it_is_paid_for() {
    let held = Given::an_exchange_with_a_checker().and_committed(checked()).and_the_saga_ran();
    let started = held.and_answered("pay", "succeeded").and("a", start("ab"));
    let (node, (chain, edge)) = (Node::after(&started, MemorySecrets::default()).await, edge("ab"));
    let (provider, work) = (authority("a", Scope::Execute), json!({"pages": 5}));
    let storing = node.gateway.deliverables.store(
        &provider,
        (&chain, &edge),
        work.as_object().unwrap().clone(),
        Mode::Live,
    );
    let hash = storing.await.unwrap();
    let read = async |given: &Given, who, scope| {
        let node = Node::after(given, node.secrets.clone()).await;
        let stored = node.gateway.deliverables.read(&authority(who, scope), (&chain, &edge), hash).await;
        stored.map(|stored| json!(stored)["result"].take()).map_err(code)
    };

    let delivered = started.and("a", complete("ab").with("/sep:deliverable_hash", hash));
    assert_eq!(read(&delivered, CHECKER, Scope::Verify).await, Ok(work.clone()));
    assert_eq!(read(&delivered, "b", Scope::Execute).await, Err(Code::InvalidParticipant));
    assert_eq!(read(&delivered, "e", Scope::Execute).await, Err(Code::InvalidChainId));

    let passed = delivered.and(CHECKER, judge("", true).with("/deliverable_hash", hash));
    let paid = passed.and_the_saga_ran().and_answered("pay", "succeeded");
    assert_eq!(read(&paid, "b", Scope::Execute).await, Ok(work));
}
