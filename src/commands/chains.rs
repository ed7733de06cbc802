//! `sep chains`.

use std::io;
use std::time::{Duration, Instant};

use anyhow::ensure;
use sep_client::{Client, Error};
use sep_engine::chain::ChainStatus;
use sep_events::action::Milestone;
use sep_events::id::ChainId;
use sep_projections::AsOf;
use serde_json::Value;

use super::{Remote, paging, verbs};
use crate::terminal::{Output, field, items, money, say, table, words};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the chains that you may see, oldest first
    List {
        /// Only those with this status, such as executing
        #[arg(long)]
        status: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show one chain
    Show {
        id: ChainId,
        /// As it was just after the event with this sequence, or at this RFC 3339 time
        #[arg(long, value_name = "WHEN")]
        as_of: Option<AsOf>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Wait for a chain to get somewhere; exit 1 if it ends otherwise, or time runs out
    Wait {
        id: ChainId,
        /// turn (it waits for you), committed, executing, completed or ended
        #[arg(long, default_value = "turn")]
        until: Milestone,
        /// How many seconds to wait
        #[arg(long, value_name = "SECONDS", default_value_t = 3600)]
        timeout: u32,
        #[command(flatten)]
        remote: Remote,
    },
    /// Let a chain that was set aside go on, as the operator
    Resume {
        id: ChainId,
        #[command(flatten)]
        remote: Remote,
    },
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    match command {
        Command::List { status, remote } => {
            let client = remote.client().await?;
            let row = |chain: &Value| {
                ["/id", "/status", "/metadata/participant_count", "/broker_id", "/updated_at"]
                    .map(|at| field(chain, at))
            };
            let header = ["CHAIN", "STATUS", "PARTIES", "BROKER", "UPDATED"];
            paging::list(output, |after| client.chains(status.as_deref(), after), header, row).await
        }
        Command::Show { id, as_of, remote } => show(&remote.client().await?, &id, as_of, output).await,
        Command::Wait { id, until, timeout, remote } => {
            wait(&remote.client().await?, &id, until, timeout, output).await
        }
        Command::Resume { id, remote } => {
            let client = remote.client().await?;
            client.resume_chain(id.as_str()).await?;
            show(&client, &id, None, output).await
        }
    }
}

async fn wait(
    client: &Client,
    id: &ChainId,
    until: Milestone,
    timeout: u32,
    output: Output,
) -> anyhow::Result<()> {
    let give_up = Instant::now() + Duration::from_secs(timeout.into());
    loop {
        let left = give_up.saturating_duration_since(Instant::now());
        let open =
            client.wait(id.as_str(), until.as_str(), left.as_secs() + u64::from(!left.is_zero())).await?;
        let status = field(&open, "/status");
        if field(&open, "/is_reached") == "true" {
            return output.show(&open, |_| {
                say!("{id}: {status}")?;
                verbs::describe(&verbs::read_actions(items(&open, "/items")))
            });
        }
        ensure!(!status.parse().is_ok_and(ChainStatus::has_ended), "{id} has ended as {status}");
        ensure!(Instant::now() < give_up, "{id} is {status}, and {timeout} seconds have passed");
    }
}

async fn show(client: &Client, id: &ChainId, as_of: Option<AsOf>, output: Output) -> anyhow::Result<()> {
    let as_of = as_of.map(|moment| moment.to_string());
    let chain = match &as_of {
        Some(moment) => client.chain_as_of(id.as_str(), moment).await?,
        None => client.chain(id.as_str()).await?,
    };
    output.show(&chain, describe)?;
    if output == Output::Readable {
        match client.saga(id.as_str(), as_of.as_deref()).await {
            // An exchange of an older release has no such route.
            Err(Error::Refused { status: 404, .. }) => {}
            saga => describe_saga(&saga?)?,
        }
    }
    Ok(())
}

fn describe_saga(saga: &Value) -> io::Result<()> {
    let steps = items(saga, "/steps");
    if steps.is_empty() {
        return Ok(());
    }
    let row = |step: &Value| {
        let [name, state, undo] = ["/step", "/state", "/undo"].map(|at| field(step, at).replace('_', " "));
        [name, field(step, "/edge_id"), state, undo, field(step, "/detail")]
    };
    say!()?;
    table(["SAGA", "EDGE", "STATE", "UNDO", "DETAIL"], steps.iter().map(row))
}

fn describe(chain: &Value) -> io::Result<()> {
    let at = |pointer| field(chain, pointer);
    // The protocol has no status for a chain that is being compensated.
    let is_halted =
        chain.get("failure_info").is_some() && matches!(&*at("/status"), "committed" | "executing");
    say!("{}: {}{}", at("/id"), at("/status"), if is_halted { " (halted)" } else { "" })?;
    say!("  broker      {}", at("/broker_id"))?;
    say!("  confirm by  {}", at("/timing/confirmation_deadline"))?;
    say!("  window      {} to {}", at("/timing/execution_window/start"), at("/timing/execution_window/end"))?;
    say!("  rules       version {}", at("/rules"))?;
    if chain.get("latest_end").is_some() {
        say!("  latest end  {}", at("/latest_end"))?;
    }
    say!("  terms       {}", at("/terms_message_id"))?;
    for condition in items(chain, "/conditions") {
        say!("  condition   {}: {}", field(condition, "/participant_id"), field(condition, "/text"))?;
    }
    if chain.get("failure_info").is_some() {
        say!(
            "  failure     {}",
            words([at("/failure_info/failure_reason"), at("/failure_info/failed_edge_id")])
        )?;
    }
    for party in items(chain, "/failure_info/at_fault") {
        say!("  at fault    {}", field(party, ""))?;
    }
    if chain.get("compensation_plan").is_some() {
        say!(
            "  plan        {}",
            words(
                ["strategy", "status", "plan_id"]
                    .map(|name| field(chain, &format!("/compensation_plan/{name}")))
            )
        )?;
    }
    for wait in items(chain, "/waiting_on") {
        let who = ["/participant_id", "/rail", "/on"]
            .map(|at| field(wait, at))
            .into_iter()
            .find(|name| !name.is_empty());
        say!(
            "  waiting on  {} to {}",
            who.unwrap_or_default(),
            words(["/to", "/edge_id", "/at"].map(|at| field(wait, at)))
        )?;
        if wait.get("reason").is_some() {
            say!("  because     {}", field(wait, "/reason"))?;
        }
    }

    say!()?;
    let edges = items(chain, "/edges").iter().map(|edge| {
        let [id, from, to, status, offering] =
            ["/id", "/provider_id", "/recipient_id", "/status", "/offering_id"].map(|at| field(edge, at));
        [
            id,
            from,
            to,
            offering,
            status,
            words([
                money(edge, "/payment/amount"),
                field(edge, "/payment/status"),
                edge.pointer("/payment/protected").map_or("", |_| "protected").to_owned(),
            ]),
        ]
    });
    table(["EDGE", "PROVIDER", "RECIPIENT", "OFFERING", "STATUS", "PAYMENT"], edges)?;

    say!()?;
    let step = |entry: &Value| {
        ["/timestamp", "/event_type", "/participant_id", "/edge_id", "/notes"].map(|at| field(entry, at))
    };
    table(["TIME", "STEP", "BY", "EDGE", "NOTES"], items(chain, "/history").iter().map(step))
}
