//! A request's share of the memory and of the processors. It ends when the client hangs up.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use tokio::sync::Semaphore;

use super::App;
use super::access::Owner;
use super::errors::{ApiError, ApiResult, internal};
use crate::budget::Claim;
use crate::error::Error;
use crate::formats::{Limits, Meter};

/// The buffers that any computation or download has.
const LEAST_BYTES: f64 = 1e6;
/// The computations of one key at once, for each core.
const TURNS_FOR_A_CORE: usize = 4;

/// Each key's turns to compute.
#[derive(Default)]
pub struct Turns(Mutex<HashMap<String, Arc<Semaphore>>>);

#[derive(Clone)]
pub struct Work {
    pub owner: Owner,
    pub claim: Arc<Claim>,
    limits: Limits,
    turns: Arc<Semaphore>,
}

/// The handler's own [`Work`], which is abandoned if the handler is dropped.
pub struct Attended(Work, bool);

impl FromRequestParts<App> for Attended {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let owner: Owner = parts.extensions.get().cloned().ok_or_else(internal)?;
        let claim = app.budget.claim(&owner.0);
        let mut turns = app.turns.0.lock().unwrap_or_else(PoisonError::into_inner);
        let fresh = || Arc::new(Semaphore::new(TURNS_FOR_A_CORE * crate::linalg::threads::cores()));
        let turns = turns.entry(owner.0.clone()).or_insert_with(fresh).clone();
        let limits = Limits { meter: Some(claim.clone()), ..app.limits.reading.clone() };
        Ok(Self(Work { owner, claim, limits, turns }, true))
    }
}

impl std::ops::Deref for Attended {
    type Target = Work;

    fn deref(&self) -> &Work {
        &self.0
    }
}

impl Attended {
    /// For a body that outlives the handler. It keeps its memory, and takes no more.
    pub async fn into_body(mut self) -> ApiResult<Arc<Claim>> {
        self.run(|_| Ok(())).await?;
        self.claim.stop_growing();
        self.1 = false;
        Ok(self.claim.clone())
    }
}

impl Drop for Attended {
    fn drop(&mut self) {
        self.0.claim.is_abandoned.store(self.1, Relaxed);
    }
}

impl Work {
    /// Runs a computation off the async threads. It draws memory through the limits that it is given.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Limits) -> Result<T, Error> + Send + 'static,
    ) -> ApiResult<T> {
        let (claim, limits) = (self.claim.clone(), self.limits.clone());
        // One that holds much memory must not queue behind those that wait for it.
        let turn = if claim.is_large() { None } else { self.turns.clone().acquire_owned().await.ok() };
        let done = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            claim.need(LEAST_BYTES).and_then(|()| work(&limits))
        });
        Ok(done.await.map_err(|_| internal())??)
    }
}
