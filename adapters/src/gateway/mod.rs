//! The one path by which anything is admitted. A front door only moves bytes to and from it.

mod admission;
mod audit;
mod built_in;
mod call;
mod catalogue;
mod consent;
mod delegated;
mod deliverables;
mod device;
mod enrolment;
mod health;
mod inbox;
mod login;
mod messages;
mod mode;
mod payments;
mod people;
mod private;
mod reply;
mod revocation;
mod rules;
mod security;
mod throttle;
mod webhooks;

use std::num::NonZeroU64;
use std::sync::Arc;

use sep_engine::log::{Log as _, Unreachable};
use sep_engine::writer::{Engine, Failure, Keyring};
use sep_engine::{Command, Receipt, Registry, Request};
use sep_events::authority::Authority;
use sep_events::crypto::SigningKey;
use sep_events::enrolment::Agent;
use sep_events::id::{AgentId, ExchangeId};
use sep_outbound::Outbound;
use sep_projections::Store;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

pub(crate) use self::audit::{failure, unknown_chain};
pub(crate) use self::call::{Call, Peer};
pub(crate) use self::catalogue::with_warnings;
pub(crate) use self::consent::{Redemption, narrowed};
pub(crate) use self::delegated::Unsigned;
pub(crate) use self::enrolment::NewCredentials;
pub(crate) use self::inbox::PACE;
pub(crate) use self::login::{ClientProof, Denial, Issued};
pub(crate) use self::mode::Mode;
pub(crate) use self::private::{Author, Slot};
pub(crate) use self::reply::{Limits, Reply};
pub(crate) use self::rules::Rules;
pub(crate) use self::throttle::Meter;
use self::throttle::Throttle;
use crate::cluster::Cluster;
use crate::federation::Federation;
use crate::identity::grants::Grants;
use crate::identity::logins::Logins;
use crate::identity::tokens::Tokens;
use crate::identity::{Credentials, Issuers, PublicUrl};
use crate::jetstream::{Bucket, Connection, DeliveryLog, JetStreamLog, Secrets, SecurityStream};
use crate::security::{Recorder, SecurityLog};

/// A message that comes by another door is signed, and proved, as a request to this.
pub(crate) const MESSAGES_PATH: &str = "/api/v1/messages";

/// What a gateway is opened with.
#[derive(Debug)]
pub struct GatewayParts {
    pub cluster: Arc<Cluster>,
    pub closing: CancellationToken,
    pub engine: Engine,
    pub store: Store,
    pub log: JetStreamLog,
    pub connection: Connection,
    pub exchange: ExchangeId,
    pub keyring: Keyring,
    pub url: PublicUrl,
    pub issuers: Issuers,
    pub outbound: Outbound,
    pub federation: Option<Federation>,
    pub limit_scale: NonZeroU64,
}

#[derive(Debug)]
pub struct Gateway {
    pub cluster: Arc<Cluster>,
    pub engine: Engine,
    pub credentials: Credentials,
    pub security: SecurityLog,
    /// Cancelled when the node stops, which ends every stream.
    pub closing: CancellationToken,
    pub(crate) key: Arc<SigningKey>,
    pub(crate) log: JetStreamLog,
    pub(crate) tokens: Tokens,
    pub(crate) url: PublicUrl,
    pub(crate) secrets: Secrets,
    pub(crate) outbound: Outbound,
    pub(crate) federation: Option<Box<Federation>>,
    pub(crate) proofs: Secrets,
    pub(crate) deliveries: DeliveryLog,
    /// Tells this node's couriers of a replay.
    pub(crate) replays: watch::Sender<()>,
    store: Store,
    grants: Grants,
    logins: Logins,
    issuers: Issuers,
    throttle: Throttle,
    limit_scale: NonZeroU64,
}

impl Gateway {
    /// The recorder must be run for the security log to be kept.
    pub async fn open(parts: GatewayParts) -> Result<(Self, Recorder), Unreachable> {
        let GatewayParts {
            cluster,
            closing,
            engine,
            store,
            log,
            connection,
            exchange,
            keyring,
            url,
            issuers,
            outbound,
            federation,
            limit_scale,
        } = parts;
        let key = keyring.current;
        let open = |bucket| Secrets::open(connection.clone(), bucket, &key);
        let secrets = open(Bucket::Secrets).await?;
        if let Some(previous) = &keyring.previous {
            secrets.reseal(previous).await?;
        }
        let (security, recorder) =
            SecurityLog::new(SecurityStream::open(connection.clone()).await?, Arc::clone(&key));
        let gateway = Self {
            credentials: Credentials(secrets.clone()),
            closing,
            tokens: Tokens::new(exchange, &key),
            proofs: open(Bucket::Proofs).await?,
            grants: Grants {
                key: Arc::clone(&key),
                given: open(Bucket::Grants).await?,
                devices: open(Bucket::Devices).await?,
            },
            logins: Logins::new(secrets.clone()),
            throttle: Throttle::default(),
            federation: federation.map(Box::new),
            deliveries: DeliveryLog::open(connection.clone()).await?,
            replays: watch::Sender::new(()),
            cluster,
            engine,
            security,
            key,
            log,
            url,
            store,
            secrets,
            issuers,
            outbound,
            limit_scale,
        };
        Ok((gateway, recorder))
    }

    /// The tables, once they reflect every write that was acknowledged before this call, and the
    /// sequence of the last of those writes.
    pub(crate) async fn read(&self) -> Result<(&Store, u64), Failure> {
        let sequence = self.last_acknowledged().await?;
        self.store.reach(sequence).await.map_err(Unreachable::from)?;
        Ok((&self.store, sequence))
    }

    /// While the log is out of reach, a lone node knows all that has been acknowledged.
    async fn last_acknowledged(&self) -> Result<u64, Unreachable> {
        let own = self.engine.inspect(|state| state.head().sequence);
        self.log
            .last_sequence()
            .await
            .or_else(|cause| if self.cluster.has_company() { Err(cause) } else { Ok(own) })
    }

    /// Answers once all that follows has happened: the deadlines that a moved clock has passed, say.
    pub(crate) async fn request_and_settle(
        &self,
        authority: Arc<Authority>,
        request: Request,
        mode: Mode,
    ) -> Result<Receipt, Failure> {
        self.request(authority, request, mode).await?;
        self.engine.submit(Command::Tick).await
    }

    /// The writer checks the authority.
    pub(crate) async fn request(
        &self,
        authority: Arc<Authority>,
        request: Request,
        mode: Mode,
    ) -> Result<Receipt, Failure> {
        self.engine.submit(mode.of(Command::request(authority, request))).await
    }

    pub(crate) fn registry<T>(&self, look: impl FnOnce(&Registry) -> T) -> T {
        self.engine.inspect(|state| look(state.registry()))
    }

    /// Takes in what other nodes have acknowledged.
    pub(crate) async fn catch_up(&self) -> Result<(), Failure> {
        self.engine.reach(self.last_acknowledged().await?).await
    }

    async fn agent(&self, id: &AgentId) -> Result<Option<Arc<Agent>>, Failure> {
        let find = || self.registry(|registry| registry.agent(id).cloned());
        if let Some(agent) = find() {
            return Ok(Some(agent));
        }
        self.catch_up().await?;
        Ok(find())
    }
}
