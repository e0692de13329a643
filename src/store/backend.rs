//! What differs between the databases: the queue's messages, their leases, and notifications.
//!
//! With SQLite the job's row is its message, and a lease lasts as long as the process. With
//! PostgreSQL each job has a pgmq message, whose visibility timeout is the lease. The row is always
//! locked before the message.

use std::time::Duration;

use sqlx::AnyConnection;

use super::postgres::{CHANNEL, Node};
use super::sqlite::Folder;
use super::writer::{Transaction, Writer};
use super::{Change, Result, Store, StoreError};

pub enum Backend {
    Sqlite(Folder),
    Postgres(Node),
}

fn seconds(duration: Duration) -> i64 {
    duration.as_secs_f64().ceil() as i64
}

impl Backend {
    /// Returns the new message's id.
    pub async fn send(&self, database: &mut AnyConnection, job: &str) -> Result<i64> {
        let Self::Postgres(_) = self else { return Ok(0) };
        Ok(sqlx::query_scalar("SELECT pgmq.send('matrec', jsonb_build_object('job', $1::text))")
            .bind(job)
            .fetch_one(database)
            .await?)
    }

    /// Reads a job's message, hiding it for `lease`. False if it is hidden already.
    pub async fn take(&self, database: &mut AnyConnection, job: &str, lease: Duration) -> Result<bool> {
        let Self::Postgres(_) = self else { return Ok(true) };
        let read = sqlx::query(
            "SELECT msg_id FROM pgmq.read('matrec', $1::integer, 1, jsonb_build_object('job', $2::text))",
        );
        Ok(read.bind(seconds(lease)).bind(job).fetch_optional(database).await?.is_some())
    }

    /// Hides a message for `duration` from now.
    pub async fn hide(&self, database: &mut AnyConnection, message: i64, duration: Duration) -> Result<()> {
        if let Self::Postgres(_) = self {
            sqlx::query("SELECT msg_id FROM pgmq.set_vt('matrec', $1::bigint, $2::integer)")
                .bind(message)
                .bind(seconds(duration))
                .execute(database)
                .await?;
        }
        Ok(())
    }

    pub async fn remove(&self, database: &mut AnyConnection, message: i64) -> Result<()> {
        if let Self::Postgres(_) = self {
            sqlx::query("SELECT 1 FROM pgmq.delete('matrec', $1::bigint)")
                .bind(message)
                .execute(database)
                .await?;
        }
        Ok(())
    }

    /// The condition under which a running job's worker is taken for dead.
    pub fn expired(&self, at_start: bool) -> &'static str {
        match self {
            Self::Postgres(_) => {
                "EXISTS (SELECT 1 FROM pgmq.q_matrec WHERE msg_id = matrec_jobs.message AND vt < clock_timestamp())"
            }
            Self::Sqlite(_) if at_start => "1 = 1",
            Self::Sqlite(_) => "1 = 0",
        }
    }

    /// Fails if the disk is too full to take new jobs.
    pub fn ensure_room(&self) -> Result<()> {
        if let Self::Sqlite(folder) = self {
            folder.keep_reserve()?;
        }
        Ok(())
    }

    pub async fn make_room(&self, writer: &Writer) {
        if let Self::Sqlite(folder) = self {
            folder.release_reserve();
            self.compact(writer).await;
        }
    }

    /// Returns the space of deleted rows to the file system, if it can.
    pub async fn compact(&self, writer: &Writer) {
        if let Self::Sqlite(_) = self
            && let Err(error) =
                writer.execute("PRAGMA incremental_vacuum(5000); PRAGMA wal_checkpoint(PASSIVE)").await
        {
            tracing::warn!(%error, "cannot compact the database");
        }
    }
}

impl Store {
    /// Commits, and tells everyone who follows the job, on this node and on others.
    pub(super) async fn commit(&self, mut transaction: Transaction, job: &str, change: Change) -> Result<()> {
        if let Backend::Postgres(node) = &self.backend {
            let message =
                format!("{} {job} {}", node.name, if change.is_work() { "queued" } else { "changed" });
            sqlx::query("SELECT 1 FROM pg_notify($1, $2)")
                .bind(CHANNEL)
                .bind(message)
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await?;
        // Losing a claim or some progress to a power cut loses no promise.
        let is_promise = !matches!(change, Change::Progress(_));
        self.signals.announce(job, change);
        match &self.backend {
            Backend::Sqlite(folder) if is_promise => {
                folder.sync().await.map_err(|error| StoreError::Unavailable(error.to_string()))
            }
            _ => Ok(()),
        }
    }
}
