//! The ways to answer a call.

pub(crate) mod exclusive;
pub(crate) mod outcome;
pub(crate) mod reply_stream;
