//! Runs every plan of one outage, then every plan of two, and so on, to the end of the first round in
//! which one fails.
//!
//! Each round runs the shorter plans again to learn their points, where keeping those would make the
//! memory grow with the number of runs.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::choices::Choices;
use super::findings::Findings;
use super::map::Mark;
use super::outage::Kind;
use super::pattern::Pattern;
use super::plan::{Plan, Point};
use super::run::{Run, Runner};
use super::story::story;
use super::summary::Summary;
use super::trace::Trace;
use super::verdict::{Failed, Manner, NEEDS_REAL_TIME};
use crate::engine::Baseline;
use crate::hook::Step;
use crate::text::{counted, indented};

const RUN_LIMIT: usize = 100_000;
/// In real time or on a socket a point may be lost to a race, so a run that misses one is tried this often.
const ATTEMPTS_IN_A_RACE: usize = 5;
/// How long a sweep goes on after its first failure.
const TIME_AFTER_A_FAILURE: Duration = Duration::from_secs(20);

/// Its methods return the summary of a sweep that passes, and otherwise the report.
pub(super) struct Search<'r, 't> {
    runner: &'r Runner<'t>,
    baseline: Arc<Baseline>,
    findings: Findings,
    /// How many plans have been run.
    runs: usize,
    /// How many have never reached a point that a race had given them.
    lost_to_races: usize,
    /// How many plans there are with one outage more than those of this round.
    longer_plans: usize,
    first_failure: Option<Instant>,
    /// The outages after which a run has hung or stormed. Their other plans wait for the end of the
    /// round, so that they cannot take the time in which other findings would show.
    slow_kinds: HashSet<Kind>,
    postponed: Vec<Plan>,
    /// Why no further run is made.
    halt: Option<String>,
}

impl<'r, 't> Search<'r, 't> {
    pub fn new(runner: &'r Runner<'t>, known: &[Pattern]) -> Self {
        let (baseline, slow_kinds, postponed) = Default::default();
        Self {
            runner,
            baseline,
            findings: Findings::new(known),
            runs: 0,
            lost_to_races: 0,
            longer_plans: 0,
            first_failure: None,
            slow_kinds,
            postponed,
            halt: None,
        }
    }

    /// Makes the one run. The test is run with no outage too only if the verdict turns out to need that.
    pub fn only(mut self, plan: &Plan) -> Result<String, String> {
        let mut run = self.run(plan);
        if run.has_used_baseline {
            self.clean_run()?;
            run = self.run(plan);
        }
        self.judge(plan, run);
        match self.halt {
            _ if !self.findings.is_empty() => Err(self.findings.report(1, Vec::new())),
            Some(cause) => Err(cause),
            None if self.lost_to_races > 0 => {
                Err(format!("a race kept the run from its point: {plan}"))
            }
            None => {
                self.pass(format!("the sweep passed 1 run, and tried no other: {plan}"), Vec::new())
            }
        }
    }

    pub fn all(mut self, kinds: Vec<Kind>, depth: usize) -> Result<String, String> {
        let clean = self.clean_run()?;
        let choices = Choices { kinds, clean: &clean };
        let mut plans = choices.after(&clean).len();
        if plans == 0 {
            return Err("the sweep has no outage left to try; remove a `without`".to_owned());
        }
        check_limit(plans as f64)?;
        for length in 1..=depth {
            let planned = self.runs + plans;
            self.round(&choices, length, plans, length < depth)?;
            if !self.findings.is_empty() {
                return Err(self.report(planned.saturating_sub(self.runs), length < depth));
            }
            if let Some(cause) = self.halt {
                return Err(cause);
            }
            let longer_plans = std::mem::take(&mut self.longer_plans);
            if longer_plans == 0 {
                break;
            }
            // Refuse now what the later rounds would come to, if they go on growing like this one.
            let growth = longer_plans as f64 / plans as f64;
            let last_round =
                longer_plans as f64 * growth.max(1.0).powf((depth - length - 1) as f64);
            check_limit(self.runs as f64 + last_round)?;
            plans = longer_plans;
        }
        // In real time a failure can be a race, which this sweep may just have won.
        let unused = self.findings.unused();
        if !unused.is_empty() && !self.runner.is_real_time {
            return Err(format!(
                "the sweep found no new failure, but\n{}",
                indented(unused).join("\n")
            ));
        }
        let Self { runs, lost_to_races, .. } = self;
        let is_real_time = self.runner.is_real_time;
        self.pass(Summary { choices, depth, runs, lost_to_races, is_real_time }.to_string(), unused)
    }

    /// Only now does a recording replace its file.
    fn pass(&self, summary: String, notes: Vec<String>) -> Result<String, String> {
        self.baseline.save().map_err(|report| report.to_string())?;
        Ok([vec![summary], indented(self.findings.accepted()), indented(notes)].concat().join("\n"))
    }

    fn clean_run(&mut self) -> Result<Trace, String> {
        let run = |baseline| {
            let Run { trace, verdict, .. } = self.runner.run(&Plan::default(), baseline);
            match verdict {
                Ok(baseline) => Ok((trace, baseline)),
                Err(failed) => Err(self.in_full(&Plan::default(), &trace, &failed)),
            }
        };
        let (trace, first) = run(None)?;
        let first = Arc::new(first);
        if trace.calls().next().is_none() {
            let is_unseen = trace.has_sockets && !self.runner.is_real_time;
            return Err(format!(
                "the test makes no call that the sweep can break; give its client a channel or a URL of \
                 the controller that the sweep passes in{}",
                if is_unseen { format!("\n  {NEEDS_REAL_TIME}") } else { String::new() }
            ));
        }
        // In real time, periodic calls come more or fewer times. But a replay has other rules than the
        // recording had, and later runs are compared with those.
        let mut baseline = first.clone();
        if !self.runner.is_real_time || !first.outputs.is_empty() {
            let (again, mut second) = run(Some(first.clone()))?;
            if !self.runner.is_real_time {
                check_same_points(&trace, &again)?;
            }
            second.outputs.clone_from(&first.outputs);
            baseline = Arc::new(second);
        }
        self.baseline = baseline;
        Ok(trace)
    }

    fn round(
        &mut self,
        choices: &Choices<'_>,
        length: usize,
        plans: usize,
        has_next: bool,
    ) -> Result<(), String> {
        self.runner.watchdog.begin_round(length, plans);
        self.explore(choices, &mut Plan::default(), choices.clean, length, has_next)?;
        for plan in std::mem::take(&mut self.postponed) {
            self.try_plan(&plan);
        }
        Ok(())
    }

    /// Runs each way to add `length` outages to `plan`, whose own run gave `trace`.
    fn explore(
        &mut self,
        choices: &Choices<'_>,
        plan: &mut Plan,
        trace: &Trace,
        length: usize,
        has_next_round: bool,
    ) -> Result<(), String> {
        for injection in choices.after(trace) {
            let is_slow = self.slow_kinds.contains(&injection.kind);
            plan.0.push(injection);
            if length > 1 {
                if self.may_go_on()
                    && !self.findings.has_accepted(plan)
                    && let Some(trace) = self.judge(plan, self.run(plan))
                {
                    self.explore(choices, plan, &trace, length - 1, has_next_round)?;
                }
            } else if is_slow {
                self.postponed.push(plan.clone());
            } else if let Some(trace) = self.try_plan(plan)
                && has_next_round
                && self.findings.is_empty()
            {
                self.longer_plans += choices.after(&trace).len();
                check_limit((self.runs + self.longer_plans) as f64)?;
            }
            plan.0.pop();
        }
        Ok(())
    }

    fn may_go_on(&mut self) -> bool {
        if self.first_failure.is_some_and(|first| first.elapsed() >= TIME_AFTER_A_FAILURE) {
            self.halt.get_or_insert(format!(
                "{TIME_AFTER_A_FAILURE:?} had passed since the first failure"
            ));
        }
        self.halt.is_none()
    }

    /// Returns the trace of a run that passes.
    fn try_plan(&mut self, plan: &Plan) -> Option<Trace> {
        if !self.may_go_on() {
            self.findings.mark(plan, Mark::Untried);
            return None;
        }
        let run = self.run(plan);
        self.runs += 1;
        self.runner.watchdog.count_run();
        self.judge(plan, run).inspect(|_| self.findings.mark(plan, Mark::Passed))
    }

    /// Runs `plan` until it fails or reaches all its points, if a race may keep it from one.
    fn run(&self, plan: &Plan) -> Run {
        let mut attempts_left = ATTEMPTS_IN_A_RACE;
        loop {
            let run = self.runner.run(plan, Some(self.baseline.clone()));
            let has_missed_a_point = run.verdict.is_ok() && run.trace.struck < plan.0.len();
            let may_race = self.runner.is_real_time || run.trace.has_sockets;
            attempts_left -= 1;
            if !(has_missed_a_point && may_race) || attempts_left == 0 {
                return run;
            }
        }
    }

    /// Returns the trace of a run that has passed with all its outages, and notes any other.
    fn judge(&mut self, plan: &Plan, Run { trace, verdict, .. }: Run) -> Option<Trace> {
        let struck = trace.struck;
        match verdict {
            Ok(_) if struck == plan.0.len() => return Some(trace),
            // On a socket, what follows an outage may depend on which side has noticed it first.
            Ok(_) if struck > 0 && trace.has_sockets => self.lost_to_races += 1,
            Ok(_) => {
                let point = &plan.0[struck].point;
                self.halt =
                    Some(another_path(&format!("the run with \"{plan}\" never reached {point}")));
            }
            Err(failed) if failed.manner == Manner::Unfit => {
                self.halt = Some(self.in_full(plan, &trace, &failed));
            }
            Err(_) if self.findings.accept(plan) => {}
            Err(failed) => self.add_failure(plan, &trace, failed),
        }
        None
    }

    fn add_failure(&mut self, plan: &Plan, trace: &Trace, failed: Failed) {
        match failed.manner {
            Manner::Slow => self.slow_kinds.extend(plan.0.last().map(|last| last.kind)),
            Manner::OutOfRealTime => self.halt = Some("a run hung in real time".to_owned()),
            Manner::Wrong | Manner::GaveUp | Manner::Unfit => {}
        }
        if self.findings.is_empty() {
            self.findings.opening = self.in_full(plan, trace, &failed);
            self.first_failure = Some(Instant::now());
        }
        self.findings.add(plan, failed);
    }

    fn in_full(&self, plan: &Plan, trace: &Trace, failed: &Failed) -> String {
        let heading = match plan.0.len() {
            0 => "the test fails with no outage, so the sweep cannot begin".to_owned(),
            outages => format!("the sweep found a failure with {}", counted(outages, "outage")),
        };
        let connected =
            (trace.struck == plan.0.len()).then(|| self.call_that_connected(plan)).flatten();
        let story = indented(story(trace).into_iter().chain(connected)).join("\n");
        let repeat = (!plan.0.is_empty())
            .then(|| format!("to run only this, add {} to the sweep", plan.as_only()));
        let paragraphs =
            [heading, story].into_iter().chain(failed.paragraphs.clone()).chain(repeat);
        Vec::from_iter(paragraphs.filter(|paragraph| !paragraph.is_empty())).join("\n\n")
    }

    /// An outage on a new connection has no RPC of its own, so the run without it is asked for one.
    fn call_that_connected(&self, plan: &Plan) -> Option<String> {
        let (last, earlier) =
            plan.0.split_last().filter(|(last, _)| last.point.step().is_none())?;
        let points =
            self.run(&Plan(earlier.to_vec())).trace.points.into_iter().map(|passed| passed.point);
        let mut later = points.skip_while(|point| *point != last.point);
        let call = later.find(|point| point.step() == Some(Step::Start))?;
        Some(format!("without the outage, {} carries {}", last.point, call.owner()))
    }

    fn report(&self, untried: usize, has_deeper_rounds: bool) -> String {
        let mut notes = self.findings.accepted();
        match &self.halt {
            Some(cause) => {
                notes.push(format!("not tried: {}, because {cause}", counted(untried, "run")))
            }
            None if has_deeper_rounds => {}
            None => notes.extend(self.findings.unused()),
        }
        notes.extend(has_deeper_rounds.then(|| "not tried: the runs with more outages".to_owned()));
        self.findings
            .report(self.runs, Vec::from_iter((!notes.is_empty()).then(|| notes.join("\n"))))
    }
}

fn check_same_points(one: &Trace, other: &Trace) -> Result<(), String> {
    for (one, other) in [(one, other), (other, one)] {
        let known: HashSet<&Point> = other.points.iter().map(|passed| &passed.point).collect();
        if let Some(passed) = one.points.iter().find(|passed| !known.contains(&passed.point)) {
            return Err(another_path(&format!(
                "of two runs with no outage, one never reached {}",
                passed.point
            )));
        }
    }
    Ok(())
}

fn another_path(evidence: &str) -> String {
    format!(
        "the test takes another path each time: {evidence}\n  \
         make all its state inside the closure, seed what is random, and use `biased;` in `select!`\n  \
         a client with a thread of its own, or a remote service, needs `real_time()`\n  \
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
