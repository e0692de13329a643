//! Counts each key's long-lived responses: event streams, downloads and waits.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::access::Owner;
use super::errors::{ApiResult, refusal};
use crate::error::Code;
use crate::telemetry::METRICS;

pub struct Slots {
    limit: usize,
    in_use: Mutex<HashMap<String, usize>>,
}

/// Held for as long as the response lasts.
pub struct Slot(Arc<Slots>, Owner);

impl Slots {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, in_use: Mutex::default() })
    }

    pub fn take(self: &Arc<Self>, owner: &Owner) -> ApiResult<Slot> {
        let mut in_use = self.in_use.lock().unwrap_or_else(PoisonError::into_inner);
        let count = in_use.entry(owner.0.clone()).or_default();
        if *count >= self.limit {
            return Err(refusal(
                Code::TooManyStreams,
                format!(
                    "{} streams are open, which is the limit (--max-streams). Close one, or poll the job.",
                    self.limit
                ),
            ));
        }
        *count += 1;
        METRICS.open_streams.inc();
        Ok(Slot(self.clone(), owner.clone()))
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.0
            .in_use
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(self.1.0.clone())
            .and_modify(|count| *count -= 1);
        METRICS.open_streams.dec();
    }
}
