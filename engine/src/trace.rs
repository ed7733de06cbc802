//! The current task's distributed trace. The task's commands carry it, and so do their events.

use sep_events::trace::Trace;
use tracing::Instrument as _;

tokio::task_local! {
    static CURRENT: Option<Trace>;
}

pub fn current() -> Option<Trace> {
    CURRENT.try_with(Clone::clone).ok().flatten()
}

/// Runs `work` with `trace` as the current trace. Whatever `work` logs includes the trace id.
pub fn within<F: Future>(trace: Option<Trace>, work: F) -> impl Future<Output = F::Output> {
    let span = trace
        .as_ref()
        .map_or_else(tracing::Span::none, |trace| tracing::warn_span!("trace", trace_id = trace.id()));
    CURRENT.scope(trace, work).instrument(span)
}
