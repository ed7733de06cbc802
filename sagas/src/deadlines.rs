//! The deadline worker. The writer fires any due deadlines before it decides a command, so this worker only
//! has to wake it when the exchange is idle.

use std::convert::Infallible;
use std::time::Duration;

use sep_engine::Command;
use sep_engine::rules::is_deadline_due;
use sep_engine::writer::{Engine, RealTime};

/// How late a deadline can fire on a quiet exchange. Its event still carries the deadline's time.
const POLL: Duration = Duration::from_millis(250);

pub async fn run(engine: Engine, real_time: RealTime) -> Infallible {
    loop {
        if engine.inspect(|state| is_deadline_due(state, state.now(real_time())))
            && let Err(cause) = engine.submit(Command::Tick).await
        {
            tracing::debug!(%cause, "a deadline is waiting for the log");
        }
        tokio::time::sleep(POLL).await;
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use sep_engine::Request;
    use sep_engine::testing::{Given, MemoryLog, running};
    use sep_events::time::Timestamp;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_deadline_that_passed_while_the_node_was_down_fires_unasked() {
        let crashed = Given::a_proposed_ring()
            .and_operator(Request::MoveClock("2026-03-01T00:00:00Z".parse().unwrap()));
        let log = MemoryLog::holding(crashed.log());
        let _ = tokio::time::timeout(POLL * 4, run(running(&log).await, Arc::new(Timestamp::now))).await;

        let last = log.events().pop().unwrap();
        assert_eq!(
            (&*last.kind, last.event.time.to_string()),
            ("chain.declined", "2026-02-08T18:00:00Z".to_owned())
        );
    }
}
