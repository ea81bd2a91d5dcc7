//! A call that is under way, as its controller sees it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::failure::Failure;

/// How long a verification waits for closures that other threads are running.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);

pub(crate) trait Ongoing: Send + Sync {
    /// Does what is due on this thread, so that a verdict does not depend on the scheduler. If
    /// another thread is at it, waits for that one until `deadline`.
    fn review(self: Arc<Self>, deadline: Instant) -> Standing;

    /// What it is waiting for, without running it.
    fn outlook(&self) -> Vec<String>;

    /// Ends the call, because its controller has ended or is out of time.
    fn cut_off(self: Arc<Self>);
}

/// What a call still owes the test.
pub(crate) enum Standing {
    Done,
    /// The test's closures have seen all that has arrived, and would look at more.
    Listening,
    /// The controller is not satisfied. Unless the call went to a stub, stopping here is a failure.
    Owing(Option<Failure>),
}
