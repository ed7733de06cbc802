//! The node's long-running tasks. If one of them ends unexpectedly, the whole node stops.

use std::convert::Infallible;

use anyhow::anyhow;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

#[derive(Default)]
pub(super) struct Tasks {
    running: JoinSet<Option<anyhow::Error>>,
    servers: JoinSet<()>,
    stop: CancellationToken,
}

impl Tasks {
    /// Spawns a task that should run until the node stops. If `task` ends sooner, it returns the reason.
    pub(super) fn spawn(&mut self, task: impl Future<Output = anyhow::Error> + Send + 'static) {
        self.running.spawn(self.stop.clone().run_until_cancelled_owned(task));
    }

    pub(super) fn spawn_endless(&mut self, task: impl Future<Output = Infallible> + Send + 'static) {
        self.spawn(async { match task.await {} });
    }

    /// Spawns a task on a thread of its own, so that it never queues behind the runtime's other tasks.
    pub(super) fn spawn_on_own_thread(&mut self, task: impl Future<Output = anyhow::Error> + Send + 'static) {
        let (runtime, task) = (Handle::current(), self.stop.clone().run_until_cancelled_owned(task));
        self.running.spawn_blocking(move || runtime.block_on(task));
    }

    /// Spawns a server, which ends by itself once the gateway is closing and its requests are answered.
    pub(super) fn serve(&mut self, server: impl Future<Output = ()> + Send + 'static) {
        self.servers.spawn(server);
    }

    pub(super) async fn drain(&mut self) {
        while self.servers.join_next().await.is_some() {}
    }

    /// Waits for the first task or server to end, and returns the reason.
    pub(super) async fn failure(&mut self) -> anyhow::Error {
        let ended = tokio::select! {
            ended = self.running.join_next() => ended,
            Some(_) = self.servers.join_next() => return anyhow!("the node can take no more requests"),
        };
        match ended {
            Some(Ok(Some(reason))) => reason,
            Some(Err(panic)) => panic.into(),
            Some(Ok(None)) | None => anyhow!("the node has stopped"),
        }
    }

    pub(super) async fn stop(&mut self) {
        self.stop.cancel();
        while self.running.join_next().await.is_some() {}
    }
}

impl Drop for Tasks {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}
