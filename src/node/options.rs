//! How a node is configured.

use std::net::SocketAddr;
use std::num::NonZeroU64;
use std::path::PathBuf;

use anyhow::ensure;
use sep_events::id::Rail;
use sep_events::time::Timestamp;
use sep_events::version::RulesVersion;
use sep_nats::server::Download;
use sep_outbound::Outbound;
use sep_rails::RailKind;

use super::mail::MailOptions;
use super::storage::Storage;
use super::transport::HttpOptions;
use super::witnesses::Witnesses;

pub(crate) const DEFAULT_DATA: &str = "sep-data";
pub(crate) const DEFAULT_ADDRESS: &str = "127.0.0.1:8470";

#[derive(clap::Args)]
pub(crate) struct Options {
    /// Where to serve HTTP; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_parser = resolve)]
    pub listen: SocketAddr,

    /// Run with pretend payments and a clock that can be moved
    #[arg(long)]
    pub sandbox: bool,

    /// Make a new sandbox's clock stand still at this RFC 3339 time
    #[arg(long, value_name = "TIME", requires = "sandbox")]
    pub clock: Option<Timestamp>,

    /// Start at once, even if the system's clock is more than a day past the log's last event
    #[arg(long)]
    pub trust_clock: bool,

    /// Found a new exchange on this version of the rules [default: the newest]
    #[arg(long, value_name = "N", value_parser = known_rules)]
    pub rules: Option<RulesVersion>,

    /// Multiply every rate limit and risk budget
    #[arg(long, value_name = "N", default_value = "1")]
    pub limit_scale: NonZeroU64,

    /// Erase a closed chain's texts, deliverables and notes this many days after its last change [default: keep them]
    #[arg(long, value_name = "DAYS", value_parser = clap::value_parser!(u16).range(1..))]
    pub erase_after_days: Option<u16>,

    /// Run a rail's adapter in this node, with the settings in FILE
    #[arg(long = "adapter", value_name = "RAIL=FILE", value_parser = rail_and_file)]
    pub adapters: Vec<(RailKind, PathBuf)>,

    /// Do only these parts of the work, and leave the others to other nodes
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "gateway,writer,sagas,projector"
    )]
    pub roles: Vec<Role>,

    /// Make this rail's consumer, for an adapter whose NATS account may not; may be repeated
    #[arg(long, value_name = "RAIL")]
    pub consumer_for: Vec<Rail>,

    /// Act as a registry that other exchanges can search, with the settings in this JSON file
    #[arg(long, value_name = "FILE")]
    pub federation: Option<PathBuf>,

    /// Let a sandbox call webhooks and other exchanges on this machine, even in plain HTTP
    #[arg(long, requires = "sandbox")]
    pub call_loopback: bool,

    #[command(flatten)]
    pub mail: MailOptions,

    #[command(flatten)]
    pub witnesses: Witnesses,

    #[command(flatten)]
    pub http: HttpOptions,

    #[command(flatten)]
    pub storage: Storage,
}

sep_events::named_enum! {
    pub(crate) enum Role {
        Gateway = "gateway",
        Writer = "writer",
        Sagas = "sagas",
        Projector = "projector",
    }
}

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Downloads {
    /// Fail rather than fetch nats-server when none is found
    #[arg(long, env = "SEP_NO_DOWNLOAD", value_parser = clap::builder::FalseyValueParser::new())]
    no_download: bool,
}

impl From<Downloads> for Download {
    fn from(options: Downloads) -> Self {
        if options.no_download { Self::Forbidden } else { Self::Allowed }
    }
}

impl Options {
    pub(super) fn outbound(&self) -> Outbound {
        Outbound::new(self.call_loopback)
    }

    pub(super) fn has(&self, role: Role) -> bool {
        self.roles.contains(&role)
    }

    pub(super) fn check(&self) -> anyhow::Result<()> {
        let is_whole = Role::ALL.iter().all(|role| self.has(*role));
        ensure!(
            is_whole || !self.storage.is_private(),
            "--roles: other nodes cannot reach a private server; pass --nats"
        );
        ensure!(
            self.storage.database()?.is_shared() || self.has(Role::Projector),
            "--roles: a node that is no projector needs a PostgreSQL --database-url"
        );
        Ok(())
    }

    /// Returns the options for a sandbox in `data`, on any free port.
    pub(crate) fn sandbox(data: PathBuf, downloads: Downloads) -> Self {
        Self {
            listen: SocketAddr::from(([127, 0, 0, 1], 0)),
            sandbox: true,
            clock: None,
            rules: None,
            limit_scale: NonZeroU64::MIN,
            erase_after_days: None,
            adapters: Vec::new(),
            roles: Role::ALL.to_vec(),
            consumer_for: Vec::new(),
            federation: None,
            call_loopback: false,
            trust_clock: false,
            mail: MailOptions::default(),
            witnesses: Witnesses::default(),
            http: HttpOptions::default(),
            storage: Storage::private(data, downloads),
        }
    }
}

/// Parses `HOST:PORT`, where the host is a name or an IP address. IPv4 is preferred.
fn resolve(address: &str) -> Result<SocketAddr, String> {
    let found = std::net::ToSocketAddrs::to_socket_addrs(address)
        .ok()
        .and_then(|found| found.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| format!("expected HOST:PORT, such as {DEFAULT_ADDRESS}"))
}

fn known_rules(text: &str) -> Result<RulesVersion, String> {
    let known = text.parse().ok().filter(|version: &RulesVersion| version.is_known());
    known.ok_or_else(|| format!("this release knows versions 1 to {} of the rules", RulesVersion::NEWEST))
}

fn rail_and_file(text: &str) -> Result<(RailKind, PathBuf), String> {
    let (rail, file) = text.split_once('=').ok_or("expected RAIL=FILE, such as card=stripe.json")?;
    Ok((rail.parse().map_err(|problem| format!("{problem}"))?, file.into()))
}
