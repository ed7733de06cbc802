//! Closed chains whose money may yet be reversed. A long log has too many for memory, so they go to temporary files.

use std::fs::File;
use std::io::{self, BufWriter, Write as _};
use std::os::unix::fs::FileExt as _;

use sep_engine::chain::Chain;
use sep_events::crypto::Digest;
use sep_events::id::ChainId;

/// An entry of the index is the digest of a chain's id, and the offset and length of its JSON.
const ENTRY_BYTES: usize = 48;
const ENTRIES_AT_ONCE: usize = 4096;

#[derive(Default)]
pub(super) struct Shelf {
    /// The index and the chains.
    files: Option<[BufWriter<File>; 2]>,
    entries: usize,
    bytes: usize,
}

impl Shelf {
    pub(super) fn put(&mut self, chain: &Chain) -> io::Result<()> {
        let [index, chains] = match &mut self.files {
            Some(files) => files,
            unopened => unopened.insert([tempfile::tempfile()?, tempfile::tempfile()?].map(BufWriter::new)),
        };
        let text = serde_json::to_vec(chain)?;
        chains.write_all(&text)?;
        index.write_all(Digest::of(chain.id.as_str()).as_bytes())?;
        [self.bytes, text.len()]
            .into_iter()
            .try_for_each(|number| index.write_all(&(number as u64).to_le_bytes()))?;
        (self.entries, self.bytes) = (self.entries + 1, self.bytes + text.len());
        Ok(())
    }

    /// Returns the chain as it was last put. Reversals are rare and mostly recent, so the index is read backwards.
    pub(super) fn get(&mut self, id: &ChainId) -> io::Result<Option<Chain>> {
        let Some([index, chains]) = &mut self.files else { return Ok(None) };
        index.flush().and(chains.flush())?;
        let (wanted, mut end) = (Digest::of(id.as_str()), self.entries);
        while end > 0 {
            let start = end.saturating_sub(ENTRIES_AT_ONCE);
            let mut page = vec![0; (end - start) * ENTRY_BYTES];
            index.get_ref().read_exact_at(&mut page, (start * ENTRY_BYTES) as u64)?;
            let place =
                page.chunks(ENTRY_BYTES).rev().find_map(|entry| entry.strip_prefix(wanted.as_bytes()));
            if let Some(([offset, length], _)) = place.map(<[u8]>::as_chunks) {
                let mut text =
                    vec![0; usize::try_from(u64::from_le_bytes(*length)).map_err(io::Error::other)?];
                chains.get_ref().read_exact_at(&mut text, u64::from_le_bytes(*offset))?;
                return Ok(serde_json::from_slice(&text)?);
            }
            end = start;
        }
        Ok(None)
    }
}
