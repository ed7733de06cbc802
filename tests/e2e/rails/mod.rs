//! The payment rails, each run by the real binary against a provider on loopback.

mod agent_payment;
mod card;
mod card_accounts;
mod card_authentication;
mod card_reversals;
#[expect(dead_code, reason = "its `main` only reads the command line")]
#[path = "../../../examples/adapter.rs"]
mod example_adapter;
mod fake_bank;
pub(crate) mod fake_stripe;
mod localstripe;
mod open_banking;
mod protocol;
pub(crate) mod schemas;
mod settings;
mod usdc;

use std::ops::Deref;

use axum::Router;
use sep_engine::testing::{Patch as _, dispute, escalate, hybrid, pounds, rule, signal};
use serde_json::{Value, json};

use crate::harness::{Exchange, Node, Outcome, Reply, eventually, run, sep};

/// An exchange, with `sep adapter` running beside it. The hybrid chain's payer is `c`, and its payee `d`.
struct Rig {
    exchange: Exchange,
    adapter: Node,
    rail: &'static str,
}

impl Rig {
    async fn start(rail: &'static str, capabilities: &str, settings: &Value) -> Self {
        let exchange = Exchange::start().await;
        prepare_adapter(&exchange, rail, capabilities, settings).await;
        Self { adapter: start_adapter(&exchange, rail, &exchange.nats.url).await, exchange, rail }
    }

    async fn restart_adapter(&mut self) {
        self.adapter.kill().await;
        self.adapter = start_adapter(&self.exchange, self.rail, &self.nats.url).await;
    }

    async fn register(&self, participant: &str, account: Value) {
        register(self, participant, self.rail, account).await.ok();
    }

    async fn refuses_account(&self, participant: &str, account: Value, cause: &str) {
        register(self, participant, self.rail, account).await.refused(400, "invalid_format", cause);
    }

    async fn refuses_amount(&self, value: &str, currency: &str, cause: &str) {
        let proposal = on_rail(self.rail)
            .with("/edges/2/settlement/amount", json!({"value": value, "currency": currency}));
        self["broker"].send(proposal).await.refused(400, "invalid_format", cause);
    }

    async fn commit(&self) {
        self.exchange.commit(on_rail(self.rail), "abcd").await;
    }
}

impl Deref for Rig {
    type Target = Exchange;

    fn deref(&self) -> &Exchange {
        &self.exchange
    }
}

/// A card adapter that reaches NATS at `nats`, and a Stripe at which `c` can pay `d`.
pub(crate) async fn card_adapter(exchange: &Exchange, nats: &str) -> (fake_stripe::FakeStripe, Node) {
    let (stripe, url) = fake_stripe::FakeStripe::start().await;
    prepare_adapter(
        exchange,
        "card",
        "hold,refund,status",
        &json!({"listen": "127.0.0.1:0", "stripe": {"api_url": url, "secret_key": fake_stripe::KEY}}),
    )
    .await;
    register(exchange, "c", "card", json!({"customer": "cus_c", "payment_method": "pm_good"})).await.ok();
    register(exchange, "d", "card", json!({"account": fake_stripe::PAYEE})).await.ok();
    (stripe, start_adapter(exchange, "card", nats).await)
}

async fn prepare_adapter(exchange: &Exchange, rail: &str, capabilities: &str, settings: &Value) {
    let enrol = format!("enrol agent adapter {rail} --scopes settle --rails {rail} --out adapter.json");
    run(sep(exchange.folder())
        .args(enrol.split(' '))
        .args(["--capabilities", capabilities])
        .env("SEP_URL", &exchange.node.url))
    .await
    .succeeded();
    exchange.write("settings.json", settings.to_string());
}

async fn start_adapter(exchange: &Exchange, rail: &str, nats: &str) -> Node {
    try_adapter(exchange, rail, nats).await.unwrap()
}

async fn try_adapter(exchange: &Exchange, rail: &str, nats: &str) -> Result<Node, Outcome> {
    let arguments = ["adapter", rail, "--config", "settings.json", "--as", "adapter.json", "--nats", nats];
    Node::run(exchange.folder(), &arguments).await
}

fn on_rail(rail: &str) -> Value {
    hybrid().with("/edges/2/settlement/protocol", format!("{rail}/1.0"))
}

async fn register(exchange: &Exchange, participant: &str, rail: &str, account: Value) -> Reply {
    let name = format!("admin-{}", sep_events::id::MessageId::random());
    let admin = exchange.enrol(participant, &name, json!({"scopes": ["sep:admin"]})).await;
    admin.put(&format!("/participants/{participant}/accounts/{rail}"), account).await
}

const PAYMENT: &str = "/payments/chain-1/pay";

impl Exchange {
    async fn payment(&self) -> Value {
        self.operator.get(PAYMENT).await.ok()
    }

    /// Waits for a status, with no operation awaited unless the payer is.
    async fn until_payment_is(&self, status: &str) -> Value {
        let is_there = |payment: Value| {
            payment["status"] == status && (payment["awaiting"].is_null() || status == "requires_action")
        };
        eventually(&format!("the payment is {status}"), async || is_there(self.payment().await)).await;
        self.payment().await
    }

    async fn earn(&self) {
        for edge in ["ab", "bc", "da"] {
            self.satisfy(edge).await;
        }
    }

    async fn order_refund(&self, value: &str) {
        self.order_refund_of(pounds(value)).await;
    }

    async fn order_refund_of(&self, amount: Value) {
        self["c"].send(dispute("pay")).await.ok();
        self["c"].send(escalate("pay")).await.ok();
        let arbiter = self.enrol("adapter", "arbiter", json!({"scopes": ["sep:arbitrate"]})).await;
        arbiter.send(rule("pay", "delivery_stands").with("/refund", json!({"amount": amount}))).await.ok();
    }

    /// Earns the payment, and has the payer close the chain.
    async fn complete(&self) {
        self.earn().await;
        self.until_payment_is("captured").await;
        self["c"].send(signal("pay", "satisfied")).await.ok();
        self.until("/status", "completed").await;
    }

    async fn count(&self, kind: &str) -> usize {
        self.log().await.iter().filter(|event| event["type"] == kind).count()
    }

    async fn act(&self, action: &str) {
        self.operator.post(&format!("{PAYMENT}/{action}"), "").await.ok();
    }

    async fn note_for_payer(&self) -> Value {
        self["c"].get(&format!("{PAYMENT}/notes/adapter")).await.ok()
    }
}

/// Serves on a free loopback port until the test ends, and returns the URL.
async fn serve(routes: Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, routes).into_future());
    url
}
