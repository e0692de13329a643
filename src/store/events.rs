//! A job's history, of bounded size.
//!
//! Event 1 (queued) and the last two (the final state, and `done`) follow from the job's row, so
//! they are not stored.

use sqlx::Row;

use super::database::Session;
use super::records::state_of;
use super::{Result, Store, insert_for_job, to_json};
use crate::iteration::Progress;
use crate::job::State;

/// The history is thinned each time that it has grown by this much, to between half and all of it.
const HISTORY: i64 = 1000;

#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    pub id: i64,
    pub kind: String,
    pub data: String,
    landmark: bool,
}

impl Event {
    pub fn state(id: i64, state: State) -> Self {
        Self {
            id,
            kind: "state".to_owned(),
            data: format!("{{\"state\":\"{}\"}}", state.name()),
            landmark: true,
        }
    }

    /// Whether the job was running just after this event.
    pub fn shows_running(&self) -> bool {
        self.kind == "progress" || *self == Self::state(self.id, State::Running)
    }

    /// Numbers the steps so that the last one gets `last_id`.
    pub(super) fn progress(steps: &[(Progress, bool)], last_id: i64) -> Vec<Self> {
        let event = |((step, landmark), id): (&(Progress, bool), i64)| Self {
            id,
            kind: "progress".to_owned(),
            data: to_json(step),
            landmark: *landmark,
        };
        steps.iter().zip(last_id + 1 - steps.len() as i64..).map(event).collect()
    }
}

pub(super) async fn append(database: &mut Session, job: &str, events: &[Event]) -> Result<()> {
    for batch in events.chunks(16) {
        let insert = insert_for_job("matrec_events", batch.len(), 4);
        let insert = batch.iter().fold(sqlx::query(&insert).bind(job), |insert, event| {
            insert.bind(event.id).bind(&event.kind).bind(i64::from(event.landmark)).bind(&event.data)
        });
        insert.execute(&mut *database).await?;
    }
    if let Some(event) = events.iter().rfind(|event| event.id % HISTORY == 0) {
        let stride = ((event.id / HISTORY) as u64).next_power_of_two() as i64;
        let thin = sqlx::query(
            "DELETE FROM matrec_events WHERE job = $1 AND landmark = 0 AND id < $2 AND id % $3 <> 0",
        );
        thin.bind(job).bind(event.id - HISTORY / 10).bind(stride).execute(database).await?;
    }
    Ok(())
}

pub struct History {
    pub events: Vec<Event>,
    /// The id of the `done` event, once the job has finished.
    pub done: Option<i64>,
}

impl Store {
    /// The events with ids above `after`; `None` if there is no such job.
    pub async fn history(&self, owner: &str, job: &str, after: i64) -> Result<Option<History>> {
        let query = sqlx::query("SELECT state, last_event FROM matrec_jobs WHERE id = $1 AND owner = $2");
        let Some(row) = query.bind(job).bind(owner).fetch_optional(&self.reader).await? else {
            return Ok(None);
        };
        let (state, last) = (state_of(&row)?, row.try_get::<i64, _>("last_event")?);
        let mut events = vec![Event::state(1, State::Queued)];
        if last > after {
            let query = sqlx::query_as(
                "SELECT id, kind, data, landmark FROM matrec_events WHERE job = $1 AND id > $2 AND id <= $3 ORDER BY id",
            );
            let stored: Vec<(i64, String, String, i64)> =
                query.bind(job).bind(after).bind(last).fetch_all(&self.reader).await?;
            events.extend(stored.into_iter().map(|(id, kind, data, landmark)| Event {
                id,
                kind,
                data,
                landmark: landmark != 0,
            }));
        }
        events.extend(state.is_finished().then(|| Event::state(last + 1, state)));
        events.retain(|event| event.id > after);
        Ok(Some(History { events, done: state.is_finished().then_some(last + 2) }))
    }
}
