//! Request ids, the request log, probes and metrics.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Json;
use axum::extract::{FromRef, MatchedPath, Request, State};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use tracing::Instrument;

use super::App;
use super::errors::{ApiResult, refusal};
use crate::error::Code;
use crate::store::Store;
use crate::telemetry::METRICS;

pub const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PROBE_PATIENCE: Duration = Duration::from_secs(1);
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Logs the route and never the URL or the headers, which could hold secrets.
pub async fn record(request: Request, next: Next) -> Response {
    let is_plain =
        |id: &&str| (1..=200).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic());
    let given = request.headers().get("x-request-id").and_then(|id| id.to_str().ok()).filter(is_plain);
    let request_id = given.map_or_else(|| uuid::Uuid::new_v4().to_string(), str::to_owned);
    let route = request.extensions().get::<MatchedPath>().map_or("unmatched", MatchedPath::as_str).to_owned();
    let method = ["GET", "POST", "DELETE", "HEAD", "OPTIONS"]
        .into_iter()
        .find(|known| request.method() == *known)
        .unwrap_or("other");
    let span = tracing::info_span!("request", request_id, job_id = tracing::field::Empty);
    let started = Instant::now();
    let mut response = next.run(request).instrument(span.clone()).await;

    let (status, seconds) = (response.status().as_u16(), started.elapsed().as_secs_f64());
    if status != 200 || !matches!(route.as_str(), "/healthz" | "/readyz" | "/metrics") {
        span.in_scope(|| tracing::info!(method, route, status, seconds, "request"));
    }
    let mut labels = vec![("method", method.to_owned()), ("route", route)];
    METRICS.request_seconds.get_or_create(&labels).observe(seconds);
    labels.push(("status", status.to_string()));
    METRICS.requests.get_or_create(&labels).inc();
    let headers = response.headers_mut();
    headers.insert("x-request-id", request_id.parse().expect("checked to be plain"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(HeaderValue::from_static(POLICY));
    response
}

/// All that the probes need, which a process that only works has too.
#[derive(Clone)]
pub struct Watched(pub Arc<Store>);

impl FromRef<App> for Watched {
    fn from_ref(app: &App) -> Self {
        Self(app.store.clone())
    }
}

pub async fn health() -> Json<Value> {
    Json(json!({"status": "ok"}))
}

pub async fn readiness(State(Watched(store)): State<Watched>) -> ApiResult<Json<Value>> {
    let checked = tokio::time::timeout(PROBE_PATIENCE, store.check()).await;
    checked.ok().and_then(Result::ok).ok_or_else(|| {
        refusal(Code::StoreUnavailable, "The database or the array store cannot be reached.")
    })?;
    Ok(Json(json!({"status": "ready"})))
}

pub async fn metrics(State(Watched(store)): State<Watched>) -> impl IntoResponse {
    // The other metrics are most wanted when the store is down, so the last depth stands.
    if let Ok(Ok(depth)) = tokio::time::timeout(PROBE_PATIENCE, store.queued(None)).await {
        METRICS.queue_depth.set(depth as i64);
    }
    ([(header::CONTENT_TYPE, METRICS_TYPE)], METRICS.render())
}
