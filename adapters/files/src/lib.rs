//! Files that hold secrets: readable by their owner alone, and never half written.

mod owner;

use std::fs::{DirBuilder, File};
use std::io::{self, Write as _};
use std::os::unix::fs::DirBuilderExt as _;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

pub use self::owner::Owner;

/// Returns the `sep` folder inside the user's cache folder.
pub fn cache_folder() -> Option<PathBuf> {
    let named = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|folder| folder.is_absolute());
    Some(named.or_else(|| Some(std::env::home_dir()?.join(".cache")))?.join("sep"))
}

pub fn create_private_folder(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Creates a file that only its owner can read. Fails if `path` exists.
pub fn create_private(path: &Path, contents: &str) -> io::Result<()> {
    staged(path, contents)?.persist_noclobber(path)?;
    File::open(folder_of(path))?.sync_all()
}

pub fn replace_private(path: &Path, contents: impl AsRef<[u8]>) -> io::Result<()> {
    staged(path, contents)?.persist(path)?;
    File::open(folder_of(path))?.sync_all()
}

/// Renames a file within one folder, and syncs the folder so that the change survives a crash.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    std::fs::rename(from, to)?;
    File::open(folder_of(to))?.sync_all()
}

/// Writes and syncs a temporary file beside `path`. `NamedTempFile` creates it with mode 0600.
fn staged(path: &Path, contents: impl AsRef<[u8]>) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(folder_of(path))?;
    file.write_all(contents.as_ref())?;
    file.as_file().sync_all()?;
    Ok(file)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
