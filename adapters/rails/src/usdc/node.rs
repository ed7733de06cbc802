//! A client of an Ethereum node's JSON-RPC.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use super::abi::{Address, Bytes, Call, Word};
use crate::http::{Endpoint, Response};
use crate::job::Stop;

pub(super) struct Node {
    url: Endpoint,
    http: reqwest::Client,
}

/// The block whose state is read.
#[derive(Clone, Copy)]
pub(super) enum At {
    Block(u64),
    Latest,
    /// The latest block, and then the transactions that wait for one.
    Pending,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Block {
    #[serde(deserialize_with = "quantity")]
    pub number: u64,
    #[serde(deserialize_with = "quantity")]
    pub timestamp: u64,
    #[serde(deserialize_with = "quantity")]
    pub base_fee_per_gas: u128,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Receipt {
    #[serde(deserialize_with = "quantity")]
    pub block_number: u64,
    #[serde(deserialize_with = "quantity")]
    status: u64,
    pub logs: Vec<Log>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Log {
    pub address: Address,
    pub topics: Vec<Word>,
    pub data: Bytes,
    pub transaction_hash: Word,
}

/// An error from the node. Its message may name addresses or the node's own secrets, so it stays out of events.
#[derive(Debug, Deserialize)]
pub(super) struct Refusal {
    code: i64,
    pub message: String,
}

#[derive(Deserialize)]
struct Quantity(#[serde(deserialize_with = "quantity")] u128);

fn quantity<'de, D: Deserializer<'de>, T: TryFrom<u128>>(deserializer: D) -> Result<T, D::Error> {
    let text = String::deserialize(deserializer)?;
    let number = text.strip_prefix("0x").and_then(|digits| u128::from_str_radix(digits, 16).ok());
    number.and_then(|number| number.try_into().ok()).ok_or_else(|| serde::de::Error::custom("not a quantity"))
}

fn unreadable(method: &str) -> Stop {
    Stop::unknown(format_args!("the node's answer to {method} cannot be read"))
}

impl At {
    fn tag(self) -> String {
        match self {
            Self::Block(number) => format!("{number:#x}"),
            Self::Latest => "latest".to_owned(),
            Self::Pending => "pending".to_owned(),
        }
    }
}

impl Receipt {
    pub(super) fn has_succeeded(&self) -> bool {
        self.status == 1
    }
}

impl Refusal {
    fn is_revert(&self) -> bool {
        self.code == 3 || self.message.contains("revert")
    }

    fn into_stop(self, method: &str) -> Stop {
        tracing::debug!("the node refused {method}: {:.200}", self.message.escape_debug().to_string());
        Stop::unknown(format_args!("the node refused {method} with the code {}", self.code))
    }
}

impl Node {
    pub(super) fn new(url: Endpoint) -> reqwest::Result<Self> {
        Ok(Self { http: url.client().build()?, url })
    }

    pub(super) async fn chain_id(&self) -> Result<u64, Stop> {
        self.number("eth_chainId", json!([])).await
    }

    pub(super) async fn latest(&self) -> Result<Block, Stop> {
        self.ask("eth_getBlockByNumber", json!(["latest", false])).await
    }

    /// Returns the last block that has been posted to Ethereum. The sequencer can no longer change it.
    pub(super) async fn safe(&self) -> Result<Block, Stop> {
        self.ask("eth_getBlockByNumber", json!(["safe", false])).await
    }

    pub(super) async fn read(&self, call: &Call, at: At) -> Result<Vec<Word>, Stop> {
        Ok(self.ask::<Bytes>("eth_call", json!([call, at.tag()])).await?.words())
    }

    pub(super) async fn read_flag(&self, call: &Call, at: At) -> Result<bool, Stop> {
        self.read(call, at).await?.first().map(|word| !word.is_zero()).ok_or_else(|| unreadable("eth_call"))
    }

    pub(super) async fn has_code(&self, address: Address) -> Result<bool, Stop> {
        Ok(!self.ask::<Bytes>("eth_getCode", json!([address, "latest"])).await?.0.is_empty())
    }

    pub(super) async fn balance(&self, address: Address) -> Result<u128, Stop> {
        self.number("eth_getBalance", json!([address, "latest"])).await
    }

    pub(super) async fn next_nonce(&self, address: Address, at: At) -> Result<u64, Stop> {
        self.number("eth_getTransactionCount", json!([address, at.tag()])).await
    }

    pub(super) async fn tip(&self) -> Result<u128, Stop> {
        self.number("eth_maxPriorityFeePerGas", json!([])).await
    }

    /// Returns the gas that `call` needs, or the contract's refusal.
    pub(super) async fn estimate(&self, from: Address, call: &Call) -> Result<Result<u64, Refusal>, Stop> {
        let method = "eth_estimateGas";
        let transaction = json!({"from": from, "to": call.to, "data": call.data});
        match self.try_asking(method, json!([transaction, "latest"])).await? {
            Ok(Quantity(gas)) => Ok(Ok(gas.try_into().unwrap_or(u64::MAX))),
            Err(refusal) if refusal.is_revert() => Ok(Err(refusal)),
            Err(refusal) => Err(refusal.into_stop(method)),
        }
    }

    /// Offers a signed transaction. A refusal proves nothing, because the node may have the transaction already.
    pub(super) async fn broadcast(&self, signed: &Bytes) -> Result<Option<Refusal>, Stop> {
        Ok(self.try_asking::<Word>("eth_sendRawTransaction", json!([signed])).await?.err())
    }

    pub(super) async fn receipt(&self, transaction: Word) -> Result<Option<Receipt>, Stop> {
        self.ask("eth_getTransactionReceipt", json!([transaction])).await
    }

    pub(super) async fn logs(
        &self,
        of: Address,
        topics: &[Word],
        from: u64,
        to: u64,
    ) -> Result<Vec<Log>, Stop> {
        let [from, to] = [from, to].map(|number| At::Block(number).tag());
        self.ask("eth_getLogs", json!([{"address": of, "topics": topics, "fromBlock": from, "toBlock": to}]))
            .await
    }

    async fn number<T: TryFrom<u128>>(&self, method: &str, params: Value) -> Result<T, Stop> {
        self.ask::<Quantity>(method, params).await?.0.try_into().map_err(|_| unreadable(method))
    }

    async fn ask<T: DeserializeOwned>(&self, method: &str, params: Value) -> Result<T, Stop> {
        self.try_asking(method, params).await?.map_err(|refusal| refusal.into_stop(method))
    }

    async fn try_asking<T: DeserializeOwned>(
        &self,
        method: &str,
        params: Value,
    ) -> Result<Result<T, Refusal>, Stop> {
        #[derive(Deserialize)]
        struct Reply {
            #[serde(default)]
            result: Value,
            error: Option<Refusal>,
        }
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        match Response::to(self.http.post(self.url.0.clone()).json(&request)).await?.success()? {
            Reply { error: Some(refusal), .. } => Ok(Err(refusal)),
            Reply { result, .. } => T::deserialize(result).map(Ok).map_err(|_| unreadable(method)),
        }
    }
}
