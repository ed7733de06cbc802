//! Keeps an access token between commands, since logins are rate-limited. It is only a cache: a token that is
//! no longer valid is replaced, and a file that cannot be read or written is ignored.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use sep_client::Client;
use sep_events::crypto::Digest;

const KEPT: Duration = Duration::from_mins(50);

/// Gives `client` a cached token, or logs in and caches the new one. `login` is the cache key, so it must
/// hold everything that decides which token `client` would get.
pub(super) async fn attach(client: Client, login: &str) -> Result<Client, sep_client::Error> {
    let Some(folder) = sep_files::cache_folder().map(|cache| cache.join("tokens")) else { return Ok(client) };
    let path = folder.join(hex::encode(Digest::of(login).as_bytes()));
    if let Some(token) = fs::read_to_string(&path).ok().filter(|_| is_fresh(&path)) {
        return Ok(client.with_token(token));
    }
    let _ = keep(&folder, &path, &client.token().await?);
    Ok(client)
}

fn is_fresh(path: &Path) -> bool {
    let written = fs::metadata(path).and_then(|file| file.modified());
    written.is_ok_and(|time| time.elapsed().is_ok_and(|age| age < KEPT))
}

fn keep(folder: &Path, path: &Path, token: &str) -> io::Result<()> {
    sep_files::create_private_folder(folder)?;
    sep_files::replace_private(path, token)?;
    let kept: Vec<PathBuf> = fs::read_dir(folder)?.flatten().map(|file| file.path()).collect();
    kept.iter().filter(|path| !is_fresh(path)).try_for_each(fs::remove_file)
}
