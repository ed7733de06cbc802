//! A running exchange: its parts, wired together, and the order in which they start and stop.

mod founding;
mod options;
mod tasks;

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, anyhow};
use sep_adapters::identity::{Credentials, Tokens};
use sep_adapters::jetstream::{Connection, DurableConsumer, FrontDoor, JetStreamLog, Secrets};
use sep_adapters::nats_server::{self, PrivateServer};
use sep_adapters::payments::{AdapterConfig, Runner, sandbox};
use sep_adapters::{Gateway, files, http};
use sep_client::Client;
use sep_engine::log::{Corruption, Log as _, ReadError};
use sep_engine::writer::{RealTime, Writer};
use sep_events::time::Timestamp;
use sep_projections::{Projector, Store};
use sep_sagas::{deadlines, payment};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub(crate) use self::founding::OPERATOR_FILE;
pub(crate) use self::options::{DEFAULT_ADDRESS, DEFAULT_DATA, Downloads, Options};
use self::tasks::Tasks;
use crate::commands::read_adapter_config;

/// How long requests under way may take to finish when the node stops.
const DRAIN: Duration = Duration::from_secs(5);

pub(crate) struct Node {
    address: SocketAddr,
    http: JoinHandle<std::io::Result<()>>,
    stop_http: CancellationToken,
    tasks: Tasks,
    store: Store,
    nats: Option<PrivateServer>,
}

impl Node {
    /// Returns once the node takes messages.
    pub(crate) async fn start(options: &Options) -> anyhow::Result<Self> {
        options.check_exposure()?;
        let database = options.database()?;
        let adapters = options
            .adapters
            .iter()
            .map(|(rail, file)| read_adapter_config(*rail, file))
            .collect::<anyhow::Result<Vec<_>>>()?;
        let listener = TcpListener::bind(options.listen)
            .await
            .with_context(|| format!("listening on {}", options.listen))?;
        files::create_private_folder(&options.data)
            .with_context(|| format!("creating {}", options.data.display()))?;

        let (connection, nats) = connect(options).await?;
        let store = Store::open(&database)
            .await
            .with_context(|| format!("opening {} (delete it to have it rebuilt)", database.display()))?;
        let mut tasks = Tasks::default();
        let gateway = Arc::new(Box::pin(open_exchange(options, &connection, &store, &mut tasks)).await?);
        Box::pin(start_workers(options, &connection, &gateway, &mut tasks)).await?;

        let (address, stop_http) = (listener.local_addr()?, CancellationToken::new());
        for config in adapters {
            let adapter = Box::pin(
                built_in_adapter(config, &gateway, address, &options.data).await?.run(connection.clone()),
            );
            tasks.spawn(async { match adapter.await {} });
        }
        let http = tokio::spawn(http::serve(listener, gateway, stop_http.clone().cancelled_owned()));
        Ok(Self { address, http, stop_http, tasks, store, nats })
    }

    pub(crate) fn url(&self) -> String {
        format!("http://{}", self.address)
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
        self.stop_http.cancel();
        let _ = tokio::time::timeout(DRAIN, &mut self.http).await;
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

async fn connect(options: &Options) -> anyhow::Result<(Connection, Option<PrivateServer>)> {
    if let Some(url) = &options.nats {
        return Ok((Connection::open(url).await?, None));
    }
    let download = options.downloads.into();
    let binary = tokio::task::spawn_blocking(move || nats_server::locate(download)).await??;
    let server = PrivateServer::start(&binary, &options.data).await?;
    Ok((Connection::open(server.url()).await?, Some(server)))
}

/// Replays the log, starts the writer and the projector, and founds the exchange if it is new.
async fn open_exchange(
    options: &Options,
    connection: &Connection,
    store: &Store,
    tasks: &mut Tasks,
) -> anyhow::Result<Gateway> {
    let log = JetStreamLog::open(connection.clone()).await?;
    let key = Arc::new(founding::exchange_key(&options.data, log.last_sequence().await? == 0)?);

    let projector = Projector::open(store.clone(), log.clone(), key.public_key()).await.map_err(unopened)?;
    let (writer, engine) =
        Writer::open(log.clone(), store.clone(), Arc::clone(&key), real_time()).await.map_err(unopened)?;
    tasks.spawn(async { halt(&projector.run().await) });
    tasks.spawn_on_own_thread(async {
        match writer.run().await {
            Ok(()) => anyhow!("the writer has stopped"),
            Err(corruption) => halt(&corruption),
        }
    });

    let secrets = Secrets::open(connection.clone(), &key).await?;
    let credentials = Credentials(secrets.clone());
    let genesis = founding::genesis(options, &engine, &key).await?;
    founding::operator(&options.data, &engine, &credentials).await?;
    let tokens = Tokens::new(genesis.exchange_id, &key);
    Ok(Gateway { engine, store: store.clone(), log, key, tokens, credentials, secrets })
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
    mut node: SocketAddr,
    data: &Path,
) -> anyhow::Result<Runner> {
    if node.ip().is_unspecified() {
        node.set_ip(if node.is_ipv4() { Ipv4Addr::LOCALHOST.into() } else { Ipv6Addr::LOCALHOST.into() });
    }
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
