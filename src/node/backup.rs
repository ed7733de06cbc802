//! Backup and restore. A backup is a folder with everything that cannot be rebuilt, and can be taken while
//! the exchange runs.

use std::fs::{self, File};
use std::io::{BufRead as _, BufReader, BufWriter, Write as _};
use std::os::unix::fs::OpenOptionsExt as _;
use std::path::Path;

use anyhow::{Context as _, anyhow, ensure};
use sep_engine::log::{Append as _, Log as _, Unreachable, read_verified};
use sep_events::crypto::{Digest, PublicKey};
use sep_events::event::{Head, Newer, Recorded, SignedEvent, Succession};
use sep_events::json;
use sep_nats::{Connection, JetStreamLog, SideStore};
use sep_verifier::{Trust, VerifyError, read_event, verify_links};
use serde::{Deserialize, Serialize};

use super::keys::KEY_FILE;
use super::{OPERATOR_FILE, Storage, losses};
use crate::input::{read_key, read_object, read_text};

const MANIFEST: &str = "backup.json";
const EVENTS: &str = "events.jsonl";
const SECRETS: &str = "secrets.txt";
const SECURITY_LOG: &str = "security.txt";
const DELIVERY_LOG: &str = "deliveries.txt";
const ERASABLE: &str = "erasable.txt";
const EVENTS_PER_APPEND: usize = 500;
const BYTES_PER_APPEND: usize = 2 << 20;

sep_events::named_enum! {
    enum Format {
        First = "urn:sep:backup:1",
    }
}

/// The contents of `backup.json`. It is written last, so a backup that has one is complete.
#[derive(Serialize, Deserialize)]
struct Manifest {
    format: Format,
    head: Head,
    /// The digest of the secrets file. This and the digests below protect the files that the verifier
    /// does not cover.
    secrets: Digest,
    security_log: Digest,
    /// Older backups lack the delivery log, or the erasable store.
    delivery_log: Option<Digest>,
    erasable: Option<Digest>,
}

/// A summary of a backup that has passed its checks.
pub(crate) struct Contents {
    pub head: Head,
    /// The first event that breaks the rules, if any. It is only reported, and does not stop a backup or a
    /// restore.
    pub violation: Option<VerifyError>,
}

pub(crate) async fn back_up(storage: &Storage, folder: &Path) -> anyhow::Result<Contents> {
    let key = read_key(&storage.data.join(KEY_FILE))?;
    ensure!(is_empty(folder), "{} is not empty; name a new folder", folder.display());
    sep_files::create_private_folder(folder).with_context(|| format!("creating {}", folder.display()))?;
    let copying = async |connection: &Connection| {
        losses::require_log(connection).await?;
        let mut lost = losses::beside_the_log(storage, connection, &key).await?;
        lost.extend(losses::lost_events(storage, connection).await?);
        Ok((Box::pin(copy_out(connection, folder, &key.public_key())).await?, lost))
    };
    let (head, lost) = storage.with_connection(copying).await?;
    // The files are copied after the log, so that an adapter's journal has every operation that the log
    // records as done.
    copy_files(&storage.data, folder, is_kept)?;

    let [secrets, security_log, delivery_log, erasable] =
        [SECRETS, SECURITY_LOG, DELIVERY_LOG, ERASABLE].map(|name| digest(&folder.join(name)));
    let manifest = Manifest {
        format: Format::First,
        head,
        secrets: secrets?,
        security_log: security_log?,
        delivery_log: Some(delivery_log?),
        erasable: Some(erasable?),
    };
    sep_files::create_private(&folder.join(MANIFEST), &format!("{:#}\n", json::to_value(&manifest)))?;
    let contents = check(folder).context("the backup would not restore")?;
    // The folder is kept, since it has all that is left.
    ensure!(lost.is_empty(), "{} was written, but is not complete: {}", folder.display(), lost.join(". "));
    Ok(contents)
}

async fn copy_out(connection: &Connection, folder: &Path, key: &PublicKey) -> anyhow::Result<Head> {
    let [events, secrets, security, deliveries, erasable] =
        [EVENTS, SECRETS, SECURITY_LOG, DELIVERY_LOG, ERASABLE]
            .map(|name| File::options().write(true).create_new(true).mode(0o600).open(folder.join(name)));
    let (events, secrets, security, deliveries, erasable) =
        (events?, secrets?, security?, deliveries?, erasable?);
    let log = JetStreamLog::existing(connection.clone());
    // A secret is created or removed just before or after its event, so the secrets are copied both before
    // and after the end of the log is read.
    SideStore::Secrets.write(connection, BufWriter::new(&secrets)).await?;
    let end = log.last_sequence().await?;
    for (store, file) in SideStore::ALL.into_iter().zip([&secrets, &security, &deliveries, &erasable]) {
        store.write(connection, BufWriter::new(file)).await?;
    }

    let (mut file, mut keys, mut head) = (BufWriter::new(&events), Succession::default(), Head::EMPTY);
    // `end` may fall half-way through a batch, so the copy goes on to the end of that decision.
    let is_wanted = |recorded: &&Recorded| recorded.head.sequence <= end || recorded.event.cause.continues();
    loop {
        let (page, before) = (read_verified(&log, &mut keys, head).await?, head);
        for recorded in page.iter().take_while(is_wanted) {
            file.write_all(&[&recorded.body[..], b"\n"].concat())?;
            head = recorded.head;
        }
        if head == before {
            break;
        }
    }
    ensure!(head.sequence >= end, Unreachable::late());
    ensure!(keys.current() == Some(key), "{KEY_FILE} is not the key of this log");
    file.flush()?;
    [&events, &secrets, &security, &deliveries, &erasable].into_iter().try_for_each(File::sync_all)?;
    Ok(head)
}

/// Restores a backup, and can be run again after an interruption. The key is copied last, so that no node
/// starts on half a log.
pub(crate) async fn restore(folder: &Path, storage: &Storage) -> anyhow::Result<Contents> {
    let contents = check(folder).with_context(|| format!("{} cannot be restored", folder.display()))?;
    let (head, data) = (contents.head, &storage.data);
    ensure!(
        !data.join(KEY_FILE).try_exists()?,
        "{} has an exchange already; restore into an empty folder",
        data.display()
    );
    sep_files::create_private_folder(data).with_context(|| format!("creating {}", data.display()))?;
    let store = storage.open_store().await?;
    let projected = store.head().await?.sequence;
    store.close().await;
    ensure!(
        projected <= head.sequence,
        "{} has {projected} events, and the backup only {}. Keep it as a record of what is lost, and name an empty database",
        store.database(),
        head.sequence
    );
    storage.with_connection(async |connection| Box::pin(copy_in(connection, folder, head)).await).await?;
    copy_files(folder, data, |name| is_kept(name) && name != KEY_FILE)?;
    copy_files(folder, data, |name| name == KEY_FILE)?;
    Ok(contents)
}

fn check(folder: &Path) -> anyhow::Result<Contents> {
    Newer::check_document(&read_text(&folder.join(MANIFEST))?, Format::First.as_str())?;
    let manifest: Manifest = json::typed(&read_object(&folder.join(MANIFEST))?)?;
    let key = read_key(&folder.join(KEY_FILE))?.public_key();
    let (report, violation) = verify_links(
        File::open(folder.join(EVENTS))?,
        &Trust { key: Some(key), checkpoint: None, witnessed: None },
    )?;
    ensure!(
        report.head == manifest.head,
        "{EVENTS} ends at event {}, and not at {}",
        report.head.sequence,
        manifest.head.sequence
    );
    ensure!(report.owed.is_none(), "{EVENTS} ends in the middle of a decision");
    let digests = [
        (SECRETS, Some(manifest.secrets)),
        (SECURITY_LOG, Some(manifest.security_log)),
        (DELIVERY_LOG, manifest.delivery_log),
        (ERASABLE, manifest.erasable),
    ];
    for (name, expected) in digests {
        if let Some(expected) = expected {
            ensure!(digest(&folder.join(name))? == expected, "{name} has changed");
        }
    }
    Ok(Contents { head: report.head, violation })
}

async fn copy_in(connection: &Connection, folder: &Path, head: Head) -> anyhow::Result<()> {
    let open = |name| File::open(folder.join(name)).map(BufReader::new);
    let log = JetStreamLog::open(connection.clone()).await?;
    let (mut stored, mut lines) = (log.last_sequence().await?, open(EVENTS)?.lines());
    let has_another_log = || anyhow!("NATS holds another log, or a later one; restore onto an empty server");
    if let Some(last) = stored.checked_sub(1) {
        let own = read_event(lines.nth(last.try_into()?).ok_or_else(has_another_log)??)?;
        sep_engine::log::check_holds(&log, own.head).await.map_err(|_| has_another_log())?;
    }
    while stored < head.sequence {
        let (mut batch, mut bytes) = (Vec::<SignedEvent>::new(), 0);
        while batch.len() < EVENTS_PER_APPEND
            && bytes < BYTES_PER_APPEND
            && let Some(line) = lines.next().transpose()?
        {
            bytes += line.len();
            batch.push(read_event(line)?.into());
        }
        log.begin(stored).commit(&batch).await.context("run it again to go on")?;
        stored += batch.len() as u64;
    }
    SideStore::Secrets.restore(connection, open(SECRETS)?).await?;
    for (store, name) in [(SideStore::DeliveryLog, DELIVERY_LOG), (SideStore::Erasable, ERASABLE)] {
        if folder.join(name).try_exists()? {
            store.restore(connection, open(name)?).await?;
        }
    }
    Ok(SideStore::SecurityLog.restore(connection, open(SECURITY_LOG)?).await?)
}

fn is_kept(name: &str) -> bool {
    name.starts_with(KEY_FILE) || name == OPERATOR_FILE || name.starts_with("adapter-")
}

fn copy_files(from: &Path, to: &Path, is_wanted: fn(&str) -> bool) -> anyhow::Result<()> {
    for entry in fs::read_dir(from)? {
        let (name, path) = entry.map(|entry| (entry.file_name(), entry.path()))?;
        if !name.to_str().is_some_and(is_wanted) {
            continue;
        }
        if path.is_dir() {
            sep_files::create_private_folder(&to.join(&name))?;
            copy_files(&path, &to.join(&name), |name| !name.starts_with('.'))?;
            continue;
        }
        match fs::read(&path) {
            // A running adapter has removed the file since the folder was listed.
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            bytes => {
                sep_files::replace_private(
                    &to.join(&name),
                    bytes.with_context(|| path.display().to_string())?,
                )?;
            }
        }
    }
    Ok(())
}

fn is_empty(folder: &Path) -> bool {
    fs::read_dir(folder).map_or(true, |mut entries| entries.next().is_none())
}

/// Hashes a file line by line, so that a file of any size can be hashed and its line endings do not matter.
fn digest(path: &Path) -> anyhow::Result<Digest> {
    let mut lines = BufReader::new(File::open(path).with_context(|| path.display().to_string())?).lines();
    lines
        .try_fold(Digest::ZERO, |before, line| Ok(Digest::of([before.as_bytes(), line?.as_bytes()].concat())))
}
