//! Runs the test with no outage. That must pass, make a call, and take the same path each time.

use std::collections::HashSet;
use std::sync::Arc;

use super::advice::explain;
use super::choices::Repertoire;
use super::plan::{Plan, Point};
use super::rulings::Baseline;
use super::symptom::Symptom;
use super::trace::Trace;
use super::trial::{REAL_TIME_REMEDY, Runner};
use super::verdict::{Facts, Verdict};
use crate::run::{Clock, Outcome};

const FAILS_WITH_NO_OUTAGE: &str = "the test fails with no outage, so the sweep cannot begin";

/// Returns the run's trace, and what later runs are compared with. An error is the sweep's report.
pub(super) fn run_with_no_outage(
    runner: &Runner<'_>,
    repertoire: &Repertoire,
) -> Result<(Trace, Arc<Baseline>), String> {
    let is_paused = runner.clock == Clock::Paused;
    let (trace, first) = passing_run(runner, None)?;
    if trace.calls().next().is_none() {
        let mut report =
            "the test makes no call that the sweep can break; give its client a channel \
            or a URL of the controller that the sweep passes in"
                .to_owned();
        if is_paused && trace.has_sockets() {
            report += &format!("\n  {}", Outcome::paused_clock_hint(REAL_TIME_REMEDY));
        }
        return Err(report);
    }

    // In real time, periodic calls come more or fewer times, so a second run would show nothing. But a
    // replay has other rules than the recording had, and later runs are compared with those.
    let first = Arc::new(first);
    if !is_paused && first.outputs.is_empty() {
        return Ok((trace, first));
    }
    let (again, second) = passing_run(runner, Some(&first))?;
    if is_paused {
        check_has_all_points(&again, &trace, repertoire)?;
        check_has_all_points(&trace, &again, repertoire)?;
    }
    Ok((trace, Arc::new(Baseline { outputs: first.outputs.clone(), ..second })))
}

fn passing_run(
    runner: &Runner<'_>,
    baseline: Option<&Arc<Baseline>>,
) -> Result<(Trace, Baseline), String> {
    let trial = runner.try_plan(&Plan::default(), baseline);
    match &trial.verdict {
        Verdict::Recovered | Verdict::GaveUp => {
            trial.into_baseline().map_err(|report| format!("{FAILS_WITH_NO_OUTAGE}\n\n{report}"))
        }
        Verdict::Failed(symptoms) => Err(failure_with_no_outage(runner, &trial.facts, symptoms)),
        Verdict::Unfit(unfit) => Err(unfit.describe(REAL_TIME_REMEDY)),
    }
}

/// Fails if `trace` lacks a point of `other` that the sweep would try.
fn check_has_all_points(
    trace: &Trace,
    other: &Trace,
    repertoire: &Repertoire,
) -> Result<(), String> {
    let reached: HashSet<&Point> = trace.points.iter().map(|passed| &passed.point).collect();
    let mut tried = other.points.iter().filter(|passed| repertoire.covers(passed));
    match tried.find(|passed| !reached.contains(&passed.point)) {
        Some(missed) => Err(another_path(&format!(
            "of two runs with no outage, one never reached {}",
            missed.point
        ))),
        None => Ok(()),
    }
}

/// The report for a run that has failed before any outage struck.
pub(super) fn failure_with_no_outage(
    runner: &Runner<'_>,
    facts: &Facts,
    symptoms: &[Symptom],
) -> String {
    let explanation = explain(facts, symptoms, &Plan::default(), &runner.statuses, runner.clock);
    explanation.in_full(FAILS_WITH_NO_OUTAGE, &facts.trace, None)
}

/// The report for a test that is not repeatable.
pub(super) fn another_path(evidence: &str) -> String {
    format!(
        "the test takes another path each time: {evidence}\n  \
         make all its state inside the closure, seed what is random, and use `biased;` in `select!`\n  \
         a client with a thread of its own, or a remote service, needs `real_time()`\n  \
         if the plan was written for an older version of the test, remove `only`"
    )
}
