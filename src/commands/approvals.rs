//! `sep approvals`.

use std::io;
use std::path::PathBuf;

use anyhow::bail;
use sep_client::Client;
use sep_events::id::MessageId;
use serde_json::{Value, json};

use super::{Remote, paging};
use crate::terminal::{Output, field, items, labelled, money, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List what is waiting for a person
    List {
        /// approved, rejected or expired, to list those instead
        #[arg(long)]
        status: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show what one would commit you to
    Show(ApprovalArguments),
    /// Let the held message take effect
    Approve(Decision),
    /// Drop the held message
    Reject(Decision),
}

#[derive(clap::Args)]
pub(super) struct ApprovalArguments {
    /// An approval's id, or that of a chain in which one is waiting
    id: String,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(super) struct Decision {
    #[command(flatten)]
    which: ApprovalArguments,
    /// The approver's private key, if it is not in the credentials file
    #[arg(long, value_name = "FILE", env = "SEP_KEY")]
    key: Option<PathBuf>,
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::List { status, remote } => list(status.as_deref(), &remote.client().await?, output).await,
        Command::Show(ApprovalArguments { id, remote }) => {
            output.show(&find(&remote.client().await?, &id).await?, describe)
        }
        Command::Approve(decision) => decide(decision, "approve", output).await,
        Command::Reject(decision) => decide(decision, "reject", output).await,
    }
}

async fn list(status: Option<&str>, client: &Client, output: Output) -> anyhow::Result<()> {
    let row = |approval: &Value| {
        ["/approval_id", "/chain_id", "/agent_id", "/approval_type", "/expires_at"]
            .map(|at| field(approval, at))
    };
    paging::list(
        output,
        |after| client.approvals(status, after),
        ["APPROVAL", "CHAIN", "AGENT", "TYPE", "EXPIRES"],
        row,
    )
    .await
}

async fn decide(Decision { which, key }: Decision, decision: &str, output: Output) -> anyhow::Result<()> {
    let client = which.remote.signing_client(key.as_deref()).await?;
    let approval = find(&client, &which.id).await?;
    let id = field(&approval, "/approval_id");
    let message = json!({"message_type": "ApprovalDecision", "chain_id": field(&approval, "/chain_id"), "approval_id": id, "decision": decision});
    client.send(&client.sign(&message)?).await?;
    output.show(&client.approval(&id).await?, describe)
}

async fn find(client: &Client, id: &str) -> anyhow::Result<Value> {
    if id.parse::<MessageId>().is_ok() {
        return Ok(client.approval(id).await?);
    }
    // An expired request suggests a change of terms, so the pending one may not be what the person has read.
    let has_changed = !in_chain(client, id, "expired").await?.is_empty();
    match <[Value; 1]>::try_from(in_chain(client, id, "pending").await?) {
        Ok([approval]) if !has_changed => Ok(approval),
        Err(found) if found.is_empty() => bail!("no approval is waiting in {id}"),
        _ => bail!("{id} has had more than one request; name one by its id from `sep approvals list`"),
    }
}

async fn in_chain(client: &Client, chain: &str, status: &str) -> anyhow::Result<Vec<Value>> {
    let mut found = Vec::new();
    let keep = |page: Vec<Value>| {
        found.extend(page.into_iter().filter(|approval| field(approval, "/chain_id") == chain));
        Ok(())
    };
    paging::each_page(0, |after| client.approvals(Some(status), after), keep).await?;
    Ok(found)
}

fn describe(approval: &Value) -> io::Result<()> {
    let at = |pointer| field(approval, pointer);
    let each = |list, part| {
        items(approval, list).iter().map(|item| field(item, part)).collect::<Vec<_>>().join(", ")
    };
    say!("{} of {} by {}: {}", at("/approval_type"), at("/chain_id"), at("/agent_id"), at("/status"))?;
    let details = [
        ("because of", each("/reasons", "")),
        ("you provide", at("/chain_summary/you_provide")),
        ("you receive", at("/chain_summary/you_receive")),
        (
            "payments",
            items(approval, "/chain_summary/payments").iter().map(payment).collect::<Vec<_>>().join("; "),
        ),
        ("window", at("/chain_summary/execution_window")),
        ("latest end", at("/chain_summary/latest_end")),
        (
            "arbiter",
            if at("/chain_summary/no_arbiter") == "true" { "none is enrolled" } else { "" }.to_owned(),
        ),
        ("new to you", each("/chain_summary/new_counterparties", "")),
        ("conditions", each("/chain_summary/conditions", "/text")),
        ("edge", at("/message/edge_id")),
        ("it adds", each("/message/conditions", "")),
        ("it counters", at("/message/counter_proposal")),
        ("it says", at("/message/description")),
    ];
    labelled(&details)
}

fn payment(payment: &Value) -> String {
    let [payer, leaves, is_first] =
        ["/payer_id", "/leaves", "/before_payer_receives"].map(|at| field(payment, at));
    let risk = if is_first == "true" { ", before it receives anything" } else { "" };
    format!("{payer} pays {} {leaves}{risk}", money(payment, "/amount"))
}
