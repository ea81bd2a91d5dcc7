//! DOC

pub(super) mod client_error;
pub(super) mod kinds;
