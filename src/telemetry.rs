//! The process's Prometheus metrics.

use std::sync::LazyLock;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

type Labels = Vec<(&'static str, String)>;
type Durations = Family<Labels, Histogram, fn() -> Histogram>;

pub struct Metrics {
    registry: Registry,
    pub queue_depth: Gauge,
    pub running: Gauge,
    pub open_streams: Gauge,
    pub outcomes: Family<Labels, Counter>,
    pub wait_seconds: Durations,
    pub solve_seconds: Durations,
    pub requests: Family<Labels, Counter>,
    pub request_seconds: Durations,
}

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| {
    let durations =
        || Durations::new_with_constructor(|| Histogram::new(exponential_buckets(0.001, 4.0, 12)));
    let mut registry = Registry::with_prefix("matrec");
    macro_rules! registered {
        ($name:literal, $help:literal, $metric:expr) => {{
            let metric = $metric;
            registry.register($name, $help, Clone::clone(&metric));
            metric
        }};
    }
    Metrics {
        queue_depth: registered!("queue_depth", "Jobs waiting, on all nodes", Gauge::default()),
        running: registered!("jobs_running", "Jobs being solved by this process", Gauge::default()),
        open_streams: registered!(
            "open_streams",
            "Event streams, downloads and waits in progress",
            Gauge::default()
        ),
        outcomes: registered!("jobs", "Jobs that this process finished", Family::default()),
        wait_seconds: registered!("job_wait_seconds", "Time from submission to start", durations()),
        solve_seconds: registered!("job_solve_seconds", "Time from start to result", durations()),
        requests: registered!("http_requests", "HTTP requests answered", Family::default()),
        request_seconds: registered!(
            "http_request_seconds",
            "Time to the start of the response",
            durations()
        ),
        registry,
    }
});

impl Metrics {
    pub fn count_outcome(&self, problem: &str, state: &str) {
        self.outcomes
            .get_or_create(&vec![("problem", problem.to_owned()), ("state", state.to_owned())])
            .inc();
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).expect("writing to a string");
        text
    }
}
