//! The official MCP conformance suite. It was written for SDKs' own test servers, so many of its checks call tools
//! with names such as `test_simple_text`. Every other check must pass.

use std::collections::BTreeSet;
use std::path::Path;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::response::Response;
use serde_json::Value;
use tokio::net::TcpListener;

use crate::harness::{Agent, Exchange, PATIENCE, files, http, node_program, run, run_within};

const SUITE: &str = "@modelcontextprotocol/conformance@0.2.0-alpha.12";
/// What the suite says when it misses one of its own tools, prompts or resources.
const NO_FIXTURE: [&str; 3] =
    ["there is no such", "Not testable: server", "'json_schema_2020_12_tool' not found"];
/// Scenarios for optional parts that the server does not declare.
const UNDECLARED: [&str; 8] = [
    "completion-",
    "logging-",
    "tools-call-with-logging",
    "resources-subscribe",
    "resources-unsubscribe",
    "tasks-",
    "input-required-result-multi-round",
    "input-required-result-tampered-state",
];
const IN_BOTH: [&str; 4] = ["tools-list", "resources-list", "prompts-list", "dns-rebinding-protection"];

/// The suite can send no token, so this relay adds one and changes nothing else.
fn relay_as(agent: &Agent, listener: TcpListener) {
    let (url, token) = (agent.url.clone(), agent.token.clone());
    let pass_on = async move |request: Request| {
        let (parts, body) = request.into_parts();
        let request = http().request(parts.method, format!("{url}{}", parts.uri)).headers(parts.headers);
        let answer =
            request.bearer_auth(&token).body(to_bytes(body, 1 << 20).await.unwrap()).send().await.unwrap();
        Response::from(answer).map(Body::new)
    };
    tokio::spawn(axum::serve(listener, Router::new().fallback(pass_on)).into_future());
}

/// Returns the folders of the scenarios that passed whole. It fails on a check that has no excuse.
fn passed(results: &Path) -> BTreeSet<String> {
    let scenario = |file: &Path| {
        let name = file.parent()?.file_name()?.to_str()?.strip_prefix("server-")?.to_owned();
        let checks: Vec<Value> = serde_json::from_slice(&std::fs::read(file).unwrap()).unwrap();
        let failed: Vec<_> = checks.iter().filter(|check| check["status"] == "FAILURE").collect();
        for check in failed.iter().filter(|_| !UNDECLARED.iter().any(|start| name.starts_with(start))) {
            let problem = check["errorMessage"].as_str().unwrap_or_default();
            assert!(NO_FIXTURE.iter().any(|words| problem.contains(words)), "{name}: {check}");
        }
        failed.is_empty().then_some(name)
    };
    files(results, "checks.json").iter().filter_map(|file| scenario(file)).collect()
}

#[tokio::test]
async fn the_server_passes_every_check_that_needs_no_tool_of_the_suites_own() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let relay = format!("http://{}", listener.local_addr().unwrap());
    let exchange = Exchange::start_with(&["--public-url", &relay]).await;
    relay_as(&exchange["broker"], listener);

    for (revision, own) in [
        ("2025-11-25", &["server-initialize", "ping"][..]),
        ("2026-07-28", &["caching", "http-header-validation", "sep-2164-resource-not-found"]),
    ] {
        let (mut suite, results) = (node_program(SUITE, "conformance"), exchange.folder().join(revision));
        suite
            .args(["server", "--url", &format!("{relay}/mcp"), "--requirements", revision, "-o"])
            .arg(&results);
        let outcome = run_within(PATIENCE * 3, &mut suite).await;
        assert!(results.exists(), "{outcome:?}");
        let passed = passed(&results);
        for scenario in IN_BOTH.iter().chain(own) {
            assert!(passed.iter().any(|name| name.starts_with(scenario)), "{scenario} is not in {passed:?}");
        }
    }
    let metadata = ["authorization", "--url", &relay, "--scenario", "authorization-server-metadata-endpoint"];
    assert!(
        run(node_program(SUITE, "conformance").args(metadata))
            .await
            .succeeded()
            .contains("0 failed, 0 warnings")
    );
}
