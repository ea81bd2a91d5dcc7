//! DOC

pub(super) mod machine;
pub(super) mod queue;
pub(super) mod shared;
pub(super) mod target;
