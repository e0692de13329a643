//! Keeps recently used results in memory, so that predictions do not reload their model.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use lru::LruCache;
use tokio::sync::OnceCell;

use super::blocking;
use super::errors::{ApiResult, no_such_job, refusal};
use crate::error::Code;
use crate::job::{Job, Solution};
use crate::store::{Store, StoreError};

const MAX_ENTRIES: usize = 256;

/// A solution and its size in bytes. Requests that arrive during a load share it.
type Entry = Arc<OnceCell<(Arc<Solution>, u64)>>;

pub struct Solutions {
    capacity: u64,
    /// By job, and by whether the observed entries were loaded too.
    entries: Mutex<LruCache<(String, bool), Entry>>,
}

impl Solutions {
    pub fn new(capacity: u64) -> Self {
        Self { capacity, entries: Mutex::new(LruCache::new(MAX_ENTRIES.try_into().expect("not zero"))) }
    }

    fn entries(&self) -> MutexGuard<'_, LruCache<(String, bool), Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The result of a job that the caller has just read from the store, and so may see.
    pub async fn get(&self, store: &Store, job: &Job, with_model: bool) -> ApiResult<Arc<Solution>> {
        let report = result_of(job)?;
        let entry = self.entries().get_or_insert((job.id.clone(), with_model), Entry::default).clone();
        let load = async || -> ApiResult<_> {
            let (problem, report) =
                (job.problem, serde_json::from_str(report.get()).map_err(StoreError::from)?);
            let arrays = store.arrays(&job.id).await?.ok_or_else(no_such_job)?;
            let inputs =
                if with_model { Some(store.inputs(&job.id).await?.ok_or_else(no_such_job)?) } else { None };
            blocking(move || {
                let observed = inputs.as_ref().and_then(|inputs| inputs.entries("observed"));
                let solution = Solution::new(problem, report, arrays, observed);
                let bytes = solution.bytes()
                    + observed.map_or(0, |entries| 24 * entries.values.len() + 2 * solution.bytes());
                Ok((Arc::new(solution), bytes as u64))
            })
            .await
        };
        let solution = entry.get_or_try_init(load).await?.0.clone();
        let mut entries = self.entries();
        while entries.len() > 1
            && entries.iter().filter_map(|(_, entry)| entry.get()).map(|loaded| loaded.1).sum::<u64>()
                > self.capacity
        {
            entries.pop_lru();
        }
        Ok(solution)
    }

    pub fn forget(&self, job: &str) {
        for with_model in [false, true] {
            self.entries().pop(&(job.to_owned(), with_model));
        }
    }
}

pub fn result_of(job: &Job) -> ApiResult<&serde_json::value::RawValue> {
    job.result.as_deref().ok_or_else(|| {
        let why = match &job.error {
            Some(error) => format!("It failed: {}", error.detail),
            None if job.state.is_finished() => "It was cancelled before it had an estimate.".to_owned(),
            None => format!("It is {}; follow its events, or send Prefer: wait.", job.state.name()),
        };
        refusal(Code::NoResult, format!("The job has no result. {why}"))
    })
}
