//! `sep security-log`.

use sep_events::id::AgentId;
use serde_json::Value;

use super::{Remote, paging};
use crate::terminal::{Output, field, say, words};

#[derive(clap::Args)]
pub(super) struct Options {
    /// Only entries of this type, such as alert or login.failed
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// Only entries about this agent
    #[arg(long)]
    agent: Option<AgentId>,
    /// Start after the entry with this sequence
    #[arg(long, value_name = "N", default_value_t = 0)]
    after: u64,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(options: &Options, output: Output) -> anyhow::Result<()> {
    let (client, agent) = (options.remote.client().await?, options.agent.as_ref().map(ToString::to_string));
    let fetch = |after| client.security_log(options.kind.as_deref(), agent.as_deref(), after);
    paging::each_page(options.after, fetch, |items| {
        items.iter().try_for_each(|item| output.show(item, describe))
    })
    .await
}

fn describe(item: &Value) -> std::io::Result<()> {
    let of = |name: &str| field(item, &format!("/entry/{name}"));
    let details = words(
        ["agent_id", "address", "details/alert", "details/operation", "details/decision", "details/reason"]
            .map(of),
    );
    let forged = if field(item, "/genuine") == "true" { "" } else { "NOT SIGNED BY THE EXCHANGE: " };
    say!("{:>6}  {:<24}  {:<18} {forged}{details}", field(item, "/sequence"), of("time"), of("type"))
}
