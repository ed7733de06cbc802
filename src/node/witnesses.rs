//! The options for having the log witnessed, and running a witness.

use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context as _;
use sep_events::crypto::SigningKey;
use sep_verifier::{KeyKind, NoteKey};
use sep_witness::{Remote, Server};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::transport::HttpOptions;
use crate::input::{read_key, read_policy};

#[derive(Default, clap::Args)]
#[command(next_help_heading = "Witnesses")]
pub(crate) struct Witnesses {
    /// Have checkpoints cosigned by the witnesses in this policy file, each of which has a URL
    #[arg(long = "witnesses", value_name = "FILE")]
    policy: Option<PathBuf>,

    /// Send them a checkpoint this often
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u64).range(1..=3600))]
    witness_every: u64,
}

impl Witnesses {
    pub(super) fn read(&self) -> anyhow::Result<Option<(Vec<Remote>, Duration)>> {
        let Some(path) = &self.policy else { return Ok(None) };
        let remotes: Result<_, _> = read_policy(path)?.witnesses.iter().map(Remote::new).collect();
        let remotes = remotes.map_err(anyhow::Error::msg).with_context(|| path.display().to_string())?;
        Ok(Some((remotes, Duration::from_secs(self.witness_every))))
    }
}

#[derive(clap::Args)]
pub(crate) struct WitnessOptions {
    /// What its key is called, such as witness.example.com
    #[arg(value_parser = name)]
    pub name: String,
    /// A log to witness, as `sep audit log-key` prints it; may be repeated
    #[arg(long = "log", value_name = "VKEY", required = true, value_parser = log_key)]
    logs: Vec<NoteKey>,
    /// The folder for its key, and for the last checkpoint of each log
    #[arg(long, value_name = "DIR", default_value = "sep-witness")]
    data: PathBuf,
    /// Where to serve HTTP; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8472")]
    listen: SocketAddr,
    #[command(flatten)]
    http: HttpOptions,
}

fn name(text: &str) -> Result<String, &'static str> {
    NoteKey::is_valid_name(text).then(|| text.to_owned()).ok_or("a name has no space and no +")
}

fn log_key(text: &str) -> Result<NoteKey, String> {
    let key: NoteKey = text.trim().parse().map_err(|problem| format!("{problem}"))?;
    if key.kind == KeyKind::Log { Ok(key) } else { Err("that is a witness's key".to_owned()) }
}

impl WitnessOptions {
    /// Binds the witness's listener, and returns its key, its URL and the future that serves it.
    pub(crate) async fn start(&self) -> anyhow::Result<(NoteKey, String, impl Future<Output = ()> + use<>)> {
        let (data, key_file) = (|| self.data.display().to_string(), self.data.join("witness.key"));
        let transport = self.http.transport_of_its_own(self.listen)?;
        sep_files::create_private_folder(&self.data).with_context(data)?;
        // Two processes with one key could each cosign another history.
        let lock = File::open(&self.data).with_context(data)?;
        lock.try_lock().with_context(|| format!("another witness is using {}", data()))?;
        if !key_file.try_exists()? {
            sep_files::create_private(&key_file, &SigningKey::generate().to_pem()).with_context(data)?;
        }
        let server = Server::open(self.name.clone(), read_key(&key_file)?, &self.logs, &self.data)?;
        let listener =
            TcpListener::bind(self.listen).await.with_context(|| format!("listening on {}", self.listen))?;
        let (key, url) = (server.key(), self.http.public_url(listener.local_addr()?)?.to_string());
        Ok((key, url, async move {
            sep_net::serve(listener, server.router(), transport, CancellationToken::new()).await;
            drop(lock);
        }))
    }
}
