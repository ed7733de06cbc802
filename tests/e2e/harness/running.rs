//! A command that keeps running, and what it prints.

use std::process::Stdio;

use tokio::io::{AsyncBufReadExt as _, BufReader, Lines};
use tokio::process::{Child, ChildStdout, Command};
use tokio::time::timeout;

use super::PATIENCE;

pub(crate) struct Running(pub Child, Lines<BufReader<ChildStdout>>);

impl Running {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    pub(crate) async fn line_with(&mut self, text: &str) -> String {
        loop {
            let line = timeout(PATIENCE, self.1.next_line())
                .await
                .unwrap()
                .unwrap()
                .unwrap_or_else(|| panic!("no line has {text:?}"));
            if line.contains(text) {
                return line;
            }
        }
    }
}
