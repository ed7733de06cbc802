//! Pages and searches.

use super::*;

on_both_databases! {
    pages_cover_a_list_once_and_in_order,
    a_page_of_large_chains_ends_early,
    searches_match_text_as_text,
    a_search_for_payments_finds_and_adds_up_only_the_viewers_own,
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
        ids.extend(page.items.iter().map(|(_, chain)| json!(chain)["id"].clone()));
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

async fn a_search_for_payments_finds_and_adds_up_only_the_viewers_own(on: On) {
    let database = Database::of(on, &completed_hybrid()).await;
    let start: sep_events::time::Timestamp = sep_engine::testing::START.parse().unwrap();
    let (today, tomorrow) = (Some(start.date().start()), Some(start.date().end()));
    let payment =
        hybrid()["edges"].as_array().unwrap().iter().find(|edge| edge["edge_id"] == "pay").cloned().unwrap();
    let [payer, payee] = ["recipient_id", "provider_id"].map(|role| payment[role].as_str().unwrap());
    let amount: sep_events::money::Money =
        serde_json::from_value(payment["settlement"]["amount"].clone()).unwrap();
    for (viewer, text, (from, to), count) in [
        (payer, "", (None, None), 1),
        (payee, "CHAIN-1", (today, tomorrow), 1),
        (payee, payer, (None, None), 1),
        ("broker", "", (None, None), 0),
        (payer, "%", (None, None), 0),
        (payer, "", (tomorrow, None), 0),
        (payer, "", (None, today), 0),
    ] {
        let search =
            crate::PaymentSearch { text: text.to_owned(), status: None, period: crate::Period { from, to } };
        let found = database
            .store
            .search_payments(&authority(viewer, Scope::Confirm), &search, u64::MAX)
            .await
            .unwrap();
        let totals: Vec<_> = found.totals.unwrap().into_iter().collect();
        assert_eq!(
            (found.page.items.len(), totals),
            (count, vec![("captured", vec![amount]); count]),
            "{viewer}: {search:?}"
        );
    }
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
