//! The application layer: what callers can do with an exchange, and who may do it.
//!
//! Every front door (HTTP, NATS, MCP, A2A and the console) turns its input into a call to one of these
//! services. The services know no transport. They reach the outside only through the traits in
//! [`storage`] and through [`Peers`], and the decisions on access in [`policy`] are pure functions.

pub mod meters;
pub mod metrics;
pub mod policy;
pub mod security;
pub mod storage;

mod actions;
mod audit;
mod call;
mod catalogue;
mod chains;
mod credentials;
mod deliverables;
mod enrolment;
mod erasable;
mod erasure;
mod exchange;
mod faults;
mod imports;
mod inbox;
mod messages;
mod mode;
mod operations;
mod payments;
mod peers;
mod personal;
mod principal;
mod public_url;
mod reply;
#[cfg(test)]
mod tests;
mod texts;
mod throttle;
mod witnessing;

use std::num::NonZeroU64;
use std::sync::Arc;
use tokio::sync::Mutex;

use sep_engine::writer::Engine;
use sep_events::crypto::SigningKey;
use sep_projections::Store;
use tokio_util::sync::CancellationToken;

pub use self::actions::{Actions, OpenActions};
pub use self::audit::{Audit, ExportError, MerkleProof};
pub use self::call::{Call, MCP_PATH, MESSAGES_PATH, Peer};
pub use self::catalogue::{Catalogue, Listed, Registered};
pub use self::chains::Chains;
pub use self::credentials::{ClientSecret, Credentials, are_equal, login_name};
pub use self::deliverables::{Deliverable, Deliverables};
pub use self::enrolment::{
    Enrolled, Enrolment, Handshake, Invitations, NewCredentials, Rotated, Suspended, sandbox_adapter_key,
};
use self::erasable::{Documents, Erasable};
pub use self::erasure::{ErasureOrder, ErasureProgress, ErasureSubject, Erasures};
pub use self::exchange::{Exchange, POLL_INTERVAL};
pub use self::faults::{Fault, FaultKind, Faults};
pub use self::imports::{Import, Imported, Imports};
pub use self::inbox::{Inbox, InboxItem};
pub use self::messages::{Accepted, Authenticate, Messages, Unsigned};
pub use self::mode::Mode;
pub use self::operations::{Health, Operations, Rules};
pub use self::payments::{Payments, PrivateDocument, RailView, Slot, UncheckedAccount};
pub use self::peers::Peers;
pub use self::personal::Personal;
pub use self::principal::{Binding, Principal, TOKEN_LIFETIME};
pub use self::public_url::{PublicUrl, is_plain_loopback, is_private_channel};
pub use self::reply::{Limits, Problem, Reply};
use self::security::{Recorder, SecurityLog};
use self::storage::{ErasableStore, LogHead, Secrets, SecurityStore};
pub use self::texts::{Keeping, Texts};
pub use self::throttle::{AnonymousMeter, Meter, Throttle};
pub use self::witnessing::{WitnessStatus, Witnessing};

/// The dependencies and settings that a `Gateway` is built from.
#[derive(Debug)]
pub struct Parts {
    pub engine: Engine,
    pub store: Store,
    pub log: Arc<dyn LogHead>,
    pub peers: Arc<dyn Peers>,
    pub secrets: Secrets,
    pub erasable: Arc<dyn ErasableStore>,
    pub security: Arc<dyn SecurityStore>,
    pub invitations: Arc<dyn Invitations>,
    pub key: Arc<SigningKey>,
    pub url: PublicUrl,
    /// Every rate limit is multiplied by this.
    pub limit_scale: NonZeroU64,
    /// The node cancels this when it stops, which ends every stream.
    pub closing: CancellationToken,
}

/// All the services, wired together. This type has no behaviour of its own.
#[derive(Debug)]
pub struct Gateway {
    pub exchange: Arc<Exchange>,
    pub throttle: Arc<Throttle>,
    pub security: Arc<SecurityLog>,
    pub messages: Arc<Messages>,
    pub chains: Arc<Chains>,
    pub actions: Arc<Actions>,
    pub payments: Arc<Payments>,
    pub deliverables: Arc<Deliverables>,
    pub texts: Arc<Texts>,
    pub erasures: Arc<Erasures>,
    pub personal: Personal,
    pub catalogue: Arc<Catalogue>,
    pub imports: Arc<Imports>,
    pub inbox: Arc<Inbox>,
    pub enrolment: Arc<Enrolment>,
    pub audit: Arc<Audit>,
    pub witnessing: Arc<Witnessing>,
    pub operations: Arc<Operations>,
    pub url: PublicUrl,
}

impl Gateway {
    /// Wires the services together. The caller must run the returned `Recorder`, or nothing is
    /// written to the security log.
    pub fn new(parts: Parts) -> (Self, Recorder) {
        let Parts {
            engine,
            store,
            log,
            peers,
            secrets,
            erasable,
            security,
            invitations,
            key,
            url,
            limit_scale,
            closing,
        } = parts;
        let shared = Arc::new(Exchange { engine, store, log, peers, key, closing });
        let exchange = || Arc::clone(&shared);
        let throttle = Arc::new(Throttle::new(exchange(), limit_scale));
        let (security, recorder) = SecurityLog::new(exchange(), security);
        let security = Arc::new(security);
        let erasable = Arc::new(Erasable { exchange: exchange(), store: erasable });
        let documents = Documents { erasable: Arc::clone(&erasable), secrets: secrets.clone() };
        let personal = Personal(Arc::clone(&erasable));
        let texts = Arc::new(Texts {
            exchange: exchange(),
            throttle: Arc::clone(&throttle),
            erasable: Arc::clone(&erasable),
        });
        let deliverables = Arc::new(Deliverables {
            exchange: exchange(),
            throttle: Arc::clone(&throttle),
            documents: documents.clone(),
        });
        let witnessing = Arc::new(Witnessing { exchange: exchange(), secrets: secrets.clone() });
        let gateway = Self {
            messages: Arc::new(Messages {
                exchange: exchange(),
                texts: Arc::clone(&texts),
                throttle: Arc::clone(&throttle),
                security: Arc::clone(&security),
                deliverables: Arc::clone(&deliverables),
                secrets: secrets.clone(),
            }),
            chains: Arc::new(Chains { exchange: exchange(), texts: Arc::clone(&texts) }),
            actions: Arc::new(Actions { exchange: exchange(), throttle: Arc::clone(&throttle) }),
            payments: Arc::new(Payments {
                exchange: exchange(),
                documents: documents.clone(),
                secrets: secrets.clone(),
                url: url.clone(),
            }),
            catalogue: Arc::new(Catalogue {
                exchange: exchange(),
                texts: Arc::clone(&texts),
                revealed: Mutex::default(),
            }),
            imports: Arc::new(Imports {
                exchange: exchange(),
                texts: Arc::clone(&texts),
                throttle: Arc::clone(&throttle),
            }),
            inbox: Arc::new(Inbox {
                exchange: exchange(),
                texts: Arc::clone(&texts),
                throttle: Arc::clone(&throttle),
                security: Arc::clone(&security),
            }),
            enrolment: Arc::new(Enrolment {
                exchange: exchange(),
                personal: personal.clone(),
                throttle: Arc::clone(&throttle),
                security: Arc::clone(&security),
                credentials: Credentials(secrets.clone()),
                url: url.clone(),
                invitations,
                secrets,
            }),
            audit: Arc::new(Audit {
                exchange: exchange(),
                texts: Arc::clone(&texts),
                witnessing: Arc::clone(&witnessing),
            }),
            witnessing,
            operations: Arc::new(Operations { exchange: exchange(), faults: Faults::default() }),
            erasures: Arc::new(Erasures { exchange: exchange(), erasable, documents }),
            texts,
            personal,
            exchange: shared,
            throttle,
            security,
            deliverables,
            url,
        };
        (gateway, recorder)
    }
}
