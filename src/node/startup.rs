//! Starts a node's core on its NATS connection and database: the state, the writer, the projector and the
//! lease, and then the services.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use sep_engine::State;
use sep_engine::log::{Corruption, Log as _, ReadError};
use sep_engine::writer::{Engine, Keyring, Settings, Writer};
use sep_events::event::Succession;
use sep_http::App;
use sep_nats::{Cluster, Connection, FailedBuckets, JetStreamLog};
use sep_projections::{Projector, Store};
use tokio_util::sync::CancellationToken;

use super::clock::{Clock, last_real_time};
use super::options::Role;
use super::snapshots::Snapshots;
use super::tasks::Tasks;
use super::wiring::{self, Core, Site};
use super::{Options, founding, keys, losses};

const DATABASE_CHECK: Duration = Duration::from_millis(500);
/// Appends fail while NATS elects a leader, which is no reason to give up the lease.
const LONGEST_ELECTION: Duration = Duration::from_secs(20);

pub(super) struct Startup<'a> {
    pub options: &'a Options,
    pub connection: &'a Connection,
    pub store: &'a Store,
    pub tasks: &'a mut Tasks,
}

pub(super) struct Started {
    pub app: App,
    pub engine: Engine,
    pub log: JetStreamLog,
    pub failed_buckets: FailedBuckets,
    pub clock: Clock,
    pub cluster: Arc<Cluster>,
    pub snapshots: Arc<Snapshots>,
}

impl Startup<'_> {
    /// Starts the core and the services. It also creates the exchange if the log is empty, and finishes any
    /// rotation of its key.
    pub(super) async fn open(mut self, site: Site) -> anyhow::Result<Started> {
        let (options, data) = (self.options, &self.options.storage.data);
        let log = JetStreamLog::open(self.connection.clone()).await?;
        let keyring = keys::keyring(data, log.last_sequence().await? == 0)?;
        let snapshots = Arc::new(Snapshots::new(data, Arc::clone(&keyring.current)));
        let clock = Clock::new();
        let own = Box::pin(self.start_engine(&log, &keyring, &snapshots, &clock)).await?;
        // The services make this stream anew, so its loss can be seen only now.
        let registry = own.inspect(|state| state.registry().clone());
        let lost_security_log = losses::lost_security_log(self.connection, &registry).await?;
        let closing = CancellationToken::new();
        let cluster = self.join_cluster(&own, &log, &keyring, &closing).await?;
        let engine = own.with_forwarder(Arc::clone(&cluster) as _);

        let exchange_id = founding::genesis(options, &engine, &keyring.current).await?.exchange_id;
        let is_rotating = keyring.previous.is_some();
        if is_rotating {
            keys::hand_over(&engine, &keyring).await?;
        }
        let failed_buckets = FailedBuckets::default();
        let core = Core {
            failed_buckets: failed_buckets.clone(),
            engine: engine.clone(),
            store: self.store.clone(),
            log: log.clone(),
            cluster: Arc::clone(&cluster),
            keyring,
            exchange_id,
            closing,
        };
        let (app, recorder) = Box::pin(wiring::services(options, self.connection, core, site)).await?;
        self.tasks.spawn(async {
            recorder.run().await;
            anyhow!("the security log has stopped")
        });
        founding::operator(data, &engine, &app.gateway.enrolment.credentials).await?;
        if is_rotating {
            keys::finish_rotation(data, &app.gateway).await?;
        }
        // A restore may have brought back what the log says is erased, and nobody must read it. If the tables are not
        // ready, the start goes on, and the hourly round of erasure does this as soon as they are.
        if engine.inspect(sep_engine::rules::has_erasure)
            && let Err(error) = app.gateway.erasures.shred_all_erased().await
        {
            tracing::warn!(%error, "the log's erasures could not be checked");
        }
        let watch = losses::Watch {
            storage: options.storage.clone(),
            connection: self.connection.clone(),
            gateway: Arc::clone(&app.gateway),
            lasting: lost_security_log.into_iter().collect(),
        };
        // The exchange can go on without these stores, so their loss does not stop it.
        self.tasks.spawn_endless(watch.run());
        Ok(Started { app, engine, log, failed_buckets, clock, cluster, snapshots })
    }

    async fn start_engine(
        &mut self,
        log: &JetStreamLog,
        keyring: &Keyring,
        snapshots: &Arc<Snapshots>,
        clock: &Clock,
    ) -> anyhow::Result<Engine> {
        let (store, may_project) = (self.store, self.options.has(Role::Projector));
        if may_project && store.head().await?.sequence == 0 {
            // Empty tables are filled first, or the writer would have to keep all of history in memory.
            let mut projector = Projector::open(store.clone(), log.clone(), Succession::default())
                .await
                .map_err(startup_error)?;
            projector.catch_up().await.map_err(startup_error)?;
        }
        let settings = Settings {
            keyring: keyring.clone(),
            real_time: clock.real_time(),
            limit_scale: self.options.limit_scale,
        };
        let (writer, engine) =
            Writer::resume(snapshots.load(log).await, log.clone(), store.clone(), settings)
                .await
                .map_err(startup_error)?;
        if !self.options.trust_clock
            && let Some(last_event) = engine.inspect(last_real_time)
        {
            clock.confirm_since(last_event).await;
        }

        // The writer has checked that the log's succession of keys leads to this node's key.
        let own = Succession::starting_with(keyring.current.public_key());
        let keys = engine.inspect(|state| state.genesis().map_or(own, |_| state.keys().clone()));
        let projector = Projector::open(store.clone(), log.clone(), keys).await.map_err(startup_error)?;
        self.tasks.spawn_on_own_thread(async move { halt(&projector.run(may_project).await) });
        self.tasks.spawn_on_own_thread(async {
            match Box::pin(writer.run()).await {
                Ok(()) => anyhow!("the writer has stopped"),
                Err(corruption) => halt(&corruption),
            }
        });
        let (snapshots, watched) = (Arc::clone(snapshots), engine.clone());
        self.tasks.spawn(async move { match snapshots.keep(&watched).await {} });

        // After a power cut the tables may be behind the snapshot, so the start waits a while for them. If
        // they take longer, /health reports it.
        let _ = store.reach(engine.inspect(State::forgotten)).await;
        Ok(engine)
    }

    async fn join_cluster(
        &mut self,
        own: &Engine,
        log: &JetStreamLog,
        keyring: &Keyring,
        closing: &CancellationToken,
    ) -> anyhow::Result<Arc<Cluster>> {
        let cluster =
            Arc::new(Cluster::new(self.connection.clone(), &keyring.current, self.options.has(Role::Writer)));
        if self.options.storage.is_private() {
            return Ok(cluster);
        }
        if self.options.has(Role::Writer) {
            self.tasks.serve(Arc::clone(&cluster).take_commands(own.clone(), closing.clone()).await?);
        }
        let (store, log, watched) = (self.store.clone(), log.clone(), Arc::clone(&cluster));
        self.tasks.spawn(async move {
            loop {
                tokio::time::sleep(DATABASE_CHECK).await;
                let is_refused =
                    log.failed_append().is_some_and(|(since, _)| since.elapsed() > LONGEST_ELECTION);
                watched.set_can_write(!is_refused && store.head().await.is_ok());
            }
        });
        let lease = Arc::clone(&cluster);
        self.tasks.spawn(async move { lease.keep_lease().await.into() });
        Ok(cluster)
    }
}

fn startup_error(error: ReadError) -> anyhow::Error {
    match error {
        ReadError::Unreachable(cause) => cause.into(),
        ReadError::Corrupt(corruption) => halt(&corruption),
    }
}

fn halt(corruption: &Corruption) -> anyhow::Error {
    if matches!(corruption, Corruption::Newer { .. }) {
        return anyhow!("halted: {corruption}. Upgrade this node; see docs/upgrading.md");
    }
    anyhow!(
        "halted: {corruption}. Nothing more is written to this log; see \"When the node halts\" in docs/operations.md"
    )
}
