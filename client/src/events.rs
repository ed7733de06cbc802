//! The stream of stored events.

use std::collections::VecDeque;

use sep_events::event::MAX_EVENT_BYTES;

use crate::{Error, Event};

/// The inbox's stream is read with this limit too, and a message there may be a little longer than its event.
const MAX_LINE_BYTES: usize = 2 * MAX_EVENT_BYTES;

/// A response that is read line by line as it arrives. Each line is a stored event or a row of the ledger.
#[derive(Debug)]
pub struct Events {
    response: reqwest::Response,
    buffer: VecDeque<u8>,
}

impl Events {
    pub(crate) fn new(response: reqwest::Response) -> Self {
        Self { response, buffer: VecDeque::new() }
    }

    /// Returns the next event, or `None` at the end of the stream.
    pub async fn next_event(&mut self) -> Result<Option<Event>, Error> {
        self.next().await?.map(Event::parse).transpose()
    }

    /// Returns the next line, or `None` at the end of the stream. A stream that is cut short is an error.
    pub async fn next(&mut self) -> Result<Option<String>, Error> {
        let broken = || Error::Unavailable("the stream of events is malformed".to_owned());
        loop {
            if let Some(end) = self.buffer.iter().position(|byte| *byte == b'\n') {
                let line = self.buffer.drain(..end).collect();
                self.buffer.pop_front();
                return String::from_utf8(line).map(Some).map_err(|_| broken());
            }
            if self.buffer.len() > MAX_LINE_BYTES {
                return Err(broken());
            }
            match self.response.chunk().await.map_err(|error| Error::transport(&error))? {
                Some(chunk) => self.buffer.extend(&chunk),
                None if self.buffer.is_empty() => return Ok(None),
                None => return Err(broken()),
            }
        }
    }
}
