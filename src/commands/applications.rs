//! `sep applications`.

use sep_events::authority::Scope;
use sep_events::id::ApplicationId;
use serde_json::json;

use super::Remote;
use crate::input::scope;
use crate::terminal::{Output, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Register an application
    Register {
        client_id: ApplicationId,
        /// The name that people see [default: the id]
        #[arg(long)]
        name: Option<String>,
        /// The most that it may be allowed, with commas between
        #[arg(long, required = true, value_delimiter = ',', value_parser = scope)]
        scopes: Vec<Scope>,
        /// Where a browser may be sent back to; may be repeated
        #[arg(long = "redirect-uri", value_name = "URL")]
        redirect_uris: Vec<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Remove an application for good, and end its tokens
    Remove {
        client_id: ApplicationId,
        #[command(flatten)]
        remote: Remote,
    },
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::Register { client_id, name, scopes, redirect_uris, remote } => {
            let name = name.unwrap_or_else(|| client_id.to_string());
            let application = json!({"client_id": client_id, "name": name, "scopes": scopes, "redirect_uris": redirect_uris});
            output.show(&remote.client().await?.register_application(&application).await?, |_| {
                say!("Registered {client_id}.")
            })
        }
        Command::Remove { client_id, remote } => {
            remote.client().await?.remove_application(client_id.as_str()).await?;
            output.show(&json!({"client_id": client_id, "removed": true}), |_| say!("Removed {client_id}."))
        }
    }
}
