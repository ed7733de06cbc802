//! Every verb, through each door: the command line, the console, MCP, A2A and the typed client.

use sep_client::typed::{
    Act, ChainStatus, CounterStrategy, DisputeType, PaymentStatus, Replacement, Restructure, Satisfaction,
};
use sep_engine::testing::{Patch as _, bare, complete, confirm, dispute, ring, signal, start};
use sep_events::action::{Action, FieldKind, Verb};
use serde_json::{Map, Value, json};

use crate::harness::{Agent, Exchange, Person, Reply, run, sep};
use crate::reach::{a2a, mcp};

const SCOPES: [&str; 4] = ["sep:propose", "sep:confirm", "sep:execute", "sep:dispute"];

/// Returns what must happen after the proposal for `verb` to be open to `b`.
fn way_to(verb: Verb) -> Vec<(&'static str, Value)> {
    let committed = || ["a", "b", "c"].map(|party| (party, confirm(party))).to_vec();
    let after = |first: Vec<_>, more: &[(&'static str, Value)]| [&first, more].concat();
    let delivered = || after(committed(), &[("a", start("ab")), ("a", complete("ab"))]);
    match verb {
        Verb::Confirm | Verb::Counter | Verb::Decline | Verb::WithdrawProposal => Vec::new(),
        Verb::Start | Verb::Cancel | Verb::Withdraw => committed(),
        Verb::Deliver => after(committed(), &[("b", start("bc"))]),
        Verb::Signal | Verb::Dispute => delivered(),
        Verb::AnswerDispute
        | Verb::AgreeRedelivery
        | Verb::Escalate
        | Verb::Concede
        | Verb::WithdrawDispute => after(delivered(), &[("b", dispute("ab"))]),
        Verb::Restructure => after(committed(), &[("c", bare("ParticipantWithdrawal"))]),
        Verb::AcceptPlan | Verb::RejectPlan | Verb::CounterPlan => {
            after(delivered(), &[("b", signal("ab", "satisfied")), ("c", bare("ParticipantWithdrawal"))])
        }
    }
}

/// Has `door` do each verb in a chain of its own, with the arguments that the list of actions asks for.
async fn walk_through(exchange: &Exchange, agent: &str, door: impl AsyncFn(&Action, Map<String, Value>)) {
    let colleague = exchange.enrol("b", "colleague", json!({"scopes": SCOPES})).await;
    for &verb in Verb::ALL {
        let breaker = json!({"auto_restructure_enabled": verb == Verb::Restructure});
        colleague.send(ring().with("/chain_id", verb).with("/timing/circuit_breaker", breaker)).await.ok();
        for (party, message) in way_to(verb) {
            exchange[party].send(message.with("/chain_id", verb)).await.ok();
        }
        let open: Vec<Action> = serde_json::from_value(
            colleague.get(&format!("/chains/{verb}/actions")).await.ok()["items"].take(),
        )
        .unwrap();
        let action = open
            .iter()
            .find(|open| open.action == verb)
            .unwrap_or_else(|| panic!("{verb} is not in {open:?}"));
        let filled = action.fields.iter().filter(|field| field.required).map(|field| {
            let any = if field.kind == FieldKind::Date { "2026-02-20" } else { "Some words" };
            (field.name.clone(), json!(field.choices.first().map_or(any, String::as_str)))
        });
        let bound = ["edge_id", "terms_hash", "plan_id"]
            .into_iter()
            .filter_map(|name| Some((name.to_owned(), json!(action).get(name)?.clone())));
        let newcomer = [
            ("participant_id", json!("d")),
            ("gives", json!(["ca"])),
            ("offering_summary", json!("The same")),
            ("receives", json!(["bc"])),
        ];
        let newcomer = newcomer
            .into_iter()
            .filter(|_| verb == Verb::Restructure)
            .map(|(name, value)| (name.to_owned(), value));
        door(action, bound.chain(filled).chain(newcomer).collect()).await;

        let last = exchange
            .log()
            .await
            .into_iter()
            .rfind(|event| event["data"]["cause"] == "message")
            .unwrap()["data"]
            .take();
        assert_eq!(
            [&last["authority"]["agent_id"], &last["chain_id"], &last["message"]["message_type"]],
            [agent, verb.as_str(), verb.sends().0.as_str()]
        );
    }
}

/// Returns the text, or the only one of a list.
fn text(value: &Value) -> &str {
    value.get(0).unwrap_or(value).as_str().unwrap()
}

async fn bridged(exchange: &Exchange, bridge: &str) -> Agent {
    let mut agent = exchange.enrol("b", "doer", json!({"scopes": SCOPES})).await;
    exchange
        .operator
        .post("/agents/agent:doer@b/rotate", json!({"bridges": [bridge]}).to_string())
        .await
        .ok();
    agent.log_in_again().await;
    agent
}

#[tokio::test]
async fn the_command_line_has_every_verb() {
    let exchange = Exchange::start().await;
    exchange
        .command("enrol agent b doer --scopes propose,confirm,execute,dispute --out doer.json")
        .await
        .succeeded();
    walk_through(&exchange, "agent:doer@b", async |action, mut arguments| {
        // The command finds the edge, the terms and the plan by itself.
        arguments.retain(|name, _| action.fields.iter().any(|field| field.name == *name));
        let options =
            arguments.iter().map(|(name, value)| format!("--{}={}", name.replace('_', "-"), text(value)));
        let mut command = sep(exchange.folder());
        command.args([
            &action.action.as_str().replace('_', "-"),
            action.chain_id.as_str(),
            "--as",
            "doer.json",
        ]);
        run(command.args(options).env("SEP_URL", &exchange.node.url)).await.succeeded();
    })
    .await;
}

#[tokio::test]
async fn the_console_has_every_verb_and_a_second_click_does_nothing() {
    let exchange = Exchange::start().await;
    exchange.enrol("b", "doer", json!({"scopes": SCOPES})).await;
    let person = Person::logged_in(&exchange, "agent:doer@b").await;
    walk_through(&exchange, "agent:doer@b", async |action, mut form| {
        let path = format!("/console/chains/{}", action.chain_id);
        let page = person.visit(&path).await.text;
        assert!(page.contains(&format!(r#"name="action" value="{}""#, action.action)), "{page}");
        assert!(form.keys().all(|name| page.contains(&format!(r#"name="{name}""#))), "{page}");
        form.insert("action".to_owned(), json!(action.action));
        form.insert("form_token".to_owned(), person.form_token(&path).await.into());
        let form: Vec<_> = form.iter().map(|(name, value)| (name, text(value))).collect();
        let click = async || {
            assert_eq!(
                Reply::to(person.post(&format!("{path}/act")).form(&form)).await.status,
                303,
                "{}",
                action.action
            );
            exchange.log().await.len()
        };
        assert_eq!(click().await, click().await);
    })
    .await;
}

#[tokio::test]
async fn mcp_has_every_verb() {
    let exchange = Exchange::start().await;
    let agent = bridged(&exchange, "mcp").await;
    let listed = Reply::to(mcp::rpc(&agent, "tools/list", &json!({}))).await.text;
    walk_through(&exchange, &agent.id, async |action, arguments| {
        let name = format!("sep_{}", action.action);
        assert!(listed.contains(&json!(name).to_string()), "{name}");
        let answer =
            mcp::tool(&agent, &name, Value::from(arguments).with("/chain_id", &action.chain_id)).await;
        assert!(answer["processing_status"].is_string(), "{name}: {answer}");
    })
    .await;
}

#[tokio::test]
async fn a2a_has_every_verb() {
    let exchange = Exchange::start().await;
    let agent = bridged(&exchange, "a2a").await;
    walk_through(&exchange, &agent.id, async |action, arguments| {
        let task = format!("chain/{}", action.chain_id);
        let shown = a2a::rpc(&agent, "GetTask", json!({"id": task})).await;
        let offered = shown["result"]["status"]["message"]["parts"][1]["data"]["actions"].as_array().unwrap();
        assert!(offered.contains(&json!(action)), "{shown}");
        a2a::state_after(&agent, a2a::message(&task, &Value::from(arguments).with("/action", action.action)))
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_party_waits_for_its_turn_and_is_told_what_to_type() {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent b doer --scopes execute,dispute --out doer.json").await.succeeded();
    let doer = async |line: &str| exchange.command(&format!("{line} --as doer.json")).await;
    exchange.commit(ring(), "abc").await;
    assert!(doer("todo").await.succeeded().contains("sep start chain-1 bc"));
    assert!(doer("start chain-1 --dry-run").await.succeeded().contains("would be accepted"));
    doer("deliver chain-1").await.failed_with("cannot deliver on any edge");
    doer("deliver chain-1 bc").await.failed_with("must be in_progress");
    for verb in ["start", "deliver"] {
        doer(&format!("{verb} chain-1")).await.succeeded();
    }
    assert!(doer("todo").await.succeeded().contains("nothing for you to do"));
    doer("chains wait chain-1 --timeout 0").await.failed_with("0 seconds have passed");

    let others = async {
        for step in [start("ab"), complete("ab")] {
            exchange["a"].send(step).await.ok();
        }
    };
    assert!(
        tokio::join!(doer("chains wait chain-1"), others)
            .0
            .succeeded()
            .contains("sep signal chain-1 ab --signal")
    );
    doer("dispute chain-1 --dispute-type other --description Late").await.failed_with("say which of ab, bc");

    exchange["broker"].send(ring().with("/chain_id", "other")).await.ok();
    let decline = exchange["a"].send(confirm("a").with("/chain_id", "other").with("/decision", "decline"));
    tokio::join!(doer("chains wait other --until committed"), decline).0.failed_with("has ended as declined");
}

#[tokio::test]
async fn the_typed_client_has_every_verb_and_reads_every_chain() {
    let exchange = Exchange::start().await;
    exchange
        .command("enrol agent b doer --scopes propose,confirm,execute,dispute --out doer.json")
        .await
        .succeeded();
    let client = sep_client::Client::from_file(exchange.folder().join("doer.json")).unwrap();
    walk_through(&exchange, "agent:doer@b", async |action, _| {
        let (edge, plan, words) =
            (|| action.edge_id.clone().unwrap(), || action.plan_id.unwrap(), || "Some words".to_owned());
        let act = match action.action {
            Verb::Confirm => Act::Confirm { terms_hash: action.terms_hash.unwrap(), condition: None },
            Verb::Counter => Act::Counter { about_edge: "ab".parse().unwrap(), modification: words() },
            Verb::Decline => Act::Decline { reason: None },
            Verb::WithdrawProposal => Act::WithdrawProposal { reason: None },
            Verb::Start => Act::Start { edge_id: edge(), notes: None },
            Verb::Deliver => Act::Deliver { edge_id: edge(), deliverable_hash: None, notes: None },
            Verb::Signal => Act::Signal { edge_id: edge(), signal: Satisfaction::Satisfied, feedback: None },
            Verb::Dispute => Act::Dispute {
                edge_id: edge(),
                dispute_type: DisputeType::PartialDelivery,
                description: words(),
                requested_resolution: None,
            },
            Verb::AnswerDispute => Act::AnswerDispute { edge_id: edge(), description: words() },
            Verb::AgreeRedelivery => Act::AgreeRedelivery {
                edge_id: edge(),
                redeliver_by: "2026-02-20".parse().unwrap(),
                description: None,
            },
            Verb::Escalate => Act::Escalate { edge_id: edge(), description: None },
            Verb::Concede => Act::Concede { edge_id: edge(), description: None },
            Verb::WithdrawDispute => Act::WithdrawDispute { edge_id: edge(), description: None },
            Verb::AcceptPlan => Act::AcceptPlan { plan_id: plan(), continue_edges: Vec::new() },
            Verb::RejectPlan => Act::RejectPlan { plan_id: plan(), description: None },
            Verb::CounterPlan => Act::CounterPlan {
                plan_id: plan(),
                strategy: CounterStrategy::SettleExternally,
                description: None,
            },
            Verb::Cancel => Act::Cancel { reason: None },
            Verb::Withdraw => Act::Withdraw { reason: None },
            Verb::Restructure => {
                let [mut gives, mut gets] = ["ca", "bc"].map(|edge| Replacement::of(edge.parse().unwrap()));
                (gives.provider_id, gets.recipient_id) = ("d".parse().ok(), "d".parse().ok());
                (gives.offering_id, gives.offering_summary) = ("d-work".parse().ok(), Some(words()));
                client
                    .typed()
                    .send(&Restructure::new(action.chain_id.clone(), vec![gives, gets]))
                    .await
                    .unwrap();
                return;
            }
        };
        assert!(client.typed().act(&action.chain_id, &act).await.unwrap().receipt.is_some());
    })
    .await;
    let chains = client.typed().chains(None).all().await.unwrap();
    assert_eq!(chains.iter().filter(|chain| chain.status != ChainStatus::Unknown).count(), Verb::ALL.len());
}

#[tokio::test]
async fn the_typed_client_reads_a_payment() {
    let exchange = Exchange::start().await;
    exchange.command("enrol agent c reader --scopes confirm --out reader.json").await.succeeded();
    exchange
        .commit(sep_engine::testing::hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0"), "abcd")
        .await;
    exchange.until("/status", "executing").await;
    let client = sep_client::Client::from_file(exchange.folder().join("reader.json")).unwrap();
    let held = client.typed().payments(Some(PaymentStatus::Authorized)).all().await.unwrap();
    assert_eq!(held.iter().map(|payment| payment.amount.to_string()).collect::<Vec<_>>(), ["299.00 GBP"]);
    let chain = client.typed().chain(&held[0].chain_id).await.unwrap();
    assert_eq!(chain.edges[2].payment.as_ref().unwrap().status, PaymentStatus::Authorized);
}
