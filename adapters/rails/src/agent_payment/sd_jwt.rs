//! SD-JWTs (RFC 9901) as AP2 chains them: ES256, SHA-256, and `~~` between the links.

use std::collections::HashMap;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use sep_events::crypto::Digest;
use sep_events::json::MAX_DEPTH;
use serde_json::{Map, Value};

pub(super) fn hash(text: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(Digest::of(text).as_bytes())
}

/// Returns the id by which a receipt refers to the mandate: the hash of its last JWT, as in AP2's own SDK.
pub(super) fn reference(token: &str) -> String {
    hash(token.rsplit("~~").next().and_then(|link| link.split('~').next()).unwrap_or_default())
}

/// One SD-JWT of a delegation chain, whose signature has been checked.
pub(super) struct Link<'a> {
    pub jwt: &'a str,
    pub typ: Option<String>,
    /// The claims, with every disclosure substituted. A withheld array element becomes `null`, so that a
    /// withheld constraint cannot be mistaken for no constraint.
    pub claims: Map<String, Value>,
}

impl<'a> Link<'a> {
    pub(super) fn verify(text: &'a str, key: &Jwk) -> Result<Self, &'static str> {
        let mut parts = text.trim_end_matches('~').split('~');
        let jwt = parts.next().unwrap_or_default();
        let mut signature_only = Validation::new(Algorithm::ES256);
        signature_only.required_spec_claims.clear();
        (signature_only.validate_exp, signature_only.validate_aud) = (false, false);
        let key = DecodingKey::from_jwk(key).map_err(|_| "its key is not usable")?;
        let token = jsonwebtoken::decode::<Value>(jwt, &key, &signature_only)
            .map_err(|_| "its ES256 signature does not verify")?;
        if token.claims.get("_sd_alg").is_some_and(|algorithm| algorithm != "sha-256") {
            return Err("its _sd_alg is not sha-256");
        }

        let mut disclosures = Disclosures(HashMap::new());
        for part in parts {
            let parsed =
                BASE64_URL_SAFE_NO_PAD.decode(part).ok().and_then(|json| serde_json::from_slice(&json).ok());
            if disclosures.0.insert(hash(part), parsed.ok_or("a disclosure is malformed")?).is_some() {
                return Err("a disclosure is repeated");
            }
        }
        match disclosures.resolve(token.claims, 0)? {
            Value::Object(claims) if disclosures.0.is_empty() => {
                Ok(Self { jwt, typ: token.header.typ, claims })
            }
            _ => Err("a disclosure is not covered by the signature"),
        }
    }
}

/// The disclosures, by digest. Each is removed when substituted, so the result cannot outgrow the input.
struct Disclosures(HashMap<String, Vec<Value>>);

impl Disclosures {
    fn resolve(&mut self, value: Value, depth: usize) -> Result<Value, &'static str> {
        match value {
            _ if depth > MAX_DEPTH => Err("it is nested too deeply"),
            Value::Array(items) => items
                .into_iter()
                .map(|item| self.element(item).and_then(|item| self.resolve(item, depth + 1)))
                .collect(),
            Value::Object(mut fields) => {
                let digests = fields.remove("_sd").unwrap_or_default();
                for digest in digests.as_array().into_iter().flatten() {
                    // A decoy cannot be told from a withheld member. So every limit that matters is required.
                    if digest.as_str().is_some_and(|digest| !self.0.contains_key(digest)) {
                        continue;
                    }
                    let Some([_salt, Value::String(name), value]) = self.take(digest) else {
                        return Err("a disclosure is malformed");
                    };
                    if fields.insert(name, value).is_some() {
                        return Err("a disclosure replaces a claim");
                    }
                }
                fields.into_iter().map(|(name, value)| Ok((name, self.resolve(value, depth + 1)?))).collect()
            }
            scalar => Ok(scalar),
        }
    }

    fn element(&mut self, item: Value) -> Result<Value, &'static str> {
        let Some(digest) = item.get("...") else { return Ok(item) };
        if digest.as_str().is_some_and(|digest| !self.0.contains_key(digest)) {
            return Ok(Value::Null);
        }
        self.take(digest).map(|[_salt, value]| value).ok_or("a disclosure is malformed")
    }

    fn take<const N: usize>(&mut self, digest: &Value) -> Option<[Value; N]> {
        self.0.remove(digest.as_str()?)?.try_into().ok()
    }
}
