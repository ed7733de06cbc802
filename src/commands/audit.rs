//! `sep audit`.

use std::path::PathBuf;
use std::process::ExitCode;

use sep_events::crypto::PublicKey;
use sep_projections::verify::{Report, verify};
use serde_json::json;

use super::{Output, input};
use crate::terminal::say;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Check every link and signature; exit 0 if the log is sound, and 1 if not
    Verify {
        /// Events one a line, from `sep events --json`, or - for standard input
        file: PathBuf,
        /// The exchange's public key [default: trust the one in the first event]
        #[arg(long, value_name = "ed25519:BASE64")]
        key: Option<PublicKey>,
    },
}

pub(super) fn run(Command::Verify { file, key }: Command, output: Output) -> anyhow::Result<ExitCode> {
    let verdict = verify(input::open(&file)?, key);
    let shown = match &verdict {
        Ok(report) => {
            let Report { head, messages, key: signer, current_key, sandbox } = report;
            let document = json!({"sound": true, "head": head, "messages": messages, "key": signer, "current_key": current_key, "sandbox": sandbox});
            output.show(&document, |_| describe(report, key.is_some()))
        }
        Err(unsound) => {
            let document = json!({"sound": false, "sequence": unsound.sequence, "line": unsound.line, "reason": unsound.flaw.to_string()});
            output.show(&document, |_| say!("Not sound: {unsound}"))
        }
    };
    // The exit code is the verdict, even if nobody is reading the output.
    if verdict.is_ok() { shown.map(|()| ExitCode::SUCCESS) } else { Ok(ExitCode::FAILURE) }
}

fn describe(report: &Report, key_was_given: bool) -> std::io::Result<()> {
    let Report { head, messages, key, current_key, sandbox } = report;
    say!("Sound: {} events, {messages} of them with a participant's signed message.", head.sequence)?;
    say!("  head  {}", head.hash)?;
    say!(
        "  key   {key}{}",
        if key_was_given { "" } else { " (trusted from the first event; pass --key to pin it)" }
    )?;
    if current_key != key {
        say!("  now   {current_key}, to which that key has handed over")?;
    }
    if *sandbox { say!("  This is a sandbox's log: its money is pretend.") } else { Ok(()) }
}
