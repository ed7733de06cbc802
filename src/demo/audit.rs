//! The auditor's part: verify the exported log, then tamper with a copy.

use anyhow::{Context as _, bail};
use sep_client::Client;
use sep_verifier::{Trust, verify};

use crate::terminal::say;

pub(super) async fn check(auditor: &Client) -> anyhow::Result<()> {
    let trust = Trust { key: None, checkpoint: Some(auditor.checkpoint().await?.parse()?), witnessed: None };
    let (mut events, mut log) = (auditor.events(0).await?, Vec::new());
    while let Some(line) = events.next().await? {
        log.push(line);
    }
    let report = verify(log.join("\n").as_bytes(), &trust)?;
    say!()?;
    say!("5. The audit")?;
    say!("   {} events verify offline: each link, each of the exchange's signatures,", report.head.sequence)?;
    say!("   the participants' own on {} messages, the checkpoint, and every rule.", report.messages)?;

    let capture = log
        .iter_mut()
        .find(|line| line.contains(r#""type":"payment.captured""#))
        .context("the log has no capture")?;
    *capture = capture.replacen("299.00", "999.00", 1);
    let Err(error) = verify(log.join("\n").as_bytes(), &trust) else { bail!("a changed log verified") };
    say!("   In a copy, one byte turns the captured 299.00 into 999.00. It is caught:")?;
    Ok(say!("     event {}: {}", error.sequence, error.flaw)?)
}
