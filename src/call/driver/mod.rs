//! Polls a call's server task.
//!
//! `polling` does it for the client and for the spawned task, and `review` for the controller. Each
//! takes the task out of its slot under the call's lock, polls it with the lock released, and puts it
//! back. A controller that is waiting for the task goes before the other two.

pub(super) mod polling;
pub(super) mod review;
