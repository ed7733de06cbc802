//! The USDC contract, and its transfers by signature (EIP-3009).

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::abi::{Address, Bytes, Call, Word, hash_words, keccak};
use super::node::{At, Node};
use crate::job::Stop;

pub(super) const DECIMALS: u32 = 6;
/// The version in the token's EIP-712 domain.
pub(super) const VERSION: &str = "2";

pub(super) struct Token {
    pub address: Address,
    pub name: &'static str,
    pub chain_id: u64,
}

/// A transfer that anyone can make once `from` has signed it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Transfer {
    pub from: Address,
    pub to: Address,
    pub value: u64,
    pub valid_before: u64,
    pub nonce: Word,
}

impl Token {
    /// Returns whether the contract at this address takes signatures for the domain that we name to signers.
    pub(super) async fn is_deployed(&self, node: &Node) -> Result<bool, Stop> {
        let domain = hash_words([
            keccak("EIP712Domain(string name,string version,uint256 chainId,address verifyingContract)"),
            keccak(self.name),
            keccak(VERSION),
            self.chain_id.into(),
            self.address.into(),
        ]);
        Ok(node.read(&Call::new(self.address, "DOMAIN_SEPARATOR()", &[]), At::Latest).await? == [domain])
    }

    pub(super) async fn is_paused(&self, node: &Node) -> Result<bool, Stop> {
        node.read_flag(&Call::new(self.address, "paused()", &[]), At::Latest).await
    }

    pub(super) async fn has_blocked(&self, node: &Node, who: Address) -> Result<bool, Stop> {
        node.read_flag(&Call::new(self.address, "isBlacklisted(address)", &[who.into()]), At::Latest).await
    }

    /// Returns whether the transfer's nonce is used up. Its signer may have cancelled it, or used it for another.
    pub(super) async fn is_spent(&self, node: &Node, transfer: &Transfer, at: At) -> Result<bool, Stop> {
        let arguments = [transfer.from.into(), transfer.nonce];
        node.read_flag(&Call::new(self.address, "authorizationState(address,bytes32)", &arguments), at).await
    }

    /// Finds the transaction that spent the nonce on this very transfer, in the blocks `from` to `to`.
    /// It fails if the node does not know how the nonce was spent.
    pub(super) async fn find(
        &self,
        node: &Node,
        transfer: &Transfer,
        from: u64,
        to: u64,
    ) -> Result<Option<Word>, Stop> {
        let topics =
            |event: &str| [keccak(format!("{event}(address,bytes32)")), transfer.from.into(), transfer.nonce];
        let (used, unknown) =
            (topics("AuthorizationUsed"), || Stop::unknown("the node has lost the refund's events"));
        let Some(hash) =
            node.logs(self.address, &used, from, to).await?.first().map(|log| log.transaction_hash)
        else {
            let cancellations = node.logs(self.address, &topics("AuthorizationCanceled"), from, to).await?;
            return cancellations.first().map(|_| None).ok_or_else(unknown);
        };
        let logs = node.receipt(hash).await?.ok_or_else(unknown)?.logs;
        // The token logs a transfer straight after the use of its nonce.
        let next =
            logs.iter().filter(|log| log.address == self.address).skip_while(|log| log.topics != used).nth(1);
        let moved = [keccak("Transfer(address,address,uint256)"), transfer.from.into(), transfer.to.into()];
        Ok(next
            .filter(|log| log.topics == moved && log.data.words() == [transfer.value.into()])
            .map(|_| hash))
    }

    pub(super) fn relay(&self, transfer: &Transfer, signature: &Bytes) -> Call {
        let Transfer { from, to, value, valid_before, nonce } = *transfer;
        Call::ending_in(
            self.address,
            "transferWithAuthorization(address,address,uint256,uint256,uint256,bytes32,bytes)",
            &[from.into(), to.into(), value.into(), Word::default(), valid_before.into(), nonce],
            signature,
        )
    }

    /// Returns what a wallet needs in order to sign `transfer`, in the form of `eth_signTypedData_v4`.
    pub(super) fn typed_data(&self, transfer: &Transfer) -> Value {
        let fields = |list: &str| {
            let pairs = list.split(',').filter_map(|field| field.split_once(' '));
            pairs.map(|(kind, name)| json!({"name": name, "type": kind})).collect::<Value>()
        };
        json!({
            "types": {
                "EIP712Domain": fields("string name,string version,uint256 chainId,address verifyingContract"),
                "TransferWithAuthorization":
                    fields("address from,address to,uint256 value,uint256 validAfter,uint256 validBefore,bytes32 nonce"),
            },
            "primaryType": "TransferWithAuthorization",
            "domain": {"name": self.name, "version": VERSION, "chainId": self.chain_id, "verifyingContract": self.address},
            "message": {
                "from": transfer.from,
                "to": transfer.to,
                "value": transfer.value.to_string(),
                "validAfter": "0",
                "validBefore": transfer.valid_before.to_string(),
                "nonce": transfer.nonce,
            },
        })
    }
}
