//! The operator's key, and the transactions that it signs.

use alloy_rlp::{Encodable, encode_list};
use k256::ecdsa::SigningKey;
use serde::{Deserialize, Serialize};

use super::abi::{Address, Bytes, Call, keccak};

/// The first byte of an EIP-1559 transaction.
const DYNAMIC_FEE: u8 = 2;

pub(super) struct Wallet {
    key: SigningKey,
    pub address: Address,
    chain_id: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Transaction {
    pub call: Call,
    pub nonce: u64,
    pub gas: u64,
    /// The most that a unit of gas may cost, in wei. It includes the tip.
    pub max_fee: u128,
    pub tip: u128,
}

impl Wallet {
    pub(super) fn new(private_key: &str, chain_id: u64) -> Option<Self> {
        let bytes = hex::decode(private_key.trim().trim_start_matches("0x"))
            .ok()
            .filter(|bytes| bytes.len() == 32)?;
        let key = SigningKey::from_slice(&bytes).ok()?;
        let point = key.verifying_key().to_sec1_point(false);
        let address = Address(*keccak(point.as_bytes().get(1..)?).0.last_chunk()?);
        Some(Self { key, address, chain_id })
    }

    pub(super) fn sign(&self, transaction: &Transaction) -> Bytes {
        let Transaction { call, nonce, gas, max_fee, tip } = transaction;
        let (value, data, access_list) = (0_u8, call.data.0.as_slice(), Vec::<u8>::new());
        let fields: [&dyn Encodable; 9] =
            [&self.chain_id, nonce, tip, max_fee, gas, &call.to.0, &value, &data, &access_list];
        let (signature, recovery) = self.key.sign_prehash_recoverable(&keccak(typed(&fields)).0);
        let (r, s) = signature.split_bytes();
        let (parity, r, s) = (recovery.is_y_odd(), without_leading_zeros(&r), without_leading_zeros(&s));
        Bytes(typed(&[&fields[..], &[&parity, &r, &s]].concat()))
    }
}

fn typed(fields: &[&dyn Encodable]) -> Vec<u8> {
    let mut encoded = vec![DYNAMIC_FEE];
    encode_list::<_, dyn Encodable>(fields, &mut encoded);
    encoded
}

/// RLP writes a number without them, and nodes refuse any other form.
fn without_leading_zeros(mut number: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = number {
        number = rest;
    }
    number
}
