//! Upkeep that root does in another user's folder.

use std::path::Path;
use std::time::{Duration, SystemTime};

use anyhow::Context as _;
use sep_files::Owner;

/// A file system's clock is coarser than the process's.
const CLOCK_SLACK: Duration = Duration::from_secs(2);

/// Runs `work`, and then gives the files that it wrote in `data` to that folder's owner, who could otherwise
/// not serve it.
pub(crate) async fn keeping_owner<T>(
    data: &Path,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    let (began, outcome) = (SystemTime::now() - CLOCK_SLACK, Box::pin(work).await);
    if let Some(owner) = Owner::other_than_root(data) {
        owner
            .take_over(data, began)
            .with_context(|| format!("giving {} back to its owner", data.display()))?;
    }
    outcome
}
