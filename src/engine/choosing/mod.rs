//! Decides which expectation or stub takes a call.
//!
//! `set_up` adds a rule to its RPC's candidates. A call must first meet the controller's
//! `requirements`. `choice` then offers it to the candidates by priority, and asks `order` whether the
//! prerequisites of a match are met. `repeats` keeps a stub or a delegate from hiding an extra call,
//! and `misses` explains a call that nothing takes. `handles` has the public types that set an order.
//! `skipped` remembers calls that were counted but ended before the test's closures could check them.

pub(super) mod choice;
pub(super) mod handles;
pub(super) mod misses;
mod order;
mod repeats;
mod requirements;
pub(super) mod set_up;
mod skipped;
