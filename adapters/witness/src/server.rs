//! A witness that keeps its last checkpoint of each log in a file.

use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use axum::Router;
use axum::body::Body;
use axum::extract::{self, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use sep_events::crypto::SigningKey;
use sep_events::time::Timestamp;
use sep_verifier::{KeyKind, NoteKey, SignedCheckpoint};

use crate::protocol::{Refusal, Submission, origin_hash};

#[derive(Debug)]
pub struct Server {
    name: String,
    key: SigningKey,
    /// By the hash of the origin.
    logs: HashMap<String, Log>,
}

#[derive(Debug)]
struct Log {
    keys: Vec<NoteKey>,
    file: PathBuf,
    /// The lock is held from the check to the write, or two requests could roll the log back.
    last: Mutex<Option<SignedCheckpoint>>,
}

impl Server {
    /// Reads what it has cosigned from `folder`, which the caller must have to itself. A log may have several keys.
    pub fn open(name: String, key: SigningKey, log_keys: &[NoteKey], folder: &Path) -> io::Result<Self> {
        let mut logs = HashMap::new();
        for log_key in log_keys {
            let hash = origin_hash(&log_key.name);
            let file = folder.join(format!("{hash}.checkpoint"));
            // A witness that forgot would cosign a fork, so a damaged file stops it.
            let damaged = |problem| io::Error::other(format!("{}: {problem}", file.display()));
            let last = file
                .try_exists()?
                .then(|| std::fs::read_to_string(&file)?.parse().map_err(damaged))
                .transpose()?;
            let keys = log_keys.iter().filter(|other| other.name == log_key.name).cloned().collect();
            logs.insert(hash, Log { keys, file, last: Mutex::new(last) });
        }
        Ok(Self { name, key, logs })
    }

    pub fn key(&self) -> NoteKey {
        NoteKey { name: self.name.clone(), kind: KeyKind::Witness, key: self.key.public_key() }
    }

    pub fn router(self) -> Router {
        Router::new()
            .route("/add-checkpoint", post(add))
            .route("/{origin}/checkpoint", get(view))
            .with_state(Arc::new(self))
    }

    /// Returns the cosignature, once the checkpoint is on the disk.
    fn cosign(&self, body: &[u8]) -> Result<io::Result<String>, Refusal> {
        let submission = Submission::read(body).ok_or(Refusal::Malformed)?;
        let (offered, origin) = (&submission.checkpoint, &submission.checkpoint.claim.origin);
        let log = self.logs.get(&origin_hash(origin)).ok_or(Refusal::UnknownLog)?;
        // Anyone can add lines to a note, so only the log's own is kept.
        let mut kept =
            log.keys.iter().find_map(|key| offered.as_signed_by(key)).ok_or(Refusal::UnknownKey)?;

        let mut last = log.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Err(refusal) = submission.judge(last.as_ref().map(|last| &last.claim)) {
            // Only the first is kept, so that a log cannot overwrite what tells against it.
            let evidence = log.file.with_extension("refused");
            if refusal == Refusal::Inconsistent
                && sep_files::create_private(&evidence, &submission.to_string()).is_ok()
            {
                tracing::warn!("{origin}: {refusal}; the request is in {}", evidence.display());
            }
            return Err(refusal);
        }
        let line = kept.cosignature(&self.name, &self.key, Timestamp::now());
        kept.take_signature(&self.key(), &line);
        let written = sep_files::replace_private(&log.file, kept.to_string());
        // A write that failed may still have reached the disk.
        *last = Some(kept);
        Ok(written.map(|()| line))
    }
}

async fn add(State(server): State<Arc<Server>>, body: Body) -> Response {
    let Ok(body) = sep_net::read_body(body).await else { return Refusal::Malformed.into_response() };
    match tokio::task::block_in_place(|| server.cosign(&body)) {
        Ok(Ok(line)) => line.into_response(),
        Ok(Err(error)) => {
            tracing::error!("a checkpoint cannot be stored, so it is not cosigned: {error}");
            StatusCode::SERVICE_UNAVAILABLE.into_response()
        }
        Err(refusal) => refusal.into_response(),
    }
}

async fn view(
    State(server): State<Arc<Server>>,
    extract::Path(origin): extract::Path<String>,
) -> Result<String, Refusal> {
    let last =
        |log: &Log| log.last.lock().unwrap_or_else(PoisonError::into_inner).as_ref().map(ToString::to_string);
    server.logs.get(&origin).and_then(last).ok_or(Refusal::UnknownLog)
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let (status, media_type) = match self {
            Self::Malformed => (StatusCode::BAD_REQUEST, "text/plain"),
            Self::UnknownKey => (StatusCode::FORBIDDEN, "text/plain"),
            Self::UnknownLog => (StatusCode::NOT_FOUND, "text/plain"),
            Self::Conflict(_) => (StatusCode::CONFLICT, "text/x.tlog.size"),
            Self::Inconsistent => (StatusCode::UNPROCESSABLE_ENTITY, "text/plain"),
        };
        (status, [(header::CONTENT_TYPE, media_type)], format!("{self}\n")).into_response()
    }
}
