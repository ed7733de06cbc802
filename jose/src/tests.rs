//! Tests that what this crate signs is judged correctly by the checks that the log's readers make.

use sep_events::crypto::SigningKey;
use sep_events::sadar::{MANIFEST_TYPE, SignedManifest};
use serde_json::{Value, json};

use super::*;

fn jwk(key: &SigningKey) -> Value {
    crate::jwk(&key.public_key())
}

fn read(jwk: &Value) -> Result<(Key, String), Flaw> {
    Key::from_jwk(jwk.as_object().unwrap())
}

#[test]
fn a_thumbprint_matches_rfc_8037_appendix_a_3() {
    let jwk = json!({"kty": "OKP", "crv": "Ed25519", "kid": "ignored", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"});
    assert_eq!(read(&jwk).unwrap().1, "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k");
}

#[test]
fn weak_private_and_symmetric_keys_are_refused() {
    let identity: Vec<u8> = [1].into_iter().chain([0; 31]).collect();
    let padded: Vec<u8> = [[0; 128], [255; 128]].concat();
    let mut private = jwk(&SigningKey::generate());
    private["d"] = "AA".into();
    for jwk in [
        json!({"kty": "OKP", "crv": "Ed25519", "x": base64(identity)}),
        json!({"kty": "RSA", "n": base64([255; 128]), "e": "AQAB"}),
        json!({"kty": "RSA", "n": base64(padded), "e": "AQAB"}),
        json!({"kty": "oct", "k": "AAAA"}),
        private,
    ] {
        assert!(read(&jwk).is_err(), "{jwk}");
    }
}

#[test]
fn the_header_cannot_choose_another_algorithm() {
    let key = SigningKey::generate();
    let verdict = |alg| {
        let text = signed(&json!({"alg": alg}), &json!({}), &key);
        Jwt::parse(&text)?.verify::<Value>(&read(&jwk(&key))?.0)
    };
    assert!(verdict("EdDSA").is_ok() && verdict("Ed25519").is_ok());
    for alg in ["none", "None", "HS256", "ES256", "RS256"] {
        assert!(verdict(alg).unwrap_err().contains("alg"), "{alg}");
    }
}

#[test]
fn a_manifest_is_signed_by_its_own_key_and_is_active_to_the_end_of_its_last_day() {
    let key = P256Key::generate().unwrap();
    let claims = json!({"urn": "urn:sadar:registry:a:b", "version": 1, "jwks": key.jwks(), "deprecated_date": "2030-01-01"});
    let manifest: SignedManifest = key.sign(MANIFEST_TYPE, &claims).unwrap().parse().unwrap();
    let is_active = |at: &str| manifest.require_active(at.parse().unwrap()).is_ok();
    assert_eq!([is_active("2030-01-01T23:59:59Z"), is_active("2030-01-02T00:00:00Z")], [true, false]);

    for (text, cause) in [
        (P256Key::generate().unwrap().sign(MANIFEST_TYPE, &claims), "signature"),
        (key.sign("JWT", &claims), "typ"),
    ] {
        assert!(text.unwrap().parse::<SignedManifest>().unwrap_err().contains(cause));
    }
}
