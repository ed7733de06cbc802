//! The console, in headless Chromium. With `SEP_SCREENSHOTS=DIR`, each page is saved there.

use std::process::Stdio;

use sep_engine::testing::{
    Patch as _, bare, complete, confirm, exchange_key, hybrid, offering, prepaid, replaceable, ring, signal,
    start,
};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt as _, BufReader};

use crate::harness::{Exchange, PATIENCE, Person, Reply, node, run_within, sep};

const MARKUP: &str = r#"<img src=x onerror="alert(1)"><b>bold</b>"#;

pub(crate) async fn browse(script: &str, settings: Value) {
    let script = [include_str!("browser.mjs"), script].concat();
    // A visit is many waits, and Playwright bounds each of them.
    run_within(
        PATIENCE * 5,
        node(&["playwright-core@1.64.1", "axe-core@4.11.0"], &script).arg(settings.to_string()),
    )
    .await
    .succeeded();
}

#[tokio::test]
async fn a_person_logs_in_and_approves_by_keyboard_and_sees_the_chain_commit() {
    let exchange = Exchange::start().await;
    let proposal = hybrid().with("/edges/2/offering_summary", MARKUP);
    exchange.commit(proposal, "abd").await;
    assert_eq!(exchange["c"].post("/messages", exchange["c"].sign(confirm("c"))).await.status, 202);
    let application = json!({"client_id": "app", "name": MARKUP, "scopes": ["sep:approve"], "redirect_uris": ["http://localhost/health"]});
    exchange.operator.post("/applications", application.to_string()).await.ok();
    let invited = exchange
        .operator
        .post("/agents/agent:approver@c/rotate", json!({"login": true}).to_string())
        .await
        .ok();

    browse(
        include_str!("approve.mjs"),
        json!({"url": exchange.node.url, "invitation": invited["invitation_url"], "markup": MARKUP}),
    )
    .await;
    let log = exchange.log().await;
    let approval =
        &log.iter().rfind(|event| event["type"] == "approval.granted").unwrap()["data"]["authority"];
    assert_eq!(
        [&approval["agent_id"], &approval["via"]["method"], &approval["signed_by"]],
        ["agent:approver@c", "login", "console"]
    );
}

#[tokio::test]
async fn the_demos_links_open_every_page_and_every_action_works() {
    let folder = TempDir::new().unwrap();
    let mut demo = sep(folder.path())
        .args(["demo", "--keep"])
        .env("TMPDIR", folder.path())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut lines, mut links) = (BufReader::new(demo.stdout.take().unwrap()).lines(), Vec::new());
    while links.len() < 4 {
        links.extend(
            lines
                .next_line()
                .await
                .unwrap()
                .unwrap()
                .strip_prefix("  http")
                .map(|rest| format!("http{rest}")),
        );
    }
    browse(include_str!("tour.mjs"), json!({"links": links})).await;
}

#[tokio::test]
async fn an_operator_enrols_businesses_that_take_a_paid_chain_through_a_dispute_to_its_end() {
    let mut exchange = Exchange::start().await;
    let operator = Person::logged_in(&exchange, &exchange.operator.id).await;
    let settings = json!({"url": exchange.node.url, "operator": operator.cookie.strip_prefix("sep=")});
    browse(include_str!("trade.mjs"), settings).await;
    // Giving the operator a login ended its token.
    exchange.operator.log_in_again().await;
    let log = exchange.log().await;
    assert_eq!(log.iter().filter(|event| event["type"] == "chain.completed").count(), 1);
}

#[tokio::test]
async fn an_owner_connects_an_assistant_and_a_broker_offers_a_replacement() {
    let exchange = Exchange::start().await;
    exchange["d"].post("/offerings", offering("d", 20).to_string()).await.ok();
    exchange.commit(replaceable(ring()), "abc").await;
    exchange["c"].send(bare("ParticipantWithdrawal")).await.ok();
    let scopes = ["sep:admin", "sep:discover", "sep:confirm", "sep:execute", "sep:dispute"];
    let owner = exchange.enrol("d", "owner", json!({"scopes": scopes})).await;
    let mut settings = json!({"url": exchange.node.url, "markup": MARKUP});
    for (name, id) in [("owner", &owner.id), ("broker", &exchange["broker"].id)] {
        settings[name] = Person::logged_in(&exchange, id).await.cookie.strip_prefix("sep=").into();
    }
    browse(include_str!("delegate.mjs"), settings).await;
    exchange.until_logged("compensation.proposed", 1).await;
}

#[tokio::test]
async fn what_a_party_writes_reaches_those_whom_it_is_for_and_no_others() {
    let exchange = Exchange::start().await;
    let mut people = Vec::new();
    for (participant, scope) in [("broker", "sep:propose"), ("a", "sep:execute"), ("c", "sep:execute")] {
        people.push(
            Person::logged_in(
                &exchange,
                &exchange.enrol(participant, "person", json!({"scopes": [scope]})).await.id,
            )
            .await,
        );
    }
    let readers = async |path: &str, words: &str| {
        let pages = futures_util::future::join_all(people.iter().map(|person| person.visit(path))).await;
        pages.iter().map(|page| page.text.contains(words)).collect::<Vec<_>>()
    };
    let change = json!({"edge_modifications": [{"edge_id": "ab", "modification": "A week later"}]});
    exchange["broker"].send(ring()).await.ok();
    exchange["a"]
        .send(confirm("a").with("/decision", "counter").with("/counter_proposal", change))
        .await
        .ok();
    assert_eq!(readers("/console", "asks for a change").await, [true, false, false]);

    let revised = exchange["broker"].send(ring().with("/edges/0/offering_summary", "Revised")).await.ok();
    assert_eq!(readers("/console", "asks for a change").await, [false; 3]);
    for party in ["a", "b", "c"] {
        exchange[party].send(confirm(party).with("/reply_to", &revised["original_message_id"])).await.ok();
    }
    exchange["a"].send(start("ab").with("/notes", "On my way")).await.ok();
    exchange["a"].send(complete("ab")).await.ok();
    exchange["b"].send(signal("ab", "not_satisfied").with("/feedback", "Half is missing")).await.ok();
    for (words, expected) in [
        ("A week later", [true, true, false]),
        ("On my way", [true; 3]),
        // That signal opens a dispute, which the broker does not see.
        ("Half is missing", [false, true, false]),
    ] {
        assert_eq!(readers("/console/chains/chain-1", words).await, expected, "{words}");
    }
}

#[tokio::test]
async fn enrolling_a_business_never_adds_people_to_another() {
    let exchange = Exchange::start().await;
    let operator = Person::logged_in(&exchange, &exchange.operator.id).await;
    for (id, status) in [("a", 409), ("A", 409), ("new", 200), ("new", 200)] {
        let form =
            [("id", id), ("display_name", id), ("trust_tier", "anchor"), ("name", "sam"), ("role", "broker")];
        assert_eq!(operator.submit("/console/people", &form).await.status, status, "{id}");
    }
}

#[tokio::test]
async fn a_person_sees_and_does_only_what_their_role_allows() {
    let exchange = Exchange::start().await;
    exchange["broker"].send(ring()).await.ok();
    let held =
        exchange["a"].post("/messages", exchange["a"].sign(confirm("a"))).await.json["approval_id"].take();
    let approval = format!("/console/approvals/{}", held.as_str().unwrap());
    exchange.enrol("d", "admin", json!({"scopes": ["sep:admin", "sep:approve"]})).await;
    let (outsider, reader) = (
        Person::logged_in(&exchange, "agent:admin@d").await,
        Person::logged_in(&exchange, "agent:bot@b").await,
    );

    for page in ["/console", "/console/chains", "/console/chains?q=a", "/console/security"] {
        let text = outsider.visit(page).await.text;
        assert!(!text.contains("chain-1") && !text.contains("bot@a"), "{page}");
    }
    for (page, statuses) in [
        ("/console/chains/chain-1", [404, 200]),
        ("/console/chains/chain-1?as_of=99", [404, 200]),
        ("/console/chains/chain-1/bundle", [404, 200]),
        (&approval, [404, 404]),
        ("/console/agents", [200, 403]),
        ("/console/agents?participant=a", [403, 403]),
        ("/console/agents/agent:bot@a", [403, 403]),
        ("/console/audit", [403, 403]),
        ("/console/security", [200, 403]),
    ] {
        assert_eq!([outsider.visit(page).await.status, reader.visit(page).await.status], statuses, "{page}");
    }

    let (before, token) = (exchange.log().await, outsider.form_token("/console").await);
    for (path, token, fields, status) in [
        (&*approval, &*token, [("chain_id", "chain-1"), ("decision", "approve")], 404),
        ("/console/suspend", &token, [("suspect", "a"), ("reason", "Spite")], 403),
        ("/console/suspend", "forged", [("suspect", "d"), ("reason", "From another site")], 403),
    ] {
        let form = [("form_token", token), fields[0], fields[1]];
        assert_eq!(Reply::to(outsider.post(path).form(&form)).await.status, status, "{path}");
    }
    assert_eq!(exchange.log().await, before);
    assert_eq!(outsider.visit("/login/sandbox?agent=agent:bot@b&ticket=guess").await.status, 404);
}

#[tokio::test]
async fn an_approver_sees_when_the_money_leaves_and_an_admin_sets_spending_limits() {
    let exchange = Exchange::start().await;
    exchange["broker"].send(prepaid()).await.ok();
    let held =
        exchange["b"].post("/messages", exchange["b"].sign(confirm("b"))).await.json["approval_id"].take();
    exchange.enrol("b", "admin", json!({"scopes": ["sep:admin", "sep:approve", "sep:execute"]})).await;
    let owner = Person::logged_in(&exchange, "agent:admin@b").await;

    let page = owner.visit(&format!("/console/approvals/{}", held.as_str().unwrap())).await.text;
    for words in [
        "when execution starts",
        "receives anything",
        "ends by 2027-04-23",
        "No arbiter is enrolled",
        "pay more than",
    ] {
        assert!(page.contains(words), "{words}: {page}");
    }

    let (token, key) = (owner.form_token("/console/agents").await, exchange_key().public_key().to_string());
    let enrol = async |currency, amount| {
        let agent = [
            ("form_token", &*token),
            ("participant", "b"),
            ("name", "buyer"),
            ("public_key", &key),
            ("sep:execute", "on"),
        ];
        let limits = [("currency", currency), ("approval_above", amount), ("max_per_chain", "")];
        Reply::to(owner.post("/console/agents").form(&[&agent[..], &limits].concat())).await.status
    };
    assert_eq!(
        [enrol("", "1500").await, enrol("GBP", "1,500").await, enrol("gbp", " 1500.00").await],
        [400, 400, 200]
    );
    assert!(owner.visit("/console/agents/agent:buyer@b").await.text.contains("1,500.00\u{a0}GBP"));
}
