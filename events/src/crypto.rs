//! Ed25519 and SHA-256, in the tagged forms that messages and events carry.
//!
//! ed25519-dalek parses, encodes and validates keys. AWS-LC signs and verifies, because it is faster.

use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, UnparsedPublicKey};
use aws_lc_rs::{digest, hmac};
use base64::prelude::{BASE64_STANDARD, Engine as _};
use curve25519_dalek::constants::EIGHT_TORSION;
use ed25519_dalek::pkcs8::spki::der::pem::LineEnding;
use ed25519_dalek::pkcs8::{DecodePrivateKey as _, EncodePrivateKey as _, KeypairBytes};

use crate::serde_as_string;
use crate::text::Malformed;

/// Returns bytes from the system's secure random generator.
///
/// # Panics
/// If the system has no such generator. Nothing can be done safely without one.
#[expect(clippy::expect_used, reason = "no input reaches this")]
pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system's random generator works");
    bytes
}

/// A private key. `Debug` shows only its public half.
#[derive(Clone)]
pub struct SigningKey {
    key: ed25519_dalek::SigningKey,
    signer: Arc<Ed25519KeyPair>,
}

#[derive(Debug, thiserror::Error)]
#[error("not an Ed25519 private key in PKCS#8 PEM form")]
pub struct UnreadableKey;

impl SigningKey {
    pub fn generate() -> Self {
        Self::from_seed(&random_bytes())
    }

    #[expect(clippy::expect_used, clippy::missing_panics_doc, reason = "any 32 bytes are a seed")]
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        let signer = Ed25519KeyPair::from_seed_unchecked(seed).expect("a seed makes a key");
        Self { key: ed25519_dalek::SigningKey::from_bytes(seed), signer: Arc::new(signer) }
    }

    pub fn from_pem(pem: &str) -> Result<Self, UnreadableKey> {
        let key = ed25519_dalek::SigningKey::from_pkcs8_pem(pem.trim()).map_err(|_| UnreadableKey)?;
        Ok(Self::from_seed(key.as_bytes()))
    }

    #[expect(clippy::expect_used, clippy::missing_panics_doc, reason = "32 bytes always encode")]
    pub fn to_pem(&self) -> String {
        self.pkcs8().to_pkcs8_pem(LineEnding::LF).expect("a key encodes").to_string()
    }

    #[expect(clippy::expect_used, clippy::missing_panics_doc, reason = "32 bytes always encode")]
    pub fn to_der(&self) -> Vec<u8> {
        self.pkcs8().to_pkcs8_der().expect("a key encodes").as_bytes().to_vec()
    }

    /// Returns the key as PKCS#8 version 1, which omits the public key. OpenSSL 3.0 cannot read version 2.
    fn pkcs8(&self) -> KeypairBytes {
        KeypairBytes { secret_key: self.key.to_bytes(), public_key: None }
    }

    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.key.verifying_key().to_bytes())
    }

    pub fn sign(&self, text: &[u8]) -> Signature {
        let mut signature = [0; 64];
        signature.copy_from_slice(self.signer.sign(text).as_ref());
        Signature(signature)
    }

    /// Derives a secret for `purpose`, as the HMAC-SHA-256 of `purpose` under this key. Uses that must not
    /// share a key then need only one key file to back up.
    pub fn derive_secret(&self, purpose: &str) -> [u8; 32] {
        let key = hmac::Key::new(hmac::HMAC_SHA256, self.key.as_bytes());
        let mut secret = [0; 32];
        secret.copy_from_slice(hmac::sign(&key, purpose.as_bytes()).as_ref());
        secret
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SigningKey({})", self.public_key())
    }
}

/// A public key, written as `ed25519:` and 32 bytes in base64. It is never a weak key, under which any
/// signature could pass.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    /// Returns `None` if the bytes are not a valid key, or are a weak one.
    pub fn from_bytes(bytes: &[u8; 32]) -> Option<Self> {
        ed25519_dalek::VerifyingKey::from_bytes(bytes).ok().filter(|key| !key.is_weak()).map(|_| Self(*bytes))
    }

    /// Returns whether `signature` is this key's over `text`. The check is strict, so that every conforming
    /// verifier accepts what this one does.
    #[must_use]
    pub fn verifies(&self, text: &[u8], signature: &Signature) -> bool {
        static SMALL_ORDER: LazyLock<[[u8; 32]; 8]> =
            LazyLock::new(|| EIGHT_TORSION.map(|point| point.compress().0));
        // Refuses an R of small order. AWS-LC compares R by its encoding, so only the canonical encodings of
        // those points need listing.
        !SMALL_ORDER.iter().any(|point| signature.0.starts_with(point))
            && UnparsedPublicKey::new(&ED25519, &self.0).verify(text, &signature.0).is_ok()
    }

    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl FromStr for PublicKey {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        let bytes = untag(text).ok_or_else(|| Malformed::new(text, "ed25519: and 32 bytes in base64"))?;
        Self::from_bytes(&bytes)
            .ok_or_else(|| Malformed::new(text, "an Ed25519 key that is valid and not weak"))
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_tagged(f, self.as_bytes())
    }
}

/// A signature, written as `ed25519:` and 64 bytes in base64.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Signature([u8; 64]);

impl Signature {
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    pub fn to_bytes(&self) -> [u8; 64] {
        self.0
    }
}

impl FromStr for Signature {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        untag(text).map(Self).ok_or_else(|| Malformed::new(text, "ed25519: and 64 bytes in base64"))
    }
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_tagged(f, &self.0)
    }
}

fn untag<const N: usize>(text: &str) -> Option<[u8; N]> {
    BASE64_STANDARD.decode(text.strip_prefix("ed25519:")?).ok()?.try_into().ok()
}

fn write_tagged(f: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    write!(f, "ed25519:{}", BASE64_STANDARD.encode(bytes))
}

/// A SHA-256 hash, written as `sha256:` and 32 bytes in hex.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Digest([u8; 32]);

impl Digest {
    /// The `prevhash` of the first event, which has no predecessor.
    pub const ZERO: Self = Self([0; 32]);

    pub fn of(bytes: impl AsRef<[u8]>) -> Self {
        let mut hash = [0; 32];
        hash.copy_from_slice(digest::digest(&digest::SHA256, bytes.as_ref()).as_ref());
        Self(hash)
    }

    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl FromStr for Digest {
    type Err = Malformed;

    fn from_str(text: &str) -> Result<Self, Malformed> {
        text.strip_prefix("sha256:")
            .and_then(|digits| hex::FromHex::from_hex(digits).ok())
            .map(Self)
            .ok_or_else(|| Malformed::new(text, "sha256: and 64 hex digits"))
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut digits = [0; 64];
        hex::encode_to_slice(self.0, &mut digits).map_err(|_| fmt::Error)?;
        write!(f, "sha256:{}", str::from_utf8(&digits).map_err(|_| fmt::Error)?)
    }
}

macro_rules! shown_as_on_the_wire {
    ($($name:ty),+) => {$(
        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        serde_as_string!($name);
    )+};
}

shown_as_on_the_wire!(PublicKey, Signature, Digest);

#[cfg(test)]
mod tests {
    use hex::FromHex as _;

    use super::*;

    /// Seed, public key, message and signature: tests 1 to 3 of RFC 8032, section 7.1.
    const RFC_8032: [[&str; 4]; 3] = [
        [
            "9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60",
            "d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a",
            "",
            "e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e06522490155\
             5fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b",
        ],
        [
            "4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb",
            "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c",
            "72",
            "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da\
             085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
        ],
        [
            "c5aa8df43f9f837bedb7442f31dcb7b166d38535076f094b85ce3a2e0b4458f7",
            "fc51cd8e6218a1a38da47ed00230f0580816ed13ba3303ac5deb911548908025",
            "af82",
            "6291d657deec24024827e69c3abe01a30ce548a284743a445e3680d7db5ac3ac\
             18ff9b538d16f290ae67f760984dc6594a7c15e9716ed28dc027beceea1ec40a",
        ],
    ];

    fn tagged(bytes: impl AsRef<[u8]>) -> String {
        format!("ed25519:{}", BASE64_STANDARD.encode(bytes))
    }

    #[test]
    fn signatures_match_rfc_8032() {
        for [seed, public, message, signature] in RFC_8032 {
            let key = SigningKey::from_seed(&<[u8; 32]>::from_hex(seed).unwrap());
            let public: PublicKey = tagged(hex::decode(public).unwrap()).parse().unwrap();
            let signature: Signature = tagged(hex::decode(signature).unwrap()).parse().unwrap();
            let message = hex::decode(message).unwrap();

            assert_eq!(key.public_key(), public);
            assert_eq!(key.sign(&message), signature);
            assert!(public.verifies(&message, &signature));
            assert!(!public.verifies(b"something else", &signature));
        }
    }

    #[test]
    fn what_only_a_lax_verifier_takes_is_refused() {
        use curve25519_dalek::Scalar;
        use ed25519_dalek::Verifier as _;

        let key = SigningKey::from_seed(&[7; 32]);
        let (public, identity) = (key.public_key(), EIGHT_TORSION[0].compress().0);
        let challenge =
            digest::digest(&digest::SHA512, &[&identity[..], public.as_bytes(), b"text"].concat());
        let s =
            Scalar::from_bytes_mod_order_wide(challenge.as_ref().try_into().unwrap()) * key.key.to_scalar();
        let of_small_order = ed25519_dalek::Signature::from_components(identity, s.to_bytes());
        key.key.verifying_key().verify(b"text", &of_small_order).unwrap();
        assert!(!public.verifies(b"text", &Signature(of_small_order.to_bytes())));

        // A valid signature, with the group's order added to its S.
        let (mut unreduced, mut carry) = (key.sign(b"text"), 1);
        for (byte, of_order) in unreduced.0[32..].iter_mut().zip((-Scalar::ONE).to_bytes()) {
            [*byte, carry] = (u16::from(*byte) + u16::from(of_order) + u16::from(carry)).to_le_bytes();
        }
        assert!(!public.verifies(b"text", &unreduced));
    }

    #[test]
    fn a_weak_key_is_refused() {
        let mut identity = [0; 32];
        identity[0] = 1;
        assert!(tagged(identity).parse::<PublicKey>().unwrap_err().to_string().contains("weak"));
    }

    #[test]
    fn a_key_file_is_pkcs8_version_1_and_survives_crlf() {
        let key = SigningKey::generate();
        let pem = key.to_pem();
        assert!(pem.lines().nth(1).unwrap().starts_with("MC4CAQAwBQYDK2VwBCIEI"));
        assert_eq!(SigningKey::from_pem(&pem.replace('\n', "\r\n")).unwrap().public_key(), key.public_key());
    }

    #[test]
    fn derived_secrets_differ_by_purpose() {
        let key = SigningKey::generate();
        assert_eq!(key.derive_secret("a"), key.derive_secret("a"));
        assert_ne!(key.derive_secret("a"), key.derive_secret("b"));
    }
}
