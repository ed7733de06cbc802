//! A node's Prometheus metrics. No label holds an id or any text from a caller.

use std::sync::LazyLock;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{self, ConstGauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use sep_engine::log::AppendError;

use crate::faults::{Fault, FaultKind};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub static METRICS: LazyLock<Metrics> = LazyLock::new(|| Metrics {
    faults: Family::default(),
    witnessed: Family::default(),
    requests: Family::default(),
    request_seconds: Family::new_with_constructor(seconds),
    appends: Family::default(),
    append_seconds: seconds(),
    batch_events: Histogram::new(exponential_buckets(1.0, 2.0, 11)),
});

type Labels<const N: usize> = [(&'static str, String); N];

#[derive(Debug)]
pub struct Metrics {
    faults: Family<Labels<1>, gauge::Gauge>,
    witnessed: Family<Labels<1>, gauge::Gauge>,
    requests: Family<Labels<2>, Counter>,
    request_seconds: Family<Labels<1>, Histogram, fn() -> Histogram>,
    appends: Family<Labels<1>, Counter>,
    append_seconds: Histogram,
    batch_events: Histogram,
}

/// A gauge's name, help text and current value.
pub type Gauge = (&'static str, &'static str, u64);

fn seconds() -> Histogram {
    Histogram::new(exponential_buckets(0.001, 2.0, 14))
}

impl Metrics {
    pub(crate) fn set_faults(&self, faults: &[Fault]) {
        for kind in FaultKind::ALL {
            let is_present = faults.iter().any(|fault| fault.kind == *kind);
            self.faults.get_or_create(&[("kind", kind.to_string())]).set(is_present.into());
        }
    }

    /// Notes how many events a witness has cosigned.
    pub fn set_witnessed(&self, witness: &str, size: u64) {
        // The encoder does not escape a label.
        let name = witness.replace(['"', '\\'], "_");
        self.witnessed.get_or_create(&[("witness", name)]).set(i64::try_from(size).unwrap_or(i64::MAX));
    }

    pub fn count_request(&self, route: &str, status: u16, took: Duration) {
        self.requests.get_or_create(&[("route", route.to_owned()), ("status", status.to_string())]).inc();
        self.request_seconds.get_or_create(&[("route", route.to_owned())]).observe(took.as_secs_f64());
    }

    pub fn count_append(&self, events: usize, took: Duration, outcome: &Result<(), AppendError>) {
        let outcome = match outcome {
            Ok(()) => "stored",
            Err(AppendError::Conflict) => "conflict",
            Err(AppendError::NotStored(_) | AppendError::Unknown(_)) => "unknown",
        };
        self.appends.get_or_create(&[("outcome", outcome.to_owned())]).inc();
        self.append_seconds.observe(took.as_secs_f64());
        self.batch_events.observe(u32::try_from(events).map_or(f64::INFINITY, f64::from));
    }

    pub fn render(&self, gauges: impl IntoIterator<Item = Gauge>) -> String {
        let mut registry = Registry::with_prefix("sep");
        registry.register("fault", "1 while the node has this kind of fault", self.faults.clone());
        registry.register(
            "witnessed_sequence",
            "The last event that a witness has cosigned",
            self.witnessed.clone(),
        );
        registry.register("requests", "Requests that were answered", self.requests.clone());
        registry.register(
            "request_seconds",
            "From a request's head to its answer's",
            self.request_seconds.clone(),
        );
        registry.register("appends", "Batches that were sent to the log", self.appends.clone());
        registry.register(
            "append_seconds",
            "From a batch's first event to its outcome",
            self.append_seconds.clone(),
        );
        registry.register("batch_events", "Events in a batch", self.batch_events.clone());
        for (name, help, value) in gauges {
            registry.register(name, help, ConstGauge::new(i64::try_from(value).unwrap_or(i64::MAX)));
        }
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }
}
