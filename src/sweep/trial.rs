//! Runs the test with one plan, as often as it takes to get that plan's facts.

use std::sync::Arc;

use super::injector::{Injector, Knowledge, Rerun, Sockets};
use super::kind::Statuses;
use super::plan::Plan;
use super::progress::Progress;
use super::rulings::Baseline;
use super::trace::Trace;
use super::verdict::{Facts, Verdict, judge};
use crate::engine::{Controller, Site};
use crate::run::{Clock, Ended, Ending, HookCheck, Run, TestFuture, Unfit};

pub(super) const REAL_TIME_REMEDY: &str = "call `real_time()` on the sweep";

/// How often a run is made if the system denies it a port.
const ATTEMPTS_FOR_A_PORT: usize = 5;

/// The user's test with its type erased, so that the sweep is compiled once.
pub(super) type Test<'t> = dyn Fn(Controller) -> TestFuture<'t> + 't;

pub(super) struct Runner<'t> {
    pub test: &'t Test<'t>,
    pub site: Site,
    pub clock: Clock,
    /// After more outages than this, the test may return `Err`.
    pub must_survive: usize,
    pub statuses: Statuses,
    pub progress: Progress,
    pub hook_check: HookCheck,
}

/// A run that counts.
pub(super) struct Trial {
    pub facts: Facts,
    pub verdict: Verdict,
    ended: Ended,
}

impl Runner<'_> {
    pub fn try_plan(&self, plan: &Plan, baseline: Option<&Arc<Baseline>>) -> Trial {
        let mut knowledge = Knowledge { callers: 1, sockets: Sockets::ClosedAndWatched };
        let mut attempts_for_a_port = 1;
        loop {
            let (facts, rerun, ended) = self.run_once(plan, baseline, knowledge);
            let has_no_port = matches!(facts.outcome.ending, Ending::Unfit(Unfit::NoSocket(_)));
            match rerun {
                _ if has_no_port && attempts_for_a_port < ATTEMPTS_FOR_A_PORT => {
                    attempts_for_a_port += 1;
                }
                Some(Rerun::WithCallers(callers)) => knowledge.callers = callers,
                Some(Rerun::ToCountConnections) => knowledge.sockets = Sockets::Counting,
                // A run that counts gives the client another error than a closed socket does, so it can
                // show a storm and nothing else.
                None if knowledge.sockets == Sockets::Counting && facts.trace.storm.is_none() => {
                    knowledge.sockets = Sockets::Closed;
                }
                None => {
                    let verdict = judge(&facts, plan, self.must_survive);
                    return Trial { facts, verdict, ended };
                }
            }
        }
    }

    fn run_once(
        &self,
        plan: &Plan,
        baseline: Option<&Arc<Baseline>>,
        knowledge: Knowledge,
    ) -> (Facts, Option<Rerun>, Ended) {
        let mut run = Run::new(self.site, self.clock, REAL_TIME_REMEDY);
        if !plan.0.is_empty() {
            run.supervision.skip_pong_wait();
        }
        let injector = Injector::new(
            plan.clone(),
            self.statuses.clone(),
            baseline.cloned(),
            knowledge,
            &run.supervision,
        );
        run.participant = Some(injector.clone());
        run.name = format!("a run of the sweep at {}", self.site);
        run.postscript = Some(self.progress.describer_of_a_long_run(plan));

        let (outcome, ended) = run.execute(&self.hook_check, Box::new(self.test));
        let (trace, rerun) = injector.take_trace();
        (Facts { outcome, trace }, rerun, ended)
    }
}

impl Trial {
    /// Concludes a run that has passed with no outage. That may still fail, with this report.
    pub fn into_baseline(self) -> Result<(Trace, Baseline), String> {
        let core = &self.ended.0;
        let outputs = core.conclude().map_err(|report| report.to_string())?;
        let trace = self.facts.trace;
        let baseline =
            Baseline { outputs, calls: core.call_counts(), repeated: trace.repeated.clone() };
        Ok((trace, baseline))
    }
}
