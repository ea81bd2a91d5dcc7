//! Finds the descriptor of a Rust type, which options, text and diffs need.
//!
//! Generated code submits its files at link time (`generated`), and a test adds others while it runs
//! (`descriptor_set`). `registry` looks a type up in both, and has `linking` decode a file when that is
//! first needed.

pub(crate) mod descriptor_set;
pub(crate) mod generated;
pub(crate) mod linking;
pub(crate) mod registry;
pub(crate) mod well_known;
