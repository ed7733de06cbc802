//! What an adapter must remember across a crash so that it does nothing twice. The journal is a folder of
//! small files, each synced before the call that it describes.

use std::io;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;

#[derive(Clone, Debug)]
pub(super) struct Journal(PathBuf);

impl Journal {
    pub(super) fn open(folder: &Path) -> io::Result<Self> {
        sep_files::create_private_folder(folder)?;
        Ok(Self(folder.to_owned()))
    }

    /// Reads an entry. `name` is a file name, so it must be made of ids and digests, never a caller's text.
    pub(super) async fn read<T: DeserializeOwned>(&self, name: &str) -> io::Result<Option<T>> {
        let path = self.path(name);
        match blocking(move || std::fs::read(path)).await {
            Ok(bytes) => Ok(Some(serde_json::from_slice(&bytes)?)),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub(super) async fn write(&self, name: &str, entry: &impl Serialize) -> io::Result<()> {
        let (path, text) = (self.path(name), serde_json::to_string(entry)?);
        blocking(move || sep_files::replace_private(&path, &text)).await
    }

    /// Writes `entry` unless the name is taken, and returns the entry that ends up stored.
    pub(super) async fn claim<T: Serialize + DeserializeOwned>(&self, name: &str, entry: T) -> io::Result<T> {
        let (path, text) = (self.path(name), serde_json::to_string(&entry)?);
        match blocking(move || sep_files::create_private(&path, &text)).await {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => self.read(name).await?.ok_or(error),
            outcome => outcome.map(|()| entry),
        }
    }

    pub(super) async fn remove(&self, name: &str) -> io::Result<()> {
        let path = self.path(name);
        blocking(move || std::fs::remove_file(path)).await
    }

    /// Lists the names of the entries that start with `prefix`.
    pub(super) async fn names(&self, prefix: &'static str) -> io::Result<Vec<String>> {
        let folder = self.0.clone();
        blocking(move || {
            let files: Vec<_> = std::fs::read_dir(folder)?.collect::<Result<_, _>>()?;
            let names = files
                .iter()
                .filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(".json")?.to_owned()));
            Ok(names.filter(|name| name.starts_with(prefix)).collect())
        })
        .await
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.join(format!("{name}.json"))
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> io::Result<T> + Send + 'static) -> io::Result<T> {
    tokio::task::spawn_blocking(work).await?
}
