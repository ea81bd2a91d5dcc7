//! Distinguishes a client that retries in a storm from many callers that each wait.
//!
//! A storm is more than [`ATTEMPTS_PER_CALLER`] failed attempts for each caller within 30 seconds of an
//! outage. A server cannot see who calls, so when there have been that many, the run takes a *census*:
//! the outage ends, every new call is held open, and the most that are open at once are the callers.

use std::time::Duration;

use crate::sweep::kind::Kind;
use crate::sweep::trace::Storm;

/// That is one attempt every 25 milliseconds.
pub(in crate::sweep) const ATTEMPTS_PER_CALLER: usize = 1_200;
pub(in crate::sweep) const WINDOW: Duration = Duration::from_secs(30);

/// The attempts that one outage has turned away in its present window.
#[derive(Default)]
pub(super) struct Attempts {
    window: u128,
    count: usize,
}

impl Attempts {
    /// Counts one that comes when the outage is this old, and returns how many its window has now.
    pub fn count(&mut self, age: Duration) -> usize {
        let window = age.as_nanos() / WINDOW.as_nanos();
        if window != self.window {
            *self = Self { window, count: 0 };
        }
        self.count += 1;
        self.count
    }
}

pub(super) struct Census {
    kind: Kind,
    /// The number of callers for which there have been too many attempts.
    assumed_callers: usize,
    open: usize,
    most_open: usize,
    last_change: Duration,
}

/// What a census has shown.
pub(super) enum Count {
    Storm(Storm),
    /// There are more callers than were assumed, so the attempts so far prove nothing.
    Callers(usize),
}

impl Census {
    pub fn new(kind: Kind, assumed_callers: usize, now: Duration) -> Self {
        Self { kind, assumed_callers, open: 0, most_open: 0, last_change: now }
    }

    pub fn note_opened(&mut self, now: Duration) {
        self.settle(now);
        self.open += 1;
    }

    pub fn note_closed(&mut self, now: Duration) {
        self.settle(now);
        self.open -= 1;
    }

    /// A caller's new call may overtake the reset of its last, so a count holds only once time passes.
    fn settle(&mut self, now: Duration) {
        if now > self.last_change {
            self.most_open = self.most_open.max(self.open);
            self.last_change = now;
        }
    }

    pub fn finish(mut self, now: Duration) -> Count {
        self.settle(now);
        if self.most_open > self.assumed_callers {
            return Count::Callers(self.most_open);
        }
        let callers = self.assumed_callers;
        Count::Storm(Storm { kind: self.kind, attempts: callers * ATTEMPTS_PER_CALLER, callers })
    }
}
