//! Tells a client that retries in a storm from many calls that each wait.
//!
//! A server cannot see who calls. But on the paused clock, callers that fail together try again in the
//! same instant, so the largest burst stands for their number.

use std::time::Duration;

/// How many attempts of one caller are a storm, if they come with no lull.
pub(super) const ATTEMPTS: usize = 1_000;
/// The longest pause that is no lull.
const LONGEST_PAUSE: Duration = Duration::from_millis(25);

#[derive(Default)]
pub(super) struct Storm {
    /// How many there have been since the last lull.
    pub attempts: usize,
    last_attempt: Duration,
    /// How many have come in the instant of the last.
    burst: usize,
    largest_earlier_burst: usize,
}

impl Storm {
    /// Counts an attempt that the outage has turned away, and returns whether it makes a storm.
    pub fn attempt(&mut self, now: Duration) -> bool {
        let pause = now.saturating_sub(self.last_attempt);
        if pause > LONGEST_PAUSE {
            *self = Self::default();
        } else if !pause.is_zero() {
            self.largest_earlier_burst = self.largest_earlier_burst.max(self.burst);
            self.burst = 0;
        }
        (self.attempts, self.burst, self.last_attempt) = (self.attempts + 1, self.burst + 1, now);
        self.attempts >= ATTEMPTS * self.largest_earlier_burst.max(1)
    }
}
