//! Connections to the database, which are all replaced if they fall silent.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use sqlx::AnyPool;
use tokio::sync::SetOnce;
use tokio::time::Instant;

use super::database::{Access, Database};
use super::{StoreError, WAIT_TIMEOUT};

/// After a failover, connections may stay open and never answer. `sqlx` waits for such a connection without
/// limit when it takes it back, and so loses its place in the pool for good. A new pool has no such places.
#[derive(Clone, Debug)]
pub(crate) struct Pool {
    database: Database,
    access: Access,
    size: u32,
    current: Arc<Mutex<(AnyPool, Instant)>>,
    corruption: Arc<SetOnce<String>>,
}

impl Pool {
    pub(super) async fn open(database: &Database, access: Access, size: u32) -> sqlx::Result<Self> {
        database.check_opens(access).await?;
        let (options, url) = database.pool_options(access, size);
        let current = Arc::new(Mutex::new((options.connect(&url).await?, Instant::now())));
        Ok(Self { database: database.clone(), access, size, current, corruption: Arc::default() })
    }

    pub(super) fn get(&self) -> AnyPool {
        self.lock().0.clone()
    }

    /// Runs `work` on the pool, and replaces the pool if the work times out.
    pub(super) async fn run<T, F: Future<Output = Result<T, StoreError>>>(
        &self,
        work: impl FnOnce(AnyPool) -> F,
    ) -> Result<T, StoreError> {
        let began = Instant::now();
        let outcome = work(self.get()).await;
        if let Err(StoreError::Corrupt(cause)) = &outcome {
            let _ = self.corruption.set(cause.clone());
        }
        // SQLite has no network to fall silent, and its connections must all stay on the same file.
        if self.database.is_shared()
            && let Err(StoreError::TimedOut | StoreError::Sql(sqlx::Error::PoolTimedOut)) = outcome
        {
            self.replace_if_older_than(began);
        }
        outcome
    }

    pub(super) async fn until_corrupt(&self) -> StoreError {
        StoreError::Corrupt(self.corruption.wait().await.clone())
    }

    fn replace_if_older_than(&self, time: Instant) {
        let mut current = self.lock();
        let (options, url) = self.database.pool_options(self.access, self.size);
        if current.1 <= time
            && !current.0.is_closed()
            && let Ok(fresh) = options.connect_lazy(&url)
        {
            tracing::warn!("the database does not answer, so its connections are being replaced");
            let (old, _) = std::mem::replace(&mut *current, (fresh, Instant::now()));
            tokio::spawn(async move { tokio::time::timeout(WAIT_TIMEOUT, old.close()).await });
        }
    }

    pub(super) async fn close(&self) {
        self.get().close().await;
    }

    fn lock(&self) -> MutexGuard<'_, (AnyPool, Instant)> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
