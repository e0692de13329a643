//! Request ids, the request log, probes and metrics.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;
use axum::routing::get;
use axum::{Json, Router};
use serde_json::json;
use tracing::Instrument;

use super::errors::{ApiResult, refusal};
use crate::error::Code;
use crate::store::Store;
use crate::telemetry::METRICS;

pub const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const PROBE_PATIENCE: Duration = Duration::from_secs(1);
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Logs the route and never the URL or the headers, which could hold secrets.
pub async fn record(request: Request, next: Next) -> Response {
    let is_plain = |id: &&str| {
        (1..=64).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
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

pub fn probes(store: Arc<Store>) -> Router {
    let ready = async move || -> ApiResult<_> {
        let checked = tokio::time::timeout(PROBE_PATIENCE, store.check()).await;
        checked.ok().and_then(Result::ok).ok_or_else(|| {
            refusal(Code::StoreUnavailable, "The database or the array store cannot be reached.")
        })?;
        Ok(Json(json!({"status": "ready"})))
    };
    Router::new().route("/healthz", get(async || Json(json!({"status": "ok"})))).route("/readyz", get(ready))
}

pub fn metrics(store: Arc<Store>) -> Router {
    let render = async move || {
        // The other metrics are most wanted when the store is down, so the last depth stands.
        if let Ok(Ok(depth)) = tokio::time::timeout(PROBE_PATIENCE, store.queued(None)).await {
            METRICS.queue_depth.set(depth as i64);
        }
        ([(header::CONTENT_TYPE, METRICS_TYPE)], METRICS.render())
    };
    Router::new().route("/metrics", get(render))
}
