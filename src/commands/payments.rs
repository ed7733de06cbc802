//! `sep payments`.

use serde_json::Value;

use super::{Output, Remote, paging};
use crate::terminal::{field, money};

#[derive(clap::Args)]
pub(super) struct Options {
    /// Only those with this status, such as authorized
    #[arg(long)]
    status: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn list(options: &Options, output: Output) -> anyhow::Result<()> {
    let client = options.remote.client()?;
    let row = |payment: &Value| {
        let [chain, edge, payer, payee, status] =
            ["/chain_id", "/edge_id", "/payer_id", "/payee_id", "/status"].map(|at| field(payment, at));
        [chain, edge, payer, payee, money(payment, "/amount"), status]
    };
    let header = ["CHAIN", "EDGE", "PAYER", "PAYEE", "AMOUNT", "STATUS"];
    paging::list(output, |after| client.payments(options.status.as_deref(), after), header, row).await
}
