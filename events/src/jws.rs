//! Reading and verifying JWTs that others have signed. The key decides the algorithm, and claims are read as
//! strictly as a message is.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::{Algorithm, DecodingKey};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use crate::crypto::{Digest, PublicKey, Signature};
use crate::json::{Canonical, Document, typed};
use crate::time::Timestamp;

/// The signature algorithms that are accepted. `Ed25519` is RFC 9864's name for `EdDSA` on that curve.
pub const ALGORITHMS: [&str; 5] = ["EdDSA", "Ed25519", "ES256", "RS256", "PS256"];
/// How far another machine's clock may be from ours.
pub const SKEW_SECONDS: i64 = 60;
const MIN_RSA_BITS: usize = 2048;

/// The reason why a JWT was refused. It quotes nothing that could be secret.
pub type Flaw = String;

#[expect(missing_debug_implementations, reason = "it may be a credential")]
pub struct Jwt<'a> {
    pub header: Header,
    /// The claims, which must not be trusted until [`Self::verify`] has passed.
    pub unverified: Map<String, Value>,
    signed: &'a str,
    signature: &'a str,
}

#[derive(Debug, Deserialize)]
pub struct Header {
    alg: String,
    crit: Option<Value>,
    pub kid: Option<String>,
    pub typ: Option<String>,
    pub jwk: Option<Map<String, Value>>,
}

impl<'a> Jwt<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Flaw> {
        let object = |part| Some(Document::parse(&BASE64_URL_SAFE_NO_PAD.decode(part).ok()?).ok()?.fields);
        let read = || {
            let (signed, signature) = text.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            Some(Self {
                header: typed(&object(header)?).ok()?,
                unverified: object(claims)?,
                signed,
                signature,
            })
        };
        read()
            .filter(|jwt| jwt.header.crit.is_none())
            .ok_or_else(|| "it is not a plain, signed JWT".to_owned())
    }

    pub fn claim(&self, name: &str) -> Option<&str> {
        self.unverified.get(name)?.as_str()
    }

    pub fn verify<T: DeserializeOwned>(&self, key: &Key) -> Result<T, Flaw> {
        let (text, signature) = (self.signed.as_bytes(), self.signature);
        let passes =
            |key, algorithm| jsonwebtoken::crypto::verify(signature, text, key, algorithm).unwrap_or(false);
        let is_signed = match (key, self.header.alg.as_str()) {
            (Key::Ed25519(key), "EdDSA" | "Ed25519") => BASE64_URL_SAFE_NO_PAD
                .decode(signature)
                .ok()
                .and_then(|bytes| Signature::from_bytes(&bytes))
                .is_some_and(|signature| key.verifies(text, &signature)),
            (Key::P256(key), "ES256") => passes(key, Algorithm::ES256),
            (Key::Rsa(key), "RS256") => passes(key, Algorithm::RS256),
            (Key::Rsa(key), "PS256") => passes(key, Algorithm::PS256),
            _ => return Err("its alg is not the one for its key".to_owned()),
        };
        if !is_signed {
            return Err("its signature does not match".to_owned());
        }
        typed(&self.unverified).map_err(|error| format!("its claim {} is missing or mistyped", error.field()))
    }

    /// Verifies the JWT as `verify` does, and also requires its `typ`. Use it when one key signs several
    /// types of JWT, so that one type cannot pass for another.
    pub fn verify_as<T: DeserializeOwned>(&self, typ: &str, key: &Key) -> Result<T, Flaw> {
        if self.header.typ.as_deref() == Some(typ) {
            self.verify(key)
        } else {
            Err(format!("its typ is not {typ}"))
        }
    }
}

#[derive(Debug)]
pub enum Key {
    Ed25519(Box<PublicKey>),
    P256(DecodingKey),
    Rsa(DecodingKey),
}

impl Key {
    /// Reads the first key of a JWK set.
    pub fn of_set(jwks: &Value) -> Result<Self, Flaw> {
        Ok(Self::from_jwk(jwks.pointer("/keys/0").and_then(Value::as_object).ok_or("it has no key")?)?.0)
    }

    /// Reads a public JWK, and returns the key with its thumbprint (RFC 7638).
    pub fn from_jwk(jwk: &Map<String, Value>) -> Result<(Self, String), Flaw> {
        let field = |name: &str| jwk.get(name).and_then(Value::as_str).unwrap_or_default();
        let bytes = |name| BASE64_URL_SAFE_NO_PAD.decode(field(name)).unwrap_or_default();
        if jwk.contains_key("d") {
            return Err("its key is a private one".to_owned());
        }
        let (key, members) = match (field("kty"), field("crv")) {
            ("OKP", "Ed25519") => {
                let key = bytes("x").try_into().ok().and_then(|x| PublicKey::from_bytes(&x));
                (key.map(Box::new).map(Self::Ed25519), &["kty", "crv", "x"][..])
            }
            ("EC", "P-256") => (
                DecodingKey::from_ec_components(field("x"), field("y")).ok().map(Self::P256),
                &["kty", "crv", "x", "y"][..],
            ),
            ("RSA", _) => {
                let modulus: Vec<_> = bytes("n").into_iter().skip_while(|byte| *byte == 0).collect();
                let key = DecodingKey::from_rsa_raw_components(&modulus, &bytes("e"));
                ((modulus.len() * 8 >= MIN_RSA_BITS).then_some(Self::Rsa(key)), &["kty", "n", "e"][..])
            }
            _ => (None, &[][..]),
        };
        let key = key.ok_or("its key is weak, or is not Ed25519, P-256, or RSA of 2048 bits or more")?;
        Ok((key, thumbprint(&members.iter().map(|name| (*name, json!(field(name)))).collect())))
    }
}

#[derive(Debug, Deserialize)]
#[serde(untagged)]
pub enum Audience {
    One(String),
    Many(Vec<String>),
}

impl Audience {
    pub fn as_slice(&self) -> &[String] {
        match self {
            Self::One(one) => std::slice::from_ref(one),
            Self::Many(many) => many,
        }
    }
}

/// Returns whether `issued_at` is within the allowed clock skew of `now`.
pub fn is_fresh(issued_at: i64, now: Timestamp) -> bool {
    issued_at.abs_diff(now.unix_seconds()) <= SKEW_SECONDS.unsigned_abs()
}

pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn hash(bytes: impl AsRef<[u8]>) -> String {
    base64(Digest::of(bytes).as_bytes())
}

/// Returns the thumbprint (RFC 7638) of `jwk`, which must have only its required members.
pub fn thumbprint(jwk: &Value) -> String {
    hash(Canonical::of(jwk).as_str())
}
