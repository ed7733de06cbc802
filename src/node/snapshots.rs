//! Keeping a recent snapshot in the node's folder, so that a start replays little of the log.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, BufReader, BufWriter};
use std::os::unix::fs::OpenOptionsExt as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use sep_engine::log::{Log, check_holds};
use sep_engine::writer::Engine;
use sep_engine::{State, UnfitSnapshot, rules};
use sep_events::crypto::SigningKey;
use tokio::task::spawn_blocking;

const FILE: &str = "snapshot";
const POLL: Duration = Duration::from_millis(250);
const EVENTS_BETWEEN: u64 = 5000;
/// Writing this many chains costs about as much as replaying one event.
const CHAINS_PER_EVENT: u64 = 6;
/// At shutdown, a snapshot is saved only after this many new events, since fewer replay almost instantly.
const EVENTS_WORTH_SAVING: u64 = 1000;
const BUFFER_BYTES: usize = 256 << 10;

pub(super) struct Snapshots {
    path: PathBuf,
    key: Arc<SigningKey>,
    saved: AtomicU64,
}

impl Snapshots {
    pub(super) fn new(data: &Path, key: Arc<SigningKey>) -> Self {
        Self { path: data.join(FILE), key, saved: AtomicU64::new(0) }
    }

    /// Returns the state to start from: the snapshot if it is valid and matches the log, or else the empty
    /// state.
    pub(super) async fn load(&self, log: &impl Log) -> State {
        let (path, key) = (self.path.clone(), self.key.public_key());
        let loading = async {
            let read = move || match File::open(path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(State::default()),
                file => rules::read_snapshot(
                    &key,
                    BufReader::with_capacity(BUFFER_BYTES, file.map_err(UnfitSnapshot::Io)?),
                ),
            };
            let state = spawn_blocking(read).await??;
            check_holds(log, state.head()).await?;
            anyhow::Ok(state)
        };
        let state = loading.await.unwrap_or_else(|cause| {
            tracing::info!("replaying the whole log, since the snapshot does not fit: {cause}");
            State::default()
        });
        self.saved.store(state.head().sequence, Ordering::Relaxed);
        state
    }

    pub(super) async fn keep(&self, engine: &Engine) -> Infallible {
        loop {
            tokio::time::sleep(POLL).await;
            let chains = engine.inspect(State::chains_in_memory) as u64;
            self.save_after(EVENTS_BETWEEN.max(chains / CHAINS_PER_EVENT), engine).await;
        }
    }

    pub(super) async fn save_on_stopping(&self, engine: &Engine) {
        self.save_after(EVENTS_WORTH_SAVING, engine).await;
    }

    async fn save_after(&self, events: u64, engine: &Engine) {
        let due = self.saved.load(Ordering::Relaxed) + events;
        let Some(state) = engine.inspect(|state| (state.head().sequence >= due).then(|| state.clone()))
        else {
            return;
        };
        self.saved.store(state.head().sequence, Ordering::Relaxed);
        let (path, key) = (self.path.clone(), Arc::clone(&self.key));
        if let Ok(Err(error)) = spawn_blocking(move || write(&path, &state, &key)).await {
            tracing::warn!(%error, "no snapshot was saved, so the next start will be slower");
        }
    }
}

/// Writes a snapshot atomically. The staging file always has the same name, so crashes do not leave stray
/// files to pile up.
fn write(path: &Path, state: &State, key: &SigningKey) -> io::Result<()> {
    let staging = path.with_extension("new");
    let file = File::options().write(true).create(true).truncate(false).mode(0o600).open(&staging)?;
    if file.try_lock().is_err() {
        return Ok(());
    }
    file.set_len(0)?;
    state.write_snapshot(key, BufWriter::with_capacity(BUFFER_BYTES, &file))?;
    file.sync_all()?;
    sep_files::rename(&staging, path)
}
