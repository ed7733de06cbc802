//! The verifier, which lets anyone check the log without trusting its operator. Nothing here needs a server
//! or a database.

mod bundle;
mod checkpoint;
mod flaw;
mod lines;
mod note_key;
mod policy;
mod seen;
mod shelf;
#[cfg(test)]
mod tests;
mod tree;
mod verify;
mod witnessed;

pub use self::bundle::{Bundle, BundleReport, Proved, VerifiedEvent};
pub use self::checkpoint::{Checkpoint, Inconsistency, SignedCheckpoint};
pub use self::flaw::{Flaw, VerifyError};
pub use self::lines::read_event;
pub use self::note_key::{KeyKind, NoteKey};
pub use self::policy::{Cosignature, Policy, Vouched, Witness};
pub use self::tree::{Hash, Proof, Subtree, Subtrees, Tree, leaf, needed_subtrees};
pub use self::verify::{Report, Trust, verify, verify_links, verify_watching};
pub use self::witnessed::Witnessed;
