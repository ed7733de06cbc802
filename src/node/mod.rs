//! A running exchange: its parts, wired together, and the order in which they start and stop.

pub(crate) mod federation;

mod backup;
mod doctor;
mod founding;
mod keys;
mod notices;
mod options;
mod snapshots;
mod startup;
mod storage;
mod tasks;
mod transport;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use sep_adapters::federation::keep_published;
use sep_adapters::http::{self, Transport};
use sep_adapters::jetstream::{Connection, DurableConsumer, take_messages};
use sep_adapters::nats_server::PrivateServer;
use sep_adapters::payments::{AdapterConfig, Runner, sandbox};
use sep_adapters::{Gateway, files, webhooks};
use sep_client::Client;
use sep_events::time::Timestamp;
use sep_projections::Store;
use sep_sagas::{SAGAS, deadlines};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

pub(crate) use self::backup::{Contents, back_up, restore};
pub(crate) use self::doctor::{Verdict, examine};
pub(crate) use self::founding::OPERATOR_FILE;
pub(crate) use self::keys::begin_rotation;
use self::options::Role;
pub(crate) use self::options::{DEFAULT_ADDRESS, DEFAULT_DATA, Downloads, Options};
use self::snapshots::Snapshots;
use self::startup::Startup;
pub(crate) use self::storage::{Storage, rebuild_projections};
use self::tasks::Tasks;
pub(crate) use self::transport::{HttpOptions, NatsOptions, read_certificates};
use crate::commands::read_adapter_config;

/// How long requests under way may take to finish when the node stops.
const DRAIN: Duration = Duration::from_secs(5);

pub(crate) struct Node {
    url: String,
    gateway: Arc<Gateway>,
    snapshots: Arc<Snapshots>,
    connection: Connection,
    tasks: Tasks,
    store: Store,
    nats: Option<PrivateServer>,
}

impl Node {
    /// Returns once the node takes messages.
    pub(crate) async fn start(options: &Options) -> anyhow::Result<Self> {
        let (transport, issuers) =
            (options.http.transport(options.listen, options.sandbox)?, options.http.issuers()?);
        options.check()?;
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
        files::create_private_folder(&options.storage.data)
            .with_context(|| format!("creating {}", options.storage.data.display()))?;

        let (connection, nats) = options.storage.connect().await?;
        let store = options.storage.open_store().await?;
        let mut tasks = Tasks::default();
        let address = listener.local_addr()?;
        let startup = Startup { options, connection: &connection, store: &store, tasks: &mut tasks };
        let (gateway, snapshots) =
            Box::pin(startup.open(options.http.public_url(address)?, issuers, federation)).await?;
        let gateway = Arc::new(gateway);
        let watching = notices::watch_rules(gateway.engine.clone());
        tasks.spawn(async { match watching.await {} });
        Box::pin(start_workers(options, &connection, &gateway, &mut tasks)).await?;

        if !adapters.is_empty() {
            // The node's certificate names its public host, so its own adapters have a door on loopback.
            let own = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
            for config in adapters {
                let adapter =
                    built_in_adapter(config, &gateway, own.local_addr()?, &options.storage.data).await?;
                let running = Box::pin(adapter.run(connection.clone()));
                tasks.spawn(async { match running.await {} });
            }
            tasks.serve(http::serve(own, Arc::clone(&gateway), Transport::default()));
        }
        let url = format!("{}://{address}", if transport.tls.is_some() { "https" } else { "http" });
        tasks.serve(http::serve(
            listener,
            Arc::clone(&gateway),
            Transport { probes_only: !options.has(Role::Gateway), ..transport },
        ));
        Ok(Self { url, gateway, snapshots, connection, tasks, store, nats })
    }

    pub(crate) fn gateway(&self) -> Arc<Gateway> {
        Arc::clone(&self.gateway)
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
        };
        self.gateway.closing.cancel();
        self.gateway.cluster.resign().await;
        let _ = tokio::time::timeout(DRAIN, self.tasks.drain()).await;
        self.gateway.security.flush().await;
        self.snapshots.save_on_stopping(&self.gateway.engine).await;
        self.tasks.stop().await;
        self.connection.close().await;
        let _ = tokio::time::timeout(DRAIN, self.store.close()).await;
        if let Some(nats) = self.nats {
            nats.stop().await;
        }
        outcome
    }
}

/// Ends at Ctrl-C or SIGTERM. The signals are caught from the call on, not from the first poll.
pub(crate) fn interrupted() -> anyhow::Result<impl Future<Output = anyhow::Result<()>>> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => Ok(()),
            _ = terminate.recv() => Ok(()),
        }
    })
}

async fn start_workers(
    options: &Options,
    connection: &Connection,
    gateway: &Arc<Gateway>,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    for rail in &options.consumer_for {
        DurableConsumer::of_rail(connection.clone(), rail).prepare().await?;
    }
    if options.has(Role::Gateway) {
        tasks.serve(take_messages(connection, Arc::clone(gateway)).await?);
        let publishing = Box::pin(keep_published(Arc::clone(gateway)));
        tasks.spawn(async { match publishing.await {} });
        let counting = Arc::clone(gateway);
        tasks.spawn(
            async move { counting.share_counts().await.map_or_else(Into::into, |never| match never {}) },
        );
    }
    if !options.has(Role::Sagas) {
        return Ok(());
    }
    for saga in SAGAS {
        let triggers =
            DurableConsumer::new(connection.clone(), saga.consumer, saga.triggers).skipping_history();
        triggers.prepare().await?;
        let running = saga.run(gateway.engine.clone(), triggers);
        tasks.spawn(async { match running.await {} });
    }
    let deadlines = deadlines::run(gateway.engine.clone(), Arc::new(Timestamp::now));
    tasks.spawn(async { match deadlines.await {} });

    let couriers = webhooks::deliver(Arc::clone(gateway));
    tasks.spawn(async { match couriers.await {} });

    if options.sandbox {
        let adapter = sandbox::run(connection.clone(), Arc::clone(gateway));
        tasks.spawn(async { match adapter.await {} });
    }
    Ok(())
}

/// It calls the node over HTTP, as it would from outside.
async fn built_in_adapter(
    config: AdapterConfig,
    gateway: &Gateway,
    node: SocketAddr,
    data: &Path,
) -> anyhow::Result<Runner> {
    let rail = config.rail().clone();
    let (id, secret, key) = gateway.built_in_adapter(&rail, config.capabilities()).await?;
    let exchange = Client::new(&format!("http://{node}"), &id.to_string(), secret.reveal())?.with_key(key);
    let runner = Runner::prepare(config, exchange, &data.join(format!("adapter-{rail}"))).await?;
    if let Some(address) = runner.address() {
        tracing::info!("the {rail} adapter listens at http://{address}");
    }
    Ok(runner)
}
