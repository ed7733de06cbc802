//! People's passwords and one-time codes (RFC 6238).

use std::sync::Arc;
use std::time::Duration;

use argon2::Argon2;
use argon2::password_hash::{PasswordHasher as _, PasswordVerifier as _};
use async_trait::async_trait;
use sep_engine::writer::{Failure, Unavailable};
use sep_events::crypto::{Digest, random_bytes};
use sep_events::id::CredentialId;
use sep_events::refusal::Code;
use sep_events::time::{TimeDelta, Timestamp};
use sep_gateway::storage::Secrets;
use sep_gateway::{ClientSecret, Invitations, are_equal, login_name};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use totp_rs::{Builder, Secret};

const INVITATION_LIFETIME: TimeDelta = TimeDelta::hours(24);
pub const PASSWORD_CHARS: std::ops::RangeInclusive<usize> = 12..=256;
/// How many passwords are hashed at once. Each hash takes a core and 19 MiB, and anyone can trigger one.
const MAX_HASHING: usize = 1;
const HASHING_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub struct Logins {
    pub(crate) secrets: Secrets,
    hashing: Arc<Semaphore>,
}

#[derive(Serialize, Deserialize)]
struct Login {
    seed: [u8; 20],
    stage: Stage,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Stage {
    Invited {
        hash: Digest,
        expires: Timestamp,
    },
    /// `last_step` is the TOTP time step of the last code used. It is kept so that each code works only once.
    Ready {
        password: String,
        last_step: u64,
    },
}

impl Logins {
    pub fn new(secrets: Secrets) -> Self {
        Self { secrets, hashing: Arc::new(Semaphore::new(MAX_HASHING)) }
    }

    /// Returns the seed for an authenticator app, in base 32. Fails unless the invitation is still open.
    pub async fn seed(&self, id: CredentialId, invitation: &str, now: Timestamp) -> Result<String, Failure> {
        Ok(Secret::new_stack(self.invited(id, invitation, now).await?.0).to_base32())
    }

    pub(crate) async fn set_up(
        &self,
        id: CredentialId,
        invitation: &str,
        password: String,
        code: &str,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let (seed, revision) = self.invited(id, invitation, now).await?;
        if !PASSWORD_CHARS.contains(&password.chars().count()) {
            let (least, most) = PASSWORD_CHARS.into_inner();
            return Err(Code::InvalidFormat
                .because(format_args!("The password needs {least} to {most} characters."))
                .into());
        }
        let wrong =
            || Code::InvalidFormat.because("The code is wrong. Enter the one that your app shows now.");
        let last_step = step_of(seed, code, now).ok_or_else(wrong)?;
        let password = self.hash(move || hash(&password)).await?.ok_or(Unavailable::Stopped)?;
        let ready = Login { seed, stage: Stage::Ready { password, last_step } };
        if self.secrets.swap(&login_name(id), Some(revision), &ready).await? { Ok(()) } else { Err(closed()) }
    }

    /// Checks a password and a one-time code. It takes the same time whether the name, the password or the
    /// code is wrong.
    pub async fn matches(
        &self,
        id: Option<CredentialId>,
        offered: String,
        code: &str,
        now: Timestamp,
    ) -> Result<bool, Failure> {
        let name = login_name(id.unwrap_or_else(CredentialId::random));
        let Some((Login { seed, stage: Stage::Ready { password, last_step } }, revision)) =
            self.secrets.load(&name).await?
        else {
            return self.hash(move || hash(&offered)).await.map(|_| false);
        };
        let stored = password.clone();
        let is_known = self
            .hash(move || Argon2::default().verify_password(offered.as_bytes(), &*stored).is_ok())
            .await?;
        match step_of(seed, code, now).filter(|step| is_known && *step > last_step) {
            Some(last_step) => Ok(self
                .secrets
                .swap(&name, Some(revision), &Login { seed, stage: Stage::Ready { password, last_step } })
                .await?),
            None => Ok(false),
        }
    }

    pub(crate) async fn is_set_up(&self, id: CredentialId) -> Result<bool, Failure> {
        Ok(matches!(
            self.secrets.load(&login_name(id)).await?,
            Some((Login { stage: Stage::Ready { .. }, .. }, _))
        ))
    }

    async fn invited(
        &self,
        id: CredentialId,
        invitation: &str,
        now: Timestamp,
    ) -> Result<([u8; 20], u64), Failure> {
        match self.secrets.load(&login_name(id)).await? {
            Some((Login { seed, stage: Stage::Invited { hash, expires } }, revision))
                if now < expires && are_equal(hash.as_bytes(), Digest::of(invitation).as_bytes()) =>
            {
                Ok((seed, revision))
            }
            _ => Err(closed()),
        }
    }

    async fn hash<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Result<T, Failure> {
        let turn = tokio::time::timeout(HASHING_PATIENCE, Arc::clone(&self.hashing).acquire_owned());
        let turn = turn.await.map_err(|_| Unavailable::Busy)?;
        // The permit moves into the blocking task, because hashing continues even if the caller hangs up.
        let done = tokio::task::spawn_blocking(move || (work(), turn).0).await;
        Ok(done.map_err(|_| Unavailable::Stopped)?)
    }
}

#[async_trait]
impl Invitations for Logins {
    async fn invite(
        &self,
        id: CredentialId,
        invitation: &ClientSecret,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let stage =
            Stage::Invited { hash: Digest::of(invitation.reveal()), expires: now.plus(INVITATION_LIFETIME) };
        self.secrets.swap(&login_name(id), None, &Login { seed: random_bytes(), stage }).await?;
        Ok(())
    }

    async fn discard(&self, id: CredentialId) {
        let _ = self.secrets.remove(&login_name(id)).await;
    }
}

pub(crate) fn closed() -> Failure {
    Code::NotFound.because("This invitation has been used or has expired. Ask for a new one.").into()
}

fn hash(password: &str) -> Option<String> {
    let hash = Argon2::default().hash_password_with_salt(password.as_bytes(), &random_bytes::<16>());
    hash.ok().map(|hash| hash.to_string())
}

/// Returns the time step of a six-digit code that is valid for this 30-second step or an adjacent one.
fn step_of(seed: [u8; 20], code: &str, now: Timestamp) -> Option<u64> {
    let totp = Builder::new().with_secret(Secret::new_stack(seed)).with_skew(1).build().ok()?;
    totp.check(&code.replace(' ', ""), now.unix_seconds().unsigned_abs())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_match_rfc_6238_appendix_b() {
        let at = |seconds| Timestamp::from_unix_seconds(seconds).unwrap();
        assert_eq!(step_of(*b"12345678901234567890", "287 082", at(59)), Some(1));
        assert_eq!(step_of(*b"12345678901234567890", "287082", at(90)), None);
    }
}
