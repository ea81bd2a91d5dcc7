//! The data of one controller.
//!
//! `core` is what the controller and its mocks share, and owns the lock. `locked` is all that is behind
//! it: a node for each expectation, and for each RPC its `candidates` and its `history`. `limits`
//! bounds how much is kept.

pub(super) mod candidates;
pub(super) mod core;
pub(super) mod history;
pub(super) mod limits;
pub(super) mod locked;
