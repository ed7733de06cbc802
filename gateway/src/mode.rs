//! Whether a call takes effect, or is a dry run that only asks what would happen.

use sep_engine::Command;
use sep_events::refusal::{Code, Refusal};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Live,
    DryRun,
}

impl Mode {
    pub const HEADER: &str = "x-usp-execution-mode";
    pub const DRY_RUN: &str = "Dry-Run";

    /// Parses the mode header. Any value but `Dry-Run` is refused, so a misspelt dry run cannot take effect.
    pub fn from_header(value: Option<&[u8]>) -> Result<Self, Refusal> {
        match value.map(<[u8]>::trim_ascii) {
            None => Ok(Self::Live),
            Some(value) if value.eq_ignore_ascii_case(Self::DRY_RUN.as_bytes()) => Ok(Self::DryRun),
            Some(_) => {
                Err(Code::InvalidFormat.because("X-USP-Execution-Mode: expected Dry-Run, or no such header"))
            }
        }
    }

    pub(crate) fn of(self, command: Command) -> Command {
        match self {
            Self::Live => command,
            Self::DryRun => Command::DryRun(Box::new(command)),
        }
    }
}
