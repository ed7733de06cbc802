//! A C2SP tlog-policy: which witnesses an auditor trusts, and how many of them must cosign.

use std::collections::{HashMap, HashSet};
use std::str::FromStr;

use sep_events::time::Timestamp;
use serde::Serialize;

use super::{Checkpoint, KeyKind, NoteKey, SignedCheckpoint};

/// A note may have 100 signatures, and the log makes two of them.
const MAX_WITNESSES: usize = 64;
const MAX_LINES: usize = 1000;

#[derive(Clone, Debug)]
pub struct Witness {
    /// What the policy calls it, which need not be its key's name.
    pub name: String,
    pub key: NoteKey,
    pub url: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Policy {
    /// If there are any, one of them must have signed.
    logs: Vec<NoteKey>,
    pub witnesses: Vec<Witness>,
    /// The witnesses and groups, in the file's order. A group's members come before it.
    rules: Vec<Rule>,
    quorum: usize,
}

#[derive(Clone, Debug)]
enum Rule {
    Witness(NoteKey),
    Group { needed: usize, members: Vec<usize> },
}

/// A checkpoint that a policy's quorum has cosigned.
#[derive(Clone, Debug)]
pub struct Vouched {
    pub claim: Checkpoint,
    /// By this time a quorum had seen it, so its events had happened.
    pub seen_by: Timestamp,
    /// At this time or later, a quorum had seen nothing newer.
    pub as_of: Timestamp,
    pub cosignatures: Vec<Cosignature>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Cosignature {
    pub witness: String,
    pub key: NoteKey,
    pub time: Timestamp,
}

impl Policy {
    pub fn vouches_for(&self, checkpoint: &SignedCheckpoint) -> Option<Vouched> {
        if !self.logs.is_empty() && !self.logs.iter().any(|log| checkpoint.is_of(log)) {
            return None;
        }
        // For each rule that is met, the first and the last time at which it could be said to be.
        let mut times: Vec<Option<(Timestamp, Timestamp)>> = Vec::new();
        for rule in &self.rules {
            times.push(match rule {
                Rule::Witness(key) => checkpoint.cosigned_at(key).map(|time| (time, time)),
                Rule::Group { needed, members } => {
                    let (mut firsts, mut lasts): (Vec<_>, Vec<_>) =
                        members.iter().filter_map(|member| *times.get(*member)?).unzip();
                    firsts.sort_unstable();
                    lasts.sort_unstable();
                    firsts.into_iter().nth(needed - 1).zip(lasts.into_iter().nth_back(needed - 1))
                }
            });
        }
        let (seen_by, as_of) = (*times.get(self.quorum)?)?;
        let cosignature = |Witness { name, key, .. }: &Witness| {
            Some(Cosignature { witness: name.clone(), key: key.clone(), time: checkpoint.cosigned_at(key)? })
        };
        let cosignatures = self.witnesses.iter().filter_map(cosignature).collect();
        Some(Vouched { claim: checkpoint.claim.clone(), seen_by, as_of, cosignatures })
    }
}

#[derive(Default)]
struct Reader<'a> {
    policy: Policy,
    positions: HashMap<&'a str, usize>,
    members: HashSet<&'a str>,
    has_quorum: bool,
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut reader = Reader::default();
        let lines = (1..)
            .zip(text.lines().map(str::trim))
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        for (count, (number, line)) in lines.enumerate() {
            let words: Vec<_> = line.split([' ', '\t']).filter(|word| !word.is_empty()).collect();
            let outcome = if count < MAX_LINES {
                reader.line(&words)
            } else {
                Err(format!("a policy may have {MAX_LINES} lines"))
            };
            outcome.map_err(|problem| format!("line {number}: {problem}"))?;
        }
        if reader.has_quorum { Ok(reader.policy) } else { Err("it has no line `quorum NAME`".to_owned()) }
    }
}

impl<'a> Reader<'a> {
    fn line(&mut self, words: &[&'a str]) -> Result<(), String> {
        match *words {
            ["log", key] | ["log", key, _] => {
                let key = new_key(key, KeyKind::Log, self.policy.logs.iter())?;
                self.policy.logs.push(key);
            }
            ["witness", ..] if self.policy.witnesses.len() == MAX_WITNESSES => {
                return Err(format!("a policy may have {MAX_WITNESSES} witnesses"));
            }
            ["witness", name, key] | ["witness", name, key, _] => {
                let key =
                    new_key(key, KeyKind::Witness, self.policy.witnesses.iter().map(|known| &known.key))?;
                self.define(name, Rule::Witness(key.clone()))?;
                self.policy.witnesses.push(Witness {
                    name: name.to_owned(),
                    key,
                    url: words.get(3).map(|url| (*url).to_owned()),
                });
            }
            ["group", name, threshold, ref members @ ..] => {
                let group = self.group(threshold, members)?;
                self.define(name, group)?;
            }
            ["quorum", _] if self.has_quorum => return Err("there is a quorum already".to_owned()),
            ["quorum", "none"] => {
                return Err("with `quorum none` no witness is asked for; use no policy instead".to_owned());
            }
            ["quorum", name] => (self.policy.quorum, self.has_quorum) = (self.position(name)?, true),
            _ => {
                return Err("expected `log VKEY`, `witness NAME VKEY [URL]`, `group NAME all|any|N MEMBER...` or `quorum NAME`".to_owned());
            }
        }
        Ok(())
    }

    fn group(&mut self, threshold: &str, names: &[&'a str]) -> Result<Rule, String> {
        let needed = match threshold {
            "all" => Some(names.len()),
            "any" => Some(1),
            number => number.parse().ok(),
        };
        let needed = needed.filter(|needed| (1..=names.len()).contains(needed));
        let needed = needed.ok_or("expected all, any or a number, and at least that many members")?;
        if let Some(name) = names.iter().find(|name| !self.members.insert(name)) {
            return Err(format!("{name} would count twice"));
        }
        Ok(Rule::Group {
            needed,
            members: names.iter().map(|name| self.position(name)).collect::<Result<_, _>>()?,
        })
    }

    fn position(&self, name: &str) -> Result<usize, String> {
        self.positions.get(name).copied().ok_or_else(|| format!("no line above defines {name}"))
    }

    fn define(&mut self, name: &'a str, rule: Rule) -> Result<(), String> {
        if name == "none" || self.positions.insert(name, self.policy.rules.len()).is_some() {
            return Err(format!("the name {name} is taken"));
        }
        self.policy.rules.push(rule);
        Ok(())
    }
}

fn new_key<'a>(
    text: &str,
    kind: KeyKind,
    mut known: impl Iterator<Item = &'a NoteKey>,
) -> Result<NoteKey, String> {
    match text.parse::<NoteKey>().map_err(|problem| problem.to_string())? {
        key if key.kind != kind => Err("a log's key and a witness's are not interchangeable".to_owned()),
        key if known.any(|known| known.key == key.key) => Err("that key is on an earlier line".to_owned()),
        key => Ok(key),
    }
}

#[cfg(test)]
pub(super) mod tests {
    use sep_engine::testing::{exchange_key, key_of};

    use super::*;
    use crate::Hash;

    fn vkey(name: &str, kind: KeyKind) -> NoteKey {
        NoteKey { name: name.to_owned(), kind, key: key_of(name).public_key() }
    }

    /// Returns a policy of the witnesses `a`, `b` and `c`, and then `rest`.
    pub(crate) fn policy(rest: &str) -> Result<Policy, String> {
        let witnesses =
            ["a", "b", "c"].map(|name| format!("witness {name} {}\r\n", vkey(name, KeyKind::Witness)));
        format!("# Ours\n\n{}{rest}", witnesses.concat()).parse()
    }

    pub(crate) fn cosigned(mut checkpoint: SignedCheckpoint, times: &[(&str, i64)]) -> SignedCheckpoint {
        for (name, seconds) in times {
            let line =
                checkpoint.cosignature(name, &key_of(name), Timestamp::from_unix_seconds(*seconds).unwrap());
            assert!(checkpoint.take_signature(&vkey(name, KeyKind::Witness), &line));
        }
        checkpoint
    }

    fn of_size(size: u64) -> SignedCheckpoint {
        Checkpoint { origin: "log".to_owned(), size, root: Hash([7; 32]) }.sign(&exchange_key())
    }

    #[test]
    fn a_quorum_is_met_by_enough_members_and_one_wrong_clock_does_not_move_its_times() {
        let times = |rest, times: &[_]| {
            let vouched = policy(rest).unwrap().vouches_for(&cosigned(of_size(1), times))?;
            Some([vouched.seen_by, vouched.as_of].map(Timestamp::unix_seconds))
        };
        let (two, nested) = ("group g 2 a b c\nquorum g", "group x any a b\ngroup y all x c\nquorum y");
        assert_eq!(times(two, &[("a", 10), ("a", 11), ("stranger", 12)]), None);
        assert_eq!(times(two, &[("a", 10), ("c", 20)]), Some([20, 10]));
        assert_eq!(times(two, &[("a", 1), ("b", 50), ("c", 9000)]), Some([50, 50]));
        assert_eq!(times(nested, &[("a", 10), ("b", 20)]), None);
        assert_eq!(times(nested, &[("b", 20), ("c", 30)]), Some([30, 20]));
    }

    #[test]
    fn a_cosignature_counts_only_for_its_own_text_and_a_log_that_the_policy_names() {
        let (first, a) = (cosigned(of_size(1), &[("a", 10)]), policy("quorum a").unwrap());
        let moved = format!("{}{}\n", of_size(2), first.to_string().lines().last().unwrap());
        assert!(a.vouches_for(&moved.parse().unwrap()).is_none());

        let pinned = policy(&format!("log {}\nquorum a", vkey("log", KeyKind::Log))).unwrap();
        assert!(pinned.vouches_for(&first).is_none());
        assert!(pinned.vouches_for(&first.also_signed(&key_of("log"))).is_some());
    }

    #[test]
    fn a_policy_that_would_count_wrongly_is_refused_by_its_line() {
        let renamed = NoteKey { name: "other".to_owned(), ..vkey("a", KeyKind::Witness) };
        for (rest, cause) in [
            ("", "no line `quorum"),
            ("quorum none", "line 6: with"),
            ("quorum d", "defines d"),
            ("quorum a\nquorum b", "already"),
            ("group g 2 a a", "twice"),
            ("group g 0 a", "at least"),
            ("group g 2 a", "at least"),
            ("group g all", "at least"),
            ("group a any b", "taken"),
            (&format!("witness d {renamed}"), "earlier line"),
            (&format!("witness d {}", vkey("d", KeyKind::Log)), "interchangeable"),
            (&format!("witness d x{}", vkey("d", KeyKind::Witness)), "vkey"),
            ("witnes", "expected"),
        ] {
            assert!(policy(rest).unwrap_err().contains(cause), "{rest}");
        }
    }
}
