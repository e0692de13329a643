//! What workers do to jobs. Every write after the claim is conditional on still holding the lease.

use std::sync::Arc;

use serde_json::value::RawValue;
use sqlx::Row;

use super::backend::Backend;
use super::events::{self, Event};
use super::queue::{self, Lane};
use super::records::{COLUMNS, job_of};
use super::{Change, Payload, Result, Store, now, payloads, to_json};
use crate::error::Error;
use crate::iteration::Progress;
use crate::job::{Job, State};

const HELD: &str = "id = $1 AND lease = $2 AND state = 'running'";

#[derive(Debug, Clone)]
pub struct Lease {
    pub job: String,
    pub(super) number: i64,
    pub(super) lane: Option<Lane>,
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
    /// Extends the lease. It takes no lock on the job's row, so nothing that holds one can starve it.
    pub async fn renew(&self, lease: &Lease) -> Result<Renewal> {
        let cancel_requested: Option<i64> = match (&self.backend, &lease.lane) {
            (Backend::Postgres(node), Some(lane)) => {
                let renew = format!(
                    "SELECT cancel_requested, (SELECT msg_id FROM pgmq.set_vt($3::text, job.message, $4::integer)) FROM matrec_jobs job WHERE {HELD}"
                );
                let renew = sqlx::query_scalar(&renew).bind(&lease.job).bind(lease.number);
                renew
                    .bind(lane.name())
                    .bind(queue::seconds(self.config.lease))
                    .fetch_optional(&node.heartbeats)
                    .await?
            }
            _ => {
                let look = format!("SELECT cancel_requested FROM matrec_jobs WHERE {HELD}");
                sqlx::query_scalar(&look)
                    .bind(&lease.job)
                    .bind(lease.number)
                    .fetch_optional(&self.reader)
                    .await?
            }
        };
        Ok(cancel_requested
            .map_or(Renewal::Lost, |flag| if flag == 0 { Renewal::Held } else { Renewal::CancelRequested }))
    }

    /// Records `steps`, if the lease is held.
    pub async fn report(&self, lease: &Lease, steps: &[(Progress, bool)]) -> Result<()> {
        let mut transaction = self.writer.begin().await?;
        let update = format!(
            "UPDATE matrec_jobs SET last_event = last_event + $3, progress = $4 WHERE {HELD} RETURNING last_event"
        );
        let update = sqlx::query_scalar(&update).bind(&lease.job).bind(lease.number).bind(steps.len() as i64);
        let update = update.bind(steps.last().map(|step| to_json(&step.0)));
        let Some(last_event) = update.fetch_optional(&mut transaction).await? else { return Ok(()) };
        let events = Event::progress(steps, last_event);
        events::append(&mut transaction, &lease.job, &events).await?;
        self.commit(transaction, &lease.job, Change::Progress(Arc::new(events))).await
    }

    /// Commits the last steps, the outcome and the message's removal together. False if the lease was lost.
    pub async fn finish(&self, lease: &Lease, steps: &[(Progress, bool)], ending: &Ending) -> Result<bool> {
        Ok(self.with_reserve(|| self.finish_if(lease, steps, ending, "1 = 1")).await?
            || self.has_ended_under(lease, ending.state()).await?)
    }

    pub(super) async fn finish_if(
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
             WHERE {HELD} AND {condition} RETURNING last_event, message, {COLUMNS}"
        );
        let update = sqlx::query(&update)
            .bind(&lease.job)
            .bind(lease.number)
            .bind(steps.len() as i64)
            .bind(steps.last().map(|step| to_json(&step.0)));
        let update = update.bind(ending.state().name()).bind(now()).bind(error).bind(summary);
        let Some(row) = update.fetch_all(&mut transaction).await?.pop() else { return Ok(false) };
        let (mut job, last_event) = (job_of(&row), row.try_get("last_event")?);
        events::append(&mut transaction, &lease.job, &Event::progress(steps, last_event)).await?;
        if let Ending::Solved { result, arrays, .. } = ending {
            let stored = Payload::Inline(result.get().into());
            payloads::insert(&mut transaction, &lease.job, &[("result", &stored), ("arrays", arrays)])
                .await?;
            job = job.map(|job| Job { result: Some(result.clone()), ..job });
        }
        if let Some(lane) = &lease.lane {
            lane.remove(&mut transaction, row.try_get("message")?).await?;
        }
        // A damaged record must still end.
        let change = job.map_or(Change::Other, |job| Change::Finished(Arc::new(job)));
        self.commit(transaction, &lease.job, change).await?;
        Ok(true)
    }

    /// Returns a job to the queue without counting the attempt.
    pub async fn hand_back(&self, lease: &Lease) -> Result<()> {
        self.with_reserve(|| self.release(lease, false, "1 = 1")).await
    }

    /// Queues a running job again, or ends it if it was being cancelled. Only a lapse counts as an attempt.
    pub(super) async fn release(&self, lease: &Lease, has_lapsed: bool, condition: &str) -> Result<()> {
        let mut transaction = self.writer.begin().await?;
        let update = format!(
            "UPDATE matrec_jobs SET state = 'queued', started_at = NULL, progress = NULL, attempts = attempts - $3, last_event = last_event + 1
             WHERE {HELD} AND cancel_requested = 0 AND {condition} RETURNING last_event, message"
        );
        let update = sqlx::query_as(&update).bind(&lease.job).bind(lease.number).bind(i64::from(!has_lapsed));
        let Some((last_event, message)) = update.fetch_optional(&mut transaction).await? else {
            drop(transaction);
            return self
                .finish_if(lease, &[], &Ending::Cancelled, &format!("cancel_requested = 1 AND {condition}"))
                .await
                .map(drop);
        };
        events::append(&mut transaction, &lease.job, &[Event::state(last_event, State::Queued)]).await?;
        if let Some(lane) = &lease.lane {
            lane.show(&mut transaction, message).await?;
        }
        if has_lapsed && self.is_shared() {
            let note = sqlx::query("INSERT INTO matrec_lapses VALUES ($1, $2)");
            note.bind(&lease.job).bind(lease.number).execute(&mut transaction).await?;
        }
        self.commit(transaction, &lease.job, Change::Queued).await
    }

    /// Takes back the attempt of a lease that lapsed although its worker was well.
    pub async fn refund(&self, lease: &Lease) -> Result<()> {
        let mut transaction = self.writer.begin().await?;
        let refund = sqlx::query(
            "UPDATE matrec_jobs SET attempts = attempts - 1
             WHERE id = $1 AND EXISTS (SELECT 1 FROM matrec_lapses WHERE job = $1 AND lease = $2)",
        );
        refund.bind(&lease.job).bind(lease.number).execute(&mut transaction).await?;
        let forget = sqlx::query("DELETE FROM matrec_lapses WHERE job = $1 AND lease = $2");
        match forget.bind(&lease.job).bind(lease.number).execute(&mut transaction).await?.rows_affected() {
            0 => Ok(()),
            _ => self.commit(transaction, &lease.job, Change::Other).await,
        }
    }

    /// Whether the job has ended under this lease, as after a commit whose answer was lost.
    async fn has_ended_under(&self, lease: &Lease, state: State) -> Result<bool> {
        let look = sqlx::query(
            "SELECT id FROM matrec_jobs WHERE id = $1 AND lease = $2 AND state = $3 AND started_at IS NOT NULL",
        );
        Ok(look
            .bind(&lease.job)
            .bind(lease.number)
            .bind(state.name())
            .fetch_optional(&self.reader)
            .await?
            .is_some())
    }
}
