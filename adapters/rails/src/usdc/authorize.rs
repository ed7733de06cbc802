//! Placing a hold. The notes to and from the payer have the shapes of x402's `auth-capture` scheme.

use sep_events::time::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::abi::{Address, Bytes, Word};
use super::accounts::address_of;
use super::escrow::{HoldState, PaymentInfo};
use super::node::At;
use super::sender::{Standing, Unsent};
use super::{ACCEPTED, Usdc, not_yet_safe, pending, token, units};
use crate::job::{Answer, Job, Stop};

/// How long a payer's signature must last. The exchange may take a while to ask again after an outage.
const SIGNATURE_SECONDS: u64 = 86_400;
/// The exchange is told that a hold ends this much sooner, so that a last-minute capture still lands.
const MARGIN_SECONDS: u64 = 3600;

#[derive(Default, Serialize, Deserialize)]
struct Attempt {
    capture_deadline: u64,
    /// The terms that the payer has signed, once a transaction may have been sent for them.
    signed: Option<PaymentInfo>,
}

#[derive(Deserialize)]
struct PaymentPayload {
    payload: Payload,
}

#[derive(Deserialize)]
struct Payload {
    authorization: Authorization,
    signature: Bytes,
    salt: Word,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Authorization {
    from: Address,
    valid_before: String,
    nonce: Word,
}

impl Usdc {
    pub(super) async fn authorize(&self, job: &Job<'_>) -> Result<Answer, Stop> {
        let mut attempt: Attempt = job.journal.read(&job.entry("attempt")).await?.unwrap_or_default();
        if let Some(answer) = self.follow_attempt(job, &attempt).await? {
            return Ok(answer);
        } else if job.request.abandon {
            // Only the operator can use the payer's signature, so the hold is never placed.
            return Err(Stop::abandoned());
        }
        let now = self.node.latest().await?.timestamp;
        if attempt.capture_deadline < now.saturating_add(self.hold_seconds / 2) {
            attempt.capture_deadline = now.saturating_add(self.hold_seconds);
            job.journal.write(&job.entry("attempt"), &attempt).await?;
        }
        let wanted = self.wanted_terms(job, attempt.capture_deadline).await?;
        let ask =
            async |error: Option<&str>| job.ask_payer(&self.payment_required(job, &wanted, error)).await;
        let Some(note) = job.note_from_payer().await? else { return ask(None).await };
        let (info, signature) = match self.read_payload(&note, wanted) {
            Ok(signed) => signed,
            Err(fault) => return ask(Some(fault)).await,
        };
        if !self.claim(job, info).await?
            || self.escrow.state(&self.node, &info, At::Latest).await? != HoldState::Unused
        {
            return ask(Some("this signature has been used for another hold; sign again")).await;
        }
        job.journal.write(&job.entry("attempt"), &Attempt { signed: Some(info), ..attempt }).await?;
        match self.sender.send(&self.node, job, self.escrow.authorize(&info, &signature)).await? {
            None => job.ask_payer(&json!({"status": ACCEPTED})).await.map(|_| not_yet_safe()),
            Some(Unsent::Blocked(cause)) => Ok(pending(cause)),
            Some(Unsent::Reverts(_)) if self.token.is_paused(&self.node).await? => {
                Ok(pending("USDC is paused"))
            }
            Some(Unsent::Reverts(_)) if info.pre_approval_expiry <= now => {
                ask(Some("the signature has expired")).await
            }
            Some(Unsent::Reverts(cause)) => ask(Some(&format!("the hold would fail: {cause:.200}"))).await,
        }
    }

    /// Returns the answer for what the payer has signed, unless that has failed and can no longer land.
    async fn follow_attempt(&self, job: &Job<'_>, attempt: &Attempt) -> Result<Option<Answer>, Stop> {
        let Some(info) = &attempt.signed else { return Ok(None) };
        let safe = self.node.safe().await?;
        match self.sender.follow(&self.node, job, safe).await? {
            Standing::Underway => Ok(Some(not_yet_safe())),
            landed @ Standing::Landed(_) => {
                let ends = info.authorization_expiry.saturating_sub(MARGIN_SECONDS);
                let expires_at = ends.try_into().ok().and_then(Timestamp::from_unix_seconds);
                Ok(Some(Answer { expires_at, ..self.succeeded(info, landed) }))
            }
            Standing::Idle => match self.escrow.state(&self.node, info, At::Block(safe.number)).await? {
                HoldState::Unused => Ok(None),
                _ => Err(Stop::unknown("the hold is placed, but the node has no receipt of it")),
            },
        }
    }

    /// Returns the terms that the payer must sign. The payer adds a salt, and says how long the signature lasts.
    async fn wanted_terms(&self, job: &Job<'_>, capture_deadline: u64) -> Result<PaymentInfo, Stop> {
        let (amount, receiver) = (units(job)?, address_of(job, &job.request.payee_id).await?);
        // The payer's money would sit in the escrow for a payee that cannot be paid.
        if self.token.has_blocked(&self.node, receiver).await? {
            return Err(Stop::declined("USDC's issuer has blocked the payee's address")
                .by_payee()
                .for_good());
        }
        Ok(PaymentInfo {
            operator: self.sender.wallet.address,
            payer: address_of(job, &job.request.payer_id).await?,
            receiver,
            token: self.token.address,
            amount,
            authorization_expiry: capture_deadline,
            // The escrow's own refunds come from the operator's balance, so they are never used.
            refund_expiry: capture_deadline,
            ..PaymentInfo::default()
        })
    }

    fn read_payload(&self, note: &Value, wanted: PaymentInfo) -> Result<(PaymentInfo, Bytes), &'static str> {
        let malformed =
            "the note must be an x402 payment payload, with an authorization, a signature and a salt";
        let Payload { authorization, signature, salt } =
            PaymentPayload::deserialize(note).map_err(|_| malformed)?.payload;
        let pre_approval_expiry = authorization.valid_before.parse().map_err(|_| malformed)?;
        let info = PaymentInfo { pre_approval_expiry, salt, ..wanted };
        if authorization.from != wanted.payer {
            Err("the signer is not the address in your usdc account")
        } else if authorization.nonce != self.escrow.nonce(&info) {
            Err("your note is not for these requirements, which may have changed; sign them")
        } else {
            Ok((info, signature))
        }
    }

    fn payment_required(&self, job: &Job<'_>, terms: &PaymentInfo, error: Option<&str>) -> Value {
        json!({
            "x402Version": 2,
            "error": error.unwrap_or("sign these requirements, and leave the payment payload as your note"),
            "resource": {"url": format!("urn:uuid:{}", job.request.payment_id), "description": job.request.payment_reference},
            "accepts": [{
                "scheme": "auth-capture",
                "network": format!("eip155:{}", self.escrow.chain_id),
                "asset": terms.token,
                "amount": terms.amount.to_string(),
                "payTo": terms.receiver,
                "maxTimeoutSeconds": SIGNATURE_SECONDS,
                "extra": {
                    "name": self.token.name,
                    "version": token::VERSION,
                    "authCaptureEscrow": self.escrow.address,
                    "captureAuthorizer": terms.operator,
                    "captureDeadline": terms.authorization_expiry,
                    "refundDeadline": terms.refund_expiry,
                    "feeRecipient": Address::default(),
                    "minFeeBps": 0,
                    "maxFeeBps": 0,
                },
            }],
        })
    }
}
