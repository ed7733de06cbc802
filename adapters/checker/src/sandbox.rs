//! Runs scripts under bubblewrap: no network, no privileges, and a read-only root that holds only Python.

use std::io;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use futures_util::future::select_all;
use rustix::process::geteuid;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};
use sep_events::acceptance::Check;
use serde_json::{Value, json};
use tokio::process::{Child, Command};
use tokio::sync::Mutex;

use super::Outcome;
use super::runtime::Runtime;
use super::supervise::{Limits, READY, supervise};

const NOBODY: u32 = 65534;
const MAX_PROCESSES: u32 = 256;
const ISOLATION: [&str; 12] = [
    "--unshare-all",
    "--unshare-user",
    "--disable-userns",
    "--die-with-parent",
    "--new-session",
    "--clearenv",
    "--cap-drop",
    "ALL",
    "--uid",
    "65534",
    "--gid",
    "65534",
];
/// System calls that could hold memory that no process is charged for, take more cores, or reach seldom-used
/// parts of the kernel.
const FORBIDDEN_CALLS: [libc::c_long; 17] = [
    libc::SYS_shmget,
    libc::SYS_msgget,
    libc::SYS_semget,
    libc::SYS_mq_open,
    libc::SYS_memfd_create,
    libc::SYS_socket,
    libc::SYS_socketpair,
    libc::SYS_vmsplice,
    libc::SYS_sched_setaffinity,
    libc::SYS_io_uring_setup,
    libc::SYS_bpf,
    libc::SYS_perf_event_open,
    libc::SYS_userfaultfd,
    libc::SYS_ptrace,
    libc::SYS_add_key,
    libc::SYS_keyctl,
    libc::SYS_request_key,
];

#[derive(Debug)]
pub struct Sandbox {
    bubblewrap: PathBuf,
    runtime: Runtime,
    filter: Vec<u8>,
    /// Each script locks one core for itself, so that another script cannot use up its time.
    cores: Vec<Mutex<usize>>,
}

impl Sandbox {
    /// Sets up the sandbox and runs a trial script in it, so that a broken setup fails at once.
    pub async fn prepare(bubblewrap: &Path, python: &Path) -> io::Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let sandbox = Self {
            bubblewrap: bubblewrap.to_owned(),
            runtime: Runtime::of(python)?,
            filter: filter()?,
            cores: (0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core)).map(Mutex::new).collect(),
        };
        sandbox.run("import json", &Check::default(), &json!({})).await?.map_err(io::Error::other)?;
        Ok(sandbox)
    }

    pub(super) async fn run(&self, script: &str, check: &Check, result: &Value) -> io::Result<Outcome> {
        let (core, ..) = select_all(self.cores.iter().map(|core| Box::pin(core.lock()))).await;
        let input = tempfile::Builder::new()
            .prefix("sep-check-")
            .permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700))
            .tempdir()?;
        let mut command = Command::new(&self.bubblewrap);
        let files = [("verify", script.to_owned()), ("result.json", result.to_string())]
            .map(|(name, text)| (input.path().join(name), text));
        files.iter().try_for_each(|(path, text)| std::fs::write(path, text))?;
        // Root is exempt from the limit on processes, even inside a namespace.
        if geteuid().is_root() {
            let mut paths = files.iter().map(|(path, _)| &**path).chain([input.path()]);
            paths.try_for_each(|path| std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)))?;
            command.uid(NOBODY).gid(NOBODY);
        }
        command
            .args(ISOLATION)
            // Otherwise malloc reserves 64 MB for each thread, which counts against the memory limit.
            .args(["--setenv", "MALLOC_ARENA_MAX", "1"])
            .args(["--seccomp", "0"])
            .current_dir("/")
            .env_clear()
            .envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        for file in &self.runtime.files {
            command.arg("--ro-bind").args([file, file]);
        }
        for device in ["/dev/null", "/dev/urandom"] {
            command.args(["--dev-bind", device, device]);
        }
        command.arg("--ro-bind").arg(input.path()).args(["/input", "--remount-ro", "/", "--chdir", "/input"]);
        command.arg(&self.runtime.interpreter).args([
            "-I",
            "-S",
            "-B",
            "-u",
            "-X",
            "utf8",
            "-c",
            &bootstrap(check.memory_mb()),
        ]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        let child = spawn_on(*core, &mut command)
            .map_err(|error| io::Error::other(format!("{}: {error}", self.bubblewrap.display())))?;
        let limits = Limits {
            time: Duration::from_secs(check.timeout_seconds().into()),
            memory_mb: check.memory_mb(),
        };
        supervise(child, &self.filter, limits).await
    }
}

/// Starts the process pinned to `core`. A child inherits its parent thread's CPU affinity, so pinning this
/// thread first means that the child never runs on another core.
fn spawn_on(core: usize, command: &mut Command) -> io::Result<Child> {
    let (own, mut one) = (sched_getaffinity(None)?, CpuSet::new());
    one.set(core);
    sched_setaffinity(None, &one)?;
    let spawned = command.spawn();
    sched_setaffinity(None, &own)?;
    spawned
}

/// Returns the Python code that sets resource limits and then runs the script. They are hard limits, so the
/// script cannot raise them.
fn bootstrap(memory_mb: u16) -> String {
    let limits = [
        ("AS", u32::from(memory_mb) << 20),
        ("NPROC", MAX_PROCESSES),
        ("NOFILE", 64),
        ("FSIZE", 0),
        ("CORE", 0),
    ];
    let limits = limits
        .map(|(name, most)| format!("resource.setrlimit(resource.RLIMIT_{name}, ({most}, {most}))\n"))
        .concat();
    format!(
        "import resource, runpy, site\n{limits}site.setquit()\nprint(end={READY:?})\nrunpy.run_path('/input/verify', run_name='__main__')"
    )
}

/// Compiles the seccomp filter to the BPF bytes that the kernel expects.
fn filter() -> io::Result<Vec<u8>> {
    let shared = u64::from(libc::MAP_SHARED.unsigned_abs());
    let maps_shared =
        SeccompCondition::new(3, SeccompCmpArgLen::Dword, SeccompCmpOp::MaskedEq(shared), shared)
            .and_then(|condition| SeccompRule::new(vec![condition]))
            .map_err(io::Error::other)?;
    let always = FORBIDDEN_CALLS.into_iter().map(|call| (call, Vec::new()));
    let rules = always.chain([(libc::SYS_mmap, vec![maps_shared])]).collect();
    let refuse = SeccompAction::Errno(libc::EPERM.unsigned_abs());
    let machine = std::env::consts::ARCH.try_into().map_err(io::Error::other)?;
    let program = SeccompFilter::new(rules, SeccompAction::Allow, refuse, machine)
        .and_then(BpfProgram::try_from)
        .map_err(io::Error::other)?;
    Ok(program
        .iter()
        .flat_map(|step| [&step.code.to_ne_bytes()[..], &[step.jt, step.jf], &step.k.to_ne_bytes()].concat())
        .collect())
}
