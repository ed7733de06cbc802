//! What is wrong with this node now. Its health, its log, its metrics and `sep doctor` all read from here, so
//! they cannot disagree.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use sep_events::named_enum;
use serde::{Deserialize, Serialize};

named_enum! {
    /// Each has an entry in `docs/runbook.md`.
    pub enum FaultKind {
        DiskFull = "disk_full",
        LogUnreachable = "log_unreachable",
        LogRefusesWrites = "log_refuses_writes",
        TablesStalled = "tables_stalled",
        ClockLeap = "clock_leap",
        DiskLow = "disk_low",
        LogAhead = "log_ahead",
        DataLost = "data_lost",
        MailFailing = "mail_failing",
        WitnessFailing = "witness_failing",
    }
}

impl FaultKind {
    /// Whether the node is not ready meanwhile. The other kinds are warnings.
    pub fn stops_work(self) -> bool {
        !matches!(
            self,
            Self::DiskLow | Self::LogAhead | Self::DataLost | Self::MailFailing | Self::WitnessFailing
        )
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fault {
    pub kind: FaultKind,
    /// The cause and the remedy. Anyone can read one that stops work at `/health`, so it has no path and no secret.
    pub detail: String,
}

#[derive(Debug, Default)]
pub struct Faults(Mutex<BTreeMap<FaultKind, String>>);

impl Faults {
    /// Records a fault, or with no `detail` its end. Only its start and its end are logged.
    pub fn set(&self, kind: FaultKind, detail: Option<String>) {
        let Some(detail) = detail else {
            if self.lock().remove(&kind).is_some() {
                tracing::info!(fault = %kind, "the fault is over");
            }
            return;
        };
        match self.lock().insert(kind, detail.clone()) {
            None if kind.stops_work() => tracing::error!(fault = %kind, "not ready: {detail}"),
            None => tracing::warn!(fault = %kind, "{detail}"),
            Some(_) => {}
        }
    }

    /// Lists the faults, with a cause before the faults that follow from it.
    pub fn current(&self) -> Vec<Fault> {
        self.lock().iter().map(|(kind, detail)| Fault { kind: *kind, detail: detail.clone() }).collect()
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<FaultKind, String>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
