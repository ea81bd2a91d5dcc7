//! DOC

pub(super) mod polling;
pub(super) mod review;
