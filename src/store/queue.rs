//! A cluster's queue: one pgmq queue, or lane, for each owner and size of job.
//!
//! The jobs' rows say whose turn it is, and pgmq delivers that lane's next job. The message's
//! visibility time-out is the lease. A row is locked before its message, or else without waiting.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::Result;
use super::database::{Database, Session};

/// The name of a queue. It is safe to write into SQL.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Lane(String);

impl Lane {
    pub fn of(owner: &str, is_small: bool) -> Self {
        let digest = blake3::hash(owner.as_bytes()).to_hex();
        Self(format!("matrec_{}_{}", &digest[..24], if is_small { "small" } else { "large" }))
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    /// A condition on a row of `matrec_jobs`, that its message exists and meets `condition`.
    pub fn has_message(&self, condition: &str) -> String {
        format!("EXISTS (SELECT 1 FROM pgmq.q_{} WHERE msg_id = matrec_jobs.message AND {condition})", self.0)
    }

    /// Returns the new message's id.
    pub async fn send(&self, database: &mut Session, job: &str, delay: Duration) -> Result<i64> {
        let send = sqlx::query_scalar(
            "SELECT pgmq.send($1::text, jsonb_build_object('job', $2::text), $3::integer)",
        );
        Ok(send.bind(&self.0).bind(job).bind(seconds(delay)).fetch_one(database).await?)
    }

    /// The oldest visible message's id and job. It is hidden for `lease`.
    pub async fn read(&self, database: &mut Session, lease: Duration) -> Result<Option<(i64, String)>> {
        let read = sqlx::query_as(
            "SELECT msg_id, COALESCE(message->>'job', '') FROM pgmq.read($1::text, $2::integer, 1)",
        );
        Ok(read.bind(&self.0).bind(seconds(lease)).fetch_optional(database).await?)
    }

    pub async fn show(&self, database: &mut Session, message: i64) -> Result<()> {
        let show = sqlx::query("SELECT msg_id FROM pgmq.set_vt($1::text, $2::bigint, 0)");
        Ok(show.bind(&self.0).bind(message).execute(database).await.map(drop)?)
    }

    pub async fn remove(&self, database: &mut Session, message: i64) -> Result<()> {
        let remove = sqlx::query("SELECT 1 FROM pgmq.delete($1::text, $2::bigint)");
        Ok(remove.bind(&self.0).bind(message).execute(database).await.map(drop)?)
    }

    /// Makes the queue if it is not there.
    pub async fn create(&self, database: &Database) -> Result<()> {
        // Making one that exists would wait for all its users.
        let create = sqlx::query(
            "SELECT 1 FROM (SELECT pgmq.create($1::text) WHERE to_regclass('pgmq.q_' || $1::text) IS NULL) made",
        );
        Ok(create.bind(&self.0).execute(database).await.map(drop)?)
    }
}

pub fn seconds(duration: Duration) -> i64 {
    duration.as_secs_f64().ceil() as i64
}

/// The lanes that this process has seen to exist.
#[derive(Default)]
pub struct KnownLanes(Mutex<HashSet<Lane>>);

impl KnownLanes {
    fn lanes(&self) -> MutexGuard<'_, HashSet<Lane>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn ensure(&self, lane: &Lane, database: &Database) -> Result<()> {
        if !self.lanes().contains(lane) {
            lane.create(database).await?;
            self.lanes().insert(lane.clone());
        }
        Ok(())
    }

    pub fn forget(&self, lane: &Lane) {
        self.lanes().remove(lane);
    }
}
