//! The words for a run that has failed: what went wrong, and what may help. Nothing here decides a verdict.

use super::injector::WINDOW;
use super::kind::Statuses;
use super::plan::Plan;
use super::spec::Evidence;
use super::story::story;
use super::symptom::{Symptom, Way};
use super::trace::{Storm, Trace};
use super::trial::REAL_TIME_REMEDY;
use super::verdict::Facts;
use crate::hook::Step;
use crate::run::{Clock, Ending, Hang, Outcome};
use crate::text::indented;

const REPEAT_REMEDY: &str = "a call counts once it has reached the server, even if its reply is lost; \
    if a repeat is harmless, write `times(1..)`, or name the RPC in a recording's `polling`";
const IDLE_REMEDY: &str = "a stream that stays open can end at any time, also long after its last \
    reply; open it again after any end";

/// The paragraphs that describe one run.
pub(super) struct Explanation {
    /// There is at least one.
    pub failures: Vec<String>,
    pub remedies: Vec<String>,
}

impl Explanation {
    /// The heading, the story of the run, and all paragraphs. `link` is a last line for the story.
    pub fn in_full(&self, heading: &str, trace: &Trace, link: Option<String>) -> String {
        let story = indented(story(trace).into_iter().chain(link)).join("\n");
        let mut paragraphs = vec![heading.to_owned(), story];
        paragraphs.extend(self.failures.iter().chain(&self.remedies).cloned());
        paragraphs.retain(|paragraph| !paragraph.is_empty());
        paragraphs.join("\n\n")
    }
}

/// `struck` has the outages that have struck.
pub(super) fn explain(
    facts: &Facts,
    symptoms: &[Symptom],
    struck: &Plan,
    statuses: &Statuses,
    clock: Clock,
) -> Explanation {
    let Facts { outcome, trace } = facts;
    let mut remedies = Vec::new();
    if symptoms.iter().any(|symptom| symptom.label.way == Way::RepeatedCall) {
        remedies.push(REPEAT_REMEDY.to_owned());
    }
    let has_hung = matches!(outcome.ending, Ending::Hung(_));
    for injection in &struck.0 {
        let evidence = Evidence {
            lost: trace.lost,
            has_an_unanswered_call: trace.has_an_unanswered_call(),
            has_hung,
            own_status: statuses.get(injection.kind),
        };
        let is_idle = injection.point.step() == Some(Step::Idle);
        let remedy = (injection.kind.spec().remedy)(&evidence)
            .or_else(|| is_idle.then(|| IDLE_REMEDY.to_owned()));
        if let Some(remedy) = remedy
            && !remedies.contains(&remedy)
        {
            remedies.push(remedy);
        }
    }
    if clock == Clock::Paused {
        let mut may_have_held_the_clock = false;
        if let Ending::Hung(hang) = &outcome.ending {
            remedies.extend(hang.slow_clock_hint());
            may_have_held_the_clock = hang.may_have_held_the_clock();
        }
        if may_have_held_the_clock || (struck.0.is_empty() && outcome.may_have_waited_outside()) {
            remedies.push(Outcome::paused_clock_hint(REAL_TIME_REMEDY));
        }
    }
    Explanation { failures: failures(facts, clock), remedies }
}

fn failures(Facts { outcome, trace }: &Facts, clock: Clock) -> Vec<String> {
    let found = outcome.standing_failures();
    let mut paragraphs = Vec::from_iter(found.as_ref().map(ToString::to_string));
    paragraphs.extend(outcome.distinct_task_panics().map(|panic| panic.describe_in_a_task()));
    paragraphs.extend(trace.storm.map(describe_storm));
    match &outcome.ending {
        // An error that the controller's own rejection has caused says nothing new.
        Ending::Returned(error) if found.is_none() => {
            paragraphs.push(Ending::describe_error(error))
        }
        Ending::Panicked(panic) => paragraphs.push(panic.describe_in_the_test()),
        Ending::Hung(hang) => paragraphs.push(hang.describe(hang_advice(hang, trace, clock))),
        Ending::Returned(_) | Ending::Finished | Ending::Interrupted | Ending::Unfit(_) => {}
    }
    paragraphs
}

fn describe_storm(Storm { kind, attempts, callers }: Storm) -> String {
    let lasting = kind.spec().lasting.expect("only a lasting outage counts attempts");
    let who = if callers == 1 { "the client".to_owned() } else { format!("{callers} callers") };
    format!(
        "a retry storm: {who} tried more than {attempts} times within {WINDOW:?} while {}; {}",
        lasting.state, lasting.storm_remedy
    )
}

/// Whether attempts have gone on failing into the second half of the run.
fn is_still_retrying(trace: &Trace) -> bool {
    trace.last_failed_attempt.is_some_and(|last| last > trace.end / 2)
}

fn hang_advice(hang: &Hang, trace: &Trace, clock: Clock) -> Option<&'static str> {
    if trace.has_an_unanswered_call() && trace.lost.calls == 0 {
        Some("a call has had no answer, so give each call a timeout")
    } else if is_still_retrying(trace) {
        Some("the client is still retrying, so give each retry loop a way out")
    } else if hang.is_in_satisfied && trace.struck > 0 {
        Some(
            "the client may have given up, and `satisfied()` still waits for its calls; await the \
             client's result with `?` before that",
        )
    } else if clock == Clock::Paused && hang.real_time_limit.is_none() {
        Some(
            "it may wait for something that never comes, or in a loop on std's `Instant`, which is not \
             paused",
        )
    } else {
        None
    }
}
