//! The `AuthCaptureEscrow` contract of the Commerce Payments Protocol.

use serde::{Deserialize, Serialize};

use super::abi::{Address, Bytes, Call, Word, hash_words, keccak};
use super::node::{At, Log, Node};
use crate::job::Stop;

const PAYMENT_INFO: &str = "PaymentInfo(address operator,address payer,address receiver,address token,\
    uint120 maxAmount,uint48 preApprovalExpiry,uint48 authorizationExpiry,uint48 refundExpiry,\
    uint16 minFeeBps,uint16 maxFeeBps,address feeReceiver,uint256 salt)";
const TUPLE: &str =
    "(address,address,address,address,uint120,uint48,uint48,uint48,uint16,uint16,address,uint256)";

sep_events::named_enum! {
    #[derive(Default)]
    pub(super) enum Version {
        #[default]
        V1_0 = "1.0",
        V1_1 = "1.1",
    }
}

pub(super) struct Escrow {
    pub address: Address,
    /// The contract that takes a payer's money on the strength of an EIP-3009 signature.
    pub collector: Address,
    pub version: Version,
    pub chain_id: u64,
}

/// The terms of one hold. Its fees are always zero, so the operator can send the money only to the receiver or
/// back to the payer.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct PaymentInfo {
    pub operator: Address,
    pub payer: Address,
    pub receiver: Address,
    pub token: Address,
    pub amount: u64,
    pub pre_approval_expiry: u64,
    pub authorization_expiry: u64,
    pub refund_expiry: u64,
    pub salt: Word,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum HoldState {
    Unused,
    Held,
    Captured,
    /// The operator has voided the hold, or the payer has reclaimed it after it expired.
    Released,
}

impl PaymentInfo {
    fn words(&self) -> [Word; 12] {
        let none = Word::default();
        [
            self.operator.into(),
            self.payer.into(),
            self.receiver.into(),
            self.token.into(),
            self.amount.into(),
            self.pre_approval_expiry.into(),
            self.authorization_expiry.into(),
            self.refund_expiry.into(),
            none,
            none,
            none,
            self.salt,
        ]
    }

    fn from_words(words: &[Word]) -> Option<Self> {
        let [operator, payer, receiver, token, amount, pre_approval, authorization, refund, _, _, _, salt] =
            *words.first_chunk()?;
        Some(Self {
            operator: operator.address()?,
            payer: payer.address()?,
            receiver: receiver.address()?,
            token: token.address()?,
            amount: amount.number()?,
            pre_approval_expiry: pre_approval.number()?,
            authorization_expiry: authorization.number()?,
            refund_expiry: refund.number()?,
            salt,
        })
    }
}

impl Escrow {
    /// Returns the name under which the escrow keeps a hold.
    pub(super) fn hash(&self, info: &PaymentInfo) -> Word {
        let inner = hash_words([keccak(PAYMENT_INFO)].into_iter().chain(info.words()));
        hash_words([self.chain_id.into(), self.address.into(), inner])
    }

    /// Returns the nonce that the payer signs. It binds the signature to every other term.
    pub(super) fn nonce(&self, info: &PaymentInfo) -> Word {
        self.hash(&PaymentInfo { payer: Address::default(), ..*info })
    }

    /// Returns whether the contract at this address names a hold as we do.
    pub(super) async fn is_deployed(&self, node: &Node) -> Result<bool, Stop> {
        let info = PaymentInfo::default();
        let call = Call::new(self.address, &format!("getHash({TUPLE})"), &info.words());
        Ok(node.has_code(self.collector).await? && node.read(&call, At::Latest).await? == [self.hash(&info)])
    }

    pub(super) async fn state(&self, node: &Node, info: &PaymentInfo, at: At) -> Result<HoldState, Stop> {
        let words =
            node.read(&Call::new(self.address, "paymentState(bytes32)", &[self.hash(info)]), at).await?;
        let [collected, capturable, refundable] = *words.as_slice() else {
            return Err(Stop::unknown("the node has no escrow at the address in the settings"));
        };
        Ok(match [collected, capturable, refundable].map(Word::is_zero) {
            [true, _, _] => HoldState::Unused,
            [_, false, _] => HoldState::Held,
            [_, _, false] => HoldState::Captured,
            _ => HoldState::Released,
        })
    }

    /// Reads the terms of the hold `hash` from the event that placed it, if that is among `logs`.
    pub(super) fn find_terms(&self, logs: &[Log], hash: Word) -> Option<PaymentInfo> {
        logs.iter()
            .filter_map(|log| PaymentInfo::from_words(&log.data.words()))
            .find(|info| self.hash(info) == hash)
    }

    pub(super) fn authorize(&self, info: &PaymentInfo, signature: &Bytes) -> Call {
        let arguments = [&info.words()[..], &[info.amount.into(), self.collector.into()]].concat();
        Call::ending_in(
            self.address,
            &format!("authorize({TUPLE},uint256,address,bytes)"),
            &arguments,
            signature,
        )
    }

    pub(super) fn capture(&self, info: &PaymentInfo) -> Call {
        let fee = match self.version {
            Version::V1_0 => "uint16",
            Version::V1_1 => "uint256",
        };
        let arguments = [&info.words()[..], &[info.amount.into(), Word::default(), Word::default()]].concat();
        Call::new(self.address, &format!("capture({TUPLE},uint256,{fee},address)"), &arguments)
    }

    pub(super) fn void(&self, info: &PaymentInfo) -> Call {
        Call::new(self.address, &format!("void({TUPLE})"), &info.words())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn escrow(version: Version) -> Escrow {
        let address = "0xBdEA0D1bcC5966192B070Fdf62aB4EF5b4420cff".parse().unwrap();
        Escrow { address, collector: Address::default(), version, chain_id: 84532 }
    }

    #[test]
    fn a_hold_has_the_hash_that_the_real_escrow_gives_it() {
        let [operator, payer, receiver, token] = [0x11, 0x22, 0x33, 0x44].map(|byte| Address([byte; 20]));
        let info = PaymentInfo {
            operator,
            payer,
            receiver,
            token,
            amount: 299_000_000,
            pre_approval_expiry: 1,
            authorization_expiry: 2,
            refund_expiry: 3,
            salt: 7.into(),
        };
        assert_eq!(
            escrow(Version::V1_0).hash(&info).to_string(),
            "0x583c23693e5262b9211a9fc9b6c42e88ab2343ecce2dc5395f9fc3d5cfed420c"
        );
    }

    #[test]
    fn each_call_has_the_real_escrows_selector() {
        let (info, old, new) = (PaymentInfo::default(), escrow(Version::V1_0), escrow(Version::V1_1));
        let calls = [
            old.authorize(&info, &Bytes::default()),
            old.capture(&info),
            new.capture(&info),
            old.void(&info),
        ];
        assert_eq!(
            calls.map(|call| hex::encode(&call.data.0[..4])),
            ["41d66202", "644cd79a", "3efa46e1", "fa1cad17"]
        );
    }
}
