//! W3C Trace Context. It travels beside messages and events, and is never signed or trusted.

use std::fmt;
use std::sync::Arc;

use hex::FromHex as _;
use serde::{Deserialize, Serialize};

use crate::crypto::random_bytes;

pub const PARENT_HEADER: &str = "traceparent";
pub const STATE_HEADER: &str = "tracestate";
const MAX_STATE_BYTES: usize = 512;

/// A position in a distributed trace. `Display` writes it as a `traceparent` header.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    id: [u8; 16],
    parent: [u8; 8],
    flags: u8,
    state: Option<Arc<str>>,
}

impl Trace {
    /// Continues the trace that a request's headers name, under a new parent id. Returns `None` if
    /// `traceparent` is absent or malformed. A `tracestate` that is too long, or is not printable ASCII, is
    /// dropped.
    pub fn continuing<T: AsRef<str>>(header: impl Fn(&'static str) -> Option<T>) -> Option<Self> {
        let parent = header(PARENT_HEADER)?;
        let mut fields = parent.as_ref().trim().split('-');
        let mut next = || fields.next().filter(|field| !field.contains(char::is_uppercase));
        let [version] = <[u8; 1]>::from_hex(next()?).ok()?;
        let id = <[u8; 16]>::from_hex(next()?).ok().filter(|id| *id != [0; 16])?;
        <[u8; 8]>::from_hex(next()?).ok().filter(|parent| *parent != [0; 8])?;
        let [flags] = <[u8; 1]>::from_hex(next()?).ok()?;
        if version == 0xff || version == 0 && fields.next().is_some() {
            return None;
        }
        let is_fit = |state: &str| {
            state.len() <= MAX_STATE_BYTES && state.bytes().all(|byte| matches!(byte, b' '..=b'~'))
        };
        let state =
            header(STATE_HEADER).filter(|state| is_fit(state.as_ref())).map(|state| state.as_ref().into());
        Some(Self { id, parent: random_bytes(), flags, state })
    }

    pub fn id(&self) -> String {
        hex::encode(self.id)
    }

    pub fn headers(&self) -> impl Iterator<Item = (&'static str, String)> {
        [(PARENT_HEADER, self.to_string())]
            .into_iter()
            .chain(self.state.iter().map(|state| (STATE_HEADER, state.to_string())))
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "00-{}-{}-{:02x}", self.id(), hex::encode(self.parent), self.flags)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOUND: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

    fn read(parent: &str, state: &str) -> Option<Vec<String>> {
        let trace = Trace::continuing(|name| Some(if name == PARENT_HEADER { parent } else { state }))?;
        Some(trace.headers().map(|(_, value)| value).collect())
    }

    #[test]
    fn a_trace_keeps_its_id_flags_and_state_under_a_new_parent() {
        let headers = read(SOUND, "vendor=1").unwrap();
        assert!(
            headers[0].starts_with("00-4bf92f3577b34da6a3ce929d0e0e4736-") && headers[0].ends_with("-01")
        );
        assert!(headers[0] != SOUND && headers[1] == "vendor=1");
        assert!(read(&format!("{}-more", SOUND.replacen("00", "01", 1)), "").is_some());
    }

    #[test]
    fn what_is_malformed_is_dropped() {
        for parent in [
            &SOUND.to_uppercase(),
            &format!("{SOUND}-00"),
            &SOUND.replacen("00", "ff", 1),
            &SOUND.replace("00f067aa0ba902b7", &"0".repeat(16)),
            "",
        ] {
            assert_eq!(read(parent, ""), None, "{parent}");
        }
        assert_eq!(read(SOUND, "a=1\r\nNats-Rollup: all").unwrap().len(), 1);
    }
}
