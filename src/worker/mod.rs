//! The worker pool: claims jobs while it has a free worker and the memory for them.

pub mod execution;
mod tending;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::budget::Budget;
use crate::error::Result;
use crate::iteration::{Allowance, Progress};
use crate::job::Solution;
use crate::problems::settings::RawSettings;
use crate::problems::{Inputs, Problem};
use crate::store::{Room, Store};
use crate::telemetry::METRICS;

pub type Solver = fn(
    Problem,
    RawSettings,
    Inputs,
    usize,
    &mut dyn FnMut(&Progress),
    &AtomicBool,
    Allowance,
) -> Result<Solution>;

#[derive(Clone)]
pub struct Pool {
    pub workers: usize,
    /// A job holds its estimate there while it runs.
    pub budget: Arc<Budget>,
    pub solver: Solver,
}

impl Pool {
    pub fn new(workers: usize, memory: u64) -> Self {
        Self { workers, budget: Budget::new(memory), solver: Solution::compute_within }
    }

    /// With two or more workers there is one more, for small jobs only, so that long jobs cannot
    /// hold those up. One worker means strictly one job at a time.
    fn slots(&self) -> usize {
        self.workers + usize::from(self.workers > 1)
    }

    /// Works until `stopping`, then hands back what is still running.
    pub async fn run(self, store: Arc<Store>, stopping: CancellationToken) {
        let mut running: JoinSet<()> = JoinSet::new();
        while !stopping.is_cancelled() {
            METRICS.running.set(running.len() as i64);
            let mut pause = store.poll_interval();
            if running.len() < self.slots() {
                let free_memory = self.budget.free_for_jobs();
                match store
                    .claim(Room {
                        small_only: running.len() >= self.workers,
                        free_memory,
                        total_memory: self.budget.total,
                    })
                    .await
                {
                    Ok(Some(claim)) => {
                        let held = self.budget.hold(claim.memory);
                        let job = execution::run(store.clone(), claim, self.clone(), stopping.clone());
                        running.spawn(async move {
                            job.await;
                            drop(held);
                        });
                        continue;
                    }
                    Ok(None) => {}
                    Err(error) => {
                        tracing::warn!(%error, "cannot claim a job");
                        pause = Duration::from_secs(1);
                    }
                }
            }
            tokio::select! {
                biased;
                Some(_) = running.join_next() => {}
                () = self.budget.freed.notified() => {}
                () = store.signals.work.notified() => {}
                () = tokio::time::sleep(pause) => {}
                () = stopping.cancelled() => {}
            }
        }
        while running.join_next().await.is_some() {}
    }
}
