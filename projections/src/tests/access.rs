//! Who may read what.

use super::*;

on_both_databases! {
    outsiders_see_neither_a_chain_nor_its_payments,
    a_disputes_details_stay_between_its_parties,
    proposals_reach_only_agents_who_may_receive_them,
    an_agent_with_no_part_in_chains_sees_none_of_its_participants,
    an_arbiter_sees_a_dispute_with_its_evidence_once_it_is_escalated,
    a_party_that_a_revision_drops_is_told_and_sees_no_more,
    a_replacement_sees_the_chain_while_it_is_asked_to_join,
    feedback_is_for_the_edges_parties_and_the_broker,
    an_arbiter_sees_no_dispute_that_was_not_escalated,
    nothing_shows_another_partys_held_message,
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

async fn proposals_reach_only_agents_who_may_receive_them(on: On) {
    let database = Database::of(on, &Given::an_executing_ring()).await;
    let page = database.store.inbox(&authority("a", Scope::Execute), Paging::default()).await.unwrap();
    assert_eq!(page.items.len(), database.inbox("a").await.len() - 1);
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

impl Database {
    /// Returns the events that a bundle for `who` would hold.
    async fn readable(&self, who: &str, scope: Scope) -> Vec<String> {
        let steps =
            self.store.steps(&authority(who, scope), &CHAIN.parse().unwrap(), u64::MAX).await.unwrap();
        let readable = steps.unwrap().into_iter().filter(|step| step.is_readable);
        readable.map(|step| format!("{} {}", step.kind, json!(step.edge_id))).collect()
    }
}

async fn feedback_is_for_the_edges_parties_and_the_broker(on: On) {
    let praise = signal("ab", "partially_satisfied").with("/feedback", "private words");
    let database = Database::of(on, &Given::an_executing_ring().and_delivered("ab").and("b", praise)).await;
    for (who, may_read) in [("a", true), ("b", true), ("broker", true), ("c", false)] {
        let (chain, events) = (database.chain(who).await, database.readable(who, Scope::Confirm).await);
        assert_eq!(chain["edges"][0]["satisfaction"]["recipient_signal"], "partially_satisfied");
        assert_eq!(
            json!([chain, database.inbox(who).await]).to_string().contains("private"),
            may_read,
            "{who}"
        );
        assert_eq!(events.iter().any(|event| event.starts_with("edge.satisfied")), may_read, "{who}");
    }
}

async fn an_arbiter_sees_no_dispute_that_was_not_escalated(on: On) {
    let quarrel = |given: Given, who, edge, words| given.and(who, dispute(edge).with("/description", words));
    let tolerant = ring().with("/timing/circuit_breaker", json!({"max_disputes_before_failure": 3}));
    let delivered = Given::committed(tolerant).and_delivered("ab").and_delivered("bc");
    let settled = quarrel(delivered, "b", "ab", "private and settled").and("b", respond("ab", "withdraw"));
    let given = quarrel(quarrel(settled, "b", "ab", "for the arbiter"), "c", "bc", "private and open")
        .and("a", escalate("ab"));
    let database = Database::of(on, &given).await;

    let seen = database.chain_as("arbiter", Scope::Arbitrate).await.to_string();
    assert!(seen.contains("for the arbiter") && !seen.contains("private"), "{seen}");
    let mut events = database.readable("arbiter", Scope::Arbitrate).await;
    events.retain(|event| event.contains("dispute"));
    assert_eq!(events, [r#"edge.disputed "ab""#, r#"dispute.escalated "ab""#]);
}

async fn nothing_shows_another_partys_held_message(on: On) {
    let before = Given::a_proposed_ring().at("2026-02-06T00:00:00Z");
    let after = before.clone().when_unapproved("a", confirm("a")).accepted();
    let seen_by_b = async |given: &Given| {
        let database = Database::of(on, given).await;
        json!([
            database.chain("b").await,
            database.inbox("b").await,
            database.readable("b", Scope::Confirm).await
        ])
    };
    assert_eq!(seen_by_b(&after).await, seen_by_b(&before).await);
}
