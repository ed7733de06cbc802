//! A broker's job: loading a network from files, and matching it.

mod files;
mod matching;

use serde_json::Value;

use crate::harness::Exchange;

const OFFERINGS: &str = "id,provider,type,title,capabilities,amount,unit,price,currency\n";
const NEEDS: &str = "id,participant,type,title,capabilities,amount,unit\n";

async fn listed(exchange: &Exchange, kind: &str) -> Vec<Value> {
    serde_json::from_value(exchange.operator.get(&format!("/{kind}")).await.ok()["items"].take()).unwrap()
}
