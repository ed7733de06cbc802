//! An access token that is renewed before it expires.

use std::time::Duration;

use serde::Deserialize;
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::Error;

/// A token is renewed this long before it expires, so that it cannot expire on its way to the server.
const RENEW_AHEAD: Duration = Duration::from_secs(30);

/// The response of an OAuth token endpoint.
#[derive(Deserialize)]
pub(crate) struct Granted {
    pub access_token: String,
    pub expires_in: Option<u32>,
}

/// The cached access token, with the time at which to renew it if that is known.
#[derive(Default)]
pub(crate) struct Token(Mutex<Option<(String, Option<Instant>)>>);

impl Token {
    pub(crate) fn of(token: String) -> Self {
        Self(Mutex::new(Some((token, None))))
    }

    /// Returns the cached token, or gets a new one from `renew` if that token is `stale` or about to expire.
    /// Concurrent callers share one renewal.
    pub(crate) async fn get_or_renew(
        &self,
        stale: Option<&str>,
        renew: impl Future<Output = Result<Granted, Error>>,
    ) -> Result<String, Error> {
        let mut current = self.0.lock().await;
        if let Some((token, due)) = &*current
            && stale != Some(token)
            && due.is_none_or(|due| Instant::now() < due)
        {
            return Ok(token.clone());
        }
        let Granted { access_token, expires_in } = renew.await?;
        let lasts = expires_in.map(|seconds| Duration::from_secs(seconds.into()).saturating_sub(RENEW_AHEAD));
        *current = Some((access_token.clone(), lasts.map(|lasts| Instant::now() + lasts)));
        Ok(access_token)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_token_is_renewed_when_it_is_refused_or_has_thirty_seconds_left() {
        let token = Token::default();
        let grant = async |name: &str, seconds| {
            Ok(Granted { access_token: name.to_owned(), expires_in: Some(seconds) })
        };
        for (stale, offered, seconds, expected) in [
            (None, "1", 3600, "1"),
            (None, "2", 3600, "1"),
            (Some("1"), "3", 30, "3"),
            (None, "4", 3600, "4"),
        ] {
            assert_eq!(token.get_or_renew(stale, grant(offered, seconds)).await.unwrap(), expected);
        }
    }
}
