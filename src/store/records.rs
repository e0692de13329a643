//! What clients do to jobs: submit, read, list, cancel and delete. Each sees only its owner's.

use std::time::Duration;

use serde_json::value::RawValue;
use sqlx::Row;
use sqlx::any::AnyRow;

use super::backend::Backend;
use super::database::Session;
use super::queue::Lane;
use super::{Change, Payload, Result, Store, StoreError, now, payloads, to_json};
use crate::job::{Delivery, DeliveryState, Descriptions, Job, State, timestamp};
use crate::problems::Problem;
use crate::problems::settings::RawSettings;

pub(super) const COLUMNS: &str = "seq, id, problem, state, created_at, started_at, finished_at, attempts, settings, inputs, progress, error, summary, webhook_state, webhook_attempts, webhook_error";

pub struct NewJob {
    pub id: String,
    pub owner: String,
    pub problem: Problem,
    pub settings: RawSettings,
    pub inputs: Descriptions,
    /// By kind.
    pub payloads: Vec<(&'static str, Payload)>,
    /// Whether it may use the worker kept for small jobs.
    pub small: bool,
    pub memory: u64,
    /// The client's key, and the request's fingerprint.
    pub idempotency: Option<(String, String)>,
}

#[derive(Debug)]
pub enum Admission {
    Queued(Box<Job>),
    QueueFull,
    /// Another request with the same idempotency key came first.
    KeyTaken,
}

pub struct Filter {
    pub state: Option<State>,
    pub problem: Option<Problem>,
    pub before: Option<i64>,
    pub limit: usize,
}

pub(super) fn problem_of(row: &AnyRow) -> Result<Problem> {
    Problem::named(&row.try_get::<String, _>("problem")?)
        .ok_or_else(|| StoreError::Damaged("a job has an unknown problem".to_owned()))
}

pub(super) fn state_of(row: &AnyRow) -> Result<State> {
    State::named(&row.try_get::<String, _>("state")?)
        .ok_or_else(|| StoreError::Damaged("a job has an unknown state".to_owned()))
}

pub(super) fn parsed<T: serde::de::DeserializeOwned>(row: &AnyRow, column: &str) -> Result<T> {
    Ok(serde_json::from_str(row.try_get::<Option<String>, _>(column)?.as_deref().unwrap_or("null"))?)
}

pub(super) fn job_of(row: &AnyRow) -> Result<Job> {
    let time = |column| row.try_get::<Option<i64>, _>(column).map(|time| time.map(timestamp));
    let settings: RawSettings = parsed(row, "settings")?;
    Ok(Job {
        id: row.try_get("id")?,
        problem: problem_of(row)?,
        name: settings.get("name"),
        settings: settings.0,
        state: state_of(row)?,
        created_at: timestamp(row.try_get("created_at")?),
        started_at: time("started_at")?,
        finished_at: time("finished_at")?,
        attempts: row.try_get::<i64, _>("attempts")? as u32,
        inputs: parsed(row, "inputs")?,
        progress: parsed(row, "progress")?,
        error: parsed(row, "error")?,
        result: parsed(row, "summary")?,
        webhook: delivery_of(row)?,
    })
}

fn delivery_of(row: &AnyRow) -> Result<Option<Delivery>> {
    let Some(state) = row.try_get::<Option<String>, _>("webhook_state")? else { return Ok(None) };
    Ok(Some(Delivery {
        state: serde_json::from_value::<DeliveryState>(state.into())?,
        attempts: row.try_get::<i64, _>("webhook_attempts")? as u32,
        error: row.try_get("webhook_error")?,
    }))
}

impl Store {
    /// Fails if the disk is too full for new jobs.
    pub fn ensure_room(&self) -> Result<()> {
        self.backend.ensure_room()
    }

    /// Stores and queues a job in one commit, unless its owner has `max_queued` waiting.
    pub async fn submit(&self, job: &NewJob, max_queued: usize) -> Result<Admission> {
        let (mut transaction, message) = match &self.backend {
            Backend::Sqlite(_) => (self.writer.begin().await?, 0),
            Backend::Postgres(node) => {
                let lane = Lane::of(&job.owner, job.small);
                node.lanes.ensure(&lane, &self.writer).await?;
                let mut transaction = self.writer.begin().await?;
                let sent = lane.send(&mut transaction, &job.id, Duration::ZERO).await;
                (transaction, sent.inspect_err(|_| node.lanes.forget(&lane))?)
            }
        };
        let (key, fingerprint) = job.idempotency.clone().unzip();
        let insert = format!(
            "INSERT INTO matrec_jobs (id, owner, problem, state, created_at, message, small, memory, idempotency_key, fingerprint, settings, inputs, webhook_state)
             SELECT $1, $2, $3, 'queued', $4, $5, $6, $7, $8, $9, $10, $11, $13
             WHERE (SELECT COUNT(*) FROM matrec_jobs WHERE state = 'queued' AND owner = $2) < $12 RETURNING {COLUMNS}"
        );
        let insert = sqlx::query(&insert)
            .bind(&job.id)
            .bind(&job.owner)
            .bind(job.problem.name())
            .bind(now())
            .bind(message);
        let insert = insert.bind(i64::from(job.small)).bind(job.memory as i64).bind(key).bind(fingerprint);
        let insert = insert.bind(to_json(&job.settings)).bind(to_json(&job.inputs)).bind(max_queued as i64);
        let insert = insert.bind(job.settings.has("webhook").then_some("pending"));
        let created = match insert.fetch_all(&mut transaction).await {
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => {
                return Ok(Admission::KeyTaken);
            }
            rows => rows?.first().map(job_of).transpose()?,
        };
        let Some(created) = created else { return Ok(Admission::QueueFull) };
        let kept: Vec<_> = job.payloads.iter().map(|(kind, payload)| (*kind, payload)).collect();
        payloads::insert(&mut transaction, &job.id, &kept).await?;
        self.commit(transaction, &job.id, Change::Submitted).await?;
        Ok(Admission::Queued(Box::new(created)))
    }

    /// The id and fingerprint of the job submitted with this idempotency key.
    pub async fn find_by_key(&self, owner: &str, key: &str) -> Result<Option<(String, String)>> {
        let query = sqlx::query_as(
            "SELECT id, fingerprint FROM matrec_jobs WHERE owner = $1 AND idempotency_key = $2",
        );
        Ok(query.bind(owner).bind(key).fetch_optional(&self.reader).await?)
    }

    /// Waiting jobs: one owner's, or everyone's.
    pub async fn queued(&self, owner: Option<&str>) -> Result<usize> {
        let query = match owner {
            Some(owner) => {
                sqlx::query_scalar("SELECT COUNT(*) FROM matrec_jobs WHERE state = 'queued' AND owner = $1")
                    .bind(owner)
            }
            None => sqlx::query_scalar("SELECT COUNT(*) FROM matrec_jobs WHERE state = 'queued'"),
        };
        Ok(query.fetch_one(&self.reader).await.map(|count: i64| count as usize)?)
    }

    /// A job, with or without its result's inline data.
    pub async fn job(&self, owner: &str, id: &str, with_data: bool) -> Result<Option<Job>> {
        let result = if with_data {
            "(SELECT content FROM matrec_payloads WHERE job = $1 AND kind = 'result')"
        } else {
            "NULL"
        };
        let query =
            format!("SELECT {COLUMNS}, {result} AS result FROM matrec_jobs WHERE id = $1 AND owner = $2");
        let Some(row) = sqlx::query(&query).bind(id).bind(owner).fetch_optional(&self.reader).await? else {
            return Ok(None);
        };
        let mut job = job_of(&row)?;
        if let Some(result) =
            with_data.then(|| row.try_get::<Option<Vec<u8>>, _>("result")).transpose()?.flatten()
        {
            job.result = Some(serde_json::from_slice::<Box<RawValue>>(&result)?);
        }
        Ok(Some(job))
    }

    /// A page of jobs, newest first, and where the next page starts.
    pub async fn list(&self, owner: &str, filter: &Filter) -> Result<(Vec<Job>, Option<i64>)> {
        // Only the enums' own names are written into the SQL.
        let state = filter.state.map(|state| format!("AND state = '{}'", state.name())).unwrap_or_default();
        let problem =
            filter.problem.map(|problem| format!("AND problem = '{}'", problem.name())).unwrap_or_default();
        let query = format!(
            "SELECT {COLUMNS} FROM matrec_jobs WHERE owner = $1 AND seq < $2 {state} {problem} ORDER BY seq DESC LIMIT $3"
        );
        let query = sqlx::query(&query)
            .bind(owner)
            .bind(filter.before.unwrap_or(i64::MAX))
            .bind(filter.limit as i64 + 1);
        let rows = query.fetch_all(&self.reader).await?;
        let next = (rows.len() > filter.limit).then(|| rows[filter.limit - 1].try_get("seq")).transpose()?;
        Ok((rows.iter().take(filter.limit).map(job_of).collect::<Result<_>>()?, next))
    }

    async fn remove_message(&self, transaction: &mut Session, owner: &str, row: &AnyRow) -> Result<()> {
        match (self.lane(owner, row.try_get::<i64, _>("small")? != 0), row.try_get("message")?) {
            // A job from format 1 has no message until one is sent again.
            (None, _) | (_, 0) => Ok(()),
            (Some(lane), message) => lane.remove(transaction, message).await,
        }
    }

    /// Ends a waiting job, or asks a running one's worker to stop.
    pub async fn cancel(&self, owner: &str, id: &str) -> Result<()> {
        self.with_reserve(|| async {
            let mut transaction = self.writer.begin().await?;
            let update = sqlx::query(
                "UPDATE matrec_jobs SET cancel_requested = 1,
                     state = CASE state WHEN 'queued' THEN 'cancelled' ELSE state END,
                     finished_at = CASE state WHEN 'queued' THEN $3 ELSE finished_at END
                 WHERE id = $1 AND owner = $2 AND state IN ('queued', 'running') RETURNING problem, state, small, message",
            );
            let update = update.bind(id).bind(owner).bind(now());
            let Some(row) = update.fetch_all(&mut transaction).await?.pop() else { return Ok(()) };
            if state_of(&row)? == State::Cancelled {
                self.remove_message(&mut transaction, owner, &row).await?;
                crate::telemetry::METRICS.count_outcome(problem_of(&row)?.name(), "cancelled");
                self.signals.work.notify_one();
            }
            self.commit(transaction, id, Change::Other).await
        })
        .await
    }

    /// Removes a job and its data. Its worker, if any, finds its lease gone. False if there is none.
    pub async fn delete(&self, owner: &str, id: &str) -> Result<bool> {
        let files = self.with_reserve(|| async {
            let mut transaction = self.writer.begin().await?;
            let remove = sqlx::query(
                "DELETE FROM matrec_jobs WHERE id = $1 AND owner = $2 RETURNING state, small, message",
            );
            let Some(row) = remove.bind(id).bind(owner).fetch_all(&mut transaction).await?.pop() else {
                return Ok(None);
            };
            if !state_of(&row).is_ok_and(State::is_finished) {
                self.remove_message(&mut transaction, owner, &row).await?;
            }
            for remove in
                ["DELETE FROM matrec_events WHERE job = $1", "DELETE FROM matrec_lapses WHERE job = $1"]
            {
                sqlx::query(remove).bind(id).execute(&mut transaction).await?;
            }
            let remove = sqlx::query_scalar("DELETE FROM matrec_payloads WHERE job = $1 RETURNING file");
            let files: Vec<Option<String>> = remove.bind(id).fetch_all(&mut transaction).await?;
            self.commit(transaction, id, Change::Other).await?;
            Ok(Some(files))
        });
        let Some(files) = files.await? else { return Ok(false) };
        for file in files.iter().flatten() {
            self.blobs.remove(file).await;
        }
        if self.ensure_room().is_err() {
            self.backend.compact(&self.writer).await;
        }
        // A large job that was first in line may have been keeping others waiting.
        self.signals.work.notify_one();
        Ok(true)
    }
}
