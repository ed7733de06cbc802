//! The set of chain ids seen so far. A long log has too many for memory, so most go to a temporary file.

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt as _;

use sep_events::crypto::{Digest, random_bytes};
use sep_events::id::ChainId;

const IN_MEMORY: usize = 4096;
const FIRST_TABLE_SLOTS: u64 = 1 << 17;
const SLOT_BYTES: u64 = 16;

/// A set of chain ids. Its file is a series of hash tables, each four times the size of the last, so that no
/// table is ever rebuilt.
pub(super) struct Seen {
    /// A random salt, so that nobody can craft a log whose ids collide in one slot.
    salt: [u8; 16],
    first: HashSet<u128>,
    file: Option<File>,
    tables: Vec<Table>,
}

struct Table {
    start: u64,
    slots: u64,
    used: u64,
}

impl Seen {
    pub(super) fn new() -> Self {
        Self { salt: random_bytes(), first: HashSet::new(), file: None, tables: Vec::new() }
    }

    /// Adds `id`, and returns whether it was new.
    pub(super) fn insert(&mut self, id: &ChainId) -> io::Result<bool> {
        let digest = Digest::of([&self.salt, id.as_str().as_bytes()].concat());
        // The low bit is set because zero marks an empty slot.
        let mark = digest.as_bytes().first_chunk().map_or(1, |half| u128::from_le_bytes(*half) | 1);
        if self.first.len() < IN_MEMORY || self.first.contains(&mark) {
            return Ok(self.first.insert(mark));
        }
        let file = match &mut self.file {
            Some(file) => file,
            unopened => unopened.insert(tempfile::tempfile()?),
        };
        if self.tables.last().is_none_or(|table| table.used * 2 >= table.slots) {
            let (start, slots) = self
                .tables
                .last()
                .map_or((0, FIRST_TABLE_SLOTS), |last| (last.start + last.slots, last.slots * 4));
            file.set_len((start + slots) * SLOT_BYTES)?;
            self.tables.push(Table { start, slots, used: 0 });
        }
        let mut vacancy = None;
        for table in &mut self.tables {
            let Some(offset) = table.vacancy_for(mark, file)? else { return Ok(false) };
            vacancy = Some((table, offset));
        }
        if let Some((table, offset)) = vacancy {
            file.write_all_at(&mark.to_le_bytes(), offset)?;
            table.used += 1;
        }
        Ok(true)
    }
}

impl Table {
    /// Returns the offset of the empty slot for `mark`, or `None` if the table already has `mark`. The table
    /// is at most half full, so the probing ends.
    fn vacancy_for(&self, mark: u128, file: &File) -> io::Result<Option<u64>> {
        let mut slot = (mark >> 64) as u64;
        loop {
            let (offset, mut found) = ((self.start + slot % self.slots) * SLOT_BYTES, [0; 16]);
            file.read_exact_at(&mut found, offset)?;
            match u128::from_le_bytes(found) {
                0 => return Ok(Some(offset)),
                other if other == mark => return Ok(None),
                _ => slot = slot.wrapping_add(1),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_is_new_once_in_memory_and_in_every_table() {
        let mut seen = Seen::new();
        let mut insert = |number: u32| seen.insert(&number.to_string().parse().unwrap()).unwrap();
        assert!((0..75_000).all(&mut insert));
        assert!(!(0..75_000).step_by(7).any(insert));
        assert_eq!(seen.tables.len(), 2);
    }
}
