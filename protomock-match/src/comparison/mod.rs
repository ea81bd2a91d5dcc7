//! One expected message with its options, with its Rust type erased so that this is compiled once.
//!
//! `expected` ties the schema, the options and the walk together. `round_trip` rejects fields that the
//! Rust type would lose, `normalized` supports `normalizing`, and `canonical` saves work where one
//! request meets many expectations. `locate` names the field that a closure reads, and `selection`
//! edits fields by path for recordings.

pub(crate) mod canonical;
pub(crate) mod expected;
pub(crate) mod locate;
mod normalized;
pub(crate) mod round_trip;
pub(crate) mod selection;
