//! `sep audit verify`.

use sep_events::prose::{TextReference, prose_fields};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context as _;
use indicatif::{ProgressBar, ProgressStyle};
use sep_events::crypto::PublicKey;
use sep_events::event::{Newer, PaymentFact, Recorded};
use sep_events::text;
use sep_verifier::{
    Bundle, BundleReport, Flaw, Policy, Report, SignedCheckpoint, Trust, VerifiedEvent, VerifyError, Vouched,
    Witnessed, verify_watching,
};
use serde_json::json;

use super::report::{self, Tally};
use super::witnesses;
use crate::input;
use crate::terminal::{Output, field, merged, say, words};

/// Room for the largest bundle, indented and in UTF-16.
const MAX_BUNDLE_BYTES: u64 = 512 << 20;
const START_BYTES: u64 = 400;

#[derive(clap::Args)]
pub(in crate::commands) struct Options {
    /// An export or a bundle, or - for standard input
    file: PathBuf,
    /// The exchange's public key [default: trust the one in the first event]
    #[arg(long, value_name = "ed25519:BASE64")]
    key: Option<PublicKey>,
    /// A checkpoint that the log must reach and agree with
    #[arg(long, value_name = "FILE")]
    checkpoint: Option<PathBuf>,
    /// The witnesses that must vouch for every event; an export's cosignatures are read from FILE.witnessed
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// If the log is sound, also write a report to this HTML file
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

pub(super) fn read_checkpoint(path: &Path) -> anyhow::Result<SignedCheckpoint> {
    input::read_text(path)?.parse().with_context(|| path.display().to_string())
}

pub(super) fn run(
    Options { file: path, key, checkpoint, policy, report: page }: Options,
    output: Output,
) -> anyhow::Result<ExitCode> {
    let (checkpoint, policy) =
        (checkpoint.as_deref().map(read_checkpoint), policy.as_deref().map(input::read_policy));
    let (mut trust, policy) =
        (Trust { key, checkpoint: checkpoint.transpose()?, witnessed: None }, policy.transpose()?);
    let (mut file, mut start) = (input::open(&path)?, Vec::new());
    file.by_ref().take(START_BYTES).read_to_end(&mut start).with_context(|| path.display().to_string())?;
    let (is_bundle, file) = (starts_a_bundle(&start), io::Cursor::new(start).chain(file));

    let verdict = if is_bundle {
        anyhow::ensure!(
            trust.checkpoint.is_none(),
            "--checkpoint: a bundle has its own; `sep audit watch` compares checkpoints"
        );
        anyhow::ensure!(page.is_none(), "--report: it is of a whole log, and this is a bundle");
        let bundle = read_bundle(file).with_context(|| path.display().to_string())?;
        bundle.verify(key).and_then(|report| {
            let unwitnessed =
                VerifyError { sequence: bundle.checkpoint.claim.size, line: 1, flaw: Flaw::Unwitnessed };
            let vouched =
                policy.map(|policy| policy.vouches_for(&bundle.checkpoint).ok_or(unwitnessed)).transpose()?;
            Ok(show_bundle(&bundle, &report, vouched.as_ref(), key.is_some(), output))
        })
    } else {
        trust.witnessed =
            policy.map(|policy| vouched(&policy, &path, trust.checkpoint.as_ref())).transpose()?;
        let progress = progress(&path);
        let mut tally = page.as_ref().map(|_| Tally::default());
        let verdict = verify_watching(progress.wrap_read(file), &trust, &mut |event, state| {
            if let Some(tally) = &mut tally {
                tally.add(event, state);
            }
        });
        progress.finish_and_clear();
        verdict.map(|report| {
            if let Some((page, tally)) = page.zip(tally) {
                let html = report::render(&report, &tally, key.is_some());
                sep_files::replace_private(&page, html)
                    .with_context(|| format!("writing {}", page.display()))?;
            }
            show_log(&report, key.is_some(), output)
        })
    };
    match verdict {
        Ok(shown) => shown.map(|()| ExitCode::SUCCESS),
        Err(unknown) if unknown.flaw.is_newer() => Err(unknown).context("this release cannot judge it"),
        Err(error) => {
            // The exit code is the verdict, even if nobody is reading the output.
            let _ = show_flaw(&error, output);
            Ok(ExitCode::FAILURE)
        }
    }
}

/// Returns what the policy's quorum has cosigned, of the given checkpoint and those that are saved beside an export.
fn vouched(policy: &Policy, export: &Path, given: Option<&SignedCheckpoint>) -> anyhow::Result<Vec<Vouched>> {
    let path = witnesses::file_beside(export);
    let saved = if path.try_exists()? { witnesses::load(&path)? } else { Vec::new() };
    Ok(saved.iter().chain(given).filter_map(|checkpoint| policy.vouches_for(checkpoint)).collect())
}

/// Returns whether a file that begins with `start` is a bundle. A bundle's first field is one that no event
/// has, even if a tool has sorted the fields.
fn starts_a_bundle(start: &[u8]) -> bool {
    let letters: Vec<_> = start.iter().copied().filter(u8::is_ascii_alphabetic).collect();
    ["format", "chainid", "checkpoint", "events"].iter().any(|field| letters.starts_with(field.as_bytes()))
}

fn read_bundle(file: impl Read) -> anyhow::Result<Bundle> {
    let mut bytes = Vec::new();
    file.take(MAX_BUNDLE_BYTES).read_to_end(&mut bytes)?;
    let text = text::decode(&bytes)?;
    serde_json::from_str(&text).or_else(|problem| {
        Newer::check_document(&text, Bundle::FORMAT)?;
        Err(problem).context("it is not a whole bundle")
    })
}

/// Returns a progress bar, which is drawn on standard error and only on a terminal.
fn progress(path: &Path) -> ProgressBar {
    let (bar, template) = match std::fs::metadata(path).ok().filter(std::fs::Metadata::is_file) {
        Some(file) => {
            (ProgressBar::new(file.len()), "Verifying {wide_bar} {bytes} of {total_bytes}, {eta} left")
        }
        None => (ProgressBar::no_length(), "Verifying {spinner} {bytes}"),
    };
    ProgressStyle::with_template(template).into_iter().fold(bar, ProgressBar::with_style)
}

fn show_flaw(error: &VerifyError, output: Output) -> anyhow::Result<()> {
    let document = json!({"sound": false, "sequence": error.sequence, "line": error.line, "reason": error.flaw.to_string()});
    output.show(&document, |_| {
        say!("Not sound: {error}")?;
        if matches!(error.flaw, Flaw::Unwitnessed) {
            say!("It may only be too new. Export with --policy, or fetch the bundle again, once the witnesses have cosigned.")?;
        }
        Ok(())
    })
}

fn show_log(report: &Report, key_was_given: bool, output: Output) -> anyhow::Result<()> {
    #[derive(serde::Serialize)]
    struct Sound<'a> {
        sound: bool,
        #[serde(flatten)]
        report: &'a Report,
    }
    output.show(&Sound { sound: true, report }, |_| {
        say!(
            "Sound: {} events, {} of them with a participant's signed message. All obey the rules.",
            report.head.sequence,
            report.messages
        )?;
        say!("  head  {}", report.head.hash)?;
        describe_trust(&report.key, key_was_given, report.sandbox)?;
        say!("  The exchange is on version {} of the rules. Each chain was held to its own.", report.rules)?;
        if report.set_aside > 0 {
            say!(
                "  The exchange set a chain aside {} times, on its own word that the rules had failed.",
                report.set_aside
            )?;
        }
        if report.current_key != report.key {
            say!("  The key has been rotated, and is now {}.", report.current_key)?;
        }
        if report.delegated_messages > 0 {
            say!(
                "  The exchange signed {} of the messages, with keys delegated to it.",
                report.delegated_messages
            )?;
        }
        if report.outages > 0 {
            say!(
                "  Deadlines moved for {} outages that the exchange declared, of {} minutes in all.",
                report.outages,
                report.outage_seconds / 60
            )?;
        }
        if report.set_back > 0 {
            say!(
                "  The operator set the clock back {} times, by {} minutes in all.",
                report.set_back,
                report.set_back_seconds / 60
            )?;
        }
        if let Some(kind) = report.owed.as_ref() {
            say!("  It ends in the middle of a decision: the rules call for {kind} next.")?;
        }
        match (&report.witnessed, report.checkpoint) {
            (Some(witnessed), _) => describe_witnessed(witnessed, report.head.sequence),
            (None, Some(size)) => say!("  The first {size} events are those of the checkpoint."),
            (None, None) => say!("  Without --checkpoint, events could be missing from the end."),
        }
    })
}

fn describe_witnessed(witnessed: &Witnessed, size: u64) -> io::Result<()> {
    let Witnessed { as_of, cosignatures, first_size, first_seen, backdating_seconds } = witnessed;
    say!(
        "  Witnesses vouch that this was the whole log, and its only history, as of {as_of}: {}.",
        witnesses::names(cosignatures)
    )?;
    say!(
        "  The first {first_size} events had happened by {first_seen}. Nothing proves that they are as old as they say."
    )?;
    if *first_size < size {
        say!(
            "  No later event can have been backdated by more than {} minutes.",
            backdating_seconds.unsigned_abs().div_ceil(60)
        )?;
    }
    Ok(())
}

fn show_bundle(
    bundle: &Bundle,
    report: &BundleReport,
    vouched: Option<&Vouched>,
    key_was_given: bool,
    output: Output,
) -> anyhow::Result<()> {
    let (chain, size) = (&bundle.chain_id, bundle.checkpoint.claim.size);
    let senders = report
        .events
        .iter()
        .filter_map(|shown| shown.recorded.event.cause.evidence().and(shown.signed.as_ref()));
    let delegated = senders.filter(|(_, sender)| sender.signed_by.is_some()).count();
    let absent = report.texts.values().filter(|text| text.is_none()).count();
    let document = json!({"sound": true, "chain_id": chain, "delegated_messages": delegated, "events": report.events.len(), "texts": report.texts.len() - absent, "absent_texts": absent, "checkpoint": size, "key": report.key, "sandbox": report.sandbox});
    let witnessed = vouched
        .map(|vouched| json!({"witnessed": {"as_of": vouched.as_of, "cosignatures": vouched.cosignatures}}));
    output.show(&merged(document, witnessed.into()), |_| {
        say!(
            "Sound: {} events of the chain {chain}, each signed and proved to be in a log of {size}.",
            report.events.len()
        )?;
        describe_trust(&report.key, key_was_given, report.sandbox)?;
        if let Some(Vouched { as_of, cosignatures, .. }) = vouched {
            say!("  Witnesses vouch for that log as of {as_of}: {}.", witnesses::names(cosignatures))?;
        }
        say!("  A bundle may leave events out, and is not put to the rules.")?;
        if absent > 0 {
            say!(
                "  It lacks {absent} of the texts that its events quote. They were erased, or were left out."
            )?;
        }
        say!()?;
        report
            .events
            .iter()
            .try_for_each(|event| describe_event(event).and_then(|()| describe_texts(event, report)))
    })
}

/// Prints the stored texts that an event's message quotes. Each has been checked against the hash that its sender signed.
fn describe_texts(event: &VerifiedEvent, report: &BundleReport) -> io::Result<()> {
    let Some(evidence) = event.recorded.event.cause.evidence() else { return Ok(()) };
    let mut message = evidence.message.read().unwrap_or_default();
    let quoted = prose_fields(&mut message)
        .into_iter()
        .filter_map(|field| report.texts.get(&TextReference::in_text(field)?));
    quoted.flatten().try_for_each(|text| say!("        {text:?}"))
}

/// Prints one event of a bundle. It prints only what has been verified, since the event's other fields could
/// claim anything.
fn describe_event(VerifiedEvent { recorded, signed }: &VerifiedEvent) -> io::Result<()> {
    let Recorded { head, event, kind, .. } = recorded;
    let source = signed.as_ref().map_or("on the exchange's word".to_owned(), |(evidence, sender)| {
        let message = evidence.message.read().unwrap_or_default();
        let said = words(
            ["/message_type", "/edge_id", "/decision", "/signal", "/outcome"]
                .map(|pointer| field(&message, pointer)),
        );
        let signer = if sender.signed_by.is_some() { "the exchange for " } else { "" };
        format!("{said}, signed by {signer}{}", sender.agent_id)
    });
    let amount = event.fact.payment().and_then(PaymentFact::amount).map(|amount| amount.to_string());
    say!(
        "{:>6}  {:<24}  {kind:<22} {}",
        head.sequence,
        event.time,
        words([amount.unwrap_or_default(), source])
    )
}

fn describe_trust(key: &PublicKey, was_given: bool, is_sandbox: bool) -> io::Result<()> {
    say!(
        "  key   {key}{}",
        if was_given { "" } else { " (trusted from the first event; pass --key to pin it)" }
    )?;
    if is_sandbox { say!("  This is a sandbox's log: its money is pretend.") } else { Ok(()) }
}
