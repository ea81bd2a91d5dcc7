//! DOC

pub(super) mod failure;
pub(super) mod report;
