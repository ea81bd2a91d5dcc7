//! Puts messages and differences into words, with secrets hidden.
//!
//! `findings` collects what a walk reports. `render` prints values, with `excerpt` for long strings and
//! `json_form` for well-known types. `debug_form` does both jobs for a type that has no schema.

pub(crate) mod debug_form;
pub(crate) mod excerpt;
pub(crate) mod findings;
pub(crate) mod json_form;
pub(crate) mod render;
