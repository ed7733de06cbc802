//! Calls to a witness. Its address comes from a policy that the caller wrote, so it may be on a private network.

use std::time::Duration;

use reqwest::{Client, RequestBuilder, StatusCode, redirect};
use sep_outbound::{Failed, cause, read_body};
use sep_verifier::{NoteKey, SignedCheckpoint, Witness};
use url::Url;

use crate::protocol::{Submission, origin_hash};

const TIMEOUT: Duration = Duration::from_secs(10);
/// Room for several post-quantum signatures beside the one that is wanted.
const MAX_ANSWER_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub struct Remote {
    pub name: String,
    pub(crate) key: NoteKey,
    prefix: String,
    client: Client,
}

pub(crate) enum Answer {
    /// Signature lines, which are not yet verified.
    Cosigned(String),
    /// The size that the witness has.
    Conflict(u64),
}

impl Remote {
    pub fn new(Witness { name, key, url }: &Witness) -> Result<Self, Failed> {
        let is_plain =
            |url: &Url| ["http", "https"].contains(&url.scheme()) && url.query().or(url.fragment()).is_none();
        let url = url.as_deref().and_then(|url| Url::parse(url).ok()).filter(is_plain);
        let url =
            url.ok_or_else(|| format!("the witness {name} needs an http or https URL after its key"))?;
        let builder = || Client::builder().redirect(redirect::Policy::none()).timeout(TIMEOUT);
        let client = builder().build().or_else(|_| builder().tls_certs_only([]).build()).map_err(cause)?;
        Ok(Self {
            name: name.clone(),
            key: key.clone(),
            prefix: url.as_str().trim_end_matches('/').to_owned(),
            client,
        })
    }

    pub(crate) async fn submit(&self, submission: &Submission) -> Result<Answer, Failed> {
        let request =
            self.client.post(format!("{}/add-checkpoint", self.prefix)).body(submission.to_string());
        let (status, text) = call(request).await?;
        // The witness's own words are not repeated, since they would go in the node's log.
        Err(match (status.as_u16(), text.trim_end().parse()) {
            (200, _) => return Ok(Answer::Cosigned(text)),
            // Version 1.0.0 of the protocol answers another root of the same size with that size.
            (409, Ok(size)) if size != submission.old => return Ok(Answer::Conflict(size)),
            (409, Ok(_)) | (422, _) => "it has cosigned another history of this log".to_owned(),
            (403 | 404, _) => {
                "it does not know this log's key; give it what `sep audit log-key` prints".to_owned()
            }
            _ => format!("it answered {status}"),
        })
    }

    /// Returns the last checkpoint of a log that the witness has cosigned, by its own account.
    pub async fn view(&self, origin: &str) -> Result<SignedCheckpoint, Failed> {
        let (status, text) =
            call(self.client.get(format!("{}/{}/checkpoint", self.prefix, origin_hash(origin)))).await?;
        let is_its_own =
            |seen: &SignedCheckpoint| seen.claim.origin == origin && seen.cosigned_at(&self.key).is_some();
        text.parse()
            .ok()
            .filter(is_its_own)
            .ok_or_else(|| format!("it answered {status}, with no checkpoint that it has cosigned"))
    }
}

async fn call(request: RequestBuilder) -> Result<(StatusCode, String), Failed> {
    let response = request.send().await.map_err(cause)?;
    Ok((
        response.status(),
        String::from_utf8_lossy(&read_body(response, MAX_ANSWER_BYTES).await?).into_owned(),
    ))
}
