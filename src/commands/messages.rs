//! `sep sign` and `sep send`.

use std::path::PathBuf;

use sep_client::Error;
use serde_json::Value;

use super::input::{parse_object, read_object, read_text};
use super::{Output, Remote};
use crate::terminal::{field, say, write_line};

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

pub(super) async fn send(options: &Options, output: Output) -> anyhow::Result<()> {
    let text = read_text(&options.file)?;
    let message = Value::Object(parse_object(&text, &options.file)?);
    let client = options.remote.signing_client(options.key.as_deref()).await?;
    // A signature may cover the file's own spelling, so a signed file goes as it is.
    let signed = if message.get("signature").is_some() { text } else { client.sign(&message)? };

    let outcome = client.send(&signed).await;
    if let Err(Error::Refused { answer, .. }) = &outcome {
        output.show(answer, |_| Ok(()))?;
    }
    output.show(&outcome?, |acknowledgment| {
        let (kind, chain) = (field(&message, "/message_type"), field(&message, "/chain_id"));
        match &*field(acknowledgment, "/approval_id") {
            "" => {
                say!("{kind} for {chain} accepted as event {}.", field(acknowledgment, "/receipt/sequence"))
            }
            id => say!("{kind} for {chain} is held until an approver runs: sep approvals approve {id}"),
        }
    })
}
