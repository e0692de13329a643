//! `GET /v1/jobs/{id}/events`: the history, then live events, then `done`.
//!
//! A stream reads the store at its own pace, so a slow client holds up nothing else.

use std::collections::VecDeque;
use std::convert::Infallible;

use axum::extract::{Extension, Path, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::sse::{self, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};

use super::access::Owner;
use super::errors::{ApiResult, no_such_job, refusal};
use super::slots::Slot;
use super::{App, jobs};
use crate::error::Code;
use crate::store::{Change, Event, Subscription};

struct Follower {
    app: App,
    owner: Owner,
    job: String,
    changes: Subscription,
    ready: VecDeque<Event>,
    /// The id of the last event taken in.
    seen: i64,
    /// The id of `done`, once that is known.
    done: Option<i64>,
    /// Steps on other nodes send no signal, so a running job is asked after more often.
    is_running: bool,
    _slot: Slot,
}

pub async fn stream(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(job): Path<String>,
    headers: HeaderMap,
) -> ApiResult<Response> {
    let seen = match headers.get("last-event-id").filter(|id| !id.is_empty()) {
        Some(id) => id
            .to_str()
            .ok()
            .and_then(|id| id.parse::<u32>().ok())
            .ok_or_else(|| refusal(Code::MalformedRequest, "Last-Event-ID must be an id from this stream."))?
            .into(),
        None => 0,
    };
    let changes = app.store.signals.subscribe(jobs::checked_id(&job)?);
    let history = app.store.history(&owner.0, &job, seen).await?.ok_or_else(no_such_job)?;
    if history.done.is_some_and(|done| seen >= done) {
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let stopping = app.stopping.clone().cancelled_owned();
    let mut follower = Follower {
        _slot: app.slots.take(&owner)?,
        app,
        owner,
        job,
        changes,
        ready: VecDeque::new(),
        seen,
        done: history.done,
        is_running: false,
    };
    follower.take_in(history.events);
    let events = futures_util::stream::unfold(follower, async |mut follower| {
        Some((Ok::<_, Infallible>(follower.next().await?), follower))
    });
    let events = futures_util::StreamExt::take_until(events, stopping);
    // The header stops nginx from buffering the stream.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())).into_response())
}

impl Follower {
    fn take_in(&mut self, events: Vec<Event>) {
        if let Some(last) = events.last() {
            self.seen = last.id;
            self.is_running = last.shows_running();
        }
        self.ready.extend(events);
    }

    /// `None` after `done`, or if the job has been deleted.
    async fn next(&mut self) -> Option<sse::Event> {
        let event = |id: i64, kind: &str, data: &str| {
            Some(sse::Event::default().id(id.to_string()).event(kind).data(data))
        };
        loop {
            if let Some(ready) = self.ready.pop_front() {
                return event(ready.id, &ready.kind, &ready.data);
            }
            if let Some(done) = self.done {
                if self.seen >= done {
                    return None;
                } else if let Ok(job) = self.app.store.job(&self.owner.0, &self.job, true).await {
                    self.seen = done;
                    return event(done, "done", &serde_json::to_string(&job?).ok()?);
                }
            }
            // While the store is down, the stream stays open and keeps asking.
            let store = &self.app.store;
            let wait = if self.is_running && store.is_shared() {
                store.report_interval()
            } else {
                store.poll_interval()
            };
            match self.changes.next(wait).await {
                Change::Progress(events) if events.first().is_some_and(|first| first.id == self.seen + 1) => {
                    self.take_in(events.to_vec())
                }
                _ => {
                    if let Ok(history) = self.app.store.history(&self.owner.0, &self.job, self.seen).await {
                        let history = history?;
                        self.done = history.done;
                        self.take_in(history.events);
                    }
                }
            }
        }
    }
}
