//! `sep payments` and `sep account`.

use std::io;
use std::path::PathBuf;

use sep_events::id::{ChainId, EdgeId, Rail};
use serde_json::{Value, json};

use super::{Remote, paging};
use crate::input::read_object;
use crate::terminal::{Output, field, labelled, money, say};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the payments that you may see
    List {
        /// Only those with this status, such as `needs_attention`
        #[arg(long)]
        status: Option<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Show one payment
    Show(PaymentArguments),
    /// Try again now whatever is stuck or declined
    Retry(PaymentArguments),
    /// Have the provider's books compared with the log
    Reconcile(PaymentArguments),
    /// Close a payment that needs attention, having dealt with it elsewhere
    Dismiss(PaymentArguments),
    /// As the payer, read the adapter's private note, or leave one for it
    Note {
        #[command(flatten)]
        which: PaymentArguments,
        /// A JSON file to leave as your note, such as a mandate
        #[arg(long, value_name = "FILE")]
        put: Option<PathBuf>,
    },
}

#[derive(clap::Args)]
pub(super) struct PaymentArguments {
    chain: ChainId,
    edge: EdgeId,
    #[command(flatten)]
    remote: Remote,
}

#[derive(clap::Args)]
pub(super) struct Account {
    rail: Rail,
    /// A JSON file with the fields that the rail needs, or - for standard input
    file: PathBuf,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    let act = async |PaymentArguments { chain, edge, remote }, action| {
        anyhow::Ok(remote.client().await?.act_on_payment(chain.as_str(), edge.as_str(), action).await?)
    };
    let payment = match command {
        Command::List { status, remote } => return list(status.as_deref(), &remote, output).await,
        Command::Note { which, put } => return note(&which, put, output).await,
        Command::Show(PaymentArguments { chain, edge, remote }) => {
            remote.client().await?.payment(chain.as_str(), edge.as_str()).await?
        }
        Command::Retry(which) => act(which, "retry").await?,
        Command::Reconcile(which) => act(which, "reconcile").await?,
        Command::Dismiss(which) => act(which, "dismiss").await?,
    };
    output.show(&payment, describe)
}

async fn list(status: Option<&str>, remote: &Remote, output: Output) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let row = |payment: &Value| {
        let [chain, edge, payer, payee, status] =
            ["/chain_id", "/edge_id", "/payer_id", "/payee_id", "/status"].map(|at| field(payment, at));
        [chain, edge, payer, payee, money(payment, "/amount"), status]
    };
    let header = ["CHAIN", "EDGE", "PAYER", "PAYEE", "AMOUNT", "STATUS"];
    paging::list(output, |after| client.payments(status, after), header, row).await
}

fn describe(payment: &Value) -> io::Result<()> {
    let at = |pointer| field(payment, pointer);
    say!(
        "{} from {} to {} by {}: {}",
        money(payment, "/amount"),
        at("/payer_id"),
        at("/payee_id"),
        at("/protocol"),
        at("/status")
    )?;
    let details = [
        ("awaiting", at("/awaiting")),
        ("held until", at("/hold_expires_at")),
        ("refunded", money(payment, "/refunded")),
        ("refund owed", money(payment, "/refund_owed")),
        ("attention", at("/attention")),
        ("reason", at("/reason")),
        ("receipt", at("/receipt")),
    ];
    labelled(&details)
}

async fn note(
    PaymentArguments { chain, edge, remote }: &PaymentArguments,
    put: Option<PathBuf>,
    output: Output,
) -> anyhow::Result<()> {
    let (client, chain, edge) = (remote.client().await?, chain.as_str(), edge.as_str());
    if let Some(file) = put {
        client.put_note(chain, edge, "payer", &read_object(&file)?.into()).await?;
        return output.show(&json!({"stored": true}), |_| say!("The adapter has your note."));
    }
    let note = client.note(chain, edge, "adapter").await?;
    output.show(&note, |note| match note.as_ref().and_then(Value::as_object) {
        Some(fields) => fields.iter().try_for_each(|(name, value)| say!("{name:<15} {}", field(value, ""))),
        None => say!("There is no note for you on that payment."),
    })
}

pub(super) async fn register(Account { rail, file, remote }: Account, output: Output) -> anyhow::Result<()> {
    remote.client().await?.put_account(rail.as_str(), &read_object(&file)?.into()).await?;
    output.show(&json!({"stored": true}), |_| say!("Your account for {rail} is registered."))
}
