//! Which job runs next.

use std::sync::Arc;
use std::time::Duration;

use sqlx::Row;
use sqlx::any::AnyRow;

use super::database::Session;
use super::events::{self, Event};
use super::queue::Lane;
use super::records::{parsed, problem_of};
use super::{Change, Lease, Result, Store, now, payloads};
use crate::iteration::Warning;
use crate::job::{State, reading_warnings};
use crate::problems::settings::RawSettings;
use crate::problems::{Inputs, Problem};

/// The owners that are tried in turn, when other workers are quicker.
const CANDIDATES: usize = 8;

pub struct Claim {
    pub lease: Lease,
    pub problem: Problem,
    pub settings: RawSettings,
    /// Small inputs come with the claim. [`Store::inputs`] gets the others, or says why it cannot.
    pub inputs: Option<Inputs>,
    /// From the reading of its files.
    pub warnings: Vec<Warning>,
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

/// An owner's oldest waiting job.
struct Head {
    id: String,
    owner: String,
    is_small: bool,
    memory: u64,
}

impl Store {
    /// First the owner that has the fewest running, and of those the one that has waited longest.
    async fn heads(&self, small_only: bool, memory: u64) -> Result<Vec<Head>> {
        let heads = sqlx::query_as(
            "SELECT job.id, job.owner, job.small, job.memory FROM matrec_jobs job JOIN (
                 SELECT MIN(seq) AS seq FROM matrec_jobs WHERE state = 'queued' AND small >= $1 AND memory <= $2 GROUP BY owner
             ) heads ON job.seq = heads.seq
             ORDER BY (SELECT COUNT(*) FROM matrec_jobs WHERE state = 'running' AND owner = job.owner),
                 COALESCE((SELECT MAX(started_at) FROM matrec_jobs WHERE owner = job.owner AND started_at IS NOT NULL), 0), job.seq
             LIMIT $3",
        );
        let heads = heads
            .bind(i64::from(small_only))
            .bind(memory.min(i64::MAX as u64) as i64)
            .bind(CANDIDATES as i64);
        let heads: Vec<(String, String, i64, i64)> = heads.fetch_all(&self.reader).await?;
        let head =
            |(id, owner, small, memory)| Head { id, owner, is_small: small != 0, memory: memory as u64 };
        Ok(heads.into_iter().map(head).collect())
    }

    /// Takes the next job of the owner whose turn it is.
    ///
    /// If that job's memory is busy, only small jobs pass it, so that it is not starved.
    pub async fn claim(&self, room: Room) -> Result<Option<Claim>> {
        let mut small_only = room.small_only;
        // A second look, as other workers may have taken every head since the first.
        for _ in 0..3 {
            let heads =
                self.heads(small_only, if small_only { room.free_memory } else { room.total_memory }).await?;
            if heads.is_empty() {
                break;
            }
            for head in heads {
                if head.memory > room.free_memory {
                    small_only = true;
                    break;
                } else if let Some(claim) = self.with_reserve(|| self.take(&head, room)).await? {
                    return Ok(Some(claim));
                }
            }
        }
        Ok(None)
    }

    /// The first job that a lane delivers and that fits, with its row locked.
    async fn deliver(&self, transaction: &mut Session, lane: &Lane, room: Room) -> Result<Option<String>> {
        let mut passed = Vec::new();
        let found = loop {
            let Some((message, id)) = lane.read(transaction, self.config.lease).await? else { break None };
            let job = sqlx::query_as(
                "SELECT memory, small, (SELECT state FROM matrec_jobs WHERE id = $1 FOR UPDATE SKIP LOCKED)
                 FROM matrec_jobs WHERE id = $1 AND message = $2 AND state IN ('queued', 'running')",
            );
            let job: Option<(i64, i64, Option<String>)> =
                job.bind(&id).bind(message).fetch_optional(&mut *transaction).await?;
            let Some((memory, small, state)) = job else {
                lane.remove(transaction, message).await?;
                continue;
            };
            let is_free = state.as_deref() == Some(State::Queued.name());
            if is_free && memory as u64 <= room.free_memory {
                break Some(id);
            }
            passed.push(message);
            if is_free && small == 0 && memory as u64 <= room.total_memory {
                break None;
            }
        };
        for message in passed {
            lane.show(transaction, message).await?;
        }
        Ok(found)
    }

    /// `None` if other workers were quicker.
    async fn take(&self, head: &Head, room: Room) -> Result<Option<Claim>> {
        let (mut transaction, lane) = (self.writer.begin().await?, self.lane(&head.owner, head.is_small));
        let delivered = match &lane {
            Some(lane) => self.deliver(&mut transaction, lane, room).await?,
            None => Some(head.id.clone()),
        };
        let Some(id) = delivered else { return Ok(None) };
        // Random, so that a claim which never committed cannot be mistaken for the next.
        let (lease, started) = (Lease { job: id.clone(), number: rand::random(), lane }, now());
        let update = sqlx::query(
            "UPDATE matrec_jobs SET state = 'running', started_at = $2, attempts = attempts + 1, lease = $3, last_event = last_event + 1
             WHERE id = $1 AND state = 'queued' RETURNING last_event, problem, settings, inputs, memory, created_at,
                 (SELECT content FROM matrec_payloads WHERE job = $1 AND kind = 'input' AND file IS NULL) AS input",
        );
        let update = update.bind(&id).bind(started).bind(lease.number);
        let Some(row) = update.fetch_optional(&mut transaction).await? else { return Ok(None) };
        let mut claim = claim_of(&row, lease, started)?;
        let events = vec![Event::state(row.try_get("last_event")?, State::Running)];
        events::append(&mut transaction, &id, &events).await?;
        // After an error the commit may yet have landed, and left a job that no one runs.
        let committed = self.commit(transaction, &id, Change::Progress(Arc::new(events))).await;
        committed.inspect_err(|_| self.disown(claim.lease.clone()))?;
        // After the commit, so that no other writer waits for it.
        let input = row.try_get::<Option<Vec<u8>>, _>("input").ok().flatten();
        claim.inputs = input.and_then(|content| payloads::unpacked(content).ok()).map(Inputs);
        Ok(Some(claim))
    }
}

fn claim_of(row: &AnyRow, lease: Lease, started: i64) -> Result<Claim> {
    Ok(Claim {
        lease,
        problem: problem_of(row)?,
        settings: parsed(row, "settings")?,
        inputs: None,
        warnings: reading_warnings(&parsed(row, "inputs").unwrap_or_default()),
        memory: row.try_get::<i64, _>("memory")? as u64,
        waited: Duration::from_micros((started - row.try_get::<i64, _>("created_at")?).max(0) as u64),
    })
}
