//! Checks an exported log offline: each event's place, its link, the exchange's signature, and
//! the signature of the participant whose message caused it.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use sep_events::crypto::PublicKey;
use sep_events::event::{Break, Cause, ExchangeFact, Fact, Head, MAX_EVENT_BYTES, Recorded, Unreadable};
use sep_events::id::AgentId;
use sep_events::json::{Document, JsonError, MAX_DEPTH, Object};
use sep_events::message::Message;
use sep_events::text;
use serde::Serialize;

/// An event nests its message two levels down.
const MAX_EVENT_DEPTH: usize = MAX_DEPTH + 2;
/// Leaves room for an event that a tool has respelled with escapes.
const MAX_LINE_BYTES: u64 = 8 * MAX_EVENT_BYTES as u64;

/// What a sound log came to.
#[derive(Debug, Serialize)]
pub struct Report {
    /// The last event. Its sequence is the number of events.
    pub head: Head,
    pub messages: u64,
    /// The key that was trusted: the one asked for, or else the first.
    pub key: PublicKey,
    /// Another, if the key has been rotated.
    pub current_key: PublicKey,
    pub sandbox: bool,
}

/// The first thing wrong with a log.
#[derive(Debug, thiserror::Error)]
#[error("event {sequence} (line {line}): {flaw}")]
pub struct Unsound {
    /// The place in the log at which the flaw was found.
    pub sequence: u64,
    pub line: u64,
    pub flaw: Flaw,
}

#[derive(Debug, thiserror::Error)]
pub enum Flaw {
    #[error("it cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("the line is longer than any event")]
    TooLong,
    #[error("{0}")]
    NotJson(#[from] JsonError),
    #[error("{0}")]
    Unreadable(#[from] Unreadable),
    #[error("the file does not start with exchange.created; export the log from its beginning")]
    NoBeginning,
    #[error("a log has only one exchange.created")]
    SecondBeginning,
    #[error("the log is signed with {0}, which is not the key that was asked for")]
    OtherKey(String),
    #[error("the exchange's signature does not match: the event was changed after it was signed")]
    ExchangeSignature,
    #[error("{0}")]
    Broken(#[from] Break),
    #[error("its message was not signed by {0}")]
    SenderSignature(AgentId),
    #[error("it replaces the key of {0}, which was already enrolled")]
    KeyReplaced(AgentId),
}

/// Reads events, one a line, in UTF-8 or UTF-16. Memory follows the number of agents, not of events.
/// With no `expected` key, it trusts the one that the first event names. Any key that the log has had
/// will do: it vouches for those before it through the links, and for the next by naming it.
pub fn verify(file: impl Read, expected: Option<PublicKey>) -> Result<Report, Unsound> {
    let mut verifier = Verifier::new(expected);
    let mut line = 0;
    let outcome = decoded(file).map_err(Flaw::from).and_then(|mut file| {
        let mut text = String::new();
        loop {
            line += 1;
            text.clear();
            match file.by_ref().take(MAX_LINE_BYTES).read_line(&mut text)? as u64 {
                0 => return Ok(()),
                MAX_LINE_BYTES => return Err(Flaw::TooLong),
                _ if text.trim().is_empty() => {}
                _ => verifier.check(&text)?,
            }
        }
    });
    let sequence = verifier.report.as_ref().map_or(0, |report| report.head.sequence) + 1;
    let report = outcome.and(verifier.report.ok_or(Flaw::NoBeginning)).map_err(|flaw| Unsound {
        sequence,
        line,
        flaw,
    })?;
    if expected.is_some_and(|key| key != report.key) {
        return Err(Unsound { sequence: 1, line: 1, flaw: Flaw::OtherKey(report.key.to_string()) });
    }
    Ok(report)
}

fn decoded(file: impl Read) -> io::Result<impl BufRead> {
    let mut file = BufReader::new(file);
    let (encoding, _) = text::encoding_of(file.fill_buf()?);
    // UTF-8 passes through unrepaired, so that a damaged byte is an error and not a U+FFFD.
    let utf16 = Some(encoding).filter(|encoding| !encoding.is_ascii_compatible());
    Ok(BufReader::new(
        DecodeReaderBytesBuilder::new().encoding(utf16).utf8_passthru(true).strip_bom(true).build(file),
    ))
}

struct Verifier {
    expected: Option<PublicKey>,
    report: Option<Report>,
    agent_keys: HashMap<AgentId, Option<PublicKey>>,
}

impl Verifier {
    fn new(expected: Option<PublicKey>) -> Self {
        Self { expected, report: None, agent_keys: HashMap::new() }
    }

    fn check(&mut self, line: &str) -> Result<(), Flaw> {
        // The signed text is the canonical form, so spacing and line ends do not matter.
        let canonical = Object::from(&Document::parse_text(line, MAX_EVENT_DEPTH)?.fields).to_canonical();
        let recorded = Recorded::read(canonical.into_string().into())?;

        let mut report = match (&self.report, recorded.event.fact.genesis()) {
            (Some(report), None) => Report { ..*report },
            (None, Some(genesis)) => {
                let key = genesis.public_key;
                Report { head: Head::EMPTY, messages: 0, key, current_key: key, sandbox: genesis.sandbox }
            }
            (None, None) => return Err(Flaw::NoBeginning),
            (Some(_), Some(_)) => return Err(Flaw::SecondBeginning),
        };
        if !recorded.is_signed_by(&report.current_key) {
            return Err(Flaw::ExchangeSignature);
        }
        report.head.advance(&recorded)?;
        self.check_sender(&recorded.event.cause)?;
        self.learn_key(&recorded.event.fact)?;

        if self.expected == Some(report.current_key) {
            report.key = report.current_key;
        }
        if let Fact::Exchange(ExchangeFact::KeyRotated { public_key }) = &recorded.event.fact {
            report.current_key = **public_key;
        }
        report.messages += u64::from(recorded.event.cause.evidence().is_some());
        self.report = Some(report);
        Ok(())
    }

    fn check_sender(&self, cause: &Cause) -> Result<(), Flaw> {
        let Cause::Message { evidence, authority } = cause else { return Ok(()) };
        let key = self.agent_keys.get(&authority.agent_id).copied().flatten();
        let message = evidence.message.read().ok().and_then(|fields| Message::read(&fields).ok());
        let genuine = key.is_some_and(|key| evidence.is_signed_by(&key))
            && message.is_some_and(|message| message.check_sent_by(authority).is_ok());
        if genuine { Ok(()) } else { Err(Flaw::SenderSignature(authority.agent_id.clone())) }
    }

    fn learn_key(&mut self, fact: &Fact) -> Result<(), Flaw> {
        if let Fact::Exchange(ExchangeFact::AgentEnrolled(agent)) = fact
            && self.agent_keys.insert(agent.agent_id.clone(), agent.public_key).is_some()
        {
            return Err(Flaw::KeyReplaced(agent.agent_id.clone()));
        }
        if let Fact::Exchange(ExchangeFact::AgentRotated(rotation)) = fact
            && let Some(key) = self.agent_keys.get_mut(&rotation.agent_id)
        {
            *key = rotation.public_key.or(*key);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use sep_engine::testing::{Given, exchange_key};
    use sep_events::crypto::SigningKey;
    use serde_json::Value;

    use super::*;

    fn lines() -> Vec<String> {
        Given::an_executing_ring()
            .log()
            .iter()
            .map(|event| String::from_utf8(event.body.to_vec()).unwrap())
            .collect()
    }

    fn verdict(lines: &[String]) -> Result<Report, Unsound> {
        verify(lines.join("\n").as_bytes(), None)
    }

    #[test]
    fn a_sound_log_verifies_however_it_was_saved() {
        let (lines, key) = (lines(), Some(exchange_key().public_key()));
        let windows = format!("\u{feff}{}\r\n\r\n", lines.join("\r\n"));
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        let spaced = lines.join("\n").replace("\",\"", "\", \"");
        for file in [windows.as_bytes(), &utf16(&windows), &utf16(&spaced), spaced.as_bytes()] {
            let report = verify(file, key).unwrap();
            assert_eq!((report.head.sequence, report.messages), (lines.len() as u64, 7));
        }
    }

    #[test]
    fn every_changed_byte_of_an_event_is_caught_at_that_event() {
        let lines = lines();
        let proposal = lines.iter().position(|line| line.contains("chain.proposed")).unwrap();
        let mut verifier = Verifier::new(None);
        lines[..proposal].iter().for_each(|line| verifier.check(line).unwrap());

        for index in 0..lines[proposal].len() {
            let mut bytes = lines[proposal].clone().into_bytes();
            bytes[index] ^= 1;
            assert!(verifier.check(str::from_utf8(&bytes).unwrap()).is_err(), "byte {index}");
        }
        verifier.check(&lines[proposal]).unwrap();
    }

    #[test]
    fn a_removed_repeated_or_moved_event_is_caught() {
        let changes: [fn(&mut Vec<String>); 3] =
            [|log| drop(log.remove(5)), |log| log.insert(5, log[4].clone()), |log| log.swap(5, 6)];
        for change in changes {
            let mut lines = lines();
            change(&mut lines);
            let unsound = verdict(&lines).unwrap_err();
            assert!(matches!(unsound, Unsound { sequence: 6, flaw: Flaw::Broken(_), .. }), "{unsound}");
        }
    }

    #[test]
    fn a_file_with_no_beginning_is_not_sound() {
        for lines in [&[][..], &lines()[1..]] {
            assert!(matches!(verdict(lines).unwrap_err().flaw, Flaw::NoBeginning));
        }
    }

    #[test]
    fn a_log_under_another_key_is_not_sound() {
        let unsound =
            verify(lines().join("\n").as_bytes(), Some(SigningKey::generate().public_key())).unwrap_err();
        assert!(matches!(unsound.flaw, Flaw::OtherKey(_)));
    }

    #[test]
    fn the_exchanges_key_cannot_forge_a_participants_message() {
        let mut lines = lines();
        lines.truncate(lines.iter().position(|line| line.contains("ParticipantConfirmation")).unwrap() + 1);
        let mut event: Value = serde_json::from_str(&lines.pop().unwrap()).unwrap();
        event["data"]["message"]["decision"] = "decline".into();
        lines.push(Object::from(event.as_object().unwrap()).signed(&exchange_key()).into_string());

        assert!(matches!(verdict(&lines).unwrap_err().flaw, Flaw::SenderSignature(_)));
    }
}
