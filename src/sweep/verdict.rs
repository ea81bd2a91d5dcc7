//! The one judgement of a run, and the words for it.

use std::error::Error;

use tonic::Status;

use super::hang::{Cause, Waiting};
use super::injector::{Injector, Stop};
use super::outage::{Kind, Outage};
use super::panics::Panic;
use super::trace::Trace;
use super::watchdog::TIME_LIMIT;
use crate::engine::{Failure, Report};
use crate::text::{indented, one_line};

pub(super) const NEEDS_REAL_TIME: &str = "if the client has a thread or a runtime of its own, or blocks \
    the test's thread, or if a service is remote, the paused clock does not wait for it; call \
    `real_time()` on the sweep";

/// How the test's future ended.
pub(super) enum Ending {
    Passed,
    Returned(String),
    Panicked(String),
    /// The controller had found a failure.
    Interrupted,
    Hung,
    Stopped(Stop),
}

impl Ending {
    /// A status prints its sources with `Debug`, which is long, and differs between runs.
    pub fn returned(error: &(dyn Error + 'static)) -> Self {
        Self::Returned(one_line(&match error.downcast_ref::<Status>() {
            Some(status) => format!("{:?}: {}", status.code(), status.message()),
            None => error.to_string(),
        }))
    }
}

/// All that is known of a run when it is over.
pub(super) struct Outcome {
    pub ending: Ending,
    pub trace: Trace,
    pub waiting: Waiting,
    /// What a verification that the test asked for has found.
    pub demanded: Option<Report>,
    pub at_the_end: Option<Report>,
    pub may_relay: bool,
    pub panics: Vec<Panic>,
}

pub(super) struct Failed {
    pub paragraphs: Vec<String>,
    /// What the runs that fail in the same way have in common.
    pub likeness: String,
    pub manner: Manner,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Manner {
    Wrong,
    GaveUp,
    /// A hang or a storm, which takes long to show.
    Slow,
    OutOfRealTime,
    /// The test cannot be swept as it is, so no other run would mean anything.
    Unfit,
}

/// Whether a failure stands even if the test has stopped early, which leaves calls and messages out.
pub(super) fn is_wrong(failure: &Failure) -> bool {
    !matches!(
        failure,
        Failure::Missing { .. }
            | Failure::NeverRan { .. }
            | Failure::Undecided { .. }
            | Failure::Unchecked { .. }
            | Failure::Script { is_unfinished: true, .. }
    )
}

/// `None` if the run has passed.
pub(super) fn judge(outcome: &Outcome, injector: &Injector, may_give_up: bool) -> Option<Failed> {
    let Outcome { ending, trace, .. } = outcome;
    let found = outcome.demanded.clone().or_else(|| match ending {
        Ending::Passed => outcome.at_the_end.clone(),
        _ => outcome.at_the_end.clone()?.only(is_wrong),
    });
    let own = match ending {
        // An error that the controller's refusal has caused says nothing new.
        Ending::Returned(_) if may_give_up || found.is_some() => None,
        _ => of_ending(outcome, injector.is_real_time),
    };
    // A panic in one of the mock's closures is in the controller's report already.
    let first = found.map(Failed::from).or_else(|| {
        let panic = outcome.panics.iter().find(|panic| panic.is_in_a_task)?;
        Some(of_panic("a spawned task", panic, trace))
    });
    let failed = [first, own].into_iter().flatten().reduce(Failed::and)?;
    Some(match remedy(outcome, injector) {
        Some(remedy) if failed.manner != Manner::Unfit => failed.with_remedy(remedy),
        _ => failed,
    })
}

fn of_ending(outcome: &Outcome, is_real_time: bool) -> Option<Failed> {
    let Outcome { trace, waiting, .. } = outcome;
    let hang = |when: &str, cause: Cause, manner| {
        let first = format!("the test hangs: {when}; {}", cause.remedy());
        let text = [vec![first], indented(&waiting.lines)].concat().join("\n");
        Failed { likeness: cause.remedy().to_owned(), ..Failed::new(text, manner) }
    };
    Some(match &outcome.ending {
        Ending::Passed | Ending::Interrupted => return None,
        Ending::Returned(error) => {
            let text = format!("the test returned an error: {error}");
            Failed { likeness: likeness(&text, trace), ..Failed::new(text, Manner::GaveUp) }
        }
        Ending::Panicked(message) => {
            let unplaced = Panic { place: String::new(), message: message.clone(), is_in_a_task: false };
            let own = outcome.panics.iter().rfind(|panic| panic.message == *message);
            of_panic("the test", own.unwrap_or(&unplaced), trace)
        }
        Ending::Hung => {
            hang("a day has passed on the paused clock", Cause::of(trace, waiting), Manner::Slow)
        }
        Ending::Stopped(Stop::OnADeadConnection) => {
            hang("three hours have passed since its connection died", Cause::NoWayOut, Manner::Slow)
        }
        Ending::Stopped(Stop::OutOfRealTime { is_idle }) => {
            let is_held = *is_idle && !is_real_time;
            let cause = if is_held { Cause::HeldClock } else { Cause::of(trace, waiting) };
            hang(&format!("it has not ended after {TIME_LIMIT:?} of real time"), cause, Manner::OutOfRealTime)
        }
        Ending::Stopped(Stop::Storm(outage, attempts)) => of_storm(*outage, *attempts),
        Ending::Stopped(Stop::Blocked) => Failed::new(
            "the test blocks its thread, which on the paused clock also serves its sockets; call \
             `real_time()` on the sweep, and make a blocking call in `spawn_blocking`"
                .to_owned(),
            Manner::Unfit,
        ),
        Ending::Stopped(Stop::ForeignClient) => Failed::new(
            "the client runs on a thread or a runtime of its own, and the paused clock does not wait \
             for that; call `real_time()` on the sweep"
                .to_owned(),
            Manner::Unfit,
        ),
        Ending::Stopped(Stop::Unfit(cause)) => Failed::new(cause.clone(), Manner::Unfit),
    })
}

fn of_storm(outage: Outage, attempts: Option<usize>) -> Failed {
    let attempts = attempts.map_or("again and again".to_owned(), |count| format!("{count} times"));
    let (state, remedy) = match outage {
        Outage::Down => ("down", "wait between attempts, and longer each time"),
        _ => ("overloaded", "wait between attempts, also when a stream has opened and then failed"),
    };
    let text = format!(
        "a retry storm: the client tried {attempts} while the server was {state}; {remedy}"
    );
    Failed { likeness: format!("storm while {state}"), ..Failed::new(text, Manner::Slow) }
}

fn of_panic(who: &str, Panic { place, message, .. }: &Panic, trace: &Trace) -> Failed {
    let likeness = place.clone() + &likeness(message.lines().next().unwrap_or_default(), trace);
    Failed { likeness, ..Failed::new(format!("{who} panicked{place}:\n{message}"), Manner::Wrong) }
}

/// What the plan's outages call for, whichever way the run has failed.
fn remedy(outcome: &Outcome, injector: &Injector) -> Option<String> {
    let Outcome { trace, ending, .. } = outcome;
    let may_wait_outside = trace.has_sockets || outcome.may_relay || matches!(ending, Ending::Hung);
    let remedy = match injector.plan.0[..trace.struck].last().map(|last| last.kind) {
        None if may_wait_outside && !injector.is_real_time => NEEDS_REAL_TIME,
        _ if trace.is_on_a_dead_connection => {
            "the client made no new connection, so all later calls on its channel went to the dead \
             one; set `http2_keep_alive_interval` on its `Endpoint`, or make a new channel after a timeout"
        }
        Some(Kind::Outage(Outage::EarlyEnd)) => {
            "a server that shuts down ends its streams with OK; on a stream that never ends by itself, \
             `Ok(None)` needs a new call, as an error does"
        }
        Some(Kind::Status { code, .. }) => {
            return Some(format!(
                "the service may answer any call with {code:?}; do what that asks for, such as a new \
                 login, and call again"
            ));
        }
        _ => return None,
    };
    Some(remedy.to_owned())
}

/// `text` without the outage's own message, and without what may be an id, a time or a count.
fn likeness(text: &str, trace: &Trace) -> String {
    // These parts of a printed status differ with the point at which it came.
    let ends = [", metadata: ", ", source: "].into_iter().filter_map(|part| text.find(part));
    let text = text[..ends.min().unwrap_or(text.len())].to_owned();
    let own = trace.outage_statuses().map(Status::message).filter(|message| !message.is_empty());
    words(&own.fold(text, |text, message| text.replace(message, "")))
}

fn words(text: &str) -> String {
    let is_plain = |word: &&str| {
        let is_hex = word.len() >= 8 && word.chars().all(|c| c.is_ascii_hexdigit());
        !word.is_empty() && !is_hex && !word.contains(char::is_numeric)
    };
    let unquoted = text.split('"').step_by(2);
    let words = unquoted.flat_map(|part| part.split(|c: char| !c.is_alphanumeric() && c != '-'));
    Vec::from_iter(words.filter(is_plain).map(|word| word.trim_end_matches('s'))).join(" ")
}

impl Failed {
    fn new(text: String, manner: Manner) -> Self {
        Self { likeness: text.clone(), paragraphs: vec![text], manner }
    }

    /// The first failure says which finding this is, and the last how the run ended.
    fn and(mut self, later: Self) -> Self {
        self.paragraphs.extend(later.paragraphs);
        Self { manner: later.manner, ..self }
    }

    fn with_remedy(mut self, remedy: String) -> Self {
        self.likeness += &remedy;
        self.paragraphs.push(remedy);
        self
    }
}

impl From<Report> for Failed {
    fn from(report: Report) -> Self {
        let mut failed = Self::new(report.to_string(), Manner::Wrong);
        let Some(first) = report.failures().next() else { return failed };
        let closest = match first {
            Failure::Unexpected { candidates, .. } => candidates.first(),
            _ => None,
        };
        let reason = closest.map(|closest| words(&closest.reasons[0])).unwrap_or_default();
        failed.likeness = format!("{} {:?} {reason}", first.headline(), first.site());
        if closest.is_some_and(|closest| closest.miss == crate::engine::Miss::Repeated) {
            failed.paragraphs.push(
                "a call counts once it has reached the server, even if its reply is lost; if a repeat is \
                 harmless, write `times(1..)`, or name the RPC in a recording's `polling`"
                    .to_owned(),
            );
        }
        failed
    }
}
