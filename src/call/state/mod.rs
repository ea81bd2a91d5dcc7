//! The state of one call.
//!
//! `machine` has the states and the events that change them, and a `queue` for each direction. `shared`
//! puts that behind the call's lock, with the wakers and the server task's slot. `target` is the RPC
//! that was called, through which a call records its failures.

pub(super) mod machine;
pub(super) mod queue;
pub(super) mod shared;
pub(super) mod target;
