//! The one judgement of a run. It is a function of the run's facts and its plan, and reads no text.

use super::plan::Plan;
use super::trace::Trace;
use crate::engine::{Failure, Miss, Report};
use crate::run::{Ending, Outcome, Unfit};

/// All that is known of a run when it is over.
pub(super) struct Facts {
    pub outcome: Outcome,
    pub trace: Trace,
}

pub(super) enum Verdict {
    Recovered,
    /// The test has returned an `Err`, and was allowed to.
    GaveUp,
    /// There is one symptom for each way in which the run has failed, in the order of the ways.
    Failed(Vec<Symptom>),
    /// The run shows nothing about the test, and no other run would.
    Unfit(Unfit),
}

/// A way of failing, together with its place. Runs with the same symptoms are one finding.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Symptom {
    pub way: Way,
    /// The line of the panic, or of the expectation or its step. With `None`, its place is the call that
    /// the last outage has hit.
    pub line: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way {
    WrongCall,
    RepeatedCall,
    MissingCall,
    TaskPanic,
    Panic,
    Storm,
    Hang,
    Error,
}

impl Way {
    pub const ALL: [Self; 8] = [
        Self::WrongCall,
        Self::RepeatedCall,
        Self::MissingCall,
        Self::TaskPanic,
        Self::Panic,
        Self::Storm,
        Self::Hang,
        Self::Error,
    ];

    /// What a pattern calls it. Users keep these words in their tests, so they never change.
    pub fn words(self) -> &'static str {
        match self {
            Self::WrongCall => "makes a wrong call",
            Self::RepeatedCall => "repeats a call",
            Self::MissingCall => "misses a call",
            Self::TaskPanic => "panics in a task",
            Self::Panic => "panics",
            Self::Storm => "retries in a storm",
            Self::Hang => "hangs",
            Self::Error => "returns an error",
        }
    }

    pub fn of_all(symptoms: &[Symptom]) -> Vec<Self> {
        symptoms.iter().map(|symptom| symptom.way).collect()
    }
}

/// After more than `must_survive` outages, the test may return `Err`.
pub(super) fn judge(facts: &Facts, plan: &Plan, must_survive: usize) -> Verdict {
    let Facts { outcome, trace } = facts;
    let mut symptoms =
        outcome.standing_failures().map(|found| of_report(&found)).unwrap_or_default();
    if let Some(panic) = outcome.task_panics.first() {
        symptoms.push(Symptom { way: Way::TaskPanic, line: panic.place.clone() });
    }
    if trace.storm.is_some() {
        symptoms.push(Symptom { way: Way::Storm, line: None });
    }
    match &outcome.ending {
        Ending::Unfit(unfit) => return Verdict::Unfit(unfit.clone()),
        Ending::Finished | Ending::Interrupted => {}
        Ending::Panicked(panic) => {
            symptoms.push(Symptom { way: Way::Panic, line: panic.place.clone() })
        }
        Ending::Hung(_) => symptoms.push(Symptom { way: Way::Hang, line: None }),
        // An error that follows another symptom is shown, but is most likely its effect.
        Ending::Returned(_) if !symptoms.is_empty() => {}
        Ending::Returned(_) if may_give_up(plan, trace.struck, must_survive) => {
            return Verdict::GaveUp;
        }
        Ending::Returned(_) => symptoms.push(Symptom { way: Way::Error, line: None }),
    }
    symptoms.sort_by_key(|symptom| symptom.way);
    if symptoms.is_empty() { Verdict::Recovered } else { Verdict::Failed(symptoms) }
}

/// Only the outages that have struck can excuse anything.
fn may_give_up(plan: &Plan, struck: usize, must_survive: usize) -> bool {
    struck > must_survive
        || plan.0[..struck].iter().any(|own| own.kind.spec().lets_the_client_give_up)
}

/// The first failure of each way. A call is often missing only because another was wrong, so beside a
/// wrong one it is left out.
fn of_report(report: &Report) -> Vec<Symptom> {
    let has_a_wrong_call = report.failures().any(|failure| !failure.is_an_omission());
    let mut symptoms: Vec<Symptom> = Vec::new();
    for failure in report.failures() {
        let way = way_of(failure);
        let is_an_effect = way == Way::MissingCall && has_a_wrong_call;
        if !is_an_effect && symptoms.iter().all(|known| known.way != way) {
            symptoms.push(Symptom { way, line: failure.site().map(|site| site.to_string()) });
        }
    }
    // A report may hold nothing but the count of failures that were past its limit.
    if symptoms.is_empty() {
        symptoms.push(Symptom { way: Way::WrongCall, line: None });
    }
    symptoms
}

fn way_of(failure: &Failure) -> Way {
    match failure {
        _ if failure.is_an_omission() => Way::MissingCall,
        Failure::Unexpected { candidates, .. }
            if candidates.first().is_some_and(|closest| closest.miss == Miss::Repeated) =>
        {
            Way::RepeatedCall
        }
        _ => Way::WrongCall,
    }
}
