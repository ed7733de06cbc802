//! Building the services on their stores in NATS.

use std::sync::Arc;

use sep_engine::writer::{Engine, Keyring};
use sep_events::id::ExchangeId;
use sep_federation::{Federation, Setup, Stores};
use sep_gateway::security::Recorder;
use sep_gateway::storage::Secrets;
use sep_gateway::{Gateway, PublicUrl};
use sep_http::{App, Services};
use sep_identity::{Identity, Issuers, Logins};
use sep_mail::{Mail, Smtp};
use sep_nats::{
    Bucket, Cluster, Connection, DeliveryLog, EncryptedBucket, ErasableStream, FailedBuckets, JetStreamLog,
    SecurityStream,
};
use sep_projections::Store;
use sep_webhooks::Webhooks;
use tokio_util::sync::CancellationToken;

use super::Options;

/// The settings for how the node relates to others: its public URL, identity providers, federation and mail server.
pub(super) struct Site {
    pub url: PublicUrl,
    pub issuers: Issuers,
    pub federation: Option<Setup>,
    pub smtp: Option<Smtp>,
}

/// The parts of a node that are started before its services.
pub(super) struct Core {
    pub engine: Engine,
    pub store: Store,
    pub log: JetStreamLog,
    pub failed_buckets: FailedBuckets,
    pub cluster: Arc<Cluster>,
    pub keyring: Keyring,
    pub exchange_id: ExchangeId,
    pub closing: CancellationToken,
}

/// Builds the services, and creates any of their buckets and streams that are missing. The caller must run
/// the returned `Recorder`, which writes the security log.
pub(super) async fn services(
    options: &Options,
    connection: &Connection,
    core: Core,
    site: Site,
) -> anyhow::Result<(App, Recorder)> {
    let Core { engine, store, log, failed_buckets, cluster, keyring, exchange_id, closing } = core;
    let open = async |bucket| {
        let opened = EncryptedBucket::open(connection.clone(), bucket, &keyring.current).await;
        opened.map(|bucket| bucket.reporting_to(&failed_buckets))
    };
    let secrets = open(Bucket::Secrets).await?;
    let erasable = ErasableStream::open(connection.clone(), &keyring.current, &failed_buckets).await?;
    if let Some(previous) = &keyring.previous {
        secrets.reencrypt(previous).await?;
        erasable.reencrypt(previous).await?;
    }
    let (secrets, proofs) = (Secrets::new(secrets), Secrets::new(open(Bucket::Proofs).await?));
    let logins = Arc::new(Logins::new(secrets.clone()));

    let (gateway, recorder) = Gateway::new(sep_gateway::Parts {
        engine,
        store,
        log: Arc::new(log),
        peers: cluster,
        secrets: secrets.clone(),
        erasable: Arc::new(erasable),
        security: Arc::new(SecurityStream::open(connection.clone()).await?),
        invitations: Arc::clone(&logins) as _,
        key: Arc::clone(&keyring.current),
        url: site.url,
        limit_scale: options.limit_scale,
        closing,
    });
    let (gateway, outbound) = (Arc::new(gateway), Arc::new(options.outbound()));

    let federation = site.federation.map(|setup| {
        let stores = Stores { secrets: secrets.clone(), proofs: proofs.clone() };
        Arc::new(Federation::new(setup, Arc::clone(&gateway), Arc::clone(&outbound), stores))
    });
    let identity = Identity::new(sep_identity::Parts {
        gateway: Arc::clone(&gateway),
        exchange_id,
        issuers: site.issuers,
        logins,
        contexts: federation.clone().map(|federation| federation as _),
        outbound: Arc::clone(&outbound),
        proofs,
        grants: Secrets::new(open(Bucket::Grants).await?),
        devices: Secrets::new(open(Bucket::Devices).await?),
    });
    let deliveries = Arc::new(DeliveryLog::open(connection.clone()).await?);
    let mail = (site.smtp).map(|smtp| {
        Arc::new(Mail::new(smtp, Arc::clone(&gateway), Arc::clone(&identity.people), secrets.clone()))
    });
    let webhooks = Arc::new(Webhooks::new(Arc::clone(&gateway), secrets, deliveries, outbound));
    Ok((App::new(Services { gateway, identity, webhooks, federation, mail }), recorder))
}
