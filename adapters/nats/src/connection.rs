//! The connection to NATS. While the server is known to be down, calls fail at once and do not wait.

use std::fmt::Display;
use std::sync::LazyLock;
use std::time::Duration;

use async_nats::{Client, ConnectOptions, Event, ServerAddr, jetstream};
use percent_encoding::percent_decode_str;
use sep_engine::log::Unreachable;
use sep_net::tls::ClientTls;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::watch;
use tokio::time::Instant;

use crate::version::{OLDEST_VERSION, Version};

/// How long an ordinary request may take.
pub(super) const TIMEOUT: Duration = Duration::from_secs(2);
/// How long to retry the first connection. A server that is started with the node may take this long to
/// listen.
const FIRST_CONNECTION: Duration = Duration::from_secs(5);
const ELECTION: Duration = Duration::from_secs(20);
const RECONNECT_PAUSE: Duration = Duration::from_millis(200);
const NEEDED_PAYLOAD_BYTES: usize = 1 << 20;

#[derive(Clone, Debug)]
pub struct Connection {
    pub client: Client,
    pub(super) jetstream: jetstream::Context,
    /// The number of replicas for each stream that this connection creates.
    pub(super) replicas: usize,
    connected: watch::Sender<bool>,
}

/// How to secure the connection, besides what its URL says.
#[derive(Default)]
pub struct Access {
    /// If this is set, or the URL is `tls://`, the connection requires TLS.
    pub tls: Option<ClientTls>,
    /// The text of a `.creds` file.
    pub credentials: Option<String>,
}

impl std::fmt::Debug for Access {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Access").finish_non_exhaustive()
    }
}

/// Why a connection failed. No variant includes the URL, which may hold a password.
#[derive(Debug, thiserror::Error)]
pub enum ConnectError {
    #[error("the NATS address is not a URL such as nats://127.0.0.1:4222")]
    Address,
    #[error("the NATS credentials are not a .creds file with a user's JWT and seed")]
    Credentials,
    #[error(transparent)]
    Tls(#[from] sep_net::tls::TlsError),
    #[error("cannot connect to NATS at {server}: {cause}")]
    Refused { server: String, cause: async_nats::ConnectError },
    #[error("no thread could be started for NATS")]
    Thread,
    #[error("NATS is version {0}; atomic batches need {OLDEST_VERSION} or later")]
    TooOld(String),
    #[error("NATS has a max_payload of {0} bytes; events need {NEEDED_PAYLOAD_BYTES}")]
    PayloadLimit(usize),
}

impl Connection {
    /// Connects to NATS, and from then on reconnects automatically. `url` may list several servers, separated
    /// by commas. The first may carry `user:password@` or `token@`, which applies to all of them.
    pub async fn open(url: &str, access: Access) -> Result<Self, ConnectError> {
        // A password may contain a comma, so the list is split only at a comma before a scheme.
        let addresses = url.replace(",nats://", "\nnats://").replace(",tls://", "\ntls://");
        let addresses: Vec<ServerAddr> =
            addresses.lines().map(str::parse).collect::<Result<_, _>>().map_err(|_| ConnectError::Address)?;
        let address = addresses.first().ok_or(ConnectError::Address)?;
        let tls = match access.tls {
            None if addresses.iter().any(ServerAddr::tls_required) => Some(ClientTls::new(None, None)?),
            tls => tls,
        };
        let connected = watch::Sender::new(true);
        let give_up = Instant::now() + FIRST_CONNECTION;
        let client = loop {
            let status = connected.clone();
            let mut options = options_for(address).event_callback(move |event| {
                report(&event, &status);
                async {}
            });
            if let Some(ClientTls(config)) = &tls {
                options = options.require_tls(true).tls_client_config((**config).clone());
            }
            if let Some(text) = &access.credentials {
                options = options.credentials(text).map_err(|_| ConnectError::Credentials)?;
            }
            let servers = addresses.clone();
            let io = io_thread().map_err(|_| ConnectError::Thread)?;
            match io
                .spawn(async move { options.connect(servers).await })
                .await
                .map_err(|_| ConnectError::Thread)?
            {
                Ok(client) => break client,
                Err(_) if Instant::now() < give_up => tokio::time::sleep(RECONNECT_PAUSE).await,
                Err(cause) => {
                    return Err(ConnectError::Refused {
                        server: format!("{}:{}", address.host(), address.port()),
                        cause,
                    });
                }
            }
        };

        let server = client.server_info();
        if !server.version.parse::<Version>().is_ok_and(|version| version >= OLDEST_VERSION) {
            return Err(ConnectError::TooOld(server.version));
        }
        if server.max_payload < NEEDED_PAYLOAD_BYTES {
            return Err(ConnectError::PayloadLimit(server.max_payload));
        }
        Ok(Self { jetstream: jetstream::new(client.clone()), client, replicas: 1, connected })
    }

    #[must_use]
    pub fn with_replicas(self, replicas: usize) -> Self {
        Self { replicas, ..self }
    }

    pub fn is_clustered(&self) -> bool {
        self.client.server_info().cluster.is_some()
    }

    /// Drops the connection, and takes one to the next server of the cluster.
    pub async fn try_another_server(&self) {
        let _ = self.within(TIMEOUT, "reconnecting", self.client.force_reconnect()).await;
    }

    /// Publishes a message at most once, and ignores any failure.
    pub async fn publish(&self, subject: impl async_nats::subject::ToSubject, body: bytes::Bytes) {
        let _ = self.within(TIMEOUT, "publishing", self.client.publish(subject, body)).await;
    }

    /// Flushes the last replies. A disconnection after this is expected, and is not logged.
    pub async fn close(&self) {
        let _ = self.within(TIMEOUT, "flushing", self.client.flush()).await;
        self.connected.send_replace(false);
    }

    pub(super) fn is_connected(&self) -> bool {
        *self.connected.borrow()
    }

    /// Runs `call`, which creates a stream, bucket or consumer at start-up. On a NATS cluster it retries,
    /// because a cluster refuses such calls while it forms or elects a leader.
    pub(super) async fn with_retries<T, E: Display, F: Future<Output = Result<T, E>>>(
        &self,
        what: &str,
        call: impl Fn() -> F,
    ) -> Result<T, Unreachable> {
        let give_up = Instant::now() + ELECTION;
        loop {
            match self.within(TIMEOUT * 5, what, call()).await {
                Err(_) if self.is_clustered() && Instant::now() < give_up => {
                    tokio::time::sleep(RECONNECT_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Runs `call` until it ends, `limit` passes, or the connection drops.
    pub async fn within<T, E: Display>(
        &self,
        limit: Duration,
        what: &str,
        call: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Unreachable> {
        let mut connected = self.connected.subscribe();
        tokio::select! {
            biased;
            _ = connected.wait_for(|connected| !connected) => Err(Unreachable::new(what, "NATS is not connected")),
            outcome = tokio::time::timeout(limit, call) => match outcome {
                Ok(outcome) => outcome.map_err(|cause| Unreachable::new(what, cause)),
                Err(_) => Err(Unreachable::new(what, "NATS did not answer in time")),
            },
        }
    }
}

/// Returns the runtime for the NATS client's I/O task. It has a thread of its own, so that the writer's
/// traffic never queues behind callers' requests.
fn io_thread() -> Result<&'static Handle, &'static std::io::Error> {
    static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
        Builder::new_multi_thread().worker_threads(1).thread_name("nats").enable_all().build()
    });
    RUNTIME.as_ref().map(Runtime::handle)
}

pub(crate) async fn is_reachable(url: &str) -> bool {
    let Ok(address) = url.parse() else { return false };
    options_for(&address).connect(address).await.is_ok()
}

fn options_for(address: &ServerAddr) -> ConnectOptions {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let options = match (address.username(), address.password()) {
        (Some(user), Some(password)) => {
            ConnectOptions::with_user_and_password(decoded(user), decoded(password))
        }
        (Some(token), None) => ConnectOptions::with_token(decoded(token)),
        (None, _) => ConnectOptions::new(),
    };
    let rotation = crate::rotation::Rotation::default();
    options
        .name("sep")
        .reconnect_to_server_callback(move |pool, _| std::future::ready(rotation.next(&pool)))
        // A distinct inbox prefix lets an operator deny other clients access to the node's replies.
        .custom_inbox_prefix("_SEP_NODE")
        .ping_interval(Duration::from_secs(5))
        .reconnect_delay_callback(|attempt| if attempt <= 1 { Duration::ZERO } else { RECONNECT_PAUSE })
}

fn report(event: &Event, status: &watch::Sender<bool>) {
    match event {
        Event::Connected if !status.send_replace(true) => tracing::info!("NATS is back"),
        Event::Disconnected if status.send_replace(false) => {
            tracing::warn!("NATS is down; senders get 503 until it is back");
        }
        Event::ServerError(error) => tracing::warn!(%error, "NATS reported an error"),
        _ => {}
    }
}
