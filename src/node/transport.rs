//! Options for securing a node's HTTP and NATS connections.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context as _, ensure};
use sep_events::crypto::Digest;
use sep_gateway::PublicUrl;
use sep_identity::Issuers;
use sep_nats::Access;
use sep_net::Transport;
use sep_net::tls::{Certificates, ClientTls, PrivateKey, ServerTls};

use crate::input::{read_object, read_text};

const TLS_POLL: Duration = Duration::from_secs(2);

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "HTTP")]
pub(crate) struct HttpOptions {
    /// Serve HTTPS with this chain of certificates, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM form
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,

    /// Let agents log in with client certificates from these authorities
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_client_ca: Option<PathBuf>,

    /// Trust a proxy in front to terminate TLS and to set X-Forwarded-For
    #[arg(long)]
    behind_proxy: bool,

    /// Where callers find the exchange [default: the address that it listens on]
    #[arg(long, value_name = "ORIGIN")]
    public_url: Option<PublicUrl>,

    /// Let the scripts of this site call the API; may be repeated
    #[arg(long = "cors-origin", value_name = "ORIGIN")]
    cors_origins: Vec<PublicUrl>,

    /// Accept tokens from the identity providers in this JSON file
    #[arg(long, value_name = "FILE")]
    issuers: Option<PathBuf>,
}

impl HttpOptions {
    pub(super) fn transport(&self, listen: SocketAddr, is_sandbox: bool) -> anyhow::Result<Transport> {
        ensure!(!(is_sandbox && self.behind_proxy), "--behind-proxy: a sandbox serves this machine alone");
        let is_secured = self.tls_cert.is_some() || self.behind_proxy;
        if !listen.ip().is_loopback() {
            ensure!(!is_sandbox, "--listen: a sandbox serves loopback only");
            ensure!(
                is_secured,
                "--listen: tokens would cross the network in plain HTTP; pass --tls-cert and --tls-key, or put a TLS proxy in front and pass --behind-proxy"
            );
        }
        if !is_secured && !is_sandbox {
            tracing::warn!(
                "serving plain HTTP, to this machine alone; pass --tls-cert or --behind-proxy to serve others"
            );
        }
        if self.public_url.is_none() && (self.behind_proxy || !listen.ip().is_loopback()) {
            tracing::warn!("without --public-url, only logins with a client secret are sure to work");
        }
        Ok(Transport {
            tls: self.tls()?,
            behind_proxy: self.behind_proxy,
            cors_origins: self.cors_origins.clone(),
        })
    }

    fn tls(&self) -> anyhow::Result<Option<ServerTls>> {
        let Some((chain, key)) = identity(self.tls_cert.as_deref(), self.tls_key.as_deref())? else {
            return Ok(None);
        };
        let authorities = self.tls_client_ca.as_deref().map(read_certificates).transpose()?;
        ServerTls::new(chain, key, authorities).context("--tls-cert and --tls-key").map(Some)
    }

    /// Loads the TLS files into `live` whenever they change. Files that do not fit, as between the renewal of a
    /// certificate and that of its key, leave the old settings in use.
    pub(super) fn keep_tls_current(&self, live: ServerTls) -> impl Future<Output = Infallible> + use<> {
        let options = self.clone();
        async move {
            // The files may have changed since the start, so the first look loads them too.
            let mut seen = None;
            loop {
                tokio::time::sleep(TLS_POLL).await;
                let files = [&options.tls_cert, &options.tls_key, &options.tls_client_ca];
                let found = files.map(|path| Some(Digest::of(std::fs::read(path.as_ref()?).ok()?)));
                let before = seen.replace(found);
                match (before != Some(found)).then(|| options.tls()) {
                    Some(Ok(Some(newer))) => {
                        live.replace(&newer);
                        if before.is_some() {
                            tracing::info!("the new TLS files are in use");
                        }
                    }
                    Some(Err(cause)) => tracing::warn!("the old TLS files stay in use: {cause:#}"),
                    Some(Ok(None)) | None => {}
                }
            }
        }
    }

    /// Returns the transport of a server that is no exchange, which may be plain on loopback.
    pub(super) fn transport_of_its_own(&self, listen: SocketAddr) -> anyhow::Result<Transport> {
        self.transport(listen, listen.ip().is_loopback() && !self.is_behind_proxy())
    }

    fn is_behind_proxy(&self) -> bool {
        self.behind_proxy
    }

    pub(super) fn public_url(&self, listening: SocketAddr) -> anyhow::Result<PublicUrl> {
        Ok(self
            .public_url
            .clone()
            .map_or_else(|| PublicUrl::of_listener(listening, self.tls_cert.is_some()), Ok)?)
    }

    pub(super) fn issuers(&self) -> anyhow::Result<Issuers> {
        let Some(path) = &self.issuers else { return Ok(Issuers::default()) };
        Issuers::read(&read_object(path)?).with_context(|| path.display().to_string())
    }
}

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "NATS")]
pub(crate) struct NatsOptions {
    /// Require TLS, and trust these authorities in place of the system's
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_ca: Option<PathBuf>,

    /// Require TLS, and present this chain of certificates
    #[arg(long, value_name = "FILE", requires_all = ["nats", "nats_key"])]
    nats_cert: Option<PathBuf>,

    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "nats_cert")]
    nats_key: Option<PathBuf>,

    /// Log in with this .creds file
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_creds: Option<PathBuf>,
}

impl NatsOptions {
    pub(crate) fn access(&self) -> anyhow::Result<Access> {
        let authorities = self.nats_ca.as_deref().map(read_certificates).transpose()?;
        let identity = identity(self.nats_cert.as_deref(), self.nats_key.as_deref())?;
        let tls =
            (authorities.is_some() || identity.is_some()).then(|| ClientTls::new(authorities, identity));
        Ok(Access {
            tls: tls.transpose().context("TLS for NATS")?,
            credentials: self.nats_creds.as_deref().map(read_text).transpose()?,
        })
    }
}

fn identity(chain: Option<&Path>, key: Option<&Path>) -> anyhow::Result<Option<(Certificates, PrivateKey)>> {
    let Some((chain, key)) = chain.zip(key) else { return Ok(None) };
    let private = PrivateKey::from_pem(&read_text(key)?).with_context(|| key.display().to_string())?;
    Ok(Some((read_certificates(chain)?, private)))
}

pub(crate) fn read_certificates(path: &Path) -> anyhow::Result<Certificates> {
    Certificates::from_pem(&read_text(path)?).with_context(|| path.display().to_string())
}
