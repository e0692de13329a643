//! The HTTP API: one module for each resource.

mod access;
mod assets;
mod body;
mod cache;
mod download;
mod errors;
mod events;
mod examples;
mod jobs;
mod keys;
mod listener;
mod observe;
pub mod openapi;
mod results;
mod slots;
mod submit;
mod table;

use std::sync::Arc;
use std::time::Duration;

use axum::routing::{get, post};
use axum::{Router, middleware};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tower_http::catch_panic::CatchPanicLayer;

use crate::error::Error;
use crate::formats;
use crate::store::Store;
use crate::webhooks::Hosts;
pub use access::Access;
use errors::ApiResult;
pub use listener::serve;

/// What clients may use. Each is a flag of `matrec serve`.
#[derive(Debug, Clone)]
pub struct Limits {
    pub upload_bytes: u64,
    pub download_cells: u64,
    pub queued_jobs: usize,
    pub streams: usize,
    pub body_timeout: Duration,
    pub job_seconds: f64,
    pub job_memory: u64,
    pub reading: formats::Limits,
}

pub struct Service {
    store: Arc<Store>,
    limits: Limits,
    access: Access,
    webhook_hosts: Hosts,
    stopping: CancellationToken,
    solutions: cache::Solutions,
    slots: Arc<slots::Slots>,
    /// Shares out the memory for reading large uploads, in sixteenths.
    reading: Arc<Semaphore>,
    /// Bounds the predictions and plots being computed at once.
    computing: Arc<Semaphore>,
}

type App = Arc<Service>;

impl Service {
    pub fn new(
        store: Arc<Store>,
        limits: Limits,
        access: Access,
        webhook_hosts: Hosts,
        stopping: CancellationToken,
    ) -> App {
        Arc::new(Self {
            solutions: cache::Solutions::new(limits.job_memory / 8),
            slots: slots::Slots::new(limits.streams),
            reading: Arc::new(Semaphore::new(submit::READING_SHARES as usize)),
            computing: Arc::new(Semaphore::new(2 * crate::linalg::threads::cores())),
            store,
            limits,
            access,
            webhook_hosts,
            stopping,
        })
    }

    /// Runs a computation off the async threads.
    async fn compute<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> ApiResult<T> {
        let turn = self.computing.clone().acquire_owned().await;
        blocking(move || {
            let _turn = turn;
            work()
        })
        .await
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> ApiResult<T> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(|_| errors::internal())??)
}

/// The probes and the metrics alone, for a process that only works.
pub fn probe_router(store: Arc<Store>) -> Router {
    observe::probes(store.clone())
        .merge(observe::metrics(store))
        .layer(middleware::from_fn(errors::as_problems))
}

pub fn router(app: App) -> Router {
    let guarded = Router::new()
        .route("/v1/solve/{problem}", post(submit::submit))
        .route("/v1/inspect/{problem}", post(submit::inspect))
        .route("/v1/jobs", get(jobs::list))
        .route("/v1/jobs/{id}", get(jobs::show).delete(jobs::delete))
        .route("/v1/jobs/{id}/cancel", post(jobs::cancel))
        .route("/v1/jobs/{id}/events", get(events::stream))
        .route("/v1/jobs/{id}/result", get(results::result))
        .route("/v1/jobs/{id}/result/table", get(table::table))
        .route("/v1/jobs/{id}/result/{array}", get(results::array))
        .route("/v1/jobs/{id}/plots/{name}", get(results::plot))
        .route("/v1/jobs/{id}/fill", post(table::fill))
        .route("/v1/jobs/{id}/predict", post(results::predict))
        .route("/v1/examples/{problem}", get(examples::example))
        .with_state(app.clone())
        .merge(observe::metrics(app.store.clone()))
        .route_layer(middleware::from_fn_with_state(app.clone(), access::authenticate));
    let mut router = guarded.merge(observe::probes(app.store.clone())).merge(assets::router());
    if let Some(cors) = app.access.cors() {
        router = router.layer(cors);
    }
    router
        .layer(middleware::from_fn_with_state(app, access::refuse_foreign_pages))
        .layer(CatchPanicLayer::new())
        .layer(middleware::from_fn(errors::as_problems))
        .layer(middleware::from_fn(observe::record))
}
