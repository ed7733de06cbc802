//! What a person has allowed an application, and the tickets that redeem it.
//!
//! A ticket is an authorization code (number 0) or a refresh token (numbers 1 and up). Each ticket carries
//! its number under a MAC, so a reused ticket can be told from a forged one without storing any tickets.

use sep_engine::log::Unreachable;
use sep_events::authority::{Authority, Scopes};
use sep_events::crypto::{SigningKey, random_bytes};
use sep_events::id::{ApplicationId, TokenId};
use sep_events::time::{TimeDelta, Timestamp};
use sep_gateway::are_equal;
use sep_gateway::storage::Secrets;
use serde::{Deserialize, Serialize};

/// How long a grant lasts from the moment of consent, however often it is refreshed.
pub(crate) const GRANT_LIFETIME: TimeDelta = TimeDelta::hours(24);
pub(crate) const CODE_LIFETIME: TimeDelta = TimeDelta::minutes(1);
pub const DEVICE_LIFETIME: TimeDelta = TimeDelta::minutes(10);
/// There are no vowels, so a code spells no word. There are sixteen letters, so a random byte picks evenly.
const USER_CODE_LETTERS: &[u8; 16] = b"BCDFGHJKLMNPQRST";

#[derive(Debug)]
pub struct Grants {
    pub key: SigningKey,
    pub given: Secrets,
    pub devices: Secrets,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Grant {
    /// Its `token_id` identifies the grant, so revoking one of the grant's tokens revokes them all.
    pub authority: Authority,
    pub given_at: Timestamp,
    /// The number of the only ticket that can still be redeemed.
    pub turn: u32,
    /// What redeeming the authorization code must match. A grant from the device flow has none.
    pub code: Option<CodeTerms>,
    /// The thumbprint of the DPoP key that each redemption must be proved with.
    pub bound_to: Option<String>,
}

/// The PKCE challenge and the redirect URI that an authorization code was issued for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CodeTerms {
    pub challenge: String,
    pub redirect_uri: String,
}

/// A ticket whose MAC is valid, with the current state of its grant.
#[derive(Debug)]
pub struct Ticket {
    pub number: u32,
    pub grant: Grant,
    pub revision: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Device {
    pub id: TokenId,
    pub client_id: ApplicationId,
    pub scopes: Scopes,
    pub expires: Timestamp,
    pub answer: DeviceDecision,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DeviceDecision {
    Awaited,
    Denied,
    Allowed(Box<Authority>),
}

impl Grants {
    /// Stores the grant and returns its current ticket, or `None` if the grant has changed since `revision`.
    pub async fn save(&self, grant: &Grant, revision: Option<u64>) -> Result<Option<String>, Unreachable> {
        let id = grant.authority.token_id;
        let is_saved = self.given.swap(&id.to_string(), revision, grant).await?;
        Ok(is_saved.then(|| self.ticket(grant)))
    }

    pub(crate) fn ticket(&self, grant: &Grant) -> String {
        self.with_mac(&format!("{}.{}", grant.authority.token_id, grant.turn))
    }

    pub async fn find(&self, ticket: &str) -> Result<Option<Ticket>, Unreachable> {
        let Some((id, Ok(number))) = self.verify_mac(ticket).map(|(id, number)| (id, number.parse())) else {
            return Ok(None);
        };
        Ok(self.given.load(id).await?.map(|(grant, revision)| Ticket { number, grant, revision }))
    }

    /// Stores the device and returns its device code, or `None` if the user code is taken or has been
    /// answered.
    pub(crate) async fn save_device(
        &self,
        user_code: &UserCode,
        device: &Device,
        revision: Option<u64>,
    ) -> Result<Option<String>, Unreachable> {
        let is_saved = self.devices.swap(&user_code.0, revision, device).await?;
        Ok(is_saved.then(|| self.with_mac(&format!("{}.{}", user_code.0, device.id))))
    }

    pub async fn device(&self, user_code: &UserCode) -> Result<Option<(Device, u64)>, Unreachable> {
        self.devices.load(&user_code.0).await
    }

    /// Returns the user code and the id inside a device code, if its MAC is valid.
    pub(crate) fn read_device_code(&self, device_code: &str) -> Option<(UserCode, TokenId)> {
        let (user_code, id) = self.verify_mac(device_code)?;
        UserCode::read(user_code).zip(id.parse().ok())
    }

    fn with_mac(&self, text: &str) -> String {
        format!("{text}.{}", sep_jose::base64(self.key.derive_secret(&format!("sep/ticket/1/{text}"))))
    }

    fn verify_mac<'a>(&self, ticket: &'a str) -> Option<(&'a str, &'a str)> {
        let (text, _) = ticket.rsplit_once('.')?;
        text.split_once('.').filter(|_| are_equal(self.with_mac(text), ticket))
    }
}

/// What a device shows for a person to type.
#[derive(Debug)]
pub struct UserCode(String);

impl UserCode {
    pub fn generate() -> Self {
        let letter = |byte: u8| USER_CODE_LETTERS.get(usize::from(byte % 16)).copied().map(char::from);
        Self(random_bytes::<10>().into_iter().filter_map(letter).collect())
    }

    /// Reads a code as a person typed it, ignoring case and punctuation.
    pub fn read(typed: &str) -> Option<Self> {
        let letters: String = typed.chars().filter(char::is_ascii_alphabetic).collect();
        (letters.len() == 10).then(|| Self(letters.to_ascii_uppercase()))
    }
}

impl std::fmt::Display for UserCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (first, second) = self.0.split_at_checked(5).unwrap_or_default();
        write!(f, "{first}-{second}")
    }
}
