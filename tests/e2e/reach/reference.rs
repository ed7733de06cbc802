//! The OpenAPI and AsyncAPI documents, against what the exchange really says.

use std::collections::BTreeSet;

use sep_engine::testing::{
    CHAIN, MemoryLog, Patch as _, authority, booking, dispute, exchange_key, need, offering,
};
use sep_events::authority::Scope;
use sep_events::event::Succession;
use sep_events::json::Signed;
use sep_projections::{Database, Paging, Projector, Store};
use sep_sagas::steps::SagaView;
use serde_json::{Value, json};

use crate::harness::{Exchange, Reply, http, node_program, python, route_list, run};

const CHECKS: &str =
    "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance";
/// Real ids, so that there are real answers to check.
const SETTINGS: &str = r#"
[[operations]]
include-path-regex = "/chains/"
parameters = { id = "chain-1" }
[[operations]]
include-path-regex = "/payments/"
parameters = { chain = "chain-1", edge = "pay" }
[[operations]]
include-path-regex = "/(offerings)/"
include-method = "GET"
parameters = { id = "a-hours" }
[[operations]]
include-path-regex = "^(/agents|/api/v1/participants)/"
parameters = { id = "a" }
"#;

async fn document(exchange: &Exchange, name: &str) -> Reply {
    Reply::to(http().get(format!("{}/{name}", exchange.node.url))).await
}

#[tokio::test]
async fn schemathesis_finds_no_server_error_and_no_answer_outside_the_document() {
    let mut exchange = Exchange::start().await;
    exchange["a"].post("/offerings", offering("a", 20).to_string()).await.ok();
    exchange["b"].post("/needs", need("b").to_string()).await.ok();
    let hybrid = sep_engine::testing::hybrid().with("/edges/2/settlement/protocol", "sandbox/1.0");
    let edges = json!([booking(8)["edges"][0], hybrid["edges"][1], hybrid["edges"][2], hybrid["edges"][3]]);
    exchange.commit(hybrid.with("/edges", edges), "abcd").await;
    exchange.until("/status", "executing").await;
    exchange.satisfy("ab").await;
    exchange["b"].send(sep_engine::testing::start("bc")).await.ok();
    exchange["c"].send(dispute("bc")).await.ok();
    exchange["broker"].send(booking(1).with("/chain_id", "chain-2")).await.ok();
    exchange["a"]
        .post("/messages", exchange["a"].sign(sep_engine::testing::confirm("a").with("/chain_id", "chain-2")))
        .await
        .ok();
    let scopes = [
        "discover",
        "receive_proposals",
        "propose",
        "confirm",
        "execute",
        "dispute",
        "admin",
        "audit",
        "operate",
    ];
    let agent =
        exchange.enrol("a", "fuzzer", json!({"scopes": scopes.map(|scope| format!("sep:{scope}"))})).await;

    // With no sagas, no webhook that it invents is ever called.
    exchange.node.terminate().await;
    exchange.restart_with(&["--roles", "gateway,writer,projector"]).await.unwrap();
    exchange.write("schemathesis.toml", SETTINGS);
    let mut schemathesis = python(&["schemathesis==4.32.5"]);
    schemathesis.current_dir(exchange.folder()).args([
        "-m",
        "schemathesis.cli",
        "run",
        &format!("{}/openapi.json", agent.url),
    ]);
    schemathesis.args([
        "--checks",
        CHECKS,
        "--header",
        &format!("Authorization: Bearer {}", agent.token),
        "--seed",
        "1",
    ]);
    schemathesis.args([
        "--phases",
        "fuzzing",
        "--max-examples",
        &std::env::var("SEP_FUZZ_EXAMPLES").unwrap_or("8".to_owned()),
    ]);
    // A stream has no end, and the kill switch would stop the run.
    schemathesis.args([
        "--exclude-path-regex",
        "inbox/stream|participants/.*/suspend",
        "--suppress-health-check",
        "all",
    ]);
    let output = schemathesis.output().await.unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && report.contains("passed"),
        "{report}{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[tokio::test]
async fn every_api_route_is_described_and_shown() {
    let exchange = Exchange::start().await;
    let (openapi, page) =
        (document(&exchange, "openapi.json").await.ok(), document(&exchange, "docs").await.text);
    for (method, path) in route_list().into_iter().filter(|(_, path)| path.starts_with("/api/")) {
        assert!(
            openapi["paths"][path][method.to_lowercase()]["summary"].is_string() && page.contains(path),
            "{method} {path}"
        );
    }
    exchange.write("openapi.json", openapi.to_string());
    let mut validator = python(&["openapi-spec-validator==0.7.2"]);
    run(validator.args(["-m", "openapi_spec_validator", "openapi.json"]).current_dir(exchange.folder()))
        .await
        .succeeded();
}

#[tokio::test]
async fn redocly_finds_no_error_in_either_document() {
    let exchange = Exchange::start().await;
    for name in ["openapi.json", "asyncapi.json"] {
        exchange.write(name, document(&exchange, name).await.text);
        let mut redocly = node_program("@redocly/cli@2.83.0", "redocly");
        redocly.envs([("REDOCLY_TELEMETRY", "off"), ("REDOCLY_SUPPRESS_UPDATE_NOTICE", "true")]);
        let report =
            run(redocly.args(["lint", "--format", "json", name]).current_dir(exchange.folder())).await;
        let report: Value = serde_json::from_str(&report.succeeded()).unwrap();
        assert_eq!(report["totals"]["errors"], 0, "{name}: {report:#}");
    }
}

#[tokio::test]
async fn every_event_and_message_fits_its_channel() {
    let asyncapi = document(&Exchange::start().await, "asyncapi.json").await.ok();
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    compiler.add_resource("urn:asyncapi", asyncapi).unwrap();
    let mut check = |channel: &str, name: &str, value: &Value| {
        let schema = compiler
            .compile(&format!("urn:asyncapi#/channels/{channel}/messages/{name}/payload"), &mut schemas)
            .unwrap();
        schemas.validate(value, schema).unwrap_or_else(|error| panic!("{channel}: {error:#}"));
    };
    for recorded in crate::histories::histories().iter().flat_map(sep_engine::testing::Given::log) {
        let event: Value = serde_json::from_slice(&recorded.body).unwrap();
        check(&recorded.kind, "event", &event);
        if let Some(message) = event["data"].get("message") {
            check("messages", "message", message);
        }
    }
}

#[tokio::test]
async fn every_chain_saga_and_inbox_of_every_history_fits_its_schema() {
    let openapi = document(&Exchange::start().await, "openapi.json").await.ok();
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    compiler.add_resource("urn:openapi", openapi).unwrap();
    let mut check = |name: &str, value: Value| {
        let schema =
            compiler.compile(&format!("urn:openapi#/components/schemas/{name}"), &mut schemas).unwrap();
        schemas.validate(&value, schema).unwrap_or_else(|error| panic!("{name}: {error:#}\n{value:#}"));
    };
    let mut kinds = BTreeSet::new();
    for history in crate::histories::histories() {
        let folder = tempfile::TempDir::new().unwrap();
        let store = Store::open(Database::Sqlite(folder.path().join("tables"))).await.unwrap();
        let keys = Succession::starting_with(exchange_key().public_key());
        let projector = Projector::open(store.clone(), MemoryLog::holding(history.log()), keys).await;
        projector.unwrap().catch_up().await.unwrap();
        for who in ["a", "b", "c", "d", "broker"] {
            let viewer = authority(who, Scope::Confirm);
            for (sequence, message) in store.inbox(&viewer, Paging::default()).await.unwrap().items {
                let message = json!(Signed::new(&message, &exchange_key()));
                kinds.insert(message["message_type"].to_string());
                check("InboxItem", json!({"sequence": sequence, "message": message}));
            }
            if let Some(snapshot) = store.snapshot(&viewer, &CHAIN.parse().unwrap(), None).await.unwrap() {
                check("ChainView", json!(snapshot.view));
                check("SagaView", json!(SagaView::of(&snapshot.chain)));
            }
        }
    }
    assert!(kinds.len() > 12, "{kinds:?}");
}
