//! The facts of a run that is over, and the words for each.

use std::collections::HashSet;
use std::error::Error;
use std::fmt;
use std::time::Duration;

use tonic::Status;

use crate::engine::Report;
use crate::text::{indented, one_line};

/// A run whose paused clock has come this far was probably not holding it still.
const TIME_OF_A_RUNNING_CLOCK: Duration = Duration::from_secs(10 * 60);

pub(crate) struct Outcome {
    pub ending: Ending,
    /// What a verification that the test asked for has found.
    pub demanded: Option<Report>,
    /// What the controller had found when the run ended.
    pub found: Option<Report>,
    pub task_panics: Vec<Panic>,
    pub has_sockets: bool,
    /// Whether calls may have been passed to a service, which could be remote.
    pub may_relay: bool,
}

/// Why a run has ended.
#[derive(Clone)]
pub(crate) enum Ending {
    /// The test has returned `Ok`.
    Finished,
    /// The test has returned an `Err` with this text.
    Returned(String),
    Panicked(Panic),
    /// The controller had found a failure, or the run's participant has stopped it.
    Interrupted,
    Hung(Hang),
    Unfit(Unfit),
}

#[derive(Clone)]
pub(crate) struct Panic {
    pub place: Option<PanicPlace>,
    pub message: String,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct PanicPlace {
    pub file: String,
    pub line: u32,
}

#[derive(Clone)]
pub(crate) struct Hang {
    /// It is `None` if the paused clock has reached its limit first.
    pub real_time_limit: Option<Duration>,
    /// How long the run has taken on its own clock.
    pub elapsed: Duration,
    /// Describes the test's waits, the open calls and the unmet expectations.
    pub awaited: Vec<String>,
    pub is_in_satisfied: bool,
}

/// What has kept a run from showing anything about the test.
#[derive(Clone)]
pub(crate) enum Unfit {
    OldTokio,
    ClientOnAnotherThread,
    /// The system has denied protomock a port or a socket, with this error.
    NoSocket(String),
}

impl Outcome {
    /// The controller's failures, without those that follow only from the test stopping early.
    pub fn standing_failures(&self) -> Option<Report> {
        match (&self.demanded, &self.ending) {
            (Some(demanded), _) => Some(demanded.clone()),
            (None, Ending::Finished) => self.found.clone(),
            (None, _) => self.found.clone()?.without_omissions(),
        }
    }

    /// The first panic in a task at each line. Many callers often panic at the same one.
    pub fn distinct_task_panics(&self) -> impl Iterator<Item = &Panic> {
        let mut places = HashSet::new();
        self.task_panics.iter().filter(move |panic| places.insert(&panic.place))
    }

    /// Whether the test may have waited for something that a paused clock does not wait for.
    pub fn may_have_waited_outside(&self) -> bool {
        self.has_sockets || self.may_relay || matches!(self.ending, Ending::Hung(_))
    }

    /// A hint for that case. `remedy` says how to use the real clock.
    pub fn paused_clock_hint(remedy: &str) -> String {
        format!(
            "if the client has a thread or a runtime of its own, or blocks the test's thread, or if a \
             service is remote, the paused clock does not wait for it; {remedy}"
        )
    }
}

impl Ending {
    /// A status prints its sources with `Debug`, which is long, and differs between runs.
    pub(super) fn returned(error: &(dyn Error + 'static)) -> Self {
        Self::Returned(one_line(&match error.downcast_ref::<Status>() {
            Some(status) => format!("{:?}: {}", status.code(), status.message()),
            None => error.to_string(),
        }))
    }

    pub fn describe_error(error: &str) -> String {
        format!("the test returned an error: {error}")
    }
}

impl Panic {
    pub fn describe_in_the_test(&self) -> String {
        self.describe("the test")
    }

    pub fn describe_in_a_task(&self) -> String {
        self.describe("a spawned task")
    }

    fn describe(&self, who: &str) -> String {
        let place = self.place.as_ref().map(|place| format!(" at {place}")).unwrap_or_default();
        format!("{who} panicked{place}:\n{}", self.message)
    }
}

impl PanicPlace {
    /// The name without its folders, which differ between machines.
    pub fn file_name(&self) -> &str {
        self.file.rsplit(['/', '\\']).next().unwrap_or(&self.file)
    }
}

impl fmt::Display for PanicPlace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl Hang {
    /// `advice` follows on the first line.
    pub fn describe(&self, advice: Option<&str>) -> String {
        let limit = match self.real_time_limit {
            Some(limit) => format!("the time limit of {limit:?} has passed in real time"),
            None => "a day has passed on the paused clock".to_owned(),
        };
        let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
        let heading = format!("the test hangs: {limit}{advice}");
        [vec![heading], indented(&self.awaited)].concat().join("\n")
    }

    /// Whether the paused clock may have been standing still when real time ran out. It is a guess.
    pub fn may_have_held_the_clock(&self) -> bool {
        self.real_time_limit.is_some() && self.elapsed < TIME_OF_A_RUNNING_CLOCK
    }

    /// What may have kept a paused clock from reaching its limit, if real time has run out first.
    pub fn slow_clock_hint(&self) -> Option<String> {
        self.real_time_limit?;
        Some(if self.may_have_held_the_clock() {
            "the paused clock stands still while the test blocks its thread, loops without a wait, or \
             has a `spawn_blocking` task; for a slow test or a debugger, raise `ctrl.with_time_limit(..)`"
                .to_owned()
        } else {
            format!(
                "{} minutes had passed on the paused clock, which a frequent timer or retry may slow \
                 down; to end such a run sooner, lower `ctrl.with_time_limit(..)`",
                self.elapsed.as_secs() / 60
            )
        })
    }
}

impl Unfit {
    /// `remedy` says how to use the real clock.
    pub fn describe(&self, remedy: &str) -> String {
        match self {
            Self::OldTokio => format!(
                "the test opens a socket, and this version of tokio moves a paused clock when a socket \
                 wakes a task; tokio 1.53.3 has the fix, and so has 1.51.6\n  \
                 run `cargo update -p tokio`, or {remedy}"
            ),
            Self::ClientOnAnotherThread => format!(
                "a client's answer to a ping shows that the paused clock does not wait for it, so it may \
                 run on a thread or a runtime of its own; {remedy}"
            ),
            Self::NoSocket(error) => format!(
                "the system gives protomock no socket, which is no fault of the test: {error}"
            ),
        }
    }
}
