//! The device flow (RFC 8628): a person consents on one machine for an application on another.

use std::sync::Arc;

use sep_engine::writer::Unavailable;
use sep_events::authority::{Authority, Scopes};
use sep_events::id::{ApplicationId, TokenId};
use sep_events::refusal::Code;
use sep_events::time::Timestamp;
use sep_gateway::{AnonymousMeter, Call};

use super::{Allowed, Consents};
use crate::denial::Denial;
use crate::grants::{DEVICE_LIFETIME, Device, DeviceDecision, GRANT_LIFETIME, Grant, UserCode};

impl Consents {
    /// Starts the device flow, and returns the user code and the device code.
    pub async fn start_device(
        &self,
        call: &Call,
        client_id: &ApplicationId,
        scopes: Scopes,
    ) -> Result<(UserCode, String), Denial> {
        self.gateway.throttle.spend_anonymously(AnonymousMeter::DeviceCodes(call.peer.network()))?;
        let expires = Timestamp::now().plus(DEVICE_LIFETIME);
        let device = Device {
            id: TokenId::random(),
            client_id: client_id.clone(),
            scopes,
            expires,
            answer: DeviceDecision::Awaited,
        };
        let user_code = UserCode::generate();
        let device_code =
            self.grants.save_device(&user_code, &device, None).await?.ok_or(Unavailable::Busy)?;
        Ok((user_code, device_code))
    }

    /// Finds the device that is waiting with the `typed` code. Each lookup counts against the limit on
    /// logins, so that codes cannot be guessed by brute force.
    pub async fn waiting_device(
        &self,
        call: &Call,
        person: &Authority,
        typed: &str,
    ) -> Result<(UserCode, Device, u64), Denial> {
        self.tokens.spend_login(call, person)?;
        if let Some(user_code) = UserCode::read(typed)
            && let Some((device @ Device { answer: DeviceDecision::Awaited, .. }, revision)) =
                self.grants.device(&user_code).await?
            && Timestamp::now() < device.expires
        {
            return Ok((user_code, device, revision));
        }
        Err(Code::NotFound
            .because("No device is waiting with this code. Check it, or start again on the device.")
            .into())
    }

    pub async fn answer_device(
        &self,
        call: &Call,
        person: &Arc<Authority>,
        typed: &str,
        is_allowed: bool,
    ) -> Result<(), Denial> {
        let (user_code, mut device, revision) = self.waiting_device(call, person, typed).await?;
        device.answer = if is_allowed {
            let allowed = Allowed {
                application: self.application(device.client_id.as_str()).await?,
                scopes: device.scopes.clone(),
                may_sign: false,
                site: None,
                occasion: device.id.to_string(),
            };
            // The grant's time runs from when the device collects it.
            let authority = self.record(call, person, allowed, device.expires.plus(GRANT_LIFETIME)).await?;
            DeviceDecision::Allowed(Box::new(authority))
        } else {
            DeviceDecision::Denied
        };
        let saved = self.grants.save_device(&user_code, &device, Some(revision)).await?;
        saved.map(drop).ok_or_else(|| Code::Duplicate.because("This code has been answered.").into())
    }

    /// Returns the grant for a device that a person has allowed. The grant is not stored yet, and only the
    /// first redemption of the device code can store it.
    pub(super) async fn device_grant(
        &self,
        call: &Call,
        device_code: &str,
        now: Timestamp,
    ) -> Result<Grant, Denial> {
        let unknown = || self.tokens.deny(call, None, "invalid_grant", "device_code: it is unknown");
        let (user_code, id) = self.grants.read_device_code(device_code).ok_or_else(unknown)?;
        let device = self
            .grants
            .device(&user_code)
            .await?
            .filter(|(device, _)| device.id == id && now < device.expires);
        match device.map(|(device, _)| device.answer) {
            Some(DeviceDecision::Allowed(authority)) => {
                Ok(Grant { authority: *authority, given_at: now, turn: 0, code: None, bound_to: None })
            }
            Some(DeviceDecision::Awaited)
                if self.gateway.throttle.spend_anonymously(AnonymousMeter::Polls(id)).is_err() =>
            {
                Err(Denial::new("slow_down", "poll less often"))
            }
            Some(DeviceDecision::Awaited) => {
                Err(Denial::new("authorization_pending", "nobody has answered yet"))
            }
            Some(DeviceDecision::Denied) => Err(Denial::new("access_denied", "the person said no")),
            None => Err(Denial::new("expired_token", "the device code has expired")),
        }
    }
}
