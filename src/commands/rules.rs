//! `sep rules`.

use std::io;

use anyhow::Context as _;
use sep_events::version::RulesVersion;
use serde::Deserialize as _;
use serde_json::Value;

use super::Remote;
use crate::terminal::{Output, field, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Show the version that new chains run under
    Show(Remote),
    /// Move the exchange to a newer version for good, as the operator; older releases then cannot open it
    Adopt {
        /// [default: the newest that the exchange knows]
        version: Option<RulesVersion>,
        #[command(flatten)]
        remote: Remote,
    },
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    let rules = match command {
        Command::Show(remote) => remote.client().await?.rules().await?,
        Command::Adopt { version, remote } => {
            let client = remote.client().await?;
            let version = match version {
                Some(version) => version,
                None => RulesVersion::deserialize(
                    client.rules().await?.get("newest").context("the exchange names no version")?,
                )?,
            };
            client.adopt_rules(version.number()).await?
        }
    };
    output.show(&rules, describe)
}

fn describe(rules: &Value) -> io::Result<()> {
    let [version, newest] = ["/version", "/newest"].map(|at| field(rules, at));
    say!("New chains run under version {version} of the rules. Open chains keep the version they have.")?;
    if version == newest {
        Ok(())
    } else {
        say!("The operator can move to version {newest} with: sep rules adopt")
    }
}
