//! Runs every plan of one outage, then every plan of two, and so on. So the first failure is the least.
//!
//! Each round runs the shorter plans again to learn their points, where keeping those would make the
//! memory grow with the number of runs.

use std::collections::HashSet;
use std::sync::Arc;

use super::injector::MESSAGE_LIMIT;
use super::outage::Outage;
use super::plan::{Injection, Plan, Point};
use super::run::Runner;
use super::trace::{Call, End, PassedPoint, Trace};
use crate::text::counted;

const RUN_LIMIT: usize = 100_000;
/// In real time a point may be lost to a race, so a run that misses one is tried this often.
const ATTEMPTS_IN_REAL_TIME: usize = 5;

struct Search<'r, 't> {
    runner: &'r Runner<'t>,
    outages: Vec<Outage>,
    /// The RPCs with no mock that have had one reply at most in the run with no outage.
    seem_unary: HashSet<Arc<str>>,
    runs: usize,
    /// How many plans there are with one outage more than those of this round.
    longer_plans: usize,
}

/// Returns the summary of a sweep that passes, and otherwise the report.
pub(super) fn sweep(
    runner: &Runner<'_>,
    outages: Vec<Outage>,
    depth: usize,
) -> Result<String, String> {
    let clean = clean_run(runner)?;
    let is_unary = |call: &Call| call.replies <= 1 && matches!(call.end, Some(End::Status(_)));
    let mut seem_unary: HashSet<_> = clean.calls().map(|call| call.rpc.clone()).collect();
    for call in clean.calls().filter(|call| !is_unary(call)) {
        seem_unary.remove(&call.rpc);
    }
    let mut search = Search { runner, outages, seem_unary, runs: 0, longer_plans: 0 };

    let mut plans = search.injections(&clean).len();
    if plans == 0 {
        return Err("the sweep has no outage left to try; remove a `without`".to_owned());
    }
    check_limit(plans as f64)?;
    for length in 1..=depth {
        search.explore(&mut Plan::default(), &clean, length, length < depth)?;
        let longer_plans = std::mem::take(&mut search.longer_plans);
        if longer_plans == 0 {
            break;
        }
        // Refuse now what the later rounds would come to, if they go on growing like this one.
        let growth = longer_plans as f64 / plans as f64;
        let last_round = longer_plans as f64 * growth.max(1.0).powf((depth - length - 1) as f64);
        check_limit(search.runs as f64 + last_round)?;
        plans = longer_plans;
    }
    Ok(search.summary(&clean, depth))
}

/// Runs `plan`, which must reach all its points.
pub(super) fn run_plan(runner: &Runner<'_>, plan: &Plan) -> Result<Trace, String> {
    let mut struck = 0;
    for _ in 0..if runner.is_real_time { ATTEMPTS_IN_REAL_TIME } else { 1 } {
        let trace = runner.run(plan, false)?;
        if trace.struck == plan.0.len() {
            return Ok(trace);
        }
        struck = trace.struck;
    }
    Err(another_path(&format!("the run with \"{plan}\" never reached {}", plan.0[struck].point)))
}

fn clean_run(runner: &Runner<'_>) -> Result<Trace, String> {
    let trace = runner.run(&Plan::default(), true)?;
    if trace.calls().next().is_none() {
        return Err(
            "the test makes no call that the sweep can break; give its client `ctrl.channel()`, \
                    from the controller that the sweep passes in"
                .to_owned(),
        );
    }
    // In real time, periodic calls come more or fewer times.
    if !runner.is_real_time {
        let again = runner.run(&Plan::default(), false)?;
        for (one, other) in [(&trace, &again), (&again, &trace)] {
            let known: HashSet<&Point> = other.points.iter().map(|passed| &passed.point).collect();
            if let Some(PassedPoint { point, .. }) =
                one.points.iter().find(|passed| !known.contains(&passed.point))
            {
                return Err(another_path(&format!(
                    "of two runs with no outage, one never reached {point}"
                )));
            }
        }
    }
    Ok(trace)
}

fn another_path(evidence: &str) -> String {
    format!(
        "the test takes another path each time: {evidence}\n  \
         make all its state inside the closure, seed what is random, and use `biased;` in `select!`\n  \
         if the plan was written for an older version of the test, remove `only`"
    )
}

fn check_limit(runs: f64) -> Result<(), String> {
    if runs <= RUN_LIMIT as f64 {
        return Ok(());
    }
    Err(format!(
        "the sweep would take more runs than its limit of {RUN_LIMIT}; lower `with_depth`, leave \
         outages out with `without`, or split the test"
    ))
}

impl Search<'_, '_> {
    /// Runs each way to add `length` outages to `plan`, whose own run gave `trace`.
    fn explore(
        &mut self,
        plan: &mut Plan,
        trace: &Trace,
        length: usize,
        has_next_round: bool,
    ) -> Result<(), String> {
        for injection in self.injections(trace) {
            plan.0.push(injection);
            let trace = run_plan(self.runner, plan)?;
            if length > 1 {
                self.explore(plan, &trace, length - 1, has_next_round)?;
            } else {
                self.runs += 1;
                self.longer_plans += if has_next_round { self.injections(&trace).len() } else { 0 };
                check_limit((self.runs + self.longer_plans) as f64)?;
            }
            plan.0.pop();
        }
        Ok(())
    }

    /// Each outage that could follow those of the run which gave `trace`.
    fn injections(&self, trace: &Trace) -> Vec<Injection> {
        let has_one_reply = |call: &&Call| {
            call.streams_replies.map_or(self.seem_unary.contains(&call.rpc), |streams| !streams)
        };
        let must_answer: HashSet<&str> =
            trace.calls().filter(has_one_reply).map(|call| &*call.rpc).collect();
        let mut injections = Vec::new();
        for PassedPoint { point, has_headers } in &trace.points {
            let may_be_quiet =
                !matches!(point, Point::Call { rpc, .. } if must_answer.contains(&**rpc));
            let outages = self.outages.iter().filter(|outage| {
                outage.can_strike(point.step(), *has_headers)
                    && !(**outage == Outage::Silence && may_be_quiet)
            });
            injections
                .extend(outages.map(|outage| Injection { outage: *outage, point: point.clone() }));
        }
        injections
    }

    fn summary(&self, clean: &Trace, depth: usize) -> String {
        let mut untried = Vec::new();
        let left_out = Outage::ALL.iter().filter(|outage| !self.outages.contains(outage));
        untried.extend(left_out.map(|outage| format!("{outage:?}")));
        if clean.untried_messages > 0 {
            let messages = counted(clean.untried_messages, "message");
            untried.push(format!("{messages} after the first {MESSAGE_LIMIT} of a stream"));
        }
        if self.runner.is_real_time {
            untried.push("retry storms on a socket".to_owned());
        }
        format!(
            "the sweep passed: {} over {} of {}, with up to {} each{}{}",
            counted(self.runs, "run"),
            counted(clean.points.len(), "point"),
            counted(clean.calls().count(), "call"),
            counted(depth, "outage"),
            if untried.is_empty() { "" } else { "; not tried: " },
            untried.join(", ")
        )
    }
}
