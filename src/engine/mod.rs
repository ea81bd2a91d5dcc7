//! Expectations, their order, history and failures. Knows nothing of protobuf or HTTP.
//!
//! All state sits behind one lock, and no closure of the test's runs or is dropped while it is held.

mod choice;
mod controller;
mod core;
mod duty;
mod failure;
mod guard;
mod handles;
mod history;
mod order;
mod state;
mod times;
mod verification;

use std::any::Any;
use std::panic::Location;

pub(crate) use self::core::{Core, Limits, Plan, either};
pub(crate) use choice::{Choice, NoChoice};
pub use controller::Controller;
pub(crate) use duty::{Duty, Owed};
pub use failure::Report;
pub(crate) use failure::{Failure, Refusal};
pub(crate) use guard::{caught, guarded, guarded_future, lock, unmetered};
pub use handles::{Expectation, Sequence};
pub(crate) use history::Ticket;
pub(crate) use state::{MethodId, NodeId, Role, RpcName};
pub(crate) use times::Count;
pub use times::Times;

/// The line of a test that set something up.
pub(crate) type Site = &'static Location<'static>;

/// A call, as far as the engine needs to know it.
pub(crate) trait Call: Any + Send + Sync {
    /// Lines for a report.
    fn describe(&self) -> Vec<String>;
}

/// What an expectation asks of a call. Its methods may run the user's code.
pub(crate) trait Rule: Any + Send + Sync {
    fn judge(&self, call: &dyn Call) -> Verdict;

    fn explain(&self, call: &dyn Call) -> Mismatch;

    /// One line for each condition.
    fn describe(&self) -> Vec<String>;

    /// Whether [`Core::answer_at_once`] may judge it and answer for it, under the lock. Never so if
    /// that would run a closure of the test's.
    fn is_inert(&self) -> bool;

    /// The [`Duty`] that a match starts, if any.
    fn owes(&self) -> Owed;

    /// What is still expected of a call whose duty has reached `progress`.
    fn unfinished(&self, progress: usize) -> Option<String>;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Match,
    Miss,
    /// The rule needs more of the call than has arrived.
    TooEarly,
}

/// Why a call does not fit a rule.
#[derive(Default)]
pub(crate) struct Mismatch {
    pub lines: Vec<String>,
    /// The number of differences, printed or not.
    pub distance: usize,
}
