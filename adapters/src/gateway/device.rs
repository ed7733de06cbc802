//! The device flow (RFC 8628): a person consents on one machine for an application on another.

use sep_engine::writer::Unavailable;
use sep_events::authority::{Authority, Scopes};
use sep_events::id::{ApplicationId, TokenId};
use sep_events::refusal::Code;
use sep_events::time::Timestamp;

use super::throttle::Stranger;
use super::{Call, Denial, Gateway};
use crate::identity::grants::{Answer, DEVICE_LIFETIME, Device, Grant, UserCode};
use crate::meters::network;

impl Gateway {
    /// Returns the user code and the device code.
    pub(crate) async fn start_device(
        &self,
        call: &Call,
        client_id: &ApplicationId,
        scopes: Scopes,
    ) -> Result<(UserCode, String), Denial> {
        self.spend_as_stranger(Stranger::DeviceCodes(call.peer.address.map(network)))?;
        let expires = Timestamp::now().plus(DEVICE_LIFETIME);
        let device = Device {
            id: TokenId::random(),
            client_id: client_id.clone(),
            scopes,
            expires,
            answer: Answer::Awaited,
        };
        let user_code = UserCode::generate();
        let device_code =
            self.grants.save_device(&user_code, &device, None).await?.ok_or(Unavailable::Busy)?;
        Ok((user_code, device_code))
    }

    /// Each look counts as a login, so that codes cannot be searched for.
    pub(crate) async fn waiting_device(
        &self,
        call: &Call,
        person: &Authority,
        typed: &str,
    ) -> Result<(UserCode, Device, u64), Denial> {
        self.spend_login(call, person)?;
        if let Some(user_code) = UserCode::read(typed)
            && let Some((device @ Device { answer: Answer::Awaited, .. }, revision)) =
                self.grants.device(&user_code).await?
            && Timestamp::now() < device.expires
        {
            return Ok((user_code, device, revision));
        }
        Err(Code::NotFound
            .because("No device is waiting with this code. Check it, or start again on the device.")
            .into())
    }

    pub(crate) async fn answer_device(
        &self,
        call: &Call,
        person: &Authority,
        typed: &str,
        is_allowed: bool,
    ) -> Result<(), Denial> {
        let (user_code, mut device, revision) = self.waiting_device(call, person, typed).await?;
        device.answer = if is_allowed {
            Answer::Allowed(Box::new(self.consent(call, person, &device.client_id, &device.scopes)?))
        } else {
            Answer::Denied
        };
        let saved = self.grants.save_device(&user_code, &device, Some(revision)).await?;
        saved.map(drop).ok_or_else(|| Code::Duplicate.because("This code has been answered.").into())
    }

    /// Only its first redemption can store it.
    pub(super) async fn device_grant(
        &self,
        call: &Call,
        device_code: &str,
        now: Timestamp,
    ) -> Result<Grant, Denial> {
        let unknown = || self.deny(call, None, "invalid_grant", "device_code: it is unknown");
        let (user_code, id) = self.grants.read_device_code(device_code).ok_or_else(unknown)?;
        let device = self
            .grants
            .device(&user_code)
            .await?
            .filter(|(device, _)| device.id == id && now < device.expires);
        match device.map(|(device, _)| device.answer) {
            Some(Answer::Allowed(authority)) => {
                Ok(Grant { authority: *authority, given_at: now, turn: 0, code: None, bound_to: None })
            }
            Some(Answer::Awaited) if self.spend_as_stranger(Stranger::Polls(id)).is_err() => {
                Err(Denial::new("slow_down", "poll less often"))
            }
            Some(Answer::Awaited) => Err(Denial::new("authorization_pending", "nobody has answered yet")),
            Some(Answer::Denied) => Err(Denial::new("access_denied", "the person said no")),
            None => Err(Denial::new("expired_token", "the device code has expired")),
        }
    }
}
