//! Who may read and write what is kept outside the log. These are pure functions.
//!
//! Not even the operator reads an account, a note or a deliverable through the API. Who may see the
//! facts in the log is decided by [`sep_projections::may_see`], and who may act is for the rules.

pub mod deliverables;
pub mod payments;
