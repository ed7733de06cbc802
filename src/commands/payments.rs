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
    Dismiss {
        #[command(flatten)]
        which: PaymentArguments,
        /// How it was settled, for the log; needed if the payee took money that was not due
        #[arg(long)]
        statement: Option<String>,
    },
    /// Give back what the payee has captured at the provider by itself
    Refund(PaymentArguments),
    /// Record that a transfer has arrived, although the bank has not said so
    MarkPaid {
        #[command(flatten)]
        which: PaymentArguments,
        /// How you know, for the log
        #[arg(long)]
        statement: String,
    },
    /// List the rails, and the least that each moves
    Rails(Remote),
    /// As the payer or the payee, read the adapter's private note, or leave one for it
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
    #[arg(required_unless_present = "set_up", conflicts_with = "set_up")]
    file: Option<PathBuf>,
    /// Print a link at which a person sets the account up with the provider
    #[arg(long, value_name = "FOR", value_parser = ["paying", "receiving"])]
    set_up: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

pub(super) async fn run(command: Command, output: Output) -> anyhow::Result<()> {
    let act = async |PaymentArguments { chain, edge, remote }, action| {
        anyhow::Ok(remote.client().await?.act_on_payment(chain.as_str(), edge.as_str(), action).await?)
    };
    let settle = async |PaymentArguments { chain, edge, remote }, action, statement: String| {
        anyhow::Ok(
            remote.client().await?.settle_payment(chain.as_str(), edge.as_str(), action, &statement).await?,
        )
    };
    let payment = match command {
        Command::List { status, remote } => return list(status.as_deref(), &remote, output).await,
        Command::Note { which, put } => return note(&which, put, output).await,
        Command::Show(PaymentArguments { chain, edge, remote }) => {
            remote.client().await?.payment(chain.as_str(), edge.as_str()).await?
        }
        Command::Retry(which) => act(which, "retry").await?,
        Command::Reconcile(which) => act(which, "reconcile").await?,
        Command::Refund(which) => act(which, "refund").await?,
        Command::Dismiss { which, statement: None } => act(which, "dismiss").await?,
        Command::Dismiss { which, statement: Some(statement) } => settle(which, "dismiss", statement).await?,
        Command::MarkPaid { which, statement } => settle(which, "mark-paid", statement).await?,
        Command::Rails(remote) => return rails(&remote, output).await,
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

async fn rails(remote: &Remote, output: Output) -> anyhow::Result<()> {
    let client = remote.client().await?;
    let row = |rail: &Value| {
        let minimums = rail.get("currencies").and_then(Value::as_object).map(|all| {
            all.iter()
                .map(|(code, least)| format!("{} {code}", field(least, "")))
                .collect::<Vec<_>>()
                .join(", ")
        });
        [field(rail, "/rail"), field(rail, "/checks_accounts"), minimums.unwrap_or_else(|| "any".to_owned())]
    };
    paging::list(output, |_| client.rails(), ["RAIL", "CHECKS ACCOUNTS", "MINIMUMS"], row).await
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
        ("taken", money(payment, "/taken")),
        ("attention", at("/attention")),
        ("reason", at("/reason")),
        ("receipt", at("/receipt")),
    ];
    labelled(&details)?;
    payment.get("reversals").and_then(Value::as_array).into_iter().flatten().try_for_each(|reversal| {
        say!(
            "A {} of {} is {}.",
            field(reversal, "/kind"),
            money(reversal, "/amount"),
            field(reversal, "/state")
        )
    })
}

async fn note(
    PaymentArguments { chain, edge, remote }: &PaymentArguments,
    put: Option<PathBuf>,
    output: Output,
) -> anyhow::Result<()> {
    let (client, chain, edge) = (remote.client().await?, chain.as_str(), edge.as_str());
    let is_payee =
        field(&client.payment(chain, edge).await?, "/payee_id") == client.participant_id().as_str();
    let (own, adapters) = if is_payee { ("payee", "adapter-to-payee") } else { ("payer", "adapter") };
    if let Some(file) = put {
        client.put_note(chain, edge, own, &read_object(&file)?.into()).await?;
        return output.show(&json!({"stored": true}), |_| say!("The adapter has your note."));
    }
    let note = client.note(chain, edge, adapters).await?;
    output.show(&note, |note| match note.as_ref().and_then(Value::as_object) {
        Some(fields) => fields.iter().try_for_each(|(name, value)| say!("{name:<15} {}", field(value, ""))),
        None => say!("There is no note for you on that payment."),
    })
}

pub(super) async fn register(
    Account { rail, file, set_up, remote }: Account,
    output: Output,
) -> anyhow::Result<()> {
    let Some(file) = file else {
        let link =
            remote.client().await?.begin_account_setup(rail.as_str(), &set_up.unwrap_or_default()).await?;
        return output.show(&link, |link| {
            say!("Open this within an hour, and keep it to yourself: {}", field(link, "/url"))
        });
    };
    remote.client().await?.put_account(rail.as_str(), &read_object(&file)?.into()).await?;
    output.show(&json!({"stored": true}), |_| say!("Your account for {rail} is registered."))
}
