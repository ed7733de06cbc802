//! A running exchange: its parts, wired together, and the order in which they start and stop.

pub(crate) mod federation;

mod backup;
mod clock;
mod disk;
mod doctor;
mod founding;
mod keys;
mod losses;
mod mail;
mod monitor;
mod notices;
mod options;
mod ownership;
mod snapshots;
mod startup;
mod storage;
mod tasks;
mod transport;
mod wiring;
mod witnesses;
mod workers;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use sep_engine::log::Unreachable;
use sep_engine::writer::Failure;
use sep_identity::People;
use sep_nats::Connection;
use sep_nats::server::PrivateServer;
use sep_projections::Store;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::Instant;

pub(crate) use self::backup::{Contents, back_up, restore};
pub(crate) use self::doctor::{Verdict, examine};
pub(crate) use self::founding::OPERATOR_FILE;
pub(crate) use self::keys::begin_rotation;
use self::monitor::Monitor;
use self::options::Role;
pub(crate) use self::options::{DEFAULT_ADDRESS, DEFAULT_DATA, Downloads, Options};
pub(crate) use self::ownership::keeping_owner;
use self::startup::{Started, Startup};
pub(crate) use self::storage::{Storage, journal_folder, rebuild_projections};
use self::tasks::Tasks;
pub(crate) use self::transport::{HttpOptions, NatsOptions, read_certificates};
use self::wiring::Site;
pub(crate) use self::witnesses::WitnessOptions;
use crate::secret_sources::read_adapter_config;

/// How long requests under way may take to finish when the node stops.
const DRAIN: Duration = Duration::from_secs(5);
const PATIENCE_WITH_A_CLUSTER: Duration = Duration::from_secs(45);

pub(crate) struct Node {
    url: String,
    started: Box<Started>,
    connection: Connection,
    tasks: Tasks,
    store: Store,
    nats: Option<PrivateServer>,
}

impl Node {
    /// Starts a node, and returns once it accepts messages. A cluster may be electing a leader or healing just
    /// then, so a start that finds it out of reach is tried again.
    pub(crate) async fn start(options: &Options) -> anyhow::Result<Self> {
        let give_up = Instant::now() + PATIENCE_WITH_A_CLUSTER;
        loop {
            match Box::pin(Self::start_once(options)).await {
                Err(error)
                    if options.storage.replicas > 1 && is_outage(&error) && Instant::now() < give_up =>
                {
                    tracing::warn!("the start has failed, and is tried again: {error}");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
                outcome => return outcome,
            }
        }
    }

    async fn start_once(options: &Options) -> anyhow::Result<Self> {
        let (transport, issuers) =
            (options.http.transport(options.listen, options.sandbox)?, options.http.issuers()?);
        options.check()?;
        let (smtp, witnesses) = (options.mail.smtp()?, options.witnesses.read()?);
        let federation = options
            .federation
            .as_deref()
            .map(|file| federation::read(file, &options.outbound()))
            .transpose()?;
        let adapters = options
            .adapters
            .iter()
            .map(|(rail, file)| read_adapter_config(*rail, file))
            .collect::<anyhow::Result<Vec<_>>>()?;
        let listener = TcpListener::bind(options.listen)
            .await
            .with_context(|| format!("listening on {}", options.listen))?;
        sep_files::create_private_folder(&options.storage.data)
            .with_context(|| format!("creating {}", options.storage.data.display()))?;

        let (connection, nats) = options.storage.connect().await?;
        let store = options.storage.open_or_replace_store().await?;
        let mut tasks = Tasks::default();
        let address = listener.local_addr()?;
        let startup = Startup { options, connection: &connection, store: &store, tasks: &mut tasks };
        let site = Site { url: options.http.public_url(address)?, issuers, federation, smtp };
        let started = Box::pin(startup.open(site)).await?;
        let monitor = Monitor {
            operations: Arc::clone(&started.app.gateway.operations),
            engine: started.engine.clone(),
            connection: connection.clone(),
            log: started.log.clone(),
            failed_buckets: started.failed_buckets.clone(),
            store: store.clone(),
            clock: started.clock.clone(),
            data: options.storage.data.clone(),
            restart_nats: nats.as_ref().map(|server| Box::new(server.restarter()) as _),
        };
        tasks.spawn_endless(monitor.run());
        if let Some(tls) = &transport.tls {
            tasks.spawn_endless(options.http.keep_tls_current(tls.clone()));
        }
        if let Some((witnesses, every)) = witnesses {
            tasks.spawn_endless(sep_witness::feed(Arc::clone(&started.app.gateway), witnesses, every));
        }
        Box::pin(workers::start(options, &connection, &started, &mut tasks)).await?;
        Box::pin(workers::start_adapters(adapters, options, &connection, &started.app, &mut tasks)).await?;

        let routes = if options.has(Role::Gateway) {
            sep_http::routes().into_iter().chain(sep_console::routes()).collect()
        } else {
            sep_http::probe_routes()
        };
        let url = format!("{}://{address}", if transport.tls.is_some() { "https" } else { "http" });
        tasks.serve(sep_http::serve(listener, started.app.clone(), routes, transport));
        Ok(Self { url, started: Box::new(started), connection, tasks, store, nats })
    }

    pub(crate) fn people(&self) -> Arc<People> {
        Arc::clone(&self.started.app.identity.people)
    }

    pub(crate) fn url(&self) -> String {
        self.url.clone()
    }

    /// Serves until `work` ends or the node halts, and then stops in order.
    pub(crate) async fn run_until<T>(
        mut self,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<T> {
        let outcome = tokio::select! {
                    outcome = work => outcome,
                    reason = self.tasks.failure() => Err(reason),
        corruption = self.store.until_corrupt() => Err(corruption.into()),
                };
        let Started { app, engine, cluster, snapshots, .. } = &*self.started;
        app.gateway.exchange.closing().cancel();
        cluster.resign().await;
        let _ = tokio::time::timeout(DRAIN, self.tasks.drain()).await;
        app.gateway.security.flush().await;
        snapshots.save_on_stopping(engine).await;
        self.tasks.stop().await;
        self.connection.close().await;
        let _ = tokio::time::timeout(DRAIN, self.store.close()).await;
        if let Some(nats) = self.nats {
            nats.stop().await;
        }
        outcome
    }
}

fn is_outage(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        cause.is::<Unreachable>() || matches!(cause.downcast_ref(), Some(Failure::Unavailable(_)))
    })
}

/// Returns a future that ends at Ctrl-C or SIGTERM. The signals are caught from this call on, not from the
/// first poll.
pub(crate) fn interrupted() -> anyhow::Result<impl Future<Output = anyhow::Result<()>>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })
}
