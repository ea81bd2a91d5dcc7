//! DOC

pub(super) mod choice;
pub(super) mod handles;
pub(super) mod order;
pub(super) mod set_up;
pub(super) mod skipped;
