//! `sep key`.

use std::path::PathBuf;

use anyhow::Context as _;
use sep_events::crypto::SigningKey;
use serde_json::json;

use crate::input::read_key;
use crate::node;
use crate::terminal::{Output, report, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Write a new Ed25519 private key, and print its public key
    New {
        /// Must not exist yet
        file: PathBuf,
    },
    /// Print the public key of a private key
    Show { file: PathBuf },
    /// Replace the exchange's key, and with it the operator's secret, from the node's next start
    Rotate {
        /// The node's folder
        #[arg(long, value_name = "DIR", default_value = node::DEFAULT_DATA)]
        data: PathBuf,
    },
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    let key =
        match command {
            Command::New { file } => {
                let key = SigningKey::generate();
                sep_files::create_private(&file, &key.to_pem())
                    .with_context(|| format!("writing {}", file.display()))?;
                key
            }
            Command::Show { file } => read_key(&file)?,
            Command::Rotate { data } => {
                let key = node::keeping_owner(&data, async { node::begin_rotation(&data) }).await?;
                report(output.show(&json!({"public_key": key}), |_| {
                    say!("The next start hands the log over to {key}.")
                }));
                return Ok(());
            }
        };
    output.show(&json!({"public_key": key.public_key()}), |_| say!("{}", key.public_key()))
}
