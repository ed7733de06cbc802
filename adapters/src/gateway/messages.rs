//! Admitting a message: token, shape, scope and signature, on the caller's own task. The writer
//! then only has to decide.

use std::sync::Arc;

use bytes::Bytes;
use sep_engine::writer::{Failure, Unavailable};
use sep_engine::{Admitted, Command, Receipt};
use sep_events::authority::Authority;
use sep_events::crypto::PublicKey;
use sep_events::id::MessageId;
use sep_events::json::{Document, Object};
use sep_events::message::{MAX_MESSAGE_BYTES, Unverified, outbound};
use sep_events::refusal::{Code, Refusal};
use sep_events::text;
use sep_events::time::Timestamp;
use serde::Deserialize;

use super::{Gateway, Mode, Reply};

/// A longer message is checked on a blocking thread, so that it cannot hold up other callers.
const INLINE_BYTES: usize = 32 << 10;

impl Gateway {
    /// `body` and `mode` are refusals if the front door could not read them.
    pub(crate) async fn take_message(
        &self,
        authorization: Option<&str>,
        body: Result<Bytes, Refusal>,
        mode: Result<Mode, Refusal>,
    ) -> Reply {
        let (status, acknowledgment) = match self.admit_and_submit(authorization, body.clone(), mode).await {
            Ok(answer) => answer,
            Err(Failure::Refused(refusal)) => {
                let id = body.ok().and_then(|body| claimed_id(&body)).unwrap_or(MessageId::NIL);
                let now = self.engine.inspect(|state| state.now(Timestamp::now()));
                (refusal.code.wire().http_status, outbound::rejection(id, &refusal, now))
            }
            Err(Failure::Unavailable(cause)) => return cause.into(),
        };
        Reply { status, body: acknowledgment.signed(&self.key).into_string() }
    }

    async fn admit_and_submit(
        &self,
        authorization: Option<&str>,
        body: Result<Bytes, Refusal>,
        mode: Result<Mode, Refusal>,
    ) -> Result<(u16, Object), Failure> {
        let authority = self.authenticate(authorization)?;
        let (body, mode) = (body?, mode?);
        let agent = self.agent(&authority.agent_id).await?;
        let key =
            agent.ok_or_else(|| Code::InvalidToken.because("the token's agent is not enrolled"))?.public_key;

        let admitted = if body.len() <= INLINE_BYTES {
            admit(&body, authority, key)?
        } else {
            tokio::task::spawn_blocking(move || admit(&body, authority, key))
                .await
                .map_err(|_| Unavailable::Stopped)??
        };
        let id = admitted.message.id;
        let Receipt { head, time, is_held } =
            self.engine.submit(mode.of(Command::Message(Box::new(admitted)))).await?;
        let answer = match mode {
            Mode::DryRun => outbound::forecast(id, is_held, time),
            Mode::Live if is_held => outbound::deferral(id, head, time),
            Mode::Live => outbound::acceptance(id, head, time),
        };
        Ok((if is_held { 202 } else { 200 }, answer))
    }
}

fn admit(body: &[u8], authority: Arc<Authority>, key: Option<PublicKey>) -> Result<Admitted, Refusal> {
    if body.len() > MAX_MESSAGE_BYTES {
        return Err(Refusal::too_large());
    }
    let unverified = Unverified::read(Document::parse(body)?)?;
    unverified.message().check_sent_by(&authority)?;
    let key =
        key.ok_or_else(|| Code::SignatureInvalid.because("signature: this agent has no enrolled key"))?;
    let (message, evidence) = unverified.verify(&key)?;
    Ok(Admitted { message, evidence: Arc::new(evidence), authority })
}

/// The id to put in a refusal, read as leniently as possible.
fn claimed_id(body: &[u8]) -> Option<MessageId> {
    #[derive(Deserialize)]
    struct Identified {
        message_id: MessageId,
    }
    serde_json::from_str::<Identified>(&text::decode(body).ok()?).ok().map(|message| message.message_id)
}
