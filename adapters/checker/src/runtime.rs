//! The files that Python needs, which are all that a script can see.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

const WHERE: &str =
    "import os, sys, sysconfig; print(os.path.realpath(sys.executable)); print(sysconfig.get_path('stdlib'))";

#[derive(Debug)]
pub(super) struct Runtime {
    pub interpreter: PathBuf,
    /// The interpreter, the standard library, and the shared libraries that they load.
    pub files: BTreeSet<PathBuf>,
}

impl Runtime {
    pub(super) fn of(python: &Path) -> io::Result<Self> {
        let found = output(Command::new(python).args(["-I", "-S", "-c", WHERE]))?;
        let (interpreter, library) =
            found.trim().split_once('\n').ok_or_else(|| io::Error::other("it is not Python"))?;
        let modules = std::fs::read_dir(Path::new(library).join("lib-dynload")).into_iter().flatten();
        let linked = output(
            Command::new("ldd").arg(interpreter).args(modules.filter_map(|module| Some(module.ok()?.path()))),
        )?;
        let shared = linked
            .lines()
            .filter(|line| line.starts_with('\t'))
            .filter_map(|line| line.split_whitespace().find(|word| word.starts_with('/')));
        Ok(Self {
            interpreter: interpreter.into(),
            files: shared.chain([interpreter, library]).map(PathBuf::from).collect(),
        })
    }
}

fn output(command: &mut Command) -> io::Result<String> {
    let output = command
        .output()
        .map_err(|error| io::Error::other(format!("{}: {error}", command.get_program().display())))?;
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
