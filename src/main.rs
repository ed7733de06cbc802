//! The `sep` command: options, wiring and output. The rules live in `sep-engine`.

mod bench;
mod commands;
mod credentials;
mod demo;
mod input;
mod listing_files;
mod listings;
mod node;
mod secret_sources;
mod terminal;

use std::io::{self, Write as _};
use std::process::ExitCode;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use self::commands::LogFormat;

/// Most memory is freed on a different thread from the one that allocated it, and the system's allocator is
/// slow at that.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[tokio::main]
async fn main() -> ExitCode {
    match run().await {
        Ok(code) => code,
        // The reader has closed the pipe, as in `sep events | head`, which is not a failure.
        Err(error) if terminal::is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {}", terminal::printable(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}

async fn run() -> anyhow::Result<ExitCode> {
    let cli = commands::parse()?;
    let format = cli.log_format;
    log_to_stderr(cli.log_level(), format);
    match Box::pin(cli.run()).await {
        Err(error) if format == LogFormat::Json => {
            tracing::error!("{error:#}");
            Ok(ExitCode::FAILURE)
        }
        outcome => outcome,
    }
}

/// Sends the log to standard error. `SEP_LOG` overrides the level by target, as in
/// `sep=debug,async_nats=info`.
fn log_to_stderr(level: Level, format: LogFormat) {
    let chosen = std::env::var("SEP_LOG").ok().and_then(|filter| filter.parse().ok());
    let filter = chosen.unwrap_or_else(|| Targets::new().with_target("sep", level));
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr).with_target(false);
    let lines = match format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
    };
    tracing_subscriber::registry().with(lines).with(filter).init();
}
