//! One claimed job. The solver has a thread of its own; this task reports its progress and renews
//! its lease, so neither waits for the other.

use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::Solver;
use crate::error::{Code, Error};
use crate::iteration::{Progress, StopReason};
use crate::job::{JobResult, Solution, Thinner};
use crate::store::{self, Change, Claim, Ending, Lease, Renewal, Store, StoreError};
use crate::telemetry::METRICS;

const REPORT_EVERY: Duration = Duration::from_millis(100);
const RETRY_AFTER: Duration = Duration::from_millis(500);
/// Steps held while the store is unreachable; older ones are dropped.
const MAX_UNSENT: usize = 500;

/// What the solver's thread and its task share.
#[derive(Default)]
struct Shared {
    cancelled: AtomicBool,
    thinner: Mutex<Thinner>,
}

impl Shared {
    fn thinner(&self) -> std::sync::MutexGuard<'_, Thinner> {
        self.thinner.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

#[tracing::instrument(name = "job", skip_all, fields(job_id = claim.lease.job, problem = claim.problem.name()))]
pub async fn run(store: Arc<Store>, claim: Claim, solver: Solver, stopping: CancellationToken) {
    let (lease, problem, started) = (claim.lease.clone(), claim.problem.name(), Instant::now());
    tracing::info!(waited_seconds = claim.waited.as_secs_f64(), "job started");
    let labels = vec![("problem", problem.to_owned())];
    METRICS.wait_seconds.get_or_create(&labels).observe(claim.waited.as_secs_f64());
    let (shared, produced) = (Arc::new(Shared::default()), CancellationToken::new());
    let work = async {
        let production = async {
            let ending = produce(&store, claim, solver, &shared).await;
            produced.cancel();
            ending
        };
        let (ending, unsent) = tokio::join!(production, keep_lease(&store, &lease, &shared, &produced));
        let finished = match unsent {
            Some(mut steps) => {
                shared.thinner().end_phase();
                steps.extend(shared.thinner().take());
                persistently(|| store.finish(&lease, &steps, &ending), || false).await.unwrap_or(false)
            }
            None => false,
        };
        if finished {
            METRICS.solve_seconds.get_or_create(&labels).observe(started.elapsed().as_secs_f64());
            METRICS.count_outcome(problem, ending.state().name());
            tracing::info!(
                state = ending.state().name(),
                seconds = started.elapsed().as_secs_f64(),
                "job finished"
            );
        } else {
            tracing::info!("the job was deleted or its lease was lost; its result is dropped");
            if let Ending::Solved { arrays, .. } = &ending {
                store.discard(arrays).await;
            }
        }
    };
    // Nothing else would ever end a job whose task is gone, as its process lives on.
    let work = async {
        if AssertUnwindSafe(work).catch_unwind().await.is_err() {
            shared.cancelled.store(true, Ordering::Relaxed);
            let ending = Ending::Failed(internal_error("worker panicked"));
            if persistently(|| store.finish(&lease, &[], &ending), || false).await.unwrap_or(false) {
                METRICS.count_outcome(problem, ending.state().name());
            }
        }
    };
    tokio::select! {
    () = work => {}
            () = stopping.cancelled() => {
                shared.cancelled.store(true, Ordering::Relaxed);
                match persistently(|| store.hand_back(&lease), || false).await {
                    Ok(()) => tracing::info!("job handed back"),
                    Err(error) => tracing::warn!(%error, "cannot hand the job back"),
                }
            }
        }
}

fn internal_error(what: &str) -> Error {
    Error::new(
        Code::InternalError,
        format!("The {what}. The fault is matrec's, and the server's log has the details."),
    )
}

/// Retries while the store is full or unreachable, until `give_up`.
async fn persistently<T, F: Future<Output = store::Result<T>>>(
    attempt: impl Fn() -> F,
    give_up: impl Fn() -> bool,
) -> store::Result<T> {
    loop {
        match attempt().await {
            Err(error @ (StoreError::Full | StoreError::Unavailable(_))) if !give_up() => {
                tracing::warn!(%error, "waiting for the store")
            }
            outcome => return outcome,
        }
        sleep(RETRY_AFTER).await;
    }
}

/// Reports and renews until `produced`. Returns the steps not yet stored, or `None` if the lease is lost.
async fn keep_lease(
    store: &Store,
    lease: &Lease,
    shared: &Shared,
    produced: &CancellationToken,
) -> Option<Vec<(Progress, bool)>> {
    let mut changes = store.signals.subscribe(&lease.job);
    let renew_every = (store.config.lease / 4).min(Duration::from_secs(2));
    // The first look comes early, in case a cancellation arrived before the subscription.
    let (mut steps, mut due) = (Vec::new(), Instant::now() + REPORT_EVERY);
    loop {
        tokio::select! {
            biased;
            () = produced.cancelled() => return Some(steps),
            () = sleep(REPORT_EVERY) => {}
            change = changes.next(renew_every) => match change {
                Change::Progress(_) => continue,
                _ => due = Instant::now(),
            },
        }
        steps.extend(shared.thinner().take());
        if steps.is_empty() && Instant::now() < due {
            continue;
        }
        match store.renew(lease, &steps).await {
            Ok(renewal) => {
                shared.cancelled.fetch_or(renewal != Renewal::Held, Ordering::Relaxed);
                if renewal == Renewal::Lost {
                    return None;
                }
                (steps, due) = (Vec::new(), Instant::now() + renew_every);
            }
            // Progress is not worth the last of the disk, and must not hide a cancellation.
            Err(StoreError::Full) => (steps, due) = (Vec::new(), Instant::now()),
            Err(_) => drop(steps.drain(..steps.len().saturating_sub(MAX_UNSENT))),
        }
    }
}

/// Loads, solves, and puts the arrays where a record can point at them.
async fn produce(store: &Store, claim: Claim, solver: Solver, shared: &Arc<Shared>) -> Ending {
    let Claim { lease, problem, settings, inputs, .. } = claim;
    let give_up = || shared.is_cancelled();
    let failure = |error: StoreError| {
        if shared.is_cancelled() { Ending::Cancelled } else { Ending::Failed(error.into()) }
    };
    let loaded = match inputs {
        Some(inputs) => Ok(Some(inputs)),
        None => persistently(|| store.inputs(&lease.job), give_up).await,
    };
    let inputs = match loaded {
        Ok(Some(inputs)) => inputs,
        Ok(None) => return Ending::Cancelled,
        Err(error) => return failure(error),
    };

    let (sender, receiver) = tokio::sync::oneshot::channel();
    let (state, id) = (shared.clone(), lease.job.clone());
    let spawned = std::thread::Builder::new().name("solver".to_owned()).spawn(move || {
        // On Linux this lowers only this thread, which keeps the service responsive under load.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(5);
        let solved = solver(
            problem,
            settings,
            inputs,
            JobResult::INLINE,
            &mut |step| state.thinner().observe(step),
            &state.cancelled,
        );
        let rendered =
            |solution: &Solution, with_data| JobResult::new(solution, Some(&id), with_data).rendered();
        // No one is listening after a shutdown.
        let _ = sender.send(
            solved
                .map(|solution| (rendered(&solution, false), rendered(&solution, true), Arc::new(solution))),
        );
    });
    // A panic, or a thread that could not start, drops the sender.
    let (summary, result, solution) = match receiver.await {
        Ok(Ok(solved)) => solved,
        Ok(Err(_)) if shared.is_cancelled() => return Ending::Cancelled,
        Ok(Err(error)) => return Ending::Failed(error),
        Err(_) => {
            let cause =
                spawned.map_or_else(|error| format!("could not start ({error})"), |_| "panicked".to_owned());
            return Ending::Failed(internal_error(&format!("solver {cause}")));
        }
    };
    let cancelled = solution.report.stop_reason == StopReason::Cancelled || shared.is_cancelled();
    match persistently(|| store.stage_solution(&lease.job, solution.clone()), give_up).await {
        Ok(arrays) => Ending::Solved { cancelled, summary, result, arrays },
        Err(error) => failure(error),
    }
}
