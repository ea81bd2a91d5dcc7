//! DOC

pub(super) mod candidates;
pub(super) mod core;
pub(super) mod history;
pub(super) mod limits;
pub(super) mod locked;
