//! Background chores: leases, old jobs, free space, and files that nothing points at.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{Result, Store, now};

/// Longer than an input takes between being written and being recorded.
const ORPHAN_AGE: Duration = Duration::from_secs(3600);

impl Store {
    /// Whether the records and the arrays can both be reached.
    pub async fn check(&self) -> Result<()> {
        super::migrations::identity(&self.reader).await?;
        self.blobs.check().await
    }

    /// Removes the unreferenced files that are at least `age` old.
    pub async fn sweep(&self, age: Duration) -> Result<()> {
        for file in self.blobs.older_than(age).await? {
            // A running job's result may still be waiting for its commit. Asked first, since that commit
            // makes the file referenced at the moment when it ends the job.
            let running = sqlx::query("SELECT id FROM matrec_jobs WHERE id = $1 AND state = 'running'");
            let job = file.split('.').next().unwrap_or_default();
            let is_running = running.bind(job).fetch_optional(&self.reader).await?.is_some();
            if !is_running && !self.is_referenced(&file).await? {
                tracing::info!(file, "removing an orphaned file");
                self.blobs.remove(&file).await;
            }
        }
        Ok(())
    }

    /// Deletes some of the jobs that finished at least `retention` ago.
    pub async fn expire(&self, retention: Duration) -> Result<()> {
        let query = sqlx::query_as("SELECT owner, id FROM matrec_jobs WHERE finished_at <= $1 LIMIT 1000");
        let cutoff = now().saturating_sub(retention.as_micros().min(i64::MAX as u128) as i64);
        let old: Vec<(String, String)> = query.bind(cutoff).fetch_all(&self.reader).await?;
        for (owner, id) in old {
            self.delete(&owner, &id).await?;
        }
        Ok(())
    }

    /// Runs the chores for as long as it is polled.
    pub async fn keep_up(&self, retention: Option<Duration>) {
        let tick = Duration::from_secs(1);
        let watcher = async {
            if self.is_shared() {
                self.watch_leases().await;
            }
        };
        let returner = async {
            loop {
                sleep(tick / 4).await;
                self.return_disowned().await;
            }
        };
        let tidier = async {
            let mut next_sweep = Instant::now();
            loop {
                let mut outcome = Ok(());
                if let Some(retention) = retention {
                    outcome = self.expire(retention).await;
                }
                if Instant::now() >= next_sweep {
                    next_sweep = Instant::now() + ORPHAN_AGE;
                    outcome = outcome.and(self.sweep(ORPHAN_AGE).await);
                }
                if let Err(error) = outcome.and(self.reclaim_space().await) {
                    tracing::warn!(%error, "upkeep failed, and will be tried again");
                }
                sleep(tick).await;
            }
        };
        tokio::join!(watcher, returner, tidier);
    }
}
