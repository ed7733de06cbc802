//! Accepts HTTP connections, and applies TLS, limits on their number, and timeouts for slow clients.

use std::collections::HashMap;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::MatchedPath;
use axum::http::{HeaderMap, Request};
use axum::middleware::{Next, from_fn};
use axum::response::Response;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service as _, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use sep_engine::trace;
use sep_events::crypto::Digest;
use sep_events::trace::Trace;
use sep_gateway::meters::network;
use sep_gateway::metrics::METRICS;
use sep_gateway::{Peer, PublicUrl};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_io_timeout::TimeoutWriter;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

use super::body::Draining;
use super::headers;
use super::open_files::{self, MAX_CONNECTIONS};
use crate::tls::ServerTls;

/// This limit stops one caller from taking all the connections.
const MAX_CONNECTIONS_PER_ADDRESS: usize = 512;
const MAX_HEADER_BYTES: usize = 64 << 10;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a request's headers may take to arrive, and so also how long a connection may idle.
const HEADER_TIMEOUT: Duration = Duration::from_secs(30);
/// How long a client may go without reading any more of a response.
const WRITE_TIMEOUT: Duration = Duration::from_mins(2);
const PAUSE_AFTER_ACCEPT_ERROR: Duration = Duration::from_millis(100);
const TIME_BETWEEN_WARNINGS: Duration = Duration::from_mins(1);

#[derive(Clone, Debug, Default)]
pub struct Transport {
    pub tls: Option<ServerTls>,
    /// Whether every connection comes from a proxy, which appends its caller's address to `X-Forwarded-For`.
    pub behind_proxy: bool,
    /// The origins whose scripts may call this server.
    pub cors_origins: Vec<PublicUrl>,
}

/// The origins that CORS allows, which handlers get as a request extension.
#[derive(Clone, Debug)]
pub struct Origins(pub Arc<[PublicUrl]>);

struct Site {
    router: Router,
    origins: Origins,
    transport: Transport,
    closing: CancellationToken,
}

/// Serves until `closing` is cancelled, and then lets the requests under way finish.
pub async fn serve(
    listener: TcpListener,
    mut router: Router,
    transport: Transport,
    closing: CancellationToken,
) {
    if !transport.cors_origins.is_empty() {
        router = router.layer(headers::cors(&transport.cors_origins));
    }
    let router = router.layer((from_fn(observe), from_fn(headers::add)));
    let site = Arc::new(Site {
        router,
        origins: Origins(transport.cors_origins.clone().into()),
        transport,
        closing,
    });

    let (mut connections, mut by_network) = (JoinSet::new(), HashMap::<IpAddr, Arc<()>>::new());
    let (room, mut warned_at) = (open_files::make_room(), None::<Instant>);
    let mut warn = |cause: std::fmt::Arguments<'_>| {
        if warned_at.is_none_or(|then| then.elapsed() >= TIME_BETWEEN_WARNINGS) {
            warned_at = Some(Instant::now());
            tracing::warn!("new callers must wait: {cause}");
        }
    };
    loop {
        if connections.len() >= room {
            warn(format_args!(
                "all {room} connections that the limit on open files or the node allows are in use"
            ));
        }
        let accepted = tokio::select! {
            () = site.closing.cancelled() => break,
            Some(_) = connections.join_next() => continue,
            accepted = listener.accept(), if connections.len() < room => accepted,
        };
        let (stream, from) = match accepted {
            Ok(accepted) => accepted,
            Err(error) => {
                warn(format_args!("accepting a connection failed: {error}"));
                tokio::time::sleep(PAUSE_AFTER_ACCEPT_ERROR).await;
                continue;
            }
        };
        if by_network.len() > 2 * MAX_CONNECTIONS {
            by_network.retain(|_, open| Arc::strong_count(open) > 1);
        }
        let address = from.ip().to_canonical();
        let counted = Arc::clone(by_network.entry(network(address)).or_default());
        let is_shared = site.transport.behind_proxy || address.is_loopback();
        if is_shared || Arc::strong_count(&counted) <= MAX_CONNECTIONS_PER_ADDRESS + 1 {
            let site = Arc::clone(&site);
            connections.spawn(async move { (site.secure(stream, address).await, counted) });
        }
    }
    drop(listener);
    while connections.join_next().await.is_some() {}
}

impl Site {
    async fn secure(&self, stream: TcpStream, address: IpAddr) {
        // A response is one small write, which must not wait for the client's delayed ACK.
        let _ = stream.set_nodelay(true);
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(WRITE_TIMEOUT));
        let (stream, peer) = (
            Box::pin(stream),
            Peer {
                address: Some(address),
                is_local: address.is_loopback() && !self.transport.behind_proxy,
                certificate: None,
            },
        );

        let Some(tls) = &self.transport.tls else {
            return self.serve_connection(stream, peer).await;
        };
        let handshake = TlsAcceptor::from(tls.current()).accept(stream);
        if let Ok(Ok(stream)) = tokio::time::timeout(HANDSHAKE_TIMEOUT, handshake).await {
            let certificate = stream.get_ref().1.peer_certificates().and_then(<[_]>::first).map(Digest::of);
            self.serve_connection(stream, Peer { certificate, ..peer }).await;
        }
    }

    async fn serve_connection(&self, stream: impl AsyncRead + AsyncWrite + Unpin, peer: Peer) {
        let routes = TowerToHyperService::new(self.router.clone());
        let service = service_fn(|mut request: Request<Incoming>| {
            let forwarded = forwarded_for(request.headers()).filter(|_| self.transport.behind_proxy);
            request.extensions_mut().insert(Peer { address: forwarded.or(peer.address), ..peer });
            request.extensions_mut().insert(self.origins.clone());
            routes.call(request.map(Draining::from))
        });
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(HEADER_TIMEOUT)
                .max_buf_size(MAX_HEADER_BYTES)
                .serve_connection(TokioIo::new(stream), service)
        );
        if self.closing.run_until_cancelled(&mut connection).await.is_none() {
            connection.as_mut().graceful_shutdown();
            let _ = connection.await;
        }
    }
}

/// Returns the last address in `X-Forwarded-For`. The proxy added that one, and the caller could have forged
/// the others.
fn forwarded_for(headers: &HeaderMap) -> Option<IpAddr> {
    headers
        .get_all("x-forwarded-for")
        .iter()
        .next_back()?
        .to_str()
        .ok()?
        .rsplit(',')
        .next()?
        .trim()
        .parse()
        .ok()
}

/// Counts each request in the metrics, and handles it within the trace that its headers name.
async fn observe(request: Request<axum::body::Body>, next: Next) -> Response {
    let (began, route) = (Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    let trace = Trace::continuing(|name| request.headers().get(name)?.to_str().ok());
    let response = trace::within(trace, next.run(request)).await;
    METRICS.count_request(
        route.as_ref().map_or("unknown", MatchedPath::as_str),
        response.status().as_u16(),
        began.elapsed(),
    );
    response
}
