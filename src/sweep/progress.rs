//! What a sweep prints while it takes long.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::plan::Plan;
use crate::engine::{Alarm, Site, lock, print_now};
use crate::text::counted;

const INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Progress {
    state: Arc<Mutex<State>>,
    _alarm: Alarm,
}

#[derive(Default)]
struct State {
    round: Option<Round>,
    /// The findings so far. A run that never yields would otherwise take them with it.
    findings: String,
}

/// The runs with one number of outages.
struct Round {
    outages: usize,
    done: usize,
    planned: usize,
    start: Instant,
}

impl Progress {
    pub fn start(sweep: Site) -> Self {
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let alarm = Alarm::after(INTERVAL, move || {
            if let Some(round) = &lock(&shared).round {
                print_now(&round.describe(sweep));
            }
            Some(INTERVAL)
        });
        Self { state, _alarm: alarm }
    }

    pub fn begin_round(&self, outages: usize, planned: usize) {
        lock(&self.state).round = Some(Round { outages, done: 0, planned, start: Instant::now() });
    }

    pub fn count_run(&self) {
        if let Some(round) = &mut lock(&self.state).round {
            round.done += 1;
        }
    }

    pub fn set_findings(&self, findings: String) {
        lock(&self.state).findings = findings;
    }

    /// Returns what writes the end of the note on a run of `plan`, should that take long.
    pub fn describer_of_a_long_run(&self, plan: &Plan) -> Arc<dyn Fn() -> String + Send + Sync> {
        let plan = plan.clone();
        let state = self.state.clone();
        Arc::new(move || {
            let name = if plan.0.is_empty() { "with no outage".into() } else { plan.as_only() };
            let mut text = format!("  it is the run {name}\n");
            let findings = &lock(&state).findings;
            if !findings.is_empty() {
                text += &format!("\nbefore that run, {findings}\n");
            }
            text
        })
    }
}

impl Round {
    fn describe(&self, sweep: Site) -> String {
        let Self { done, planned, .. } = *self;
        let each = self.start.elapsed().as_secs_f64() / done.max(1) as f64;
        format!(
            "protomock: the sweep at {sweep} has done {done} of {planned} runs with {}; about {:.0}s left\n",
            counted(self.outages, "outage"),
            each * planned.saturating_sub(done) as f64
        )
    }
}
