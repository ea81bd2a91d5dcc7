//! Protobuf's text format and JSON.
//!
//! `parse` reads both. Its parsers drop a zero that the text spells out, which a partial match must
//! check, so `outline` finds the written fields and `written` puts them back. `write` prints text
//! format.

pub(crate) mod outline;
pub(crate) mod parse;
pub(crate) mod write;
pub(crate) mod written;
