//! The one judgement of a run. It is a function of the run's facts and its plan, and reads no text.

use super::plan::Plan;
use super::symptom::{Label, Symptom, Way};
use super::trace::Trace;
use crate::engine::{Failure, Miss, Report};
use crate::run::{Ending, Outcome, Panic, PanicPlace, Unfit};

/// All that is known of a run when it is over.
pub(super) struct Facts {
    pub outcome: Outcome,
    pub trace: Trace,
}

pub(super) enum Verdict {
    Recovered,
    /// The test has returned an `Err`, and was allowed to.
    GaveUp,
    /// It has at least one symptom, and they are sorted.
    Failed(Vec<Symptom>),
    /// The run shows nothing about the test, and no other run would.
    Unfit(Unfit),
}

/// After more than `must_survive` outages, the test may return `Err`.
pub(super) fn judge(facts: &Facts, plan: &Plan, must_survive: usize) -> Verdict {
    let Facts { outcome, trace } = facts;
    let found = outcome.standing_failures();
    let mut symptoms = found.as_ref().map(of_report).unwrap_or_default();
    symptoms.extend(outcome.distinct_task_panics().map(|panic| of_panic(Way::TaskPanic, panic)));
    if trace.storm.is_some() {
        symptoms.push(Symptom::of_the_run(Way::Storm));
    }

    let mut verdict_with_no_symptom = Verdict::Recovered;
    match &outcome.ending {
        Ending::Unfit(unfit) => return Verdict::Unfit(unfit.clone()),
        Ending::Finished | Ending::Interrupted => {}
        Ending::Panicked(panic) => symptoms.push(of_panic(Way::Panic, panic)),
        Ending::Hung(_) => symptoms.push(Symptom::of_the_run(Way::Hang)),
        // The controller answers a wrong call with an error, so the client is not to blame for one.
        Ending::Returned(_) if found.is_some() => {}
        Ending::Returned(_) if may_give_up(plan, trace.struck, must_survive) => {
            verdict_with_no_symptom = Verdict::GaveUp;
        }
        Ending::Returned(_) => symptoms.push(Symptom::of_the_run(Way::Error)),
    }
    symptoms.sort();
    if symptoms.is_empty() { verdict_with_no_symptom } else { Verdict::Failed(symptoms) }
}

/// Only the outages that have struck can excuse anything.
fn may_give_up(plan: &Plan, struck: usize, must_survive: usize) -> bool {
    struck > must_survive
        || plan.0[..struck].iter().any(|own| own.kind.spec().lets_the_client_give_up)
}

fn of_panic(way: Way, panic: &Panic) -> Symptom {
    let place = panic.place.as_ref();
    Symptom {
        label: Label::new(way, place.map(PanicPlace::file_name)),
        line: place.map(PanicPlace::to_string),
    }
}

/// The first failure of each way on each RPC. A call is often missing only because another was wrong,
/// so beside a wrong one it is left out.
fn of_report(report: &Report) -> Vec<Symptom> {
    let has_a_wrong_call = report.failures().any(|failure| !failure.is_an_omission());
    let mut symptoms: Vec<Symptom> = Vec::new();
    for failure in report.failures() {
        let label = Label::new(way_of(failure), failure.rpc().as_deref());
        let is_an_effect = label.way == Way::MissingCall && has_a_wrong_call;
        if !is_an_effect && symptoms.iter().all(|known| known.label != label) {
            symptoms.push(Symptom { label, line: failure.site().map(|site| site.to_string()) });
        }
    }
    // A report may hold nothing but the count of failures that were past its limit.
    if symptoms.is_empty() {
        symptoms.push(Symptom::of_the_run(Way::WrongCall));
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
