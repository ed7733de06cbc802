//! TLS, headers, and clients that are too slow or too large.

use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use reqwest::tls::Version;
use reqwest::{Certificate, Client, ClientBuilder, Identity, Method};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt as _, AsyncWriteExt as _};
use tokio::net::TcpStream;

use super::{GRANT, base64};
use crate::harness::{Exchange, Nats, Node, PATIENCE, Reply, eventually, http, run, sep};

/// Writes `ca.pem`, and for each name a certificate for loopback in `NAME.pem` with its `NAME.key`.
fn certify(folder: &Path, names: &[&str]) {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(rcgen::DnType::CommonName, "An authority");
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    std::fs::write(folder.join("ca.pem"), authority.pem()).unwrap();
    for name in names {
        let key = KeyPair::generate().unwrap();
        let certificate =
            CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &authority).unwrap();
        std::fs::write(folder.join(format!("{name}.pem")), certificate.pem()).unwrap();
        std::fs::write(folder.join(format!("{name}.key")), key.serialize_pem()).unwrap();
    }
}

fn trusting(folder: &Path, identity: Option<&str>) -> ClientBuilder {
    let read = |name: String| std::fs::read(folder.join(name)).unwrap();
    let client = Client::builder()
        .no_proxy()
        .tls_certs_only([Certificate::from_pem(&read("ca.pem".to_owned())).unwrap()]);
    let identity = identity.map(|name| {
        Identity::from_pem(&[read(format!("{name}.pem")), read(format!("{name}.key"))].concat()).unwrap()
    });
    identity.into_iter().fold(client, ClientBuilder::identity)
}

#[tokio::test]
async fn a_renewed_certificate_is_served_without_a_restart_and_half_a_renewal_is_not() {
    let (folder, renewed) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let (folder, renewed) = (folder.path(), renewed.path());
    certify(folder, &["server"]);
    certify(renewed, &["server"]);
    let node = Node::start(folder, &["--tls-cert", "server.pem", "--tls-key", "server.key"]).await.unwrap();
    let health = async |authority| {
        Reply::to(trusting(authority, None).build().unwrap().get(format!("{}/health", node.url))).await.status
    };
    let renew = |name| std::fs::rename(renewed.join(name), folder.join(name)).unwrap();

    renew("server.pem");
    let log = || std::fs::read_to_string(folder.join("serve.log")).unwrap();
    eventually("the old key is found not to fit", async || log().contains("the old TLS files stay in use"))
        .await;
    assert_eq!([health(folder).await, health(renewed).await], [200, 0]);
    renew("server.key");
    eventually("the new certificate is served", async || health(renewed).await == 200).await;
}

#[tokio::test]
async fn https_is_tls_1_3_alone_and_a_client_certificate_binds_its_token() {
    let folder = TempDir::new().unwrap();
    let folder = folder.path();
    certify(folder, &["server", "agent", "other"]);
    let options = ["--tls-cert", "server.pem", "--tls-key", "server.key", "--tls-client-ca", "ca.pem"];
    let node = Node::start(folder, &options).await.unwrap();
    let health = async |client: ClientBuilder| {
        Reply::to(client.build().unwrap().get(format!("{}/health", node.url))).await.status
    };
    assert_eq!(health(trusting(folder, None)).await, 200);
    assert_eq!(health(trusting(folder, None).tls_version_max(Version::TLS_1_2)).await, 0);
    assert_eq!(Reply::to(http().get(format!("http://{}/health", node.address()))).await.status, 0);

    for command in [
        "enrol participant a",
        "enrol agent a bot --scopes confirm",
        "rotate agent:bot@a --certificate agent.pem",
    ] {
        run(sep(folder).args(command.split(' ')).env("SEP_URL", &node.url).env("SSL_CERT_FILE", "ca.pem"))
            .await
            .succeeded();
    }
    let [agent, other, nobody] =
        [Some("agent"), Some("other"), None].map(|name| trusting(folder, name).build().unwrap());
    let log_in = async |client: &Client| {
        Reply::to(
            client.post(format!("{}/oauth/token", node.url)).form(&[GRANT, ("client_id", "agent:bot@a")]),
        )
        .await
    };
    let granted = log_in(&agent).await.ok();
    let read = async |client: &Client| {
        Reply::to(
            client
                .get(format!("{}/api/v1/chains", node.url))
                .bearer_auth(granted["access_token"].as_str().unwrap()),
        )
        .await
    };
    read(&agent).await.ok();
    for client in [&other, &nobody] {
        log_in(client).await.refused(401, "invalid_client", "wrong");
        read(client).await.refused(401, "auth_invalid_token", "certificate");
    }
}

/// The settings of a NATS server in operator mode, and the `.creds` file of its one user.
fn nats_accounts() -> (String, String) {
    let [operator, system, account, user] = [
        nkeys::KeyPair::new_operator,
        nkeys::KeyPair::new_account,
        nkeys::KeyPair::new_account,
        nkeys::KeyPair::new_user,
    ]
    .map(|new| new());
    let issue = |issuer: &nkeys::KeyPair, subject: &nkeys::KeyPair, mut nats: Value| {
        nats["version"] = 2.into();
        let claims = json!({"iss": issuer.public_key(), "sub": subject.public_key(), "iat": 1, "jti": "1", "nats": nats});
        let text =
            format!("{}.{}", base64(r#"{"typ":"JWT","alg":"ed25519-nkey"}"#), base64(claims.to_string()));
        format!("{text}.{}", base64(issuer.sign(text.as_bytes()).unwrap()))
    };
    let limits = json!({"subs": -1, "data": -1, "payload": -1, "conn": -1, "imports": -1, "exports": -1, "wildcards": true});
    let mut with_jetstream = limits.clone();
    with_jetstream["disk_storage"] = (-1).into();
    let settings = format!(
        "operator: \"{}\"\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{\n{1}: \"{}\"\n{}: \"{}\"\n}}",
        issue(&operator, &operator, json!({"type": "operator"})),
        system.public_key(),
        issue(&operator, &system, json!({"type": "account", "limits": limits})),
        account.public_key(),
        issue(&operator, &account, json!({"type": "account", "limits": with_jetstream})),
    );
    let boxed =
        |name: &str, text: String| format!("-----BEGIN {name}-----\r\n{text}\r\n------END {name}------\r\n");
    let jwt = issue(&account, &user, json!({"type": "user", "subs": -1, "data": -1, "payload": -1}));
    (settings, boxed("NATS USER JWT", jwt) + &boxed("USER NKEY SEED", user.seed().unwrap()))
}

#[tokio::test]
async fn nats_is_reached_over_mutual_tls_with_a_credentials_file() {
    let folder = TempDir::new().unwrap();
    let (at, (accounts, credentials)) = (folder.path().display(), nats_accounts());
    certify(folder.path(), &["nats", "node"]);
    std::fs::write(folder.path().join("node.creds"), credentials).unwrap();
    let tls = format!(
        r#"tls {{ cert_file: "{at}/nats.pem", key_file: "{at}/nats.key", ca_file: "{at}/ca.pem", verify: true }}"#
    );
    let (secured, plain) = (Nats::start_with(&format!("{accounts}\n{tls}")).await, Nats::start().await);

    let options = [
        "--nats-ca",
        "ca.pem",
        "--nats-cert",
        "node.pem",
        "--nats-key",
        "node.key",
        "--nats-creds",
        "node.creds",
    ];
    let start = async |url: &str, options: &[&str]| {
        let folder = TempDir::new_in(folder.path()).unwrap();
        let options: Vec<_> = options
            .iter()
            .map(|word| if word.starts_with("--") { (*word).to_owned() } else { format!("../{word}") })
            .collect();
        let options: Vec<_> = ["--nats", url].into_iter().chain(options.iter().map(String::as_str)).collect();
        Node::start(folder.path(), &options).await.map(drop)
    };
    let (anonymous, untrusting, in_the_clear) = tokio::join!(
        start(&secured.url, &options[..6]),
        start(&secured.url, &options[2..]),
        start(&plain.url, &options[..2])
    );
    for refused in [anonymous, untrusting, in_the_clear] {
        refused.unwrap_err().failed_with("cannot connect to NATS");
    }
    start(&secured.url, &options).await.unwrap();
}

#[tokio::test]
async fn every_answer_has_security_headers_and_only_listed_origins_may_call() {
    let exchange = Exchange::start_with(&["--cors-origin", "https://app.example"]).await;
    for path in ["/health", "/nowhere", "/api/v1/chains", "/login"] {
        let answer = Reply::to(http().get(format!("{}{path}", exchange.node.url))).await;
        assert_eq!(
            ["strict-transport-security", "x-content-type-options", "x-frame-options", "cache-control"]
                .map(|name| answer.header(name)),
            ["max-age=63072000; includeSubDomains", "nosniff", "DENY", "no-store"]
        );
        assert!(answer.header("content-security-policy").starts_with("default-src 'none'"));
    }
    for (origin, is_allowed) in
        [("https://app.example", true), ("https://app.example.evil.example", false), ("null", false)]
    {
        let asked = exchange["a"].request(Method::OPTIONS, "/messages").header("origin", origin);
        let headers = Reply::to(asked.header("access-control-request-method", "POST")).await.headers;
        assert_eq!(headers.contains_key("access-control-allow-origin"), is_allowed, "{origin}");
        assert!(!headers.contains_key("access-control-allow-credentials"));
    }
}

#[tokio::test]
async fn a_client_that_stalls_or_sends_endless_headers_is_cut_off() {
    let folder = TempDir::new().unwrap();
    let node = Node::start(folder.path(), &["--sandbox"]).await.unwrap();
    let answer_to = async |text: String| {
        let (mut stream, mut answer) = (TcpStream::connect(node.address()).await.unwrap(), Vec::new());
        let _ = stream.write_all(text.as_bytes()).await;
        // A reset, after the answer, is a close too.
        let _ =
            tokio::time::timeout(PATIENCE, stream.read_to_end(&mut answer)).await.expect("the node hangs up");
        String::from_utf8(answer).unwrap()
    };
    let (silent, half_a_head, half_a_body, endless) = tokio::join!(
        answer_to(String::new()),
        answer_to("GET /health HTTP/1.1\r\nHost".to_owned()),
        answer_to("POST /oauth/token HTTP/1.1\r\nContent-Length: 9\r\n\r\ngrant".to_owned()),
        answer_to(format!("GET /health HTTP/1.1\r\nX: {}", "x".repeat(70_000))),
    );
    assert!(!silent.contains("200") && !half_a_head.contains("200"));
    assert!(half_a_body.contains("within 30 seconds"), "{half_a_body}");
    assert!(endless.starts_with("HTTP/1.1 431"), "{endless}");
}

#[tokio::test]
async fn a_refusal_that_comes_before_the_body_leaves_the_connection_usable() {
    let folder = TempDir::new().unwrap();
    let node = Node::start(folder.path(), &["--sandbox"]).await.unwrap();
    let mut stream = TcpStream::connect(node.address()).await.unwrap();
    let too_large = " ".repeat(8 << 20);
    let (over_the_limit, rest) = too_large.split_at(2 << 20);

    for (path, early, late, status) in [
        ("/mcp", "", "{}", 401),
        ("/api/v1/offerings", "{", "}", 401),
        ("/nowhere", "", &too_large, 404),
        ("/oauth/token", over_the_limit, rest, 400),
        ("/mcp", "{}", "", 401),
    ] {
        let head = format!("POST {path} HTTP/1.1\r\nContent-Length: {}\r\n\r\n", early.len() + late.len());
        stream.write_all((head + early).as_bytes()).await.unwrap();
        let answer = json_answer(&mut stream).await;
        assert!(answer.starts_with(&format!("HTTP/1.1 {status}")), "{answer}");
        stream.write_all(late.as_bytes()).await.unwrap();
    }

    // Python's urllib asks for a close, and reads nothing until it has sent everything.
    let head = "POST /oauth/token HTTP/1.1\r\nConnection: close\r\nContent-Length: 8388608\r\n\r\n";
    stream.write_all([head, &too_large].concat().as_bytes()).await.unwrap();
    assert!(json_answer(&mut stream).await.starts_with("HTTP/1.1 400"));
}

/// The head and body of the next answer.
async fn json_answer(stream: &mut TcpStream) -> String {
    let mut answer = String::new();
    while !(answer.contains("\r\n\r\n") && answer.ends_with('}')) {
        let byte = tokio::time::timeout(PATIENCE, stream.read_u8()).await.unwrap();
        answer.push(byte.expect("the connection stays open").into());
    }
    answer
}
