//! DOC

pub(crate) mod outline;
pub(crate) mod parse;
pub(crate) mod write;
pub(crate) mod written;
