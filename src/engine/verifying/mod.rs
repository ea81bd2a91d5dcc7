//! DOC

pub(super) mod verification;
pub(super) mod waiting;
pub(super) mod watchdog;
