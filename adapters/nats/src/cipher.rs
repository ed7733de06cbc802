//! Encrypts stored values with a key that only the nodes have.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use sep_events::crypto::{SigningKey, random_bytes};

/// The format's version. A stored value is this byte, a random nonce, then the AES-256-GCM ciphertext. The
/// value's name is the associated data, so a value cannot be moved to another name.
const FORMAT: u8 = 1;

#[derive(Debug)]
pub(super) struct Cipher(LessSafeKey);

impl Cipher {
    pub(super) fn new(exchange_key: &SigningKey) -> Result<Self, aws_lc_rs::error::Unspecified> {
        UnboundKey::new(&AES_256_GCM, &exchange_key.derive_secret("sep/secrets/1"))
            .map(LessSafeKey::new)
            .map(Self)
    }

    pub(super) fn encrypt(
        &self,
        name: &str,
        secret: &[u8],
    ) -> Result<Vec<u8>, aws_lc_rs::error::Unspecified> {
        let (nonce, mut text) = (random_bytes::<NONCE_LEN>(), secret.to_vec());
        self.0.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(name), &mut text)?;
        Ok([&[FORMAT][..], &nonce, &text].concat())
    }

    pub(super) fn decrypt(&self, name: &str, ciphertext: &[u8]) -> Option<Vec<u8>> {
        let (nonce, text) = ciphertext.strip_prefix(&[FORMAT])?.split_first_chunk()?;
        let mut text = text.to_vec();
        self.0
            .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(name), &mut text)
            .ok()
            .map(|secret| secret.to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cipher(seed: u8) -> Cipher {
        Cipher::new(&SigningKey::from_seed(&[seed; 32])).unwrap()
    }

    #[test]
    fn a_value_opens_only_under_its_own_key_and_name() {
        let ciphertext = cipher(1).encrypt("a", b"secret").unwrap();
        assert_eq!(cipher(1).decrypt("a", &ciphertext).unwrap(), b"secret");
        assert_eq!(
            [
                cipher(1).decrypt("b", &ciphertext),
                cipher(2).decrypt("a", &ciphertext),
                cipher(1).decrypt("a", &ciphertext[..5])
            ],
            [None, None, None]
        );
    }

    #[test]
    fn a_value_of_format_1_still_opens() {
        let ciphertext =
            hex::decode("01000102030405060708090a0bc0d7c29b472330e8e10ec792766d5bea219636cf8df1").unwrap();
        assert_eq!(cipher(1).decrypt("a", &ciphertext).unwrap(), b"secret");
    }
}
