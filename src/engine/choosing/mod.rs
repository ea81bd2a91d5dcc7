//! Decides which expectation or stub takes a call.
//!
//! `set_up` adds a rule to its RPC's candidates. `choice` offers a call to those by priority, and asks
//! `order` whether the prerequisites of a match are met. `handles` has the public types that set an
//! order. `skipped` remembers calls that were counted but ended before the test's closures could check
//! them. `overflow` keeps a delegate from hiding a repeated call.

pub(super) mod choice;
pub(super) mod handles;
pub(super) mod order;
pub(super) mod overflow;
pub(super) mod set_up;
pub(super) mod skipped;
