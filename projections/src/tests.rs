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

/// A test that is not listed is dead code, which fails CI.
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

on_both_databases! {
    a_chain_and_an_inbox_keep_their_form,
    following_event_by_event_through_restarts_equals_a_rebuild,
    two_projectors_on_one_database_write_each_event_once,
    tables_from_a_longer_or_different_log_are_noticed,
    the_archive_gives_back_what_the_writer_knew,
    outsiders_see_neither_a_chain_nor_its_payments,
    a_disputes_details_stay_between_its_parties,
    a_broker_cannot_put_words_in_the_exchanges_mouth,
    everyone_hears_of_new_terms_and_can_check_the_commitment,
    everyone_hears_when_a_chain_ends_early,
    proposals_reach_only_agents_who_may_receive_them,
    pages_cover_a_list_once_and_in_order,
    a_page_of_large_chains_ends_early,
    an_agent_with_no_part_in_chains_sees_none_of_its_participants,
    a_no_show_is_warned_of_compensated_and_remembered,
    an_arbiter_sees_a_dispute_with_its_evidence_once_it_is_escalated,
    a_party_that_a_revision_drops_is_told_and_sees_no_more,
    a_replacement_sees_the_chain_while_it_is_asked_to_join,
    the_payer_is_told_of_trouble_and_everyone_of_money_that_is_not_reserved,
    searches_match_text_as_text,
    a_rebuild_swaps_in_the_same_rows_with_their_approvals_ledger_and_proofs,
}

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

    /// Each call is a restart: a new projector with nothing cached.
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
            self.store.participant(&who.parse().unwrap()).await.unwrap().unwrap()["track_record"].take();
        record.as_object_mut().unwrap().retain(|_, count| count != 0);
        record
    }

    async fn inbox(&self, who: &str) -> Vec<Value> {
        let page =
            self.store.inbox(&authority(who, Scope::ReceiveProposals), Paging::default()).await.unwrap();
        page.items.into_iter().map(|(_, message)| message.to_canonical().read().unwrap()).collect()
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

async fn a_chain_and_an_inbox_keep_their_form(on: On) {
    let database = Database::of(on, &completed_hybrid()).await;
    insta::assert_json_snapshot!("chain", database.chain("a").await);
    insta::assert_json_snapshot!("payers_inbox", database.inbox("c").await);
}

async fn following_event_by_event_through_restarts_equals_a_rebuild(on: On) {
    let given = completed_hybrid();
    let live = Database::of(on, &Given::nothing()).await;
    for length in 1..=given.log().len() {
        live.follow(&given.log()[..length]).await.unwrap();
    }
    assert_eq!(live.everything().await, Database::of(on, &given).await.everything().await);
}

async fn two_projectors_on_one_database_write_each_event_once(on: On) {
    let given = completed_hybrid();
    let shared = Database::of(on, &Given::an_exchange()).await;
    let mut slower = Projector::open(
        shared.store.clone(),
        MemoryLog::holding(given.log()),
        Succession::starting_with(exchange_key().public_key()),
    )
    .await
    .unwrap();
    shared.follow(&given.log()[..30]).await.unwrap();
    while slower.step().await.unwrap() > 0 {}
    assert_eq!(shared.everything().await, Database::of(on, &given).await.everything().await);
}

#[tokio::test]
async fn tables_of_another_version_are_rebuilt() {
    let Database { folder, store } = Database::of(On::Sqlite, &completed_hybrid()).await;
    store.close().await;
    let path = folder.path().join("db");
    let pool = sqlx::SqlitePool::connect(path.to_str().unwrap()).await.unwrap();
    sqlx::query("PRAGMA user_version = 999").execute(&pool).await.unwrap();

    assert_eq!(*Store::open(crate::Database::Sqlite(path)).await.unwrap().position().borrow(), 0);
}

async fn tables_from_a_longer_or_different_log_are_noticed(on: On) {
    let database = Database::of(on, &Given::a_proposed_ring()).await;
    let shorter = database.follow(Given::an_exchange().log()).await;
    assert!(matches!(shorter, Err(ReadError::Corrupt(Corruption::Shortened { .. }))));
    let forked = database.follow(Given::an_executing_hybrid().log()).await;
    assert!(matches!(forked, Err(ReadError::Corrupt(Corruption::Replaced { .. }))));
}

async fn the_archive_gives_back_what_the_writer_knew(on: On) {
    let given = completed_hybrid();
    let database = Database::of(on, &given).await;
    let (known, unknown) = (given.chain().proposal_id, sep_events::id::MessageId::random());
    let recalled = database
        .store
        .recall(&[unknown, known], &[CHAIN.parse().unwrap(), "other".parse().unwrap()])
        .await
        .unwrap();

    let proposed = given.log().iter().find(|event| event.kind == "chain.proposed").unwrap();
    assert_eq!(
        recalled.messages.iter().map(|(id, message)| (*id, message.receipt.head)).collect::<Vec<_>>(),
        [(known, proposed.head)]
    );
    assert_eq!(recalled.chains, [given.chain().clone()]);
}

async fn outsiders_see_neither_a_chain_nor_its_payments(on: On) {
    let database = Database::of(on, &Given::committed(twice_paid()).and_the_saga_ran()).await;
    assert_eq!(database.chain("d").await, Value::Null);
    for (who, chains, payments) in [("d", 0, 0), ("broker", 1, 0), ("a", 1, 1), ("b", 1, 2)] {
        let viewer = authority(who, Scope::Confirm);
        assert_eq!(
            database.store.chains(&viewer, None, Paging::default()).await.unwrap().items.len(),
            chains,
            "{who}"
        );
        assert_eq!(
            database.store.payments(&viewer, None, Paging::default()).await.unwrap().items.len(),
            payments,
            "{who}"
        );
    }
}

async fn a_disputes_details_stay_between_its_parties(on: On) {
    let complaint = signal("ab", "not_satisfied").with("/feedback", "private words ".repeat(70));
    let database =
        Database::of(on, &Given::an_executing_ring().and_delivered("ab").and("b", complaint)).await;

    let edge = &database.chain("a").await["edges"][0];
    assert_eq!(edge["dispute_details"]["raised_by"], "b");
    assert_eq!(edge["satisfaction"]["recipient_feedback"].as_str().unwrap().chars().count(), 500);
    assert_eq!(types(&database.inbox("a").await).last(), Some(&"SatisfactionSignal"));
    for other in ["c", "broker"] {
        let seen = json!([database.chain(other).await, database.inbox(other).await]).to_string();
        assert!(
            seen.contains("disputed") && !seen.contains("private") && !seen.contains("raised_by"),
            "{other}"
        );
    }
}

async fn a_broker_cannot_put_words_in_the_exchanges_mouth(on: On) {
    let lies =
        json!({"includes_monetary_edges": false, "total_monetary_values": [], "proposed_by": "broker"});
    let proposal = hybrid()
        .with("/metadata", lies)
        .with("/specversion", "1.0")
        .with("/relayed_by", "me")
        .with("/extra", 1);
    let inbox = Database::of(on, &Given::an_exchange().and("broker", proposal)).await.inbox("a").await;

    let expected = json!({
        "includes_monetary_edges": true,
        "monetary_edge_count": 1,
        "monetary_edges_involve_you": false,
        "total_monetary_value": {"value": "299.00", "currency": "GBP"},
        "proposed_by": "broker",
    });
    assert_eq!(inbox[0]["metadata"], expected);
    assert_eq!(
        [&inbox[0]["specversion"], &inbox[0]["relayed_by"], &inbox[0]["extra"]],
        [&Value::Null, &json!("sep-exchange"), &json!(1)]
    );
}

async fn everyone_hears_of_new_terms_and_can_check_the_commitment(on: On) {
    let given = Given::a_proposed_ring().and("a", confirm("a").with("/conditions", ["Weekdays only"]));
    let terms = given.chain().terms_message_id;
    let given = ["b", "c"]
        .into_iter()
        .fold(given, |given, who| given.and(who, confirm(who).with("/reply_to", terms)));
    let inbox = Database::of(on, &given).await.inbox("b").await;

    assert_eq!(types(&inbox), ["ChainProposal", "ParticipantConfirmation", "ChainCommitment"]);
    assert_eq!(inbox[1]["message_id"], json!(terms));
    assert_eq!(
        inbox[2]["commitment_hash"],
        json!(Digest::of(Canonical::of(&inbox[2]["agreement"]).as_str()))
    );
}

async fn everyone_hears_when_a_chain_ends_early(on: On) {
    let expired = Given::a_proposed_ring().at("2026-03-01T00:00:00Z");
    let cancelled = Given::committed(hybrid()).and_the_saga_ran().and_answered("pay", "declined");
    for (given, status) in [(expired, "declined"), (cancelled, "cancelled")] {
        let last = Database::of(on, &given).await.inbox("b").await.pop().unwrap();
        assert_eq!([&last["message_type"], &last["chain_status"]], ["ChainFailure", status]);
    }
}

async fn proposals_reach_only_agents_who_may_receive_them(on: On) {
    let database = Database::of(on, &Given::an_executing_ring()).await;
    let page = database.store.inbox(&authority("a", Scope::Execute), Paging::default()).await.unwrap();
    assert_eq!(page.items.len(), database.inbox("a").await.len() - 1);
}

async fn pages_cover_a_list_once_and_in_order(on: On) {
    let given = (0..5).fold(Given::an_exchange(), |given, n| {
        given.and("broker", ring().with("/chain_id", format!("c{n}")))
    });
    let (database, viewer) = (Database::of(on, &given).await, authority("a", Scope::Confirm));
    let (mut ids, mut next) = (Vec::new(), Some(0));
    while let Some(after) = next {
        let page = database.store.chains(&viewer, None, Paging { after, limit: Some(2) }).await.unwrap();
        assert!(page.items.len() <= 2);
        ids.extend(page.items.iter().map(|chain| json!(chain)["id"].clone()));
        next = page.next;
    }
    assert_eq!(ids, ["c0", "c1", "c2", "c3", "c4"]);
}

async fn a_page_of_large_chains_ends_early(on: On) {
    let large = |n| {
        ring()
            .with("/chain_id", format!("c{n}"))
            .with("/metadata", json!({"geographic_span": ["x".repeat(900_000)]}))
    };
    let database =
        Database::of(on, &(0..6).fold(Given::an_exchange(), |given, n| given.and("broker", large(n)))).await;
    let page = database.store.chains(&authority("a", Scope::Confirm), None, Paging::default()).await.unwrap();
    assert_eq!((page.items.len(), page.next.is_some()), (5, true));
}

async fn an_agent_with_no_part_in_chains_sees_none_of_its_participants(on: On) {
    let database = Database::of(on, &Given::an_executing_hybrid()).await;
    assert_eq!(
        (database.chain_as("c", Scope::Discover).await, database.listed("c", Scope::Discover).await),
        (Value::Null, 0)
    );
    assert!(
        database
            .store
            .payments(&authority("c", Scope::Discover), None, Paging::default())
            .await
            .unwrap()
            .items
            .is_empty()
    );
}

async fn a_no_show_is_warned_of_compensated_and_remembered(on: On) {
    let given =
        Given::an_executing_hybrid().and_satisfied("ab").and("d", start("da")).at("2026-02-13T00:00:00Z");
    let plan_id = given.chain().vote().unwrap().plan.plan_id;
    let database = Database::of(
        on,
        &given.and_the_saga_ran().and_answered("pay", "succeeded").at("2026-03-01T00:00:00Z"),
    )
    .await;

    let inbox = database.inbox("c").await;
    assert_eq!(types(&inbox[2..]), ["HealthCheck", "HealthCheck", "ChainFailure", "ChainFailure"]);
    assert_eq!(inbox[4]["message_id"], json!(plan_id));
    insta::assert_json_snapshot!("no_show_inbox", inbox[2..]);
    let chain = database.chain("a").await;
    insta::assert_json_snapshot!("no_show_plan", [&chain["failure_info"], &chain["compensation_plan"]]);

    assert_eq!(
        database.record("a").await,
        json!({"chains_failed": 1, "priority_credits": 1, "delivered_on_time": 1, "satisfied": 1})
    );
    assert_eq!(database.record("b").await, json!({"chains_failed": 1, "chains_at_fault": 1}));
}

async fn an_arbiter_sees_a_dispute_with_its_evidence_once_it_is_escalated(on: On) {
    let answer = respond("ab", "statement")
        .with("/evidence", json!([{"evidence_type": "photo", "description": "private picture"}]));
    let given = Given::an_executing_ring().and_delivered("ab").and("b", dispute("ab")).and("a", answer);
    let database = Database::of(on, &given).await;
    assert_eq!(
        (
            database.chain_as("arbiter", Scope::Arbitrate).await,
            database.listed("arbiter", Scope::Arbitrate).await
        ),
        (Value::Null, 0)
    );

    database.follow(given.and("a", escalate("ab")).log()).await.unwrap();
    assert_eq!(database.listed("arbiter", Scope::Arbitrate).await, 1);
    for (who, scope, sees) in [
        ("arbiter", Scope::Arbitrate, true),
        ("x", Scope::Audit, true),
        ("b", Scope::Dispute, true),
        ("c", Scope::Arbitrate, false),
        ("x", Scope::Operate, false),
    ] {
        let seen = database.chain_as(who, scope).await.to_string();
        assert!(seen.contains("disputed") && seen.contains("private picture") == sees, "{who} with {scope}");
    }
}

async fn a_party_that_a_revision_drops_is_told_and_sees_no_more(on: On) {
    let revised = ring().with("/edges", [edge("ab"), edge("bd"), edge("da")]);
    let database = Database::of(on, &Given::a_proposed_ring().and("broker", revised)).await;
    assert_eq!(
        [database.listed("c", Scope::Confirm).await, database.listed("d", Scope::Confirm).await],
        [0, 1]
    );
    assert_eq!(database.inbox("c").await[1]["reason"], "removed_by_revision");
    assert_eq!(types(&database.inbox("a").await), ["ChainProposal"; 2]);
}

async fn a_replacement_sees_the_chain_while_it_is_asked_to_join(on: On) {
    let proposal = ring().with("/timing/circuit_breaker", json!({"auto_restructure_enabled": true}));
    let replacement =
        offer("restructure").with("/replacements", json!([{"edge_id": "bc", "provider_id": "e"}]));
    let asked = Given::committed(proposal)
        .and_satisfied("ab")
        .and("b", bare("ParticipantWithdrawal"))
        .and("broker", replacement);
    let database = Database::of(on, &asked).await;
    assert_eq!(
        (database.listed("e", Scope::Confirm).await, types(&database.inbox("e").await)),
        (1, vec!["CompensationOffer"])
    );

    let refused = asked.clone().and("e", asked.response("reject"));
    assert_eq!(Database::of(on, &refused).await.listed("e", Scope::Confirm).await, 0);
    let done = asked
        .clone()
        .and("e", asked.response("accept"))
        .and("c", asked.response("accept"))
        .and_satisfied("bc")
        .and_satisfied("ca");
    assert_eq!(Database::of(on, &done).await.record("e").await["priority_credits"], 1);
}

async fn the_payer_is_told_of_trouble_and_everyone_of_money_that_is_not_reserved(on: On) {
    let given = Given::committed(hybrid().with("/edges/2/settlement/protocol", "bank/1.0"))
        .and_earned()
        .and_the_saga_ran();
    let database = Database::of(
        on,
        &given
            .and_answered("pay", "requires_action")
            .and_answered("pay", "requires_action")
            .and_answered("pay", "declined"),
    )
    .await;
    let issues: Vec<_> = database
        .inbox("c")
        .await
        .into_iter()
        .filter_map(|message| message.pointer("/issues/0/issue_type").cloned())
        .collect();
    assert_eq!(issues, ["payment_requires_action", "payment_declined"]);
    assert_eq!(database.inbox("a").await[0]["metadata"]["unreserved_monetary_edges"], json!(["pay"]));
}

async fn searches_match_text_as_text(on: On) {
    let database = Database::of(on, &completed_hybrid()).await;
    for (text, found) in [("CHAIN-1", 1), ("brok", 1), ("", 1), ("chain_1", 0), ("%", 0), ("\0'!", 0)] {
        let page = database
            .store
            .search_chains(&authority("a", Scope::Confirm), text, None, u64::MAX)
            .await
            .unwrap();
        assert_eq!(page.items.len(), found, "{text}");
    }
    for (filter, found) in [
        (json!({"type": "payment.*", "chain_id": CHAIN}), 4),
        (json!({"type": "chain.proposed", "agent_id": "agent:bot@broker", "participant_id": "a"}), 1),
        (json!({"participant_id": "e"}), 3),
        (json!({"type": "%"}), 0),
    ] {
        let (search, head): (EventFilter, _) =
            (serde_json::from_value(filter.clone()).unwrap(), *database.store.position().borrow());
        let page =
            database.store.search_events(&search, Period::default(), Paging::default(), head).await.unwrap();
        assert_eq!(page.items.len(), found, "{filter}");
    }
}

async fn a_rebuild_swaps_in_the_same_rows_with_their_approvals_ledger_and_proofs(on: On) {
    let (given, payer) = (completed_hybrid(), authority("c", Scope::Confirm));
    let (expected, live) = (Database::of(on, &given).await, Database::of(on, &Given::an_exchange()).await);
    let (log, key) = (MemoryLog::holding(given.log()), exchange_key());
    let size =
        crate::rebuild(&live.store, live.folder.path(), log, &key.public_key()).await.unwrap().sequence;
    assert_eq!(live.everything().await, expected.everything().await);

    let store = &live.store;
    let approvals = store
        .approvals(&payer, crate::views::ApprovalStatus::Approved, Paging::default())
        .await
        .unwrap()
        .items;
    let id = approvals[0]["approval_id"].as_str().unwrap().parse().unwrap();
    assert_eq!([store.approval(&payer, id).await.unwrap().unwrap()], approvals[..]);
    assert_eq!(store.ledger(&payer, Paging::default(), size).await.unwrap().items.len(), 2);
    let origin = given.state().genesis().unwrap().exchange_id.urn();
    let checkpoint =
        crate::audit::Checkpoint { origin, size, root: store.root(size).await.unwrap() }.sign(&key);
    store.bundle(&payer, &CHAIN.parse().unwrap(), checkpoint).await.unwrap().unwrap().verify(None).unwrap();
}
