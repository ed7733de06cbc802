//! Starts the workers that a node runs besides its HTTP server, according to its roles.

use sep_events::time::TimeDelta;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

use sep_client::Client;
use sep_gateway::Gateway;
use sep_http::App;
use sep_nats::{Connection, DurableConsumer, take_messages};
use sep_net::Transport;
use sep_rails::{AdapterConfig, Runner, sandbox};
use sep_sagas::{SAGAS, deadlines};
use tokio::net::TcpListener;

use super::options::Role;
use super::startup::Started;
use super::tasks::Tasks;
use super::{Options, notices};
use crate::node::journal_folder;

pub(super) async fn start(
    options: &Options,
    connection: &Connection,
    started: &Started,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    tasks.spawn_endless(notices::watch_rules(started.engine.clone()));
    let (nats, gateway) = (connection.clone(), Arc::clone(&started.app.gateway));
    tasks.spawn(async move { nats.report_faults(&gateway.operations.faults).await.into() });
    for rail in &options.consumer_for {
        DurableConsumer::of_rail(connection.clone(), rail).prepare().await?;
    }
    if options.has(Role::Gateway) {
        start_gateway(connection, &started.app, tasks).await?;
    }
    if options.has(Role::Sagas) {
        start_sagas(options, connection, started, tasks).await?;
    }
    Ok(())
}

async fn start_gateway(connection: &Connection, app: &App, tasks: &mut Tasks) -> anyhow::Result<()> {
    let identity = Arc::clone(&app.identity.authenticator);
    tasks.serve(take_messages(connection, Arc::clone(&app.gateway), identity).await?);
    if let Some(federation) = &app.federation {
        tasks.spawn_endless(Box::pin(sep_federation::keep_published(Arc::clone(federation))));
    }
    let throttle = Arc::clone(&app.gateway.throttle);
    tasks.spawn(async move { throttle.share_counts().await.map_or_else(Into::into, |never| match never {}) });
    Ok(())
}

async fn start_sagas(
    options: &Options,
    connection: &Connection,
    Started { app, engine, clock, .. }: &Started,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    for saga in SAGAS {
        let triggers =
            DurableConsumer::new(connection.clone(), saga.consumer, saga.triggers).skipping_history();
        triggers.prepare().await?;
        tasks.spawn_endless(saga.run(engine.clone(), triggers));
    }
    tasks.spawn_endless(deadlines::run(engine.clone(), clock.real_time()));
    let retention = options.erase_after_days.map(|days| TimeDelta::days(days.into()));
    tasks.spawn_endless(Box::pin(Arc::clone(&app.gateway.erasures).keep_up(retention)));
    let a2a = Arc::new(sep_bridges::a2a::Payloads(Arc::clone(&app.gateway)));
    tasks.spawn_endless(sep_webhooks::dispatch(Arc::clone(&app.webhooks), a2a));
    if let Some(mail) = &app.mail {
        tasks.spawn_endless(Box::pin(sep_mail::remind(Arc::clone(mail), options.mail.interval())));
    }
    if options.sandbox {
        tasks.spawn_endless(sandbox::run(
            DurableConsumer::of_sandbox(connection.clone()),
            Arc::clone(&app.gateway),
        ));
    }
    Ok(())
}

/// Starts the payment adapters that run inside the node.
pub(super) async fn start_adapters(
    adapters: Vec<AdapterConfig>,
    options: &Options,
    connection: &Connection,
    app: &App,
    tasks: &mut Tasks,
) -> anyhow::Result<()> {
    if adapters.is_empty() {
        return Ok(());
    }
    // The node's certificate names only its public host, so its own adapters get a separate listener on
    // loopback.
    let own = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let address = own.local_addr()?;
    tasks.serve(sep_http::serve(own, app.clone(), sep_http::routes(), Transport::default()));
    for config in adapters {
        let runner = built_in_adapter(config, &app.gateway, address, &options.storage.data).await?;
        let requests = DurableConsumer::of_rail(connection.clone(), runner.rail());
        tasks.spawn_endless(Box::pin(runner.run(requests)));
    }
    Ok(())
}

/// Prepares an adapter that runs inside the node. It calls the node over HTTP, as an external adapter would.
async fn built_in_adapter(
    config: AdapterConfig,
    gateway: &Gateway,
    node: SocketAddr,
    data: &Path,
) -> anyhow::Result<Runner> {
    let rail = config.rail().clone();
    let (id, secret, key) = gateway.enrolment.built_in_adapter(&rail, config.capabilities()).await?;
    let exchange = Client::new(&format!("http://{node}"), &id.to_string(), secret.reveal())?.with_key(key);
    let runner = Runner::prepare(config, exchange, &data.join(journal_folder(&rail))).await?;
    if let Some(address) = runner.address() {
        tracing::info!("the {rail} adapter listens at http://{address}");
    }
    Ok(runner)
}
