//! What must last and must not be in the log: a key-value bucket, encrypted under a key that only
//! the nodes have.

use std::sync::Arc;

use async_nats::jetstream::kv;
use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use bytes::Bytes;
use sep_engine::log::Unreachable;
use sep_events::crypto::{SigningKey, random_bytes};

use super::Connection;
use super::connection::TIMEOUT;

const STORING: &str = "storing a secret";
const BUCKET: &str = "SEP_SECRETS";
/// A value is this byte, a random nonce, then AES-256-GCM with the value's name as associated
/// data, so that it cannot be moved to another name.
const FORMAT: u8 = 1;

#[derive(Clone, Debug)]
pub struct Secrets {
    connection: Connection,
    bucket: kv::Store,
    cipher: Arc<Cipher>,
}

impl Secrets {
    pub async fn open(connection: Connection, exchange_key: &SigningKey) -> Result<Self, Unreachable> {
        const WHAT: &str = "opening the secrets bucket";
        let opening = async {
            match connection.jetstream.get_key_value(BUCKET).await {
                Ok(bucket) => Ok(bucket),
                Err(_) => {
                    connection
                        .jetstream
                        .create_key_value(kv::Config { bucket: BUCKET.to_owned(), ..kv::Config::default() })
                        .await
                }
            }
        };
        let bucket = connection.within(TIMEOUT * 5, WHAT, opening).await?;
        let cipher = Cipher::new(exchange_key).map_err(|cause| Unreachable::new(WHAT, cause))?;
        Ok(Self { connection, bucket, cipher: Arc::new(cipher) })
    }

    pub(crate) async fn create(&self, name: &str, secret: &[u8]) -> Result<(), Unreachable> {
        self.connection
            .within(TIMEOUT, STORING, self.bucket.create(name, self.sealed(name, secret)?))
            .await
            .map(drop)
    }

    pub(crate) async fn replace(&self, name: &str, secret: &[u8]) -> Result<(), Unreachable> {
        self.connection
            .within(TIMEOUT, STORING, self.bucket.put(name, self.sealed(name, secret)?))
            .await
            .map(drop)
    }

    fn sealed(&self, name: &str, secret: &[u8]) -> Result<Bytes, Unreachable> {
        self.cipher.seal(name, secret).map(Bytes::from).map_err(|cause| Unreachable::new(STORING, cause))
    }

    /// A value that was not sealed by a node, under this name, counts as absent.
    pub(crate) async fn get(&self, name: &str) -> Result<Option<Vec<u8>>, Unreachable> {
        let sealed = self.connection.within(TIMEOUT, "reading a secret", self.bucket.get(name)).await?;
        Ok(sealed.and_then(|sealed| self.cipher.open(name, &sealed)))
    }

    pub(crate) async fn remove(&self, name: &str) -> Result<(), Unreachable> {
        self.connection.within(TIMEOUT, "removing a secret", self.bucket.delete(name)).await
    }
}

#[derive(Debug)]
struct Cipher(LessSafeKey);

impl Cipher {
    fn new(exchange_key: &SigningKey) -> Result<Self, aws_lc_rs::error::Unspecified> {
        UnboundKey::new(&AES_256_GCM, &exchange_key.derive_secret("sep/secrets/1"))
            .map(LessSafeKey::new)
            .map(Self)
    }

    fn seal(&self, name: &str, secret: &[u8]) -> Result<Vec<u8>, aws_lc_rs::error::Unspecified> {
        let (nonce, mut text) = (random_bytes::<NONCE_LEN>(), secret.to_vec());
        self.0.seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(name), &mut text)?;
        Ok([&[FORMAT][..], &nonce, &text].concat())
    }

    fn open(&self, name: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, text) = sealed.strip_prefix(&[FORMAT])?.split_first_chunk()?;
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
        let sealed = cipher(1).seal("a", b"secret").unwrap();
        assert_eq!(cipher(1).open("a", &sealed).unwrap(), b"secret");
        assert_eq!(
            [cipher(1).open("b", &sealed), cipher(2).open("a", &sealed), cipher(1).open("a", &sealed[..5])],
            [None, None, None]
        );
    }

    #[test]
    fn a_value_of_format_1_still_opens() {
        let sealed =
            hex::decode("01000102030405060708090a0bc0d7c29b472330e8e10ec792766d5bea219636cf8df1").unwrap();
        assert_eq!(cipher(1).open("a", &sealed).unwrap(), b"secret");
    }
}
