//! A running exchange: its parts, wired together, and the order in which they start and stop.

mod founding;
mod keys;
mod options;
mod storage;
mod tasks;
mod transport;

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, anyhow};
use sep_adapters::http::{self, Transport};
use sep_adapters::identity::{Issuers, PublicUrl};
use sep_adapters::jetstream::{Connection, DurableConsumer, FrontDoor, JetStreamLog};
use sep_adapters::nats_server::PrivateServer;
use sep_adapters::payments::{AdapterConfig, Runner, sandbox};
use sep_adapters::{Gateway, GatewayParts, files};
use sep_client::Client;
use sep_engine::log::{Corruption, Log as _, ReadError};
use sep_engine::writer::{Engine, RealTime, Settings, Writer};
use sep_events::event::Succession;
use sep_events::time::Timestamp;
use sep_projections::{Projector, Store};
use sep_sagas::{deadlines, payment};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

pub(crate) use self::founding::OPERATOR_FILE;
pub(crate) use self::keys::begin_rotation;
pub(crate) use self::options::{DEFAULT_ADDRESS, DEFAULT_DATA, Downloads, Options};
pub(crate) use self::storage::{Storage, rebuild_projections};
use self::tasks::Tasks;
pub(crate) use self::transport::{NatsOptions, read_certificates};
use crate::commands::read_adapter_config;

/// How long requests under way may take to finish when the node stops.
const DRAIN: Duration = Duration::from_secs(5);

pub(crate) struct Node {
    url: String,
    gateway: Arc<Gateway>,
    servers: JoinSet<()>,
    tasks: Tasks,
    store: Store,
    nats: Option<PrivateServer>,
}

impl Node {
    /// Returns once the node takes messages.
    pub(crate) async fn start(options: &Options) -> anyhow::Result<Self> {
        let (transport, issuers) =
            (options.http.transport(options.listen, options.sandbox)?, options.http.issuers()?);
        options.storage.database()?;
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
        let opening = open_exchange(
            options,
            &connection,
            &store,
            options.http.public_url(address)?,
            issuers,
            &mut tasks,
        );
        let gateway = Arc::new(Box::pin(opening).await?);
        Box::pin(start_workers(options, &connection, &gateway, &mut tasks)).await?;

        let mut servers = JoinSet::new();
        if !adapters.is_empty() {
            // The node's certificate names its public host, so its own adapters have a door on loopback.
            let own = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
            for config in adapters {
                let adapter =
                    built_in_adapter(config, &gateway, own.local_addr()?, &options.storage.data).await?;
                let running = Box::pin(adapter.run(connection.clone()));
                tasks.spawn(async { match running.await {} });
            }
            servers.spawn(http::serve(own, Arc::clone(&gateway), Transport::default()));
        }
        let url = format!("{}://{address}", if transport.tls.is_some() { "https" } else { "http" });
        servers.spawn(http::serve(listener, Arc::clone(&gateway), transport));
        Ok(Self { url, gateway, servers, tasks, store, nats })
    }

    pub(crate) fn gateway(&self) -> Arc<Gateway> {
        Arc::clone(&self.gateway)
    }

    pub(crate) fn url(&self) -> String {
        self.url.clone()
    }

    /// Serves until `work` ends or the node halts, and then stops in order.
    pub(crate) async fn run_until(
        mut self,
        work: impl Future<Output = anyhow::Result<()>>,
    ) -> anyhow::Result<()> {
        let outcome = tokio::select! {
            outcome = work => outcome,
            reason = self.tasks.failure() => Err(reason),
        };
        self.gateway.closing.cancel();
        let _ = tokio::time::timeout(DRAIN, self.servers.join_all()).await;
        self.gateway.security.flush().await;
        self.tasks.stop().await;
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

/// Founds the exchange if it is new, and finishes any rotation of its key.
async fn open_exchange(
    options: &Options,
    connection: &Connection,
    store: &Store,
    url: PublicUrl,
    issuers: Issuers,
    tasks: &mut Tasks,
) -> anyhow::Result<Gateway> {
    let log = JetStreamLog::open(connection.clone()).await?;
    let (keyring, limit_scale) =
        (keys::keyring(&options.storage.data, log.last_sequence().await? == 0)?, options.limit_scale);
    let settings = Settings { keyring: keyring.clone(), real_time: real_time(), limit_scale };
    let engine = start_engine(&log, store, settings, tasks).await?;

    let exchange = founding::genesis(options, &engine, &keyring.current).await?.exchange_id;
    let is_rotating = keyring.previous.is_some();
    if is_rotating {
        keys::hand_over(&engine, &keyring).await?;
    }
    let (store, connection) = (store.clone(), connection.clone());
    let parts = GatewayParts { engine, store, log, connection, exchange, keyring, url, issuers, limit_scale };
    let (gateway, recorder) = Box::pin(Gateway::open(parts)).await?;
    tasks.spawn(async {
        recorder.run().await;
        anyhow!("the security log has stopped")
    });
    founding::operator(&options.storage.data, &gateway.engine, &gateway.credentials).await?;
    if is_rotating {
        keys::finish_rotation(&options.storage.data, &gateway).await?;
    }
    Ok(gateway)
}

/// Replays the log, and starts the writer and the projector.
async fn start_engine(
    log: &JetStreamLog,
    store: &Store,
    settings: Settings,
    tasks: &mut Tasks,
) -> anyhow::Result<Engine> {
    let own = Succession::starting_with(settings.keyring.current.public_key());
    let (writer, engine) = Writer::open(log.clone(), store.clone(), settings).await.map_err(unopened)?;
    // The writer has checked that the log's keys lead to ours.
    let keys = engine.inspect(|state| state.genesis().map_or(own, |_| state.keys().clone()));
    let projector = Projector::open(store.clone(), log.clone(), keys).await.map_err(unopened)?;
    tasks.spawn(async { halt(&projector.run().await) });
    tasks.spawn_on_own_thread(async {
        match writer.run().await {
            Ok(()) => anyhow!("the writer has stopped"),
            Err(corruption) => halt(&corruption),
        }
    });
    Ok(engine)
}

async fn start_workers(
    options: &Options,
    connection: &Connection,
    gateway: &Arc<Gateway>,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    let triggers = DurableConsumer::new(connection.clone(), payment::CONSUMER, payment::TRIGGERS);
    let saga = payment::run(gateway.engine.clone(), triggers);
    tasks.spawn(async { match saga.await {} });

    let deadlines = deadlines::run(gateway.engine.clone(), real_time());
    tasks.spawn(async { match deadlines.await {} });

    if options.sandbox {
        let adapter = sandbox::run(connection.clone(), Arc::clone(gateway));
        tasks.spawn(async { match adapter.await {} });
    }

    let requests = FrontDoor::open(connection).await?.serve(Arc::clone(gateway));
    tasks.spawn(async {
        requests.await;
        anyhow!("the NATS connection has closed for good")
    });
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

fn real_time() -> RealTime {
    Arc::new(Timestamp::now)
}

fn unopened(error: ReadError) -> anyhow::Error {
    match error {
        ReadError::Unreachable(cause) => cause.into(),
        ReadError::Corrupt(corruption) => halt(&corruption),
    }
}

fn halt(corruption: &Corruption) -> anyhow::Error {
    anyhow!(
        "halted: {corruption}. Nothing more is written to this log; see \"When the node halts\" in docs/operations.md"
    )
}
