//! The command line. Each subcommand has a file.

mod adapter;
mod applications;
mod approvals;
mod audit;
mod broker;
mod chains;
mod checker;

mod config;
mod credentials;
mod enrol;
mod erase;
mod federation;
mod feed;
mod handshake;

mod import;
mod key;
mod listings;
mod messages;
mod paging;
mod participants;
mod payments;
mod projections;
mod remote;
mod rules;
mod security;
mod spending;
mod token_cache;
mod upkeep;
mod verbs;
mod webhooks;

use std::io::Write as _;
use std::process::ExitCode;

use clap::{CommandFactory as _, Parser, Subcommand};
use sep_events::id::{AgentId, ChainId};
use sep_events::time::{Date, Timestamp};
use tracing::Level;

pub(crate) use self::config::parse;
use self::remote::Remote;
use crate::node::{self, Node};
use crate::terminal::{Output, field, say};
use crate::{bench, demo};

/// A signed, event-sourced exchange for the Surplus Exchange Protocol
#[derive(Parser)]
#[command(name = "sep", version)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Print JSON, one document a line
    #[arg(long, global = true)]
    json: bool,

    /// How to write the log on standard error
    #[arg(long, global = true, value_name = "FORMAT", env = "SEP_LOG_FORMAT", default_value = "text", help_heading = None)]
    pub log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    /// Play four chains on a temporary exchange, and verify its log
    Demo(demo::Options),
    /// Run an exchange
    Serve(Box<node::Options>),
    /// Make, inspect and rotate signing keys
    #[command(subcommand)]
    Key(key::Command),
    /// Enrol participants and their agents, as the operator or an admin
    #[command(subcommand)]
    Enrol(enrol::Command),
    /// List, show and change participants
    #[command(subcommand)]
    Participants(participants::Command),
    /// Change an agent's scopes or limits, as the operator or its admin
    Grant(Box<participants::Grant>),
    /// Sign a manifest for a new agent, as its participant's admin
    Manifest(Box<handshake::Vouch>),
    /// Present a manifest and ask for scopes, as the new agent
    Handshake(handshake::Present),
    /// End an agent's tokens, and replace its secret, key or certificate
    Rotate(Box<credentials::Rotate>),
    /// Give a person a login as an agent, in place of any that it had
    Invite {
        agent: AgentId,
        #[command(flatten)]
        remote: Remote,
    },
    /// Let the exchange sign for an agent at its bridges; this ends the agent's tokens
    Delegate {
        agent: AgentId,
        /// mcp, a2a or both, with a comma between; without it, the exchange signs at neither
        #[arg(long, value_name = "BRIDGES", value_delimiter = ',', value_parser = ["mcp", "a2a"])]
        to: Vec<String>,
        #[command(flatten)]
        remote: Remote,
    },
    /// Register and remove the applications that people may allow to act for them
    #[command(subcommand)]
    Applications(applications::Command),
    /// Stop an agent, or every agent of a participant, for good
    Suspend {
        /// An agent's id, or a participant's
        id: String,
        /// Why; this stays in the log for good
        #[arg(long)]
        reason: String,
        #[command(flatten)]
        remote: Remote,
    },
    /// Register, search and remove spare capacity
    #[command(subcommand)]
    Offerings(listings::Command),
    /// Register, search and remove needs
    #[command(subcommand)]
    Needs(listings::Command),
    /// Load a whole network from files, as the operator
    Import(import::Options),
    /// Find rings among the listings, and propose them
    #[command(subcommand)]
    Broker(broker::Command),
    /// Sign a message file, and print the result
    Sign(messages::Options),
    /// Send a message file, signing it unless it is signed already
    Send {
        /// A JSON message, or - for standard input. Missing header fields are filled in
        file: std::path::PathBuf,
        /// Store its prose outside the log, where it can be erased; otherwise it is permanent
        #[arg(long)]
        erasable: bool,
        #[command(flatten)]
        sending: messages::Sending,
    },
    /// List what waits for you, or all that you can do in one chain
    Todo {
        chain: Option<ChainId>,
        #[command(flatten)]
        remote: Remote,
    },
    #[command(flatten)]
    Act(Box<verbs::Act>),
    /// List, show, wait for and resume chains
    #[command(subcommand)]
    Chains(chains::Command),
    /// List, show and decide the messages that wait for a person
    #[command(subcommand)]
    Approvals(approvals::Command),
    /// List, show and attend to payments
    #[command(subcommand)]
    Payments(payments::Command),
    /// Register your participant's account for a payment rail
    Account(payments::Account),
    /// Run a payment rail's adapter
    Adapter(adapter::Options),
    /// Send and read the work on an edge that has acceptance checks
    #[command(subcommand)]
    Deliverable(checker::Deliverable),
    /// Run acceptance checks, and sign their verdicts
    Checker(checker::Options),
    /// Print or follow the messages for your participant
    Inbox(feed::Options),
    /// Have those messages posted to you
    #[command(subcommand)]
    Webhooks(webhooks::Command),
    /// Serve MCP on standard input and output, for an assistant that acts as an agent
    Mcp(Remote),
    /// Print or follow the log; with --json, in the form that `audit verify` reads
    Events(feed::Options),
    /// Connect exchanges, and search across them
    #[command(subcommand)]
    Federation(federation::Command),
    /// Sign for an agent on loopback, so that its own code never holds the key
    Sidecar(federation::SidecarOptions),
    /// Print logins, refusals and alerts
    SecurityLog(security::Options),
    /// Move a sandbox's clock forward
    Clock {
        /// An RFC 3339 time
        time: Timestamp,
        #[command(flatten)]
        remote: Remote,
    },
    /// Bring an exchange whose log is ahead back to the true time, as the operator; auditors see it
    SetClockBack {
        /// Today's date, from a calendar and not from the machine, to show that the node's clock is right
        #[arg(value_name = "YYYY-MM-DD")]
        today: Date,
        #[command(flatten)]
        remote: Remote,
    },
    /// Export, verify, watch and search the log
    #[command(subcommand)]
    Audit(audit::Command),
    /// Erase stored texts, deliverables, accounts and notes for good, as the operator
    #[command(subcommand)]
    Erase(erase::Command),
    /// Look after the tables that queries are served from
    #[command(subcommand)]
    Projections(projections::Command),
    /// Show the version of the rules, and adopt a newer one
    #[command(subcommand)]
    Rules(rules::Command),

    /// Check a deployment's files, NATS and database; exit 1 if something would fail
    Doctor(Box<upkeep::Doctor>),
    /// Copy all that cannot be rebuilt to a new folder, while the exchange runs or not
    Backup(Box<upkeep::Backup>),
    /// Verify a backup, and put it into an empty folder and an empty NATS
    Restore(Box<upkeep::Backup>),
    /// Measure throughput and latency on this machine
    Bench(bench::Options),
    /// Print a shell's completions
    Completions { shell: clap_complete::Shell },
}

impl Cli {
    pub(crate) fn log_level(&self) -> Level {
        if matches!(self.command, Command::Serve(_) | Command::Adapter(_) | Command::Checker(_)) {
            Level::INFO
        } else {
            Level::WARN
        }
    }

    pub(crate) async fn run(self) -> anyhow::Result<ExitCode> {
        let output = if self.json { Output::Json } else { Output::Readable };
        match self.command {
            Command::Demo(options) => demo::run(options).await?,
            Command::Serve(options) => serve(&options, output).await?,
            Command::Key(command) => key::run(command, output).await?,
            Command::Enrol(command) => enrol::run(command, output).await?,
            Command::Participants(command) => participants::run(command, output).await?,
            Command::Grant(grant) => participants::grant(&grant, output).await?,
            Command::Manifest(options) => handshake::vouch(&options)?,
            Command::Handshake(options) => handshake::present(&options, output).await?,
            Command::Rotate(options) => credentials::rotate(&options, output).await?,
            Command::Invite { agent, remote } => credentials::invite(&agent, &remote, output).await?,
            Command::Applications(command) => applications::run(command, output).await?,
            Command::Delegate { agent, to, remote } => {
                credentials::delegate(&agent, &to, &remote, output).await?;
            }
            Command::Offerings(command) => listings::run(listings::Kind::Offering, command, output).await?,
            Command::Needs(command) => listings::run(listings::Kind::Need, command, output).await?,
            Command::Import(options) => import::run(&options, output).await?,
            Command::Broker(command) => Box::pin(broker::run(&command, output)).await?,
            Command::Webhooks(command) => webhooks::run(command, output).await?,
            Command::Mcp(remote) => {
                Box::pin(sep_bridges::mcp::serve_stdio(remote.fresh_client(None)?)).await?;
            }
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "sep", &mut script);
                std::io::stdout().write_all(&script)?;
            }
            Command::SecurityLog(options) => security::run(&options, output).await?,
            Command::Sign(options) => messages::sign(&options)?,
            Command::Send { file, erasable, sending } => {
                messages::send(&file, erasable, &sending, output).await?;
            }
            Command::Todo { chain, remote } => verbs::todo(chain, &remote, output).await?,
            Command::Act(act) => verbs::act(*act, output).await?,
            Command::Chains(command) => chains::run(command, output).await?,
            Command::Approvals(command) => approvals::run(command, output).await?,
            Command::Payments(command) => payments::run(command, output).await?,
            Command::Account(account) => payments::register(account, output).await?,
            Command::Adapter(options) => Box::pin(adapter::run(options, output)).await?,
            Command::Inbox(options) => feed::inbox(&options, output).await?,
            Command::Events(options) => feed::events(&options, output).await?,
            Command::Suspend { id, reason, remote } => {
                output.show(&remote.client().await?.suspend(&id, &reason).await?, |_| {
                    say!("Suspended {id}.")
                })?;
            }
            Command::Clock { time, remote } => {
                output.show(&remote.client().await?.move_clock(&time.to_string()).await?, describe_clock)?;
            }
            Command::SetClockBack { today, remote } => {
                output.show(
                    &remote.client().await?.set_clock_back(&today.to_string()).await?,
                    describe_clock,
                )?;
            }
            Command::Deliverable(command) => checker::deliverable(command, output).await?,
            Command::Checker(options) => return checker::run(options, output).await,
            Command::Federation(command) => Box::pin(federation::run(command, output)).await?,
            Command::Sidecar(options) => federation::sidecar(options, output).await?,
            Command::Audit(command) => return audit::run(command, output).await,
            Command::Erase(command) => erase::run(command, output).await?,
            Command::Rules(command) => rules::run(command, output).await?,

            Command::Doctor(options) => return upkeep::doctor(&options, output).await,
            Command::Backup(options) => upkeep::back_up(&options, output).await?,
            Command::Restore(options) => upkeep::restore(&options, output).await?,
            Command::Bench(options) => Box::pin(bench::run(&options, output)).await?,
            Command::Projections(command) => projections::run(command, output).await?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Serves until interrupted. If the node's own tables prove corrupt, it starts once more without them.
async fn serve(options: &node::Options, output: Output) -> anyhow::Result<()> {
    let Err(error) = serve_once(options, output).await else { return Ok(()) };
    options.storage.set_aside_if_corrupt(error)?;
    serve_once(options, output).await
}

async fn serve_once(options: &node::Options, output: Output) -> anyhow::Result<()> {
    let node = Node::start(options).await?;
    let (url, interrupted) = (node.url(), node::interrupted()?);
    let kind = if options.sandbox { "sandbox" } else { "exchange" };
    node.run_until(async {
        output.show(&serde_json::json!({"url": url}), |_| {
            say!("The {kind} in {} is ready at {url}", options.storage.data.display())
        })?;
        interrupted.await
    })
    .await
}

fn describe_clock(clock: &serde_json::Value) -> std::io::Result<()> {
    say!("The clock reads {}.", field(clock, "/now"))
}
