//! The state of each job's webhook. It is pending from the start, so the commit that ends the job
//! also makes it due.

use std::time::Duration;

use super::records::{COLUMNS, job_of};
use super::{Result, Store, now};
use crate::job::Job;

const DUE: &str = "webhook_state = 'pending' AND finished_at IS NOT NULL AND webhook_due <= $1";

#[derive(Debug)]
pub enum Outcome {
    Delivered,
    /// It is due again after this long. A failed call gives its cause.
    Later(Duration, Option<String>),
    Failed(String),
}

fn after(delay: Duration) -> i64 {
    now() + delay.as_micros() as i64
}

impl Store {
    /// Counts an attempt for jobs whose webhook is due, and keeps other nodes off them for `hold`. The first
    /// `most` of each owner are offered to `admit`. Returns each job with its owner.
    pub async fn take_due_deliveries(
        &self,
        most: usize,
        mut admit: impl FnMut(&str) -> bool,
        hold: Duration,
    ) -> Result<Vec<(String, Job)>> {
        let find = format!(
            "SELECT id, owner FROM (
                 SELECT id, owner, ROW_NUMBER() OVER (PARTITION BY owner ORDER BY webhook_due) AS place FROM matrec_jobs WHERE {DUE}
             ) due WHERE place <= $2 ORDER BY place"
        );
        let due: Vec<(String, String)> =
            sqlx::query_as(&find).bind(now()).bind(most as i64).fetch_all(&self.reader).await?;
        let due: Vec<_> = due.into_iter().filter(|due| admit(&due.1)).collect();
        let take = format!(
            "UPDATE matrec_jobs SET webhook_attempts = webhook_attempts + 1, webhook_due = $2 WHERE {DUE} AND id = $3 RETURNING {COLUMNS}"
        );
        let mut jobs = Vec::new();
        for (id, owner) in due {
            let row = sqlx::query(&take)
                .bind(now())
                .bind(after(hold))
                .bind(id)
                .fetch_optional(&self.writer)
                .await?;
            jobs.extend(row.as_ref().map(job_of).transpose()?.map(|job| (owner, job)));
        }
        Ok(jobs)
    }

    pub async fn settle_delivery(&self, job: &str, attempt: u32, outcome: Outcome) -> Result<()> {
        let (state, delay, cause) = match outcome {
            Outcome::Delivered => ("delivered", Duration::ZERO, None),
            Outcome::Later(delay, cause) => ("pending", delay, cause),
            Outcome::Failed(cause) => ("failed", Duration::ZERO, Some(cause)),
        };
        let update = sqlx::query(
            "UPDATE matrec_jobs SET webhook_state = $3, webhook_due = $4,
                 webhook_error = CASE WHEN $3 = 'delivered' THEN NULL ELSE COALESCE($5, webhook_error) END
             WHERE id = $1 AND webhook_state = 'pending' AND (webhook_attempts = $2 OR $3 = 'delivered')",
        );
        let update = update.bind(job).bind(i64::from(attempt)).bind(state).bind(after(delay)).bind(cause);
        Ok(update.execute(&self.writer).await.map(drop)?)
    }
}
