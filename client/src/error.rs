use serde_json::Value;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The exchange refused the request, and nothing changed.
    #[error("{reason} ({status} {code})")]
    #[non_exhaustive]
    Refused {
        status: u16,
        /// The response's `error`, or else its `rejection_code`.
        code: String,
        reason: String,
        /// The whole body of the response. For a message it is a signed `MessageAcknowledgment`.
        answer: Value,
    },
    /// No usable response came, even after any retries. The request may or may not have taken effect.
    #[error("the exchange is unavailable: {0}")]
    Unavailable(String),
    /// The request could not be made.
    #[error("{0}")]
    Invalid(String),
}

impl Error {
    pub(crate) fn invalid(problem: impl std::fmt::Display) -> Self {
        Self::Invalid(problem.to_string())
    }

    pub(crate) async fn from_response(response: reqwest::Response) -> Self {
        Self::from_answer(response.status(), response.json().await.unwrap_or_default())
    }

    pub(crate) fn from_answer(status: reqwest::StatusCode, answer: Value) -> Self {
        let first =
            |fields: [&str; 2]| fields.iter().find_map(|field| Some(answer.get(field)?.as_str()?.to_owned()));
        let reason = first(["rejection_reason", "error_description"])
            .unwrap_or_else(|| format!("the answer was {status}"));
        if status.is_server_error() {
            return Self::Unavailable(reason);
        }
        let code = first(["error", "rejection_code"]).unwrap_or_else(|| "unknown".to_owned());
        Self::Refused { status: status.as_u16(), code, reason, answer }
    }

    /// Reports the root cause of a transport error, because `reqwest`'s own message names only the URL.
    pub(crate) fn transport(error: &reqwest::Error) -> Self {
        let cause =
            std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source()).last();
        let cause = cause.map(ToString::to_string).unwrap_or_default();
        Self::Unavailable(match error.url() {
            Some(url) => format!("{}: {cause}", url.origin().ascii_serialization()),
            None => cause,
        })
    }
}
