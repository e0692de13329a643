//! The worker pool: claims jobs while it has a free worker and the memory for them.

pub mod execution;
mod tending;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::error::Result;
use crate::iteration::Progress;
use crate::job::Solution;
use crate::problems::settings::RawSettings;
use crate::problems::{Inputs, Problem};
use crate::store::{Room, Store};
use crate::telemetry::METRICS;

pub type Solver =
    fn(Problem, RawSettings, Inputs, usize, &mut dyn FnMut(&Progress), &AtomicBool) -> Result<Solution>;

#[derive(Clone, Copy)]
pub struct Pool {
    pub workers: usize,
    /// What all running jobs' estimates may add up to.
    pub memory: u64,
    pub solver: Solver,
}

impl Pool {
    pub fn new(workers: usize, memory: u64) -> Self {
        Self { workers, memory, solver: Solution::compute }
    }

    /// With two or more workers there is one more, for small jobs only, so that long jobs cannot
    /// hold those up. One worker means strictly one job at a time.
    fn slots(&self) -> usize {
        self.workers + usize::from(self.workers > 1)
    }

    /// Works until `stopping`, then hands back what is still running.
    pub async fn run(self, store: Arc<Store>, stopping: CancellationToken) {
        let mut running: JoinSet<()> = JoinSet::new();
        let mut reserved = std::collections::HashMap::new();
        while !stopping.is_cancelled() {
            METRICS.running.set(running.len() as i64);
            let mut pause = store.poll_interval();
            if running.len() < self.slots() {
                let free_memory = self.memory.saturating_sub(reserved.values().sum());
                match store
                    .claim(Room {
                        small_only: running.len() >= self.workers,
                        free_memory,
                        total_memory: self.memory,
                    })
                    .await
                {
                    Ok(Some(claim)) => {
                        let memory = claim.memory;
                        reserved.insert(
                            running
                                .spawn(execution::run(store.clone(), claim, self.solver, stopping.clone()))
                                .id(),
                            memory,
                        );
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
                Some(ended) = running.join_next_with_id() => {
                    reserved.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
                }
                () = store.signals.work.notified() => {}
                () = tokio::time::sleep(pause) => {}
                () = stopping.cancelled() => {}
            }
        }
        while running.join_next().await.is_some() {}
    }
}
