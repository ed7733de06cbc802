//! Watches a process and its descendants, and stops them at a limit on time, memory or output.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::time::Duration;

use sep_events::acceptance::MAX_OUTPUT_BYTES;
use tokio::io::{AsyncRead, AsyncReadExt as _, AsyncWriteExt as _};
use tokio::process::Child;

use super::Outcome;

/// The line that a process prints first, once its limits are in place. If it is missing, the check never ran.
pub(super) const READY: &str = "ready\n";
const MEMORY_POLL: Duration = Duration::from_millis(25);
const PARENT_FIELD: usize = 1;
const RESIDENT_FIELD: usize = 21;

pub(super) struct Limits {
    pub time: Duration,
    pub memory_mb: u16,
}

/// Sends `input` to `child` and waits for it to exit or exceed a limit. `child` must have all three standard
/// streams piped, and must be set to be killed on drop.
pub(super) async fn supervise(mut child: Child, input: &[u8], limits: Limits) -> io::Result<Outcome> {
    let pipes = child.stdin.take().zip(child.stdout.take()).zip(child.stderr.take());
    let (((mut stdin, stdout), stderr), pid) =
        pipes.zip(child.id()).ok_or_else(|| io::Error::other("the process has no pipes"))?;
    let (mut printed, mut complained) = (Vec::new(), Vec::new());
    let running = async {
        // A failed write is ignored: if the process reads no input, its output says why.
        let _ = stdin.write_all(input).await;
        drop(stdin);
        tokio::try_join!(collect(stdout, &mut printed), collect(stderr, &mut complained))?;
        child.wait().await.map_err(|_| "it was lost".to_owned())
    };
    let ending = tokio::select! {
        ended = running => ended.and_then(|status| if status.success() { Ok(()) } else { Err(format!("it ended with {status}")) }),
        () = tokio::time::sleep(limits.time) => Err(format!("it was stopped after {} seconds", limits.time.as_secs())),
        () = outgrows(pid, limits.memory_mb) => Err(format!("it was stopped at {} MB of memory", limits.memory_mb)),
    };
    let _ = child.kill().await;

    let Some(printed) = printed.strip_prefix(READY.as_bytes()) else {
        return Err(io::Error::other(format!(
            "it did not start: {}",
            String::from_utf8_lossy(&complained).trim()
        )));
    };
    let output = String::from_utf8_lossy(&[printed, &complained].concat()).replace('\0', "");
    let room = output.floor_char_boundary(MAX_OUTPUT_BYTES);
    Ok(ending.map_err(|ending| format!("{}\n[{ending}]", output.get(..room).unwrap_or_default().trim_end())))
}

async fn collect(pipe: impl AsyncRead + Unpin, into: &mut Vec<u8>) -> Result<(), String> {
    let most = MAX_OUTPUT_BYTES + READY.len();
    match pipe.take(most as u64 + 1).read_to_end(into).await {
        Ok(length) if length <= most => Ok(()),
        _ => Err(format!("it was stopped at {MAX_OUTPUT_BYTES} bytes of output")),
    }
}

/// Returns once `root` and its descendants together use more than `limit_mb`. The kernel's limit applies to
/// each process separately, so the total has to be polled.
async fn outgrows(root: u32, limit_mb: u16) {
    loop {
        tokio::time::sleep(MEMORY_POLL).await;
        if tokio::task::spawn_blocking(move || resident_bytes(root))
            .await
            .is_ok_and(|bytes| bytes > u64::from(limit_mb) << 20)
        {
            return;
        }
    }
}

fn resident_bytes(root: u32) -> u64 {
    let entries = |folder: &str| std::fs::read_dir(folder).into_iter().flatten().flatten();
    let mut children = HashMap::<_, Vec<_>>::new();
    for entry in entries("/proc") {
        let pid = entry.file_name().to_str().and_then(|name| name.parse::<u64>().ok());
        if let Some((pid, parent)) = pid.and_then(|pid| Some((pid, stat(&entry.path(), PARENT_FIELD)?))) {
            children.entry(parent).or_default().push(pid);
        }
    }
    let (mut unvisited, mut pages) = (vec![u64::from(root)], 0);
    while let Some(pid) = unvisited.pop() {
        // A process whose main thread has exited reports no memory, but its other threads still report it.
        let mut threads =
            entries(&format!("/proc/{pid}/task")).filter_map(|thread| stat(&thread.path(), RESIDENT_FIELD));
        pages += threads.find(|pages| *pages > 0).unwrap_or_default();
        unvisited.extend(children.remove(&pid).unwrap_or_default());
    }
    pages * rustix::param::page_size() as u64
}

/// Reads one field of a `/proc` `stat` file. Fields are counted from the end of the process's name, because
/// the process can put spaces and brackets in its name.
fn stat(folder: &Path, field: usize) -> Option<u64> {
    let stat = std::fs::read(folder.join("stat")).ok()?;
    String::from_utf8_lossy(&stat).rsplit_once(')')?.1.split_whitespace().nth(field)?.parse().ok()
}
