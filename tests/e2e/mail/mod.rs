//! Invitations and reminders, against a real SMTP server (aiosmtpd).

use std::process::Stdio;

use sep_engine::testing::{Patch as _, confirm, ring};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt as _, BufReader, Lines};
use tokio::process::{Child, ChildStdout};

use crate::harness::{Exchange, Node, PATIENCE, Person, Reply, eventually, free_port, http, python, sep};

const SAM: &str = "sam.private@example.com";
const SETTINGS: &str = "/console/settings";

struct MailServer {
    port: String,
    output: Lines<BufReader<ChildStdout>>,
    process: Child,
}

impl MailServer {
    async fn start(settings: Value) -> Self {
        let mut command = python(&["aiosmtpd==1.4.6"]);
        command.args(["-c", include_str!("server.py"), &settings.to_string()]);
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut output = BufReader::new(process.stdout.take().unwrap()).lines();
        Self { port: output.next_line().await.unwrap().unwrap(), output, process }
    }

    fn url(&self) -> String {
        format!("smtp://127.0.0.1:{}", self.port)
    }

    /// Waits for the next mail, which must be this one. So a test also fails if another mail came first.
    async fn expect(&mut self, to: &str, subject: &str) -> Value {
        let line = tokio::time::timeout(PATIENCE, self.output.next_line()).await.unwrap().unwrap().unwrap();
        let mail: Value = serde_json::from_str(&line).unwrap();
        assert_eq!((&mail["to"], &mail["headers"]["subject"]), (&json!([to]), &json!(subject)), "{mail}");
        mail
    }
}

fn options(url: &str) -> [&str; 6] {
    ["--smtp", url, "--mail-from", "Our exchange <sep@example.com>", "--remind-every", "1"]
}

fn link<'a>(mail: &'a Value, path: &str) -> &'a str {
    mail["text"].as_str().unwrap().lines().find(|line| line.contains(path)).unwrap()
}

async fn subscribed(
    exchange: &Exchange,
    server: &mut MailServer,
    participant: &str,
    address: &str,
) -> Person {
    let agent = exchange.enrol(participant, "person", json!({"scopes": ["sep:confirm"]})).await;
    let person = Person::logged_in(exchange, &agent.id).await;
    assert_eq!(person.submit(SETTINGS, &[("address", address)]).await.status, 303);
    server.expect(address, "You will get reminders here").await;
    person
}

async fn assert_nowhere(exchange: &mut Exchange, words: &[&str]) {
    let records =
        [exchange.operator.get("/events").await.text, exchange.operator.get("/security/log").await.text];
    let output = format!("{:?}", exchange.node.terminate().await);
    for text in records.iter().chain([&output]) {
        assert!(words.iter().all(|word| !text.contains(word)), "{text}");
    }
}

#[tokio::test]
async fn a_person_is_invited_told_of_their_turn_and_warned_once_on_two_nodes() {
    let mut server = MailServer::start(json!({"port": 0})).await;
    let mut exchange = Exchange::start_with(&options(&server.url())).await;
    let _other = exchange
        .another_node(&[&options(&server.url())[..], &["--public-url", &exchange.node.url]].concat())
        .await;
    let operator = Person::logged_in(&exchange, "agent:operator@sep-exchange").await;
    exchange.log_everyone_in().await;
    let proposal = ring().with("/chain_id", "secret-deal").with("/edges/0/offering_summary", "Secret words");
    exchange["broker"].send(proposal).await.ok();

    let form = [("participant", "b"), ("name", "sam"), ("role", "trader"), ("address", SAM)];
    for _click in 0..2 {
        assert!(operator.submit("/console/people", &form).await.text.contains("has been mailed"));
    }
    let invitation = server.expect(SAM, "Your invitation to the exchange").await;
    let sam = Person::accepting(&exchange, "agent:sam@b", link(&invitation, "/login/setup"))
        .await
        .with_session()
        .await;

    let reminder = server.expect(SAM, "Something waits for you").await;
    assert!(!reminder.to_string().to_lowercase().contains("secret"), "{reminder}");
    assert_eq!(reminder["headers"]["from"], "Our exchange <sep@example.com>");
    assert!(Reply::to(http().get(link(&reminder, "/login"))).await.text.contains(r#"value="sam@b""#));

    exchange.move_clock("2026-02-08T00:00:00Z").await;
    let warning = server.expect(SAM, "A deadline is near").await;
    let stop = link(&warning, "/reminders/stop");
    assert_eq!(warning["headers"]["list-unsubscribe"].as_str().unwrap().trim(), format!("<{stop}>"));

    // Neither opening the link nor a forged one stops anything.
    let is_subscribed = async || sam.visit(SETTINGS).await.text.contains(SAM);
    Reply::to(http().get(stop)).await.ok();
    Reply::to(http().post(stop.replace("ticket=", "ticket=0"))).await.ok();
    assert!(is_subscribed().await);
    Reply::to(http().post(stop).form(&[("List-Unsubscribe", "One-Click")])).await.ok();
    assert!(!is_subscribed().await && sam.visit("/console").await.text.contains("Get reminders by e-mail"));
    assert_nowhere(&mut exchange, &[SAM]).await;
}

#[tokio::test]
async fn a_reminder_outlasts_an_outage_of_the_mail_server_which_the_operator_sees() {
    let settings = json!({"port": free_port()});
    let mut server = MailServer::start(settings.clone()).await;
    let exchange = Exchange::start_with(&options(&server.url())).await;
    subscribed(&exchange, &mut server, "b", SAM).await;
    server.process.kill().await.unwrap();

    exchange["broker"].send(ring()).await.ok();
    let is_failing =
        async || exchange.operator.get("/../../metrics").await.text.contains(r#"{kind="mail_failing"} 1"#);
    eventually("the fault shows", is_failing).await;
    exchange["a"].send(confirm("a")).await.ok();

    let mut server = MailServer::start(settings).await;
    server.expect(SAM, "Something waits for you").await;
    eventually("the fault ends", async || !is_failing().await).await;
}

#[tokio::test]
async fn an_address_that_takes_no_mail_is_named_to_its_typist_alone() {
    let mut server = MailServer::start(json!({"port": 0})).await;
    let mut exchange = Exchange::start_with(&options(&server.url())).await;
    let person = subscribed(&exchange, &mut server, "b", SAM).await;
    for (typed, cause) in [
        ("nobody@example.com", "code 550"),
        ("kim@example.com\r\nBcc: lee@example.com", "expected one address"),
    ] {
        let page = person.submit(SETTINGS, &[("address", typed)]).await;
        assert!(page.status == 400 && page.text.contains(cause) && page.text.contains(typed), "{page:?}");
    }
    assert!(person.visit(SETTINGS).await.text.contains(SAM));

    // Whoever is invited in the person's place inherits nothing of theirs.
    assert!(!Person::logged_in(&exchange, &person.id).await.visit(SETTINGS).await.text.contains(SAM));
    assert_nowhere(&mut exchange, &[SAM, "nobody@", "kim@"]).await;
}

#[tokio::test]
async fn a_server_that_has_a_name_gets_mail_only_over_tls_that_is_trusted() {
    let mut exchange = Exchange::start().await;
    let person = Person::logged_in(&exchange, "agent:bot@b").await;
    let [ours, others] =
        [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    exchange.write("trusted.pem", ours.cert.pem());
    for (name, made) in [("ours.pem", &ours), ("others.pem", &others)] {
        exchange.write(name, made.cert.pem() + &made.signing_key.serialize_pem());
    }
    let tls = |kind, file: &str| json!({"port": 0, "tls": kind, "certificate": exchange.folder().join(file)});
    let cases = [
        (json!({"port": 0}), "smtp://sep:p%40ss%20word@", Some("STARTTLS")),
        (tls("starttls", "others.pem"), "smtp://sep:p%40ss%20word@", Some("certificate")),
        (tls("starttls", "ours.pem"), "smtp://sep:hunter2@", Some("code 535")),
        (tls("starttls", "ours.pem"), "smtp://sep:p%40ss%20word@", None),
        (tls("smtps", "ours.pem"), "smtps://", None),
    ];
    for (number, (settings, start, refusal)) in cases.into_iter().enumerate() {
        let mut server = MailServer::start(settings).await;
        exchange.write("smtp", format!("{start}localhost:{}\n", server.port));
        exchange.node.kill().await;
        let mut serve = sep(exchange.folder());
        serve.args([
            "serve",
            "--json",
            "--sandbox",
            "--nats",
            &exchange.nats.url,
            "--listen",
            exchange.node.address(),
        ]);
        serve.args(options("@smtp")).env("SSL_CERT_FILE", exchange.folder().join("trusted.pem"));
        exchange.node = Node::spawn(&mut serve, exchange.folder().join("mailing.log")).await.unwrap();

        let address = format!("sam{number}@example.com");
        let page = person.submit(SETTINGS, &[("address", &address)]).await;
        match refusal {
            Some(cause) => assert!(page.text.contains(cause) && !page.text.contains("hunter2"), "{page:?}"),
            None => drop(server.expect(&address, "You will get reminders here").await),
        }
    }
}
