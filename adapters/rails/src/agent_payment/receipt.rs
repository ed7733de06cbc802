//! Payment receipts: JWTs signed with a P-256 key that the adapter generates on its first start.

use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use jsonwebtoken::jwk::{Jwk, ThumbprintHash};
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use sep_events::time::Timestamp;
use serde_json::{Value, json};

use crate::job::{Job, Stop};
use crate::journal::Journal;
use crate::setup_error::SetupError;

pub(super) struct Receipts {
    issuer: String,
    key: EncodingKey,
    pub public_key: Jwk,
}

impl Receipts {
    pub(super) async fn open(issuer: String, journal: &Journal) -> Result<Self, SetupError> {
        let open = async {
            let fresh = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?.to_pkcs8v1()?;
            let key = EncodingKey::from_ec_der(&hex::decode(
                journal.claim("receipt-key", hex::encode(fresh)).await?,
            )?);
            let mut public_key = Jwk::from_encoding_key(&key, Algorithm::ES256)?;
            public_key.common.key_id = Some(public_key.thumbprint(ThumbprintHash::SHA256)?);
            Ok::<_, Box<dyn std::error::Error + Send + Sync>>(Self { issuer, key, public_key })
        };
        open.await.map_err(|error| SetupError::of("the key for receipts", error))
    }

    /// Signs a success receipt. The settling rail's one id for the payment fills both confirmation ids.
    pub(super) fn success(&self, reference: &str, job: &Job<'_>, confirmation: &str) -> Result<String, Stop> {
        self.sign(
            reference,
            job,
            "Success",
            [("psp_confirmation_id", confirmation), ("network_confirmation_id", confirmation)],
        )
    }

    pub(super) fn error(
        &self,
        reference: &str,
        job: &Job<'_>,
        code: &str,
        description: &str,
    ) -> Result<String, Stop> {
        self.sign(reference, job, "Error", [("error", code), ("error_description", description)])
    }

    fn sign(
        &self,
        reference: &str,
        job: &Job<'_>,
        status: &str,
        details: [(&str, &str); 2],
    ) -> Result<String, Stop> {
        let mut claims = json!({"status": status, "iss": self.issuer, "iat": Timestamp::now().unix_seconds(), "reference": reference, "payment_id": job.request.payment_id});
        if let Value::Object(claims) = &mut claims {
            claims.extend(details.map(|(name, value)| (name.to_owned(), value.into())));
        }
        self.signed(&claims)
    }

    pub(super) fn signed(&self, claims: &Value) -> Result<String, Stop> {
        let header = Header { kid: self.public_key.common.key_id.clone(), ..Header::new(Algorithm::ES256) };
        jsonwebtoken::encode(&header, claims, &self.key)
            .map_err(|error| Stop::unknown(format_args!("signing a receipt: {error}")))
    }
}
