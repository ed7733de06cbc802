//! Ethereum's addresses and hashes, and as much of its ABI as the escrow and the token need.

use std::fmt;
use std::str::FromStr;

use sep_events::serde_as_string;
use sep_events::text::Malformed;
use sha3::{Digest as _, Keccak256};

/// Thirty-two bytes: a hash, or one value in a call or an event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Word(pub [u8; 32]);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Address(pub [u8; 20]);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Bytes(pub Vec<u8>);

/// A function of a contract, with its arguments.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Call {
    pub to: Address,
    pub data: Bytes,
}

pub(super) fn keccak(bytes: impl AsRef<[u8]>) -> Word {
    Word(Keccak256::digest(bytes).into())
}

pub(super) fn hash_words(words: impl IntoIterator<Item = Word>) -> Word {
    keccak(words.into_iter().flat_map(|word| word.0).collect::<Vec<_>>())
}

impl Call {
    pub(super) fn new(to: Address, signature: &str, arguments: &[Word]) -> Self {
        let selector = keccak(signature).0.into_iter().take(4);
        Self { to, data: Bytes(selector.chain(arguments.iter().flat_map(|word| word.0)).collect()) }
    }

    /// Encodes a call whose last argument, and only that, is of the type `bytes`.
    pub(super) fn ending_in(to: Address, signature: &str, arguments: &[Word], last: &Bytes) -> Self {
        let offset = (arguments.len() as u64 + 1) * 32;
        let mut call =
            Self::new(to, signature, &[arguments, &[offset.into(), (last.0.len() as u64).into()]].concat());
        call.data.0.extend(&last.0);
        call.data.0.extend(std::iter::repeat_n(0, last.0.len().next_multiple_of(32) - last.0.len()));
        call
    }
}

impl Word {
    /// Returns the last `N` bytes, if all before them are zero.
    fn tail<const N: usize>(self) -> Option<[u8; N]> {
        let (padding, tail) = self.0.split_last_chunk()?;
        padding.iter().all(|byte| *byte == 0).then_some(*tail)
    }

    fn padded(tail: &[u8]) -> Self {
        let mut word = Self::default();
        word.0.iter_mut().rev().zip(tail.iter().rev()).for_each(|(place, byte)| *place = *byte);
        word
    }

    pub(super) fn number(self) -> Option<u64> {
        self.tail().map(u64::from_be_bytes)
    }

    pub(super) fn address(self) -> Option<Address> {
        self.tail().map(Address)
    }

    pub(super) fn is_zero(self) -> bool {
        self == Self::default()
    }
}

impl From<u64> for Word {
    fn from(number: u64) -> Self {
        Self::padded(&number.to_be_bytes())
    }
}

impl From<Address> for Word {
    fn from(address: Address) -> Self {
        Self::padded(&address.0)
    }
}

impl Bytes {
    pub(super) fn words(&self) -> Vec<Word> {
        self.0.as_chunks().0.iter().copied().map(Word).collect()
    }
}

fn from_hex<T: TryFrom<Vec<u8>>>(text: &str, expected: &'static str) -> Result<T, Malformed> {
    let bytes = text.strip_prefix("0x").and_then(|digits| hex::decode(digits).ok());
    bytes.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| Malformed::new(text, expected))
}

impl FromStr for Word {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        from_hex(text, "0x and 64 hexadecimal digits").map(Self)
    }
}

impl FromStr for Address {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        from_hex(text, "0x and 40 hexadecimal digits").map(Self)
    }
}

impl FromStr for Bytes {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        from_hex(text, "0x and pairs of hexadecimal digits").map(Self)
    }
}

impl fmt::Display for Word {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{}", hex::encode(self.0))
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{}", hex::encode(&self.0))
    }
}

/// Writes the address with the capital letters that are its checksum (EIP-55).
impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = hex::encode(self.0);
        let checksum = hex::encode(keccak(&digits).0);
        let cased =
            |(digit, check): (char, char)| if check >= '8' { digit.to_ascii_uppercase() } else { digit };
        write!(f, "0x{}", digits.chars().zip(checksum.chars()).map(cased).collect::<String>())
    }
}

serde_as_string!(Word);
serde_as_string!(Address);
serde_as_string!(Bytes);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_written_with_its_checksum() {
        for text in
            ["0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913", "0x036CbD53842c5426634e7929541eC2318f3dCF7e"]
        {
            assert_eq!(text.to_lowercase().parse::<Address>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_word_that_is_too_large_is_not_cut_short() {
        assert_eq!(Word::from(u64::MAX).number(), Some(u64::MAX));
        assert_eq!(Word::from(Address([1; 20])).number(), None);
        assert_eq!(Word([1; 32]).address(), None);
    }
}
