//! Keeping the tables in step with the log.

use super::*;

on_both_databases! {
    following_event_by_event_through_restarts_equals_a_rebuild,
    two_projectors_on_one_database_write_each_event_once,
    tables_from_a_longer_or_different_log_are_noticed,
    the_archive_gives_back_what_the_writer_knew,
    a_rebuild_swaps_in_the_same_rows_with_their_approvals_ledger_and_proofs,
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
        .without_sequences()
        .items;
    let id = json!(approvals[0])["approval_id"].as_str().unwrap().parse().unwrap();
    assert_eq!([store.approval(&payer, id).await.unwrap().unwrap()], approvals[..]);
    assert_eq!(
        store
            .book(crate::views::Book::Ledger, payer.member(), Paging::default(), size)
            .await
            .unwrap()
            .items
            .len(),
        2
    );
    let origin = given.state().genesis().unwrap().exchange_id.urn();
    let checkpoint =
        sep_verifier::Checkpoint { origin, size, root: store.root(size).await.unwrap() }.sign(&key);
    store.bundle(&payer, &CHAIN.parse().unwrap(), checkpoint).await.unwrap().unwrap().verify(None).unwrap();
}
