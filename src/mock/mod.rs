//! What generated code sees, and the choice of an answer.

pub(crate) mod answer;
pub(crate) mod service;
