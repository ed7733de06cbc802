//! A P-256 key, which signs with ES256 and is encrypted to with ECDH-ES and A256GCM (RFC 7518).
//!
//! The primitives are AWS-LC's, and this file only lays out their inputs and outputs. The JWE crates
//! that have ECDH-ES, such as `josekit`, `jwt-simple` and `jose-rs`, bring their own provider of
//! cryptography, which would be a second one to build and to trust. The federation's tests check
//! this file against an independent implementation, `jwcrypto`.

use std::fmt;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::agreement::{self, ECDH_P256, PrivateKey, UnparsedPublicKey};
use aws_lc_rs::encoding::{AsBigEndian, EcPrivateKeyBin};
use aws_lc_rs::error::Unspecified;
use aws_lc_rs::kdf::{SskdfDigestAlgorithmId, get_sskdf_digest_algorithm, sskdf_digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use sep_events::crypto::random_bytes;
use sep_events::json::Document;
use serde_json::{Map, Value, json};

use super::{Flaw, base64, signing_input, thumbprint};
use crate::key_set::{Jwk, JwkSet};

const ENCRYPTION: &str = "A256GCM";
const COORDINATE_BYTES: usize = 32;
const TAG_BYTES: usize = 16;

pub struct P256Key {
    agreeing: PrivateKey,
    signing: EcdsaKeyPair,
    jwk: Value,
}

fn member(jwk: &Value, name: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(jwk.get(name)?.as_str()?).ok()
}

fn public_jwk(key: &PrivateKey) -> Result<Value, Unspecified> {
    let point = key.compute_public_key()?;
    let (x, y) = point
        .as_ref()
        .get(1..)
        .and_then(|both| both.split_at_checked(COORDINATE_BYTES))
        .ok_or(Unspecified)?;
    Ok(json!({"kty": "EC", "crv": "P-256", "x": base64(x), "y": base64(y)}))
}

impl P256Key {
    pub fn generate() -> Result<Self, Flaw> {
        PrivateKey::generate(&ECDH_P256).and_then(Self::of).map_err(|_| "no key could be made".to_owned())
    }

    pub fn from_private_jwk(jwk: &Map<String, Value>) -> Result<Self, Flaw> {
        let jwk = Value::from(jwk.clone());
        let key = member(&jwk, "d")
            .and_then(|secret| Self::of(PrivateKey::from_private_key(&ECDH_P256, &secret).ok()?).ok());
        key.filter(|key| ["crv", "x", "y"].iter().all(|name| key.jwk.get(name) == jwk.get(name)))
            .ok_or_else(|| "expected a private P-256 key, as a JWK".to_owned())
    }

    fn of(agreeing: PrivateKey) -> Result<Self, Unspecified> {
        let (secret, point): (EcPrivateKeyBin<'_>, _) =
            (agreeing.as_be_bytes()?, agreeing.compute_public_key()?);
        let signing = EcdsaKeyPair::from_private_key_and_public_key(
            &ECDSA_P256_SHA256_FIXED_SIGNING,
            secret.as_ref(),
            point.as_ref(),
        )?;
        Ok(Self { jwk: public_jwk(&agreeing)?, agreeing, signing })
    }

    pub fn to_private_jwk(&self) -> Result<Value, Flaw> {
        let secret: EcPrivateKeyBin<'_> =
            self.agreeing.as_be_bytes().map_err(|_| "the key cannot be written")?;
        Ok(self.jwk_with("d", base64(secret.as_ref())))
    }

    pub fn thumbprint(&self) -> String {
        thumbprint(&self.jwk)
    }

    pub fn key_set(&self) -> JwkSet {
        let [x, y] = ["x", "y"].map(|name| base64(member(&self.jwk, name).unwrap_or_default()));
        JwkSet { keys: vec![Jwk::p256(x, y, self.thumbprint())] }
    }

    /// Returns [`Self::key_set`] as JSON, to put in a manifest.
    pub fn jwks(&self) -> Value {
        json!(self.key_set())
    }

    fn jwk_with(&self, name: &str, value: String) -> Value {
        let mut jwk = self.jwk.as_object().cloned().unwrap_or_default();
        jwk.insert(name.to_owned(), value.into());
        jwk.into()
    }

    /// Signs `claims` with ES256, and returns a compact JWS. `typ` states its purpose, so that one type of
    /// token cannot pass for another that this key signs.
    pub fn sign(&self, typ: &str, claims: &Value) -> Result<String, Flaw> {
        let named = if typ == super::PROOF_TYPE {
            ("jwk", self.jwk.clone())
        } else {
            ("kid", self.thumbprint().into())
        };
        let text = signing_input(
            &[("alg", json!("ES256")), ("typ", json!(typ)), named].into_iter().collect(),
            claims,
        );
        let signature =
            self.signing.sign(&SystemRandom::new(), text.as_bytes()).map_err(|_| "it could not be signed")?;
        Ok(format!("{text}.{}", base64(signature)))
    }

    /// Decrypts a JWE in compact form.
    pub fn decrypt(&self, text: &str) -> Result<String, Flaw> {
        let open = || {
            let [protected, "", nonce, ciphertext, tag] = text.splitn(5, '.').collect::<Vec<_>>()[..] else {
                return None;
            };
            let [header, nonce, ciphertext, tag] =
                [protected, nonce, ciphertext, tag].map(|part| BASE64_URL_SAFE_NO_PAD.decode(part).ok());
            let header = Value::from(Document::parse(&header?).ok()?.fields);
            let is_plain = header.get("alg")? == "ECDH-ES"
                && header.get("enc")? == ENCRYPTION
                && header.get("crit").or(header.get("zip")).is_none();
            let key = content_key(&self.agreeing, header.get("epk").filter(|_| is_plain)?, &header).ok()?;
            let mut ciphertext = [ciphertext?, tag.filter(|tag| tag.len() == TAG_BYTES)?].concat();
            let opened = key
                .open_in_place(
                    Nonce::try_assume_unique_for_key(&nonce?).ok()?,
                    Aad::from(protected),
                    &mut ciphertext,
                )
                .ok()?;
            String::from_utf8(opened.to_vec()).ok()
        };
        open().ok_or_else(|| format!("it is not a JWE for this key, with ECDH-ES and {ENCRYPTION}"))
    }
}

/// Encrypts `jwt` to the public JWK `recipient`, and returns a compact JWE that only its holder can decrypt.
pub fn encrypt(jwt: &str, recipient: &Value) -> Result<String, Flaw> {
    let encrypted = || {
        let ephemeral = PrivateKey::generate(&ECDH_P256)?;
        let header =
            json!({"alg": "ECDH-ES", "enc": ENCRYPTION, "cty": "JWT", "epk": public_jwk(&ephemeral)?});
        let (protected, nonce, mut text) =
            (base64(header.to_string()), random_bytes::<NONCE_LEN>(), jwt.as_bytes().to_vec());
        let key = content_key(&ephemeral, recipient, &header)?;
        let tag = key.seal_in_place_separate_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::from(&protected),
            &mut text,
        )?;
        Ok(format!("{protected}..{}.{}.{}", base64(nonce), base64(text), base64(tag)))
    };
    encrypted().map_err(|Unspecified| "its key is not a P-256 one".to_owned())
}

/// Derives the content encryption key by ECDH and the Concat KDF (RFC 7518, section 4.6.2). AWS-LC refuses a
/// point that is not on the curve.
fn content_key(own: &PrivateKey, other: &Value, header: &Value) -> Result<LessSafeKey, Unspecified> {
    let (x, y) = member(other, "x").zip(member(other, "y")).ok_or(Unspecified)?;
    let mut info = Vec::new();
    for part in
        [Some(ENCRYPTION.into()), member(header, "apu"), member(header, "apv")].map(Option::unwrap_or_default)
    {
        info.extend(
            u32::try_from(part.len()).map_err(|_| Unspecified)?.to_be_bytes().into_iter().chain(part),
        );
    }
    info.extend(256_u32.to_be_bytes());
    let (mut key, sha256) =
        ([0; 32], get_sskdf_digest_algorithm(SskdfDigestAlgorithmId::Sha256).ok_or(Unspecified)?);
    let point = UnparsedPublicKey::new(&ECDH_P256, [vec![4], x, y].concat());
    agreement::agree(own, point, Unspecified, |shared| sskdf_digest(sha256, shared, &info, &mut key))?;
    UnboundKey::new(&AES_256_GCM, &key).map(LessSafeKey::new)
}

impl fmt::Debug for P256Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("P256Key").field(&self.thumbprint()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jwe_opens_only_whole_and_only_with_its_key() {
        let key = P256Key::generate().unwrap();
        let jwe = encrypt("a.b.c", &key.jwk).unwrap();
        let reread = P256Key::from_private_jwk(key.to_private_jwk().unwrap().as_object().unwrap()).unwrap();
        assert_eq!(reread.decrypt(&jwe).unwrap(), "a.b.c");

        assert!(P256Key::generate().unwrap().decrypt(&jwe).is_err());
        for part in 0..5 {
            let mut parts: Vec<_> = jwe.split('.').map(str::to_owned).collect();
            parts[part] += "AAAA";
            assert!(key.decrypt(&parts.join(".")).is_err(), "part {part}");
        }
    }

    #[test]
    fn nothing_is_encrypted_to_a_point_off_the_curve() {
        assert!(encrypt("a.b.c", &json!({"x": base64([1; 32]), "y": base64([2; 32])})).is_err());
    }
}
