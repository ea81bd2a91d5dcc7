//! A call that has not finished, as far as the engine needs to know it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tonic::Code;

use super::reporting::failure::Failure;

pub(crate) trait ActiveCall: Send + Sync {
    /// Polls the call's server task on this thread, so that a verdict does not depend on the scheduler.
    /// If another thread is polling it, waits for that one.
    fn review(self: Arc<Self>, patience: Patience) -> CallProgress;

    /// Describes what the call is waiting for, without polling it.
    fn waiting_for(&self) -> Vec<String>;

    /// How the call has ended, if it has.
    fn code(&self) -> Option<Code>;

    /// Ends the call, because its controller has ended or is out of time.
    fn cut_off(self: Arc<Self>, patience: Patience);
}

/// How far the test's checks have come with a call.
pub(crate) enum CallProgress {
    Done,
    /// The test's closures have seen all that has arrived, and would look at more.
    Listening,
    /// The controller is not satisfied. Unless the call went to a stub, stopping here is a failure.
    Unfinished(Option<Failure>),
}

/// How long the controller waits for other threads that are working on its calls. All waits count from
/// one start, so that they do not add up.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    since: Instant,
    at_most: Duration,
}

impl Patience {
    pub fn none() -> Self {
        Self { since: Instant::now(), at_most: Duration::ZERO }
    }

    /// For a question that the test can ask again.
    pub fn brief() -> Self {
        Self { since: Instant::now(), at_most: Duration::from_secs(1) }
    }

    /// For a verdict. Each call then waits as long as it may need.
    pub fn full() -> Self {
        Self { since: Instant::now(), at_most: Duration::MAX }
    }

    /// Whether to go on waiting for something that may need this long.
    pub fn lasts(self, needed: Duration) -> bool {
        self.since.elapsed() < needed.min(self.at_most)
    }
}
