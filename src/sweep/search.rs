//! Runs every plan of one outage, then every plan of two, and so on, to the end of the first round in
//! which one fails.
//!
//! Each round runs the shorter plans again to learn their points, since keeping all their traces would
//! take much memory.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::advice::explain;
use super::choices::{Choices, Repertoire};
use super::clean_run::{another_path, failure_with_no_outage, run_with_no_outage};
use super::findings::{Drift, Findings, Identity};
use super::kind::Kind;
use super::pattern::Pattern;
use super::plan::{Plan, Point};
use super::rulings::Baseline;
use super::suggestion::Fate;
use super::summary::Summary;
use super::symptom::{Label, Symptom, Way};
use super::trace::Trace;
use super::trial::{REAL_TIME_REMEDY, Runner, Trial};
use super::verdict::{Facts, Verdict};
use crate::engine::Output;
use crate::hook::Step;
use crate::run::Clock;
use crate::text::{counted, indented};

const RUN_LIMIT: usize = 100_000;
/// In real time or on a socket a point may be lost to a race, so a run that misses one is tried this often.
const ATTEMPTS_IN_A_RACE: usize = 5;
/// How long a sweep goes on after its first failure.
const TIME_AFTER_A_FAILURE: Duration = Duration::from_secs(20);

/// Its public methods return the summary of a sweep that passes, and otherwise the report.
pub(super) struct Search<'r, 't> {
    runner: &'r Runner<'t>,
    repertoire: Repertoire,
    /// It is `None` until the test has been run with no outage.
    baseline: Option<Arc<Baseline>>,
    findings: Findings,
    /// How many plans have been run.
    runs: usize,
    /// How many have never reached a point that a race had given them.
    lost_to_races: usize,
    /// How many plans there are with one outage more than those of this round.
    longer_plans: usize,
    /// When the sweep stops. It is set by the first failure.
    deadline: Option<Instant>,
    /// The outages after which a run has hung or stormed. Their other plans wait for the end of the
    /// round, so that they cannot take the time in which other findings would show.
    slow_kinds: HashSet<Kind>,
    postponed: Vec<Plan>,
    /// Why no further run is made.
    halt: Option<String>,
}

impl<'r, 't> Search<'r, 't> {
    pub fn new(runner: &'r Runner<'t>, repertoire: Repertoire, known: &[Pattern]) -> Self {
        Self {
            runner,
            repertoire,
            baseline: None,
            findings: Findings::new(known),
            runs: 0,
            lost_to_races: 0,
            longer_plans: 0,
            deadline: None,
            slow_kinds: HashSet::new(),
            postponed: Vec::new(),
            halt: None,
        }
    }

    /// Makes the one run, and others only if that turns out to need them.
    pub fn only(mut self, plan: &Plan) -> Result<String, String> {
        let plan = &self.with_idle_points_found(plan)?;
        let mut trial = self.run(plan);
        if trial.facts.trace.needs_the_clean_run {
            self.run_with_no_outage()?;
            trial = self.run(plan);
        }
        self.take(plan, trial);
        match self.halt {
            _ if !self.findings.is_empty() => Err(self.findings.report(1, &[])),
            Some(cause) => Err(cause),
            None if self.lost_to_races > 0 => {
                Err(format!("a race kept the run from its point: {plan}"))
            }
            None => self.pass(format!("the sweep passed 1 run, and tried no other: {plan}"), &[]),
        }
    }

    /// Finds after which reply each `idle` of `plan` comes, by running the outages before it.
    fn with_idle_points_found(&mut self, plan: &Plan) -> Result<Plan, String> {
        let mut plan = plan.clone();
        for index in 0..plan.0.len() {
            if plan.0[index].point.step() != Some(Step::Idle) {
                continue;
            }
            if self.baseline.is_none() {
                self.run_with_no_outage()?;
            }
            let trace = self.run(&plan.prefix(index)).facts.trace;
            let passed = trace.points.iter().find(|passed| passed.point == plan.0[index].point);
            let call = passed.and_then(|passed| trace.call_at(passed));
            plan.0[index].replies_before_idle = call.map(|call| call.replies);
        }
        Ok(plan)
    }

    pub fn all(mut self, depth: usize) -> Result<String, String> {
        let clean = self.run_with_no_outage()?;
        let choices = Choices { repertoire: self.repertoire.clone(), clean: &clean };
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
            // Reject now what the later rounds would come to, if they go on growing like this one.
            let growth = longer_plans as f64 / plans as f64;
            let last_round =
                longer_plans as f64 * growth.max(1.0).powf((depth - length - 1) as f64);
            check_limit(self.runs as f64 + last_round)?;
            plans = longer_plans;
        }

        let notes = self.check_patterns(&clean)?;
        let Self { runs, lost_to_races, .. } = self;
        let summary = Summary { choices, depth, runs, lost_to_races, clock: self.runner.clock };
        self.pass(summary.to_string(), &notes)
    }

    /// Fails if the known failures are not as their patterns say. Returns the notes on those that may
    /// differ only because this sweep has won a race.
    fn check_patterns(&self, clean: &Trace) -> Result<Vec<String>, String> {
        let is_real_time = self.runner.clock == Clock::Real;
        let mut errors = Vec::new();
        let mut notes = Vec::new();
        for (drift, may_be_a_race) in [
            (Drift::More, false),
            (Drift::Fewer, is_real_time || clean.has_sockets()),
            (Drift::Unused, is_real_time),
        ] {
            let lines = if may_be_a_race { &mut notes } else { &mut errors };
            lines.extend(self.findings.drifted(drift));
        }
        if errors.is_empty() {
            return Ok(notes);
        }
        Err(format!("the sweep's known failures have changed\n{}", indented(errors).join("\n")))
    }

    /// Only now does a recording replace its file.
    fn pass(&self, summary: String, notes: &[String]) -> Result<String, String> {
        if let Some(baseline) = &self.baseline {
            Output::save_all(&baseline.outputs).map_err(|report| report.to_string())?;
        }
        Ok([vec![summary], indented(self.findings.accepted()), indented(notes)].concat().join("\n"))
    }

    /// Sets the baseline, and returns the trace.
    fn run_with_no_outage(&mut self) -> Result<Trace, String> {
        let (trace, baseline) = run_with_no_outage(self.runner, &self.repertoire)?;
        self.baseline = Some(baseline);
        Ok(trace)
    }

    fn round(
        &mut self,
        choices: &Choices<'_>,
        length: usize,
        plans: usize,
        has_next: bool,
    ) -> Result<(), String> {
        self.runner.progress.begin_round(length, plans);
        self.findings.begin_round();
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
            let must_wait = !self.findings.is_empty() && self.slow_kinds.contains(&injection.kind);
            plan.0.push(injection);
            if length > 1 {
                if self.may_go_on()
                    && !self.findings.has_accepted(plan)
                    && let Some(trace) = self.take(plan, self.run(plan))
                {
                    self.explore(choices, plan, &trace, length - 1, has_next_round)?;
                }
            } else if must_wait {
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
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            let cause = format!("{TIME_AFTER_A_FAILURE:?} had passed since the first failure");
            self.halt.get_or_insert(cause);
        }
        self.halt.is_none()
    }

    /// Returns the trace of a run that passes.
    fn try_plan(&mut self, plan: &Plan) -> Option<Trace> {
        if !self.may_go_on() {
            self.findings.note(plan, Fate::Untried);
            return None;
        }
        let start = Instant::now();
        let trial = self.run(plan);
        self.runs += 1;
        self.runner.progress.count_run();
        // The run that shows a kind to be slow may itself take longer than the sweep has left.
        if is_slow(&trial.verdict)
            && let Some(last) = plan.0.last()
            && self.slow_kinds.insert(last.kind)
            && let Some(deadline) = &mut self.deadline
        {
            *deadline += start.elapsed();
        }
        self.take(plan, trial)
    }

    /// Runs `plan` until it fails or reaches all its points, if a race may keep it from one.
    fn run(&self, plan: &Plan) -> Trial {
        let mut attempts = 1;
        loop {
            let trial = self.runner.try_plan(plan, self.baseline.as_ref());
            let has_passed = matches!(trial.verdict, Verdict::Recovered | Verdict::GaveUp);
            let has_missed_a_point = has_passed && trial.facts.trace.struck < plan.0.len();
            let may_race = self.runner.clock == Clock::Real || trial.facts.outcome.has_sockets;
            if !(has_missed_a_point && may_race) || attempts == ATTEMPTS_IN_A_RACE {
                return trial;
            }
            attempts += 1;
        }
    }

    /// Notes what became of a run. Returns its trace if it has passed with all its outages.
    fn take(&mut self, plan: &Plan, Trial { facts, verdict, .. }: Trial) -> Option<Trace> {
        let struck = facts.trace.struck;
        let fate = match verdict {
            Verdict::Recovered => Fate::Recovered,
            Verdict::GaveUp => Fate::GaveUp,
            Verdict::Unfit(unfit) => {
                self.halt = Some(unfit.describe(REAL_TIME_REMEDY));
                return None;
            }
            Verdict::Failed(symptoms) if struck == 0 => {
                self.halt = Some(failure_with_no_outage(self.runner, &facts, &symptoms));
                return None;
            }
            // An outage that has not struck has no part in the failure.
            Verdict::Failed(symptoms) => {
                self.take_failure(&plan.prefix(struck), &facts, symptoms);
                return None;
            }
        };
        if struck == plan.0.len() {
            self.findings.note(plan, fate);
            return Some(facts.trace);
        }
        self.findings.note(plan, Fate::Untried);
        if struck > 0 && facts.outcome.has_sockets {
            // On a socket, what follows an outage may depend on which side has noticed it first.
            self.lost_to_races += 1;
        } else {
            let point = &plan.0[struck].point;
            self.halt =
                Some(another_path(&format!("the run with \"{plan}\" never reached {point}")));
        }
        None
    }

    fn take_failure(&mut self, plan: &Plan, facts: &Facts, symptoms: Vec<Symptom>) {
        let labels = Label::of_all(&symptoms);
        if self.findings.accept(plan, &labels) {
            return;
        }
        let last = &plan.0[plan.0.len() - 1];
        let carried = self.call_without_the_last_outage(plan);
        let explanation = explain(facts, &symptoms, plan, &self.runner.statuses, self.runner.clock);
        if self.findings.is_empty() {
            let link = carried
                .as_ref()
                .filter(|_| last.point != Point::Startup)
                .map(|call| format!("without the outage, {} carries {call}", last.point));
            let heading =
                format!("the sweep found a failure with {}", counted(plan.0.len(), "outage"));
            let opening = explanation.in_full(&heading, &facts.trace, link);
            let repeat = format!("to run only this, add {} to the sweep", plan.as_only());
            self.findings.set_opening(format!("{opening}\n\n{repeat}"));
            self.deadline = Some(Instant::now() + TIME_AFTER_A_FAILURE);
        }

        let identity = Identity::new(symptoms, carried.unwrap_or_else(|| last.point.owner()));
        let is_new = !self.findings.has(&identity);
        self.findings.add(plan, labels, identity, explanation);
        if is_new {
            self.runner.progress.set_findings(self.findings.so_far());
        }
    }

    /// An outage on a new connection, or at startup, has no call of its own. So the run without it is
    /// asked which call it has kept from being made.
    fn call_without_the_last_outage(&self, plan: &Plan) -> Option<String> {
        let point = &plan.0.last().filter(|last| last.point.step().is_none())?.point;
        self.run(&plan.prefix(plan.0.len() - 1)).facts.trace.first_call_through(point)
    }

    fn report(&self, untried: usize, has_deeper_rounds: bool) -> String {
        let mut notes = self.findings.accepted();
        notes.extend(self.findings.drifted(Drift::More));
        match &self.halt {
            Some(cause) => {
                notes.push(format!("not tried: {}, because {cause}", counted(untried, "run")));
            }
            None if has_deeper_rounds => {}
            None => {
                notes.extend(self.findings.drifted(Drift::Fewer));
                notes.extend(self.findings.drifted(Drift::Unused));
            }
        }
        if has_deeper_rounds {
            notes.push("not tried: the runs with more outages".to_owned());
        }
        self.findings.report(self.runs, &notes)
    }
}

/// A hang or a storm may take many real seconds.
fn is_slow(verdict: &Verdict) -> bool {
    let Verdict::Failed(symptoms) = verdict else { return false };
    symptoms.iter().any(|symptom| matches!(symptom.label.way, Way::Hang | Way::Storm))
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
