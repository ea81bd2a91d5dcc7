//! DOC

pub(crate) mod canonical;
pub(crate) mod expected;
pub(crate) mod locate;
mod normalized;
pub(crate) mod round_trip;
pub(crate) mod selection;
