//! The `sep` command: options, wiring and output. The rules live in `sep-engine`.

mod commands;
mod demo;
mod node;
mod terminal;

use std::io::{self, Write as _};
use std::process::ExitCode;

use clap::Parser as _;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use self::commands::Cli;

#[tokio::main]
async fn main() -> ExitCode {
    let cli = Cli::parse();
    log_to_stderr(cli.log_level());
    match cli.run().await {
        Ok(code) => code,
        // The reader has had enough, as with `sep events | head`.
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {}", terminal::printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}

/// `SEP_LOG` overrides the level, by target: `sep=debug,async_nats=info`.
fn log_to_stderr(level: Level) {
    let chosen = std::env::var("SEP_LOG").ok().and_then(|filter| filter.parse().ok());
    let filter = chosen.unwrap_or_else(|| Targets::new().with_target("sep", level));
    tracing_subscriber::registry()
        .with(tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false))
        .with(filter)
        .init();
}
