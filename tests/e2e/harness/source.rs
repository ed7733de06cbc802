//! The project's own files.

use std::path::{Path, PathBuf};

pub(crate) const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Lists the files below `folder` whose names end in `ending`.
pub(crate) fn files(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let within = |path: PathBuf| match path.file_name().unwrap().to_str().unwrap() {
        "target" | ".git" => Vec::new(),
        _ if path.is_dir() => files(&path, ending),
        name => name.ends_with(ending).then_some(path).into_iter().collect(),
    };
    paths.flat_map(within).collect()
}
