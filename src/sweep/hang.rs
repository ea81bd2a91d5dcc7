//! Names the likely cause of a run that does not end.

use std::time::Duration;

use super::trace::Trace;
use crate::engine::Core;

/// After this long on the paused clock, a run hangs.
pub(super) const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// A client that is busy on a dead connection for this long hangs too. Even TCP's own keep-alive takes
/// only two hours, and a whole day of retries would take seconds of real time.
pub(super) const TIME_ON_A_DEAD_CONNECTION: Duration = Duration::from_secs(3 * 60 * 60);

/// How many ticks of the clock one call, connection or ping explains. tokio takes several for one sleep.
const TICKS_PER_ARRIVAL: usize = 20;
/// More ticks than this with nothing to explain them are those of a loop.
const SPARE_TICKS: usize = 1_000;

/// What the controller of such a run waits for.
#[derive(Default)]
pub(super) struct Waiting {
    pub lines: Vec<String>,
    is_in_satisfied: bool,
}

impl Waiting {
    pub fn of(core: &Core) -> Self {
        Self { lines: core.awaited(), is_in_satisfied: core.is_awaited() }
    }
}

/// Whether the clock has moved far more often than all that has reached the server explains.
pub(super) fn is_looping(trace: &Trace) -> bool {
    trace.ticks > SPARE_TICKS + TICKS_PER_ARRIVAL * trace.arrivals
}

pub(super) enum Cause {
    /// tokio does not move the paused clock while a blocking task runs.
    HeldClock,
    GivenUp,
    OtherClock,
    /// With no outage, the test must be waiting for something that the sweep does not run.
    Outside,
    NoWayOut,
}

impl Cause {
    pub fn of(trace: &Trace, waiting: &Waiting) -> Self {
        let is_retrying = trace.entries.last().is_some_and(|last| last.time > DAY / 2);
        match trace.struck {
            1.. if waiting.is_in_satisfied && !is_retrying && !trace.waits_in_vain() => {
                Self::GivenUp
            }
            _ if trace.is_on_a_dead_connection => Self::NoWayOut,
            _ if is_looping(trace) => Self::OtherClock,
            0 => Self::Outside,
            1.. => Self::NoWayOut,
        }
    }

    pub fn remedy(&self) -> &'static str {
        match self {
            Self::HeldClock => {
                "a `spawn_blocking` task holds the paused clock, so no sleep ends while it runs; let it \
                 end, or call `real_time()` on the sweep"
            }
            Self::GivenUp => {
                "the client seems to have given up, and `satisfied()` still waits for its calls; await \
                 the client's result with `?` before that"
            }
            Self::OtherClock => {
                "a loop keeps sleeping on tokio's clock and makes no call; if it reads std's `Instant`, \
                 which is not paused, use tokio's, or call `real_time()` on the sweep"
            }
            Self::Outside => "it waits for something that never comes",
            Self::NoWayOut => "give each call a timeout, and each retry loop a way out",
        }
    }
}
