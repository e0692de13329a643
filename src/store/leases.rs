//! What workers do to jobs. Every write after the claim is conditional on still holding the lease.

use std::sync::Arc;
use std::time::Duration;

use serde_json::value::RawValue;
use sqlx::Row;

use super::events::{self, Event};
use super::records::{COLUMNS, job_of, parsed, problem_of};
use super::{Change, Payload, Result, Store, now, payloads, to_json};
use crate::error::{Code, Error};
use crate::iteration::Progress;
use crate::job::{Job, State};
use crate::problems::settings::RawSettings;
use crate::problems::{Inputs, Problem};

const HELD: &str = "id = $1 AND lease = $2 AND state = 'running'";

#[derive(Debug, Clone)]
pub struct Lease {
    pub job: String,
    number: i64,
    message: i64,
}

pub struct Claim {
    pub lease: Lease,
    pub problem: Problem,
    pub settings: RawSettings,
    /// Small inputs come with the claim. [`Store::inputs`] gets the others, or says why it cannot.
    pub inputs: Option<Inputs>,
    pub memory: u64,
    pub waited: Duration,
}

/// What a worker has room for.
#[derive(Clone, Copy)]
pub struct Room {
    pub small_only: bool,
    pub free_memory: u64,
    pub total_memory: u64,
}

#[derive(Debug, PartialEq)]
pub enum Renewal {
    Held,
    CancelRequested,
    Lost,
}

pub enum Ending {
    Solved {
        cancelled: bool,
        summary: Box<RawValue>,
        result: Box<RawValue>,
        arrays: Payload,
    },
    Failed(Error),
    /// Cancelled with no estimate to keep.
    Cancelled,
}

impl Ending {
    pub fn state(&self) -> State {
        match self {
            Self::Solved { cancelled: false, .. } => State::Succeeded,
            Self::Failed(_) => State::Failed,
            _ => State::Cancelled,
        }
    }
}

impl Store {
    /// Takes the oldest job of the owner that has the fewest running and has waited longest.
    ///
    /// If that job's memory is busy, only small jobs pass it, so that it is not starved.
    pub async fn claim(&self, room: Room) -> Result<Option<Claim>> {
        let (mut small_only, mut memory) =
            (room.small_only, if room.small_only { room.free_memory } else { room.total_memory });
        for _ in 0..8 {
            let next = sqlx::query_as(
                "SELECT job.id, job.memory FROM matrec_jobs job JOIN (
                     SELECT MIN(seq) AS seq FROM matrec_jobs WHERE state = 'queued' AND small >= $1 AND memory <= $2 GROUP BY owner
                 ) heads ON job.seq = heads.seq
                 ORDER BY (SELECT COUNT(*) FROM matrec_jobs WHERE state = 'running' AND owner = job.owner),
                     COALESCE((SELECT MAX(started_at) FROM matrec_jobs WHERE owner = job.owner AND started_at IS NOT NULL), 0), job.seq
                 LIMIT 1",
            );
            let next = next.bind(i64::from(small_only)).bind(memory.min(i64::MAX as u64) as i64);
            let next: Option<(String, i64)> = next.fetch_optional(&self.reader).await?;
            match next {
                None => break,
                Some((_, needed)) if needed as u64 > room.free_memory => {
                    (small_only, memory) = (true, room.free_memory)
                }
                Some((id, _)) => {
                    if let Some(claim) = self.with_reserve(|| self.take(&id)).await? {
                        return Ok(Some(claim));
                    }
                }
            }
        }
        Ok(None)
    }

    /// `None` if another worker was quicker.
    async fn take(&self, id: &str) -> Result<Option<Claim>> {
        let (mut transaction, started) = (self.writer.begin().await?, now());
        let update = sqlx::query(
            "UPDATE matrec_jobs SET state = 'running', started_at = $2, attempts = attempts + 1, lease = lease + 1, last_event = last_event + 1
             WHERE id = $1 AND state = 'queued' RETURNING lease, message, last_event, problem, settings, memory, created_at,
                 (SELECT content FROM matrec_payloads WHERE job = $1 AND kind = 'input' AND file IS NULL) AS input",
        );
        let Some(row) = update.bind(id).bind(started).fetch_all(&mut *transaction).await?.pop() else {
            return Ok(None);
        };
        if !self.backend.take(&mut transaction, id, self.config.lease).await? {
            return Ok(None);
        }
        let mut claim = Claim {
            lease: Lease {
                job: id.to_owned(),
                number: row.try_get("lease")?,
                message: row.try_get("message")?,
            },
            problem: problem_of(&row)?,
            settings: parsed(&row, "settings")?,
            inputs: None,
            memory: row.try_get::<i64, _>("memory")? as u64,
            waited: Duration::from_micros((started - row.try_get::<i64, _>("created_at")?).max(0) as u64),
        };
        let events = vec![Event::state(row.try_get("last_event")?, State::Running)];
        events::append(&mut transaction, id, &events).await?;
        self.commit(transaction, id, Change::Progress(Arc::new(events))).await?;
        // After the commit, so that no other writer waits for it.
        let input = row.try_get::<Option<Vec<u8>>, _>("input").ok().flatten();
        claim.inputs = input.and_then(|content| payloads::unpacked(content).ok()).map(Inputs);
        Ok(Some(claim))
    }

    /// Extends the lease and records `steps`.
    pub async fn renew(&self, lease: &Lease, steps: &[(Progress, bool)]) -> Result<Renewal> {
        let mut transaction = self.writer.begin().await?;
        let update = format!(
            "UPDATE matrec_jobs SET last_event = last_event + $3, progress = COALESCE($4, progress) WHERE {HELD} RETURNING last_event, cancel_requested"
        );
        let update = sqlx::query_as(&update)
            .bind(&lease.job)
            .bind(lease.number)
            .bind(steps.len() as i64)
            .bind(steps.last().map(|step| to_json(&step.0)));
        let row: Option<(i64, i64)> = update.fetch_all(&mut *transaction).await?.pop();
        let Some((last_event, cancel_requested)) = row else { return Ok(Renewal::Lost) };
        self.backend.hide(&mut transaction, lease.message, self.config.lease).await?;
        if steps.is_empty() {
            transaction.commit().await?;
        } else {
            let events = Event::progress(steps, last_event);
            events::append(&mut transaction, &lease.job, &events).await?;
            self.commit(transaction, &lease.job, Change::Progress(Arc::new(events))).await?;
        }
        Ok(if cancel_requested == 0 { Renewal::Held } else { Renewal::CancelRequested })
    }

    /// Commits the last steps, the outcome and the message's removal together. False if the lease was lost.
    pub async fn finish(&self, lease: &Lease, steps: &[(Progress, bool)], ending: &Ending) -> Result<bool> {
        self.with_reserve(|| self.finish_if(lease, steps, ending, "1 = 1")).await
    }

    async fn finish_if(
        &self,
        lease: &Lease,
        steps: &[(Progress, bool)],
        ending: &Ending,
        condition: &str,
    ) -> Result<bool> {
        let (error, summary) = match ending {
            Ending::Solved { summary, .. } => (None, Some(summary.get())),
            Ending::Failed(error) => (Some(to_json(error)), None),
            Ending::Cancelled => (None, None),
        };
        let mut transaction = self.writer.begin().await?;
        let update = format!(
            "UPDATE matrec_jobs SET last_event = last_event + $3, progress = COALESCE($4, progress), state = $5, finished_at = $6, error = $7, summary = $8
             WHERE {HELD} AND {condition} RETURNING last_event, {COLUMNS}"
        );
        let update = sqlx::query(&update)
            .bind(&lease.job)
            .bind(lease.number)
            .bind(steps.len() as i64)
            .bind(steps.last().map(|step| to_json(&step.0)));
        let update = update.bind(ending.state().name()).bind(now()).bind(error).bind(summary);
        let Some(row) = update.fetch_all(&mut *transaction).await?.pop() else { return Ok(false) };
        let (mut job, last_event) = (job_of(&row), row.try_get("last_event")?);
        events::append(&mut transaction, &lease.job, &Event::progress(steps, last_event)).await?;
        if let Ending::Solved { result, arrays, .. } = ending {
            let stored = Payload::Inline(result.get().into());
            payloads::insert(&mut transaction, &lease.job, &[("result", &stored), ("arrays", arrays)])
                .await?;
            job = job.map(|job| Job { result: Some(result.clone()), ..job });
        }
        self.backend.remove(&mut transaction, lease.message).await?;
        // A damaged record must still end.
        let change = job.map_or(Change::Other, |job| Change::Finished(Arc::new(job)));
        self.commit(transaction, &lease.job, change).await?;
        Ok(true)
    }

    /// Returns a job to the queue without counting the attempt.
    pub async fn hand_back(&self, lease: &Lease) -> Result<()> {
        self.with_reserve(|| self.release(lease, 1, "1 = 1")).await
    }

    /// Queues a running job again, or ends it if it was being cancelled.
    async fn release(&self, lease: &Lease, refund: i64, condition: &str) -> Result<()> {
        let mut transaction = self.writer.begin().await?;
        let update = format!(
            "UPDATE matrec_jobs SET state = 'queued', started_at = NULL, progress = NULL, attempts = attempts - $3, last_event = last_event + 1
             WHERE {HELD} AND cancel_requested = 0 AND {condition} RETURNING last_event"
        );
        let update = sqlx::query_scalar(&update).bind(&lease.job).bind(lease.number).bind(refund);
        let Some(last_event) = update.fetch_all(&mut *transaction).await?.pop() else {
            drop(transaction);
            return self
                .finish_if(lease, &[], &Ending::Cancelled, &format!("cancel_requested = 1 AND {condition}"))
                .await
                .map(drop);
        };
        events::append(&mut transaction, &lease.job, &[Event::state(last_event, State::Queued)]).await?;
        self.backend.hide(&mut transaction, lease.message, Duration::ZERO).await?;
        self.commit(transaction, &lease.job, Change::Queued).await
    }

    /// Deals with running jobs whose worker has died: each runs again, or fails if it has used its attempts.
    pub async fn recover(&self, at_start: bool) -> Result<()> {
        let expired = self.backend.expired(at_start);
        let query = format!(
            "SELECT id, problem, lease, message, attempts, cancel_requested FROM matrec_jobs WHERE state = 'running' AND {expired}"
        );
        let abandoned: Vec<(String, String, i64, i64, i64, i64)> =
            sqlx::query_as(&query).fetch_all(&self.reader).await?;
        for (job, problem, number, message, attempts, cancel_requested) in abandoned {
            tracing::warn!(job_id = job, attempts, "a job's worker died");
            let lease = Lease { job, number, message };
            if attempts < self.config.max_attempts.into() || cancel_requested != 0 {
                self.with_reserve(|| self.release(&lease, 0, expired)).await?;
                continue;
            }
            let detail = format!(
                "The job was running in {attempts} crashes of its worker, which is the limit (--max-attempts). It may need more memory than the worker has."
            );
            let ending = Ending::Failed(Error::new(Code::TooManyCrashes, detail));
            if self.with_reserve(|| self.finish_if(&lease, &[], &ending, expired)).await? {
                crate::telemetry::METRICS.count_outcome(&problem, "failed");
            }
        }
        Ok(())
    }
}
