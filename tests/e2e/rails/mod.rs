//! The payment rails, each run by the real binary against a provider on loopback.

mod agent_payment;
mod card;
#[expect(dead_code, reason = "its `main` only reads the command line")]
#[path = "../../../examples/adapter.rs"]
mod example_adapter;
mod fake_bank;
pub(crate) mod fake_stripe;
mod localstripe;
mod open_banking;
mod protocol;

use std::ops::Deref;

use axum::Router;
use sep_engine::testing::{Patch as _, dispute, escalate, hybrid, pounds, rule};
use serde_json::{Value, json};

use crate::harness::{Exchange, Node, eventually, run, sep};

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
        register(self, participant, self.rail, account).await;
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
    register(exchange, "c", "card", json!({"customer": "cus_c", "payment_method": "pm_good"})).await;
    register(exchange, "d", "card", json!({"account": fake_stripe::PAYEE})).await;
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
    let arguments = ["adapter", rail, "--config", "settings.json", "--as", "adapter.json", "--nats", nats];
    Node::run(exchange.folder(), &arguments).await.unwrap()
}

fn on_rail(rail: &str) -> Value {
    hybrid().with("/edges/2/settlement/protocol", format!("{rail}/1.0"))
}

async fn register(exchange: &Exchange, participant: &str, rail: &str, account: Value) {
    let name = format!("admin-{}", sep_events::id::MessageId::random());
    let admin = exchange.enrol(participant, &name, json!({"scopes": ["sep:admin"]})).await;
    admin.put(&format!("/participants/{participant}/accounts/{rail}"), account).await.ok();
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
        self["c"].send(dispute("pay")).await.ok();
        self["c"].send(escalate("pay")).await.ok();
        let arbiter = self.enrol("adapter", "arbiter", json!({"scopes": ["sep:arbitrate"]})).await;
        arbiter
            .send(rule("pay", "delivery_stands").with("/refund", json!({"amount": pounds(value)})))
            .await
            .ok();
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
