//! `sep sign` and `sep send`.

use std::path::{Path, PathBuf};

use sep_client::{Client, Error};
use serde_json::Value;

use super::Remote;
use crate::input::{parse_object, read_object, read_text};
use crate::terminal::{Output, field, say, warnings, write_line};

const TERMS_HASH: &str = "sep:terms_hash";

#[derive(clap::Args)]
pub(super) struct Options {
    /// A JSON message, or - for standard input. Missing header fields are filled in
    file: PathBuf,
    /// The agent's private key, if it is not in the credentials file
    #[arg(long, value_name = "FILE", env = "SEP_KEY")]
    key: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) fn sign(options: &Options) -> anyhow::Result<()> {
    let message = Value::Object(read_object(&options.file)?);
    Ok(write_line(&options.remote.fresh_client(options.key.as_deref())?.sign(&message)?)?)
}

#[derive(clap::Args)]
pub(super) struct Sending {
    /// Only say whether the message would be accepted
    #[arg(long)]
    dry_run: bool,
    /// The agent's private key, if it is not in the credentials file
    #[arg(long, value_name = "FILE", env = "SEP_KEY")]
    key: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

impl Sending {
    pub(super) async fn client(&self) -> anyhow::Result<Client> {
        self.remote.signing_client(self.key.as_deref()).await
    }

    /// Signs `message` with its prose stored outside the log. A dry run stores nothing.
    pub(super) async fn sign_erasably(&self, client: &Client, message: Value) -> Result<String, Error> {
        client.sign(&if self.dry_run { message } else { client.make_erasable(message).await? })
    }
}

pub(super) async fn send(
    file: &Path,
    is_erasable: bool,
    sending: &Sending,
    output: Output,
) -> anyhow::Result<()> {
    let text = read_text(file)?;
    let (message, client) = (Value::Object(parse_object(&text, file)?), sending.client().await?);
    // A signature may cover the file's exact text, so a file that is already signed is sent unchanged.
    let signed = if message.get("signature").is_some() {
        anyhow::ensure!(
            !is_erasable,
            "--erasable: the message is signed already, so its text cannot be taken out"
        );
        text
    } else if is_erasable {
        sending.sign_erasably(&client, with_terms_hash(&client, message.clone()).await?).await?
    } else {
        client.sign(&with_terms_hash(&client, message.clone()).await?)?
    };
    deliver(&client, &message, &signed, sending, output).await
}

/// Sends `message` in its `signed` form, and prints the answer.
pub(super) async fn deliver(
    client: &Client,
    message: &Value,
    signed: &str,
    sending: &Sending,
    output: Output,
) -> anyhow::Result<()> {
    let outcome = if sending.dry_run { client.dry_run(signed).await } else { client.send(signed).await };
    if let Err(Error::Refused { answer, .. }) = &outcome {
        output.show(answer, |_| Ok(()))?;
    }
    output.show(&outcome?, |acknowledgment| {
        let what = format!("{} for {}", field(message, "/message_type"), field(message, "/chain_id"));
        match (sending.dry_run, field(acknowledgment, "/processing_status") == "pending") {
            (true, true) => say!("{what} would be held for an approver. Nothing has changed."),
            (true, false) => say!("{what} would be accepted. Nothing has changed."),
            (false, true) => {
                say!(
                    "{what} is held until an approver runs: sep approvals approve {}",
                    field(acknowledgment, "/approval_id")
                )
            }
            (false, false) => {
                say!("{what} accepted as event {}.", field(acknowledgment, "/receipt/sequence"))
            }
        }?;
        warnings(acknowledgment)
    })
}

/// Adds the hash of the chain's terms to a confirmation that lacks it. The signature then shows which terms
/// were confirmed, and not only which message.
async fn with_terms_hash(client: &Client, mut message: Value) -> Result<Value, Error> {
    let agrees = field(&message, "/message_type") == "ParticipantConfirmation"
        && field(&message, "/decision") != "decline";
    let chain = field(&message, "/chain_id");
    let Some(fields) = message.as_object_mut().filter(|fields| agrees && !fields.contains_key(TERMS_HASH))
    else {
        return Ok(message);
    };
    match client.chain(&chain).await {
        // A committed chain's commitment hash equals its terms hash, so a resent message is unchanged.
        Ok(chain) => {
            let hash = chain.get("terms_hash").or(chain.get("commitment_hash"));
            fields.extend(hash.map(|hash| (TERMS_HASH.to_owned(), hash.clone())));
        }
        Err(outage @ Error::Unavailable(_)) => return Err(outage),
        // Other errors are ignored: the exchange will refuse the message itself, and say what is wrong.
        Err(_) => {}
    }
    Ok(message)
}
