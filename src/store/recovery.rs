//! Mends what dead workers and lost messages leave behind.
//!
//! A lease also runs out while the database is locked or out of reach. So a worker is taken for dead
//! only when it has had a whole lease's time, with the database answering, in which to renew.

use std::collections::HashMap;
use std::sync::PoisonError;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::queue::Lane;
use super::{Ending, Lease, Result, Store, postgres};
use crate::error::{Code, Error};

const EXPIRED: &str = "vt < clock_timestamp()";
/// Looks at the leases in the time of one.
const LOOKS_IN_A_LEASE: u32 = 4;
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// Failing a job cannot be undone, so its last worker gets this many more leases' time to come back.
const LAST_CHANCE: u32 = 2;

/// A running job whose lease has run out.
struct Lapse {
    lease: Lease,
    problem: String,
    attempts: i64,
    is_cancelled: bool,
}

impl Store {
    /// The owner and size of every lane that has unfinished jobs.
    async fn busy_lanes(&self) -> Result<Vec<(String, i64)>> {
        let lanes = sqlx::query_as(
            "SELECT DISTINCT owner, small FROM matrec_jobs WHERE state IN ('queued', 'running')",
        );
        Ok(lanes.fetch_all(&self.reader).await?)
    }

    fn expired(lane: Option<&Lane>) -> String {
        lane.map_or_else(|| "1 = 1".to_owned(), |lane| lane.has_message(EXPIRED))
    }

    /// With SQLite, that is every running job.
    async fn lapses(&self) -> Result<Vec<Lapse>> {
        let mut lapses = Vec::new();
        for (owner, small) in self.busy_lanes().await? {
            let lane = self.lane(&owner, small != 0);
            let find = format!(
                "SELECT id, problem, lease, attempts, cancel_requested FROM matrec_jobs WHERE state = 'running' AND owner = $1 AND small = $2 AND {}",
                // A renewal would wait for these locks too.
                lane.as_ref().map_or_else(
                    || Self::expired(None),
                    |lane| lane.has_message(&format!("{EXPIRED} FOR UPDATE NOWAIT"))
                )
            );
            let found: Vec<(String, String, i64, i64, i64)> =
                sqlx::query_as(&find).bind(owner).bind(small).fetch_all(&self.reader).await?;
            lapses.extend(found.into_iter().map(|(job, problem, number, attempts, cancelled)| Lapse {
                lease: Lease { job, number, lane: lane.clone() },
                problem,
                attempts,
                is_cancelled: cancelled != 0,
            }));
        }
        Ok(lapses)
    }

    fn has_another_attempt(&self, lapse: &Lapse) -> bool {
        lapse.attempts < self.config.max_attempts.into() || lapse.is_cancelled
    }

    /// The job runs again, or fails if it has used its attempts.
    async fn take_back(&self, lapse: &Lapse) -> Result<()> {
        let Lapse { lease, attempts, .. } = lapse;
        tracing::warn!(job_id = lease.job, attempts, "a job's worker died");
        let expired = Self::expired(lease.lane.as_ref());
        if self.has_another_attempt(lapse) {
            return self.with_reserve(|| self.release(lease, true, &expired)).await;
        }
        let detail = format!(
            "The job was running in {attempts} crashes of its worker, which is the limit (--max-attempts). It may need more memory than the worker has."
        );
        let ending = Ending::Failed(Error::new(Code::TooManyCrashes, detail));
        if self.with_reserve(|| self.finish_if(lease, &[], &ending, &expired)).await? {
            crate::telemetry::METRICS.count_outcome(&lapse.problem, "failed");
        }
        Ok(())
    }

    /// Takes back, at once, every job whose lease has run out.
    pub async fn recover(&self) -> Result<()> {
        for lapse in self.lapses().await? {
            self.take_back(&lapse).await?;
        }
        Ok(())
    }

    /// Sends a message again for each unfinished job that has none, or that waits with its message hidden.
    pub async fn resend_lost(&self) -> Result<()> {
        for (owner, small) in self.busy_lanes().await? {
            let Some(lane) = self.lane(&owner, small != 0) else { continue };
            lane.create(&self.writer).await?;
            let is_lost = format!(
                "owner = $1 AND small = $2 AND state IN ('queued', 'running') AND NOT {}",
                lane.has_message("message->>'job' = matrec_jobs.id AND (matrec_jobs.state = 'running' OR vt <= clock_timestamp())")
            );
            let find = format!("SELECT id, message FROM matrec_jobs WHERE {is_lost} ORDER BY seq");
            let lost: Vec<(String, i64)> =
                sqlx::query_as(&find).bind(&owner).bind(small).fetch_all(&self.reader).await?;
            for (id, old) in lost {
                let mut transaction = self.writer.begin().await?;
                let lock = format!(
                    "SELECT state FROM matrec_jobs WHERE {is_lost} AND id = $3 AND message = $4 FOR UPDATE SKIP LOCKED"
                );
                let lock =
                    sqlx::query_scalar::<_, String>(&lock).bind(&owner).bind(small).bind(&id).bind(old);
                let Some(state) = lock.fetch_optional(&mut transaction).await? else { continue };
                let delay = if state == "running" { self.config.lease } else { Duration::ZERO };
                let message = lane.send(&mut transaction, &id, delay).await?;
                let update = sqlx::query("UPDATE matrec_jobs SET message = $2 WHERE id = $1");
                update.bind(&id).bind(message).execute(&mut transaction).await?;
                self.commit(transaction, &id, super::Change::Queued).await?;
                tracing::info!(job_id = id, "sent a job's message again");
            }
        }
        Ok(())
    }

    /// Notes a claim that may have been committed, and that this process does not run.
    pub(super) fn disown(&self, lease: Lease) {
        self.disowned.lock().unwrap_or_else(PoisonError::into_inner).push((lease, Instant::now()));
    }

    /// Hands those claims back, each until its commit can no longer be on its way.
    pub(super) async fn return_disowned(&self) {
        let disowned = std::mem::take(&mut *self.disowned.lock().unwrap_or_else(PoisonError::into_inner));
        for (lease, since) in disowned {
            let is_settled = since.elapsed() > 2 * postgres::idle_limit(self.config.lease);
            let is_returned = self.hand_back(&lease).await.is_ok() && self.refund(&lease).await.is_ok();
            if !(is_settled && is_returned) {
                self.disowned.lock().unwrap_or_else(PoisonError::into_inner).push((lease, since));
            }
        }
    }

    /// Watches over a cluster's leases and messages, for as long as it is polled.
    pub(super) async fn watch_leases(&self) {
        let lease = self.config.lease;
        let pause = (lease / LOOKS_IN_A_LEASE).min(LONGEST_PAUSE);
        // This node may be starting after an outage of them all.
        let (mut calm_since, mut next_resend) = (Instant::now(), Instant::now());
        let mut first_seen = HashMap::<i64, Instant>::new();
        loop {
            let started = Instant::now();
            let look = async {
                if started >= next_resend {
                    self.resend_lost().await?;
                    next_resend = started + lease.min(LONGEST_PAUSE);
                }
                self.lapses().await
            };
            match look.await {
                Ok(lapses) if started.elapsed() < lease / 2 => {
                    first_seen.retain(|number, _| lapses.iter().any(|lapse| lapse.lease.number == *number));
                    let is_calm = calm_since.elapsed() >= lease;
                    for lapse in lapses.iter().filter(|_| is_calm) {
                        let seen = first_seen.entry(lapse.lease.number).or_insert(started);
                        let grace =
                            if self.has_another_attempt(lapse) { pause / 2 } else { LAST_CHANCE * lease };
                        if started >= *seen + grace && self.take_back(lapse).await.is_err() {
                            calm_since = Instant::now();
                        }
                    }
                }
                _ => {
                    calm_since = Instant::now();
                    first_seen.clear();
                }
            }
            sleep(pause).await;
        }
    }
}
