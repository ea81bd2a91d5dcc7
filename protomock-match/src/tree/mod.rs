//! The form in which messages are compared: a canonical tree (`value`), and a `path` into one.

pub(crate) mod path;
pub(crate) mod value;
