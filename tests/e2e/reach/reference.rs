//! The OpenAPI and AsyncAPI documents, against what the exchange really says.

use sep_engine::testing::{Patch as _, booking, dispute, need, offering};
use serde_json::{Value, json};

use crate::harness::{Answer, Exchange, http, python, route_list, run};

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

async fn document(exchange: &Exchange, name: &str) -> Answer {
    Answer::to(http().get(format!("{}/{name}", exchange.node.url))).await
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
