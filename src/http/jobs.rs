//! Reading, listing, cancelling and deleting jobs.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{Extension, Path, Query, State};
use axum::http::{HeaderMap, StatusCode};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::App;
use super::access::Owner;
use super::errors::{ApiResult, no_such_job};
use crate::error::{Error, quoted};
use crate::job::{self, Job};
use crate::problems::Problem;
use crate::store::{Change, Filter, Subscription};

pub const MAX_PAGE: usize = 1000;
const MAX_WAIT: Duration = Duration::from_secs(3600);
/// How long cancelling waits, so that it can usually return the job with its estimate.
const CANCEL_WAIT: Duration = Duration::from_secs(2);

/// Only an id that this service could have made goes any further.
pub fn checked_id(id: &str) -> ApiResult<&str> {
    uuid::Uuid::try_parse(id).map_err(|_| no_such_job())?;
    tracing::Span::current().record("job_id", id);
    Ok(id)
}

pub async fn find(app: &App, owner: &Owner, id: &str, with_data: bool) -> ApiResult<Job> {
    app.store.job(&owner.0, checked_id(id)?, with_data).await?.ok_or_else(no_such_job)
}

/// RFC 7240's `wait`. A preference that is not understood is ignored, as it says.
pub fn preferred_wait(headers: &HeaderMap) -> Option<Duration> {
    let preferences = headers
        .get_all("prefer")
        .iter()
        .filter_map(|value| value.to_str().ok())
        .flat_map(|value| value.split([',', ';']));
    let mut waits = preferences
        .filter_map(|preference| preference.split_once('='))
        .filter(|(name, _)| name.trim().eq_ignore_ascii_case("wait"));
    let seconds: f64 = waits.next()?.1.trim().trim_matches('"').parse().ok()?;
    Duration::try_from_secs_f64(seconds).ok().map(|wait| wait.min(MAX_WAIT))
}

/// The job once it has finished, or as it is after `wait`. With no stream to spare it does not wait.
pub async fn wait_for(app: &App, owner: &Owner, id: &str, wait: Duration) -> ApiResult<Job> {
    let changes = app.store.signals.subscribe(checked_id(id)?);
    follow(app, owner, find(app, owner, id, true).await?, changes, wait).await
}

/// As [`wait_for`], for a job that was read or made after `changes` began.
pub async fn follow(
    app: &App,
    owner: &Owner,
    mut job: Job,
    mut changes: Subscription,
    wait: Duration,
) -> ApiResult<Job> {
    let Ok(_slot) = app.slots.take(owner) else { return Ok(job) };
    let deadline = Instant::now() + wait;
    while !job.state.is_finished() && Instant::now() < deadline && !app.stopping.is_cancelled() {
        let changed = async {
            loop {
                match changes.next(app.store.poll_interval()).await {
                    Change::Progress(_) | Change::Queued => {}
                    change => break change,
                }
            }
        };
        job = match app.stopping.run_until_cancelled(tokio::time::timeout_at(deadline, changed)).await {
            Some(Ok(Change::Finished(finished))) => Arc::unwrap_or_clone(finished),
            _ => find(app, owner, &job.id, true).await?,
        };
    }
    Ok(job)
}

pub async fn show(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> ApiResult<Json<Job>> {
    Ok(Json(match preferred_wait(&headers) {
        Some(wait) => wait_for(&app, &owner, &id, wait).await?,
        None => find(&app, &owner, &id, true).await?,
    }))
}

pub async fn cancel(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
    headers: HeaderMap,
) -> ApiResult<Json<Job>> {
    app.store.cancel(&owner.0, checked_id(&id)?).await?;
    Ok(Json(wait_for(&app, &owner, &id, preferred_wait(&headers).unwrap_or(CANCEL_WAIT)).await?))
}

pub async fn delete(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Path(id): Path<String>,
) -> ApiResult<StatusCode> {
    if !app.store.delete(&owner.0, checked_id(&id)?).await? {
        return Err(no_such_job());
    }
    app.solutions.forget(&id);
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ListQuery {
    state: Option<String>,
    problem: Option<String>,
    limit: Option<String>,
    cursor: Option<String>,
}

/// A page of jobs, newest first.
#[derive(Serialize, JsonSchema)]
pub struct JobPage {
    jobs: Vec<Job>,
    /// Pass it as `cursor` for the next page; null on the last.
    next_cursor: Option<String>,
}

fn parameter<T>(
    name: &str,
    given: Option<String>,
    wanted: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<Option<T>, Error> {
    given
        .map(|text| {
            parse(&text).ok_or_else(|| {
                Error::invalid(name, format!("{name} must be {wanted}, not {}.", quoted(&text)))
            })
        })
        .transpose()
}

pub async fn list(
    State(app): State<App>,
    Extension(owner): Extension<Owner>,
    Query(query): Query<ListQuery>,
) -> ApiResult<Json<JobPage>> {
    let filter = Filter {
        state: parameter(
            "state",
            query.state,
            &format!("one of {}", job::State::ALL.map(job::State::name).join(", ")),
            job::State::named,
        )?,
        problem: parameter(
            "problem",
            query.problem,
            &format!("one of {}", Problem::ALL.map(Problem::name).join(", ")),
            Problem::named,
        )?,
        before: parameter("cursor", query.cursor, "an earlier page's next_cursor", |text| text.parse().ok())?,
        limit: parameter("limit", query.limit, &format!("from 1 to {MAX_PAGE}"), |text| {
            text.parse().ok().filter(|limit| (1..=MAX_PAGE).contains(limit))
        })?
        .unwrap_or(50),
    };
    let (jobs, next) = app.store.list(&owner.0, &filter).await?;
    Ok(Json(JobPage { jobs, next_cursor: next.map(|cursor| cursor.to_string()) }))
}
