//! Setting up an exchange as a registry, and running a trust anchor.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context as _, anyhow, bail};
use sep_events::json::typed;
use sep_federation::anchor::Anchor;
use sep_federation::{Config, Setup};
use sep_jose::P256Key;
use sep_outbound::Outbound;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::transport::HttpOptions;
use crate::input::read_object;

#[derive(clap::Args)]
pub(crate) struct AnchorOptions {
    /// The registries that are admitted, with their keys
    #[arg(value_name = "FILE")]
    pub members: PathBuf,
    /// The folder for its key and the registries' manifests
    #[arg(long, value_name = "DIR", default_value = "sep-anchor")]
    pub data: PathBuf,
    /// Where to serve HTTP; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8471")]
    pub listen: SocketAddr,
    #[command(flatten)]
    pub http: HttpOptions,
}

impl AnchorOptions {
    /// Binds the anchor's listener, and returns its URL and the future that serves it.
    pub(crate) async fn start(&self) -> anyhow::Result<(String, impl Future<Output = ()> + use<>)> {
        let members =
            typed(&read_object(&self.members)?).with_context(|| self.members.display().to_string())?;
        let transport = self.http.transport_of_its_own(self.listen)?;
        let listener =
            TcpListener::bind(self.listen).await.with_context(|| format!("listening on {}", self.listen))?;
        let url = self.http.public_url(listener.local_addr()?)?;
        sep_files::create_private_folder(&self.data)
            .with_context(|| format!("creating {}", self.data.display()))?;
        let anchor = Anchor::open(
            url.clone(),
            key_in(&self.data.join("anchor.jwk"))?,
            members,
            self.data.join("manifests"),
        )?;
        Ok((url.to_string(), sep_http::serve_anchor(listener, anchor, transport, CancellationToken::new())))
    }
}

pub(super) fn read(path: &Path, outbound: &Outbound) -> anyhow::Result<Setup> {
    let config = Config::read(&read_object(path)?).with_context(|| path.display().to_string())?;
    if let Some(Err(flaw)) = config.anchor.as_ref().map(|url| outbound.check(&url.to_string())) {
        bail!("{}: anchor: {flaw}; a sandbox may call this machine with --call-loopback", path.display());
    }
    let key = read_key(&path.with_file_name(&config.key))?;
    Ok(Setup { config, key })
}

pub(crate) fn read_key(path: &Path) -> anyhow::Result<P256Key> {
    P256Key::from_private_jwk(&read_object(path)?).map_err(|flaw| anyhow!("{}: {flaw}", path.display()))
}

/// Reads the key at `path`, and first generates one there if the file is missing.
pub(crate) fn key_in(path: &Path) -> anyhow::Result<P256Key> {
    if !path.try_exists()? {
        let jwk = P256Key::generate().and_then(|key| key.to_private_jwk()).map_err(anyhow::Error::msg)?;
        sep_files::create_private(path, &format!("{jwk:#}\n"))
            .with_context(|| format!("writing {}", path.display()))?;
    }
    read_key(path)
}
