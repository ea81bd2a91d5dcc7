//! What a controller does as real time passes: it applies its time limit, and it prints notes that
//! explain a test which does not end.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::engine::alarm::{Alarm, print_now};
use crate::engine::guard::lock;
use crate::engine::open_call::Patience;
use crate::engine::reporting::failure::Failure;
use crate::engine::state::core::Core;
use crate::engine::state::locked::Moment;
use crate::text::{counted, indented};

/// How long something may wait with no event before a note is printed.
const SILENCE: Duration = Duration::from_secs(10);
/// How often a controller on which something has waited is checked for events.
const SILENCE_CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// How long a test may go on after its first failure before that is printed.
const FIRST_FAILURE_DELAY: Duration = Duration::from_secs(2);
/// How many open calls are listed, and how many unmet expectations.
const SHOWN: usize = 10;

impl Core {
    pub(in crate::engine) fn set_time_limit(&self, limit: Duration) {
        self.lock().is_waiting_timed = true;
        let alarm = self.alarm(limit, move |core| {
            core.run_out_of_time(limit);
            None
        });
        let _dropped_unlocked = lock(&self.alarms).waiting.replace(alarm);
    }

    /// Prints the first failure soon, unless the controller has ended by then. A client that retries
    /// the rejected call for ever would otherwise keep the report from being seen.
    pub(in crate::engine) fn print_first_failure_later(&self) {
        let alarm = self.alarm(FIRST_FAILURE_DELAY, |core| {
            core.print_first_failure();
            None
        });
        let _dropped_unlocked = lock(&self.alarms).first_failure.replace(alarm);
    }

    pub(in crate::engine) fn cancel_alarms(&self) {
        let _dropped_unlocked = mem::take(&mut *lock(&self.alarms));
    }

    /// Awaits `wait`, so that a long silence gets a note. `name` says what it is, if it is the test's.
    pub async fn watched<T>(&self, name: Option<&'static str>, wait: impl Future<Output = T>) -> T {
        let mut wait = pin!(wait);
        let mut waiting = None;
        poll_fn(|cx| {
            let outcome = wait.as_mut().poll(cx);
            if outcome.is_pending() && waiting.is_none() {
                waiting = Some(Waiting::new(self, name));
            }
            outcome
        })
        .await
    }

    /// An alarm that does not keep the controller alive.
    fn alarm(
        &self,
        delay: Duration,
        mut action: impl FnMut(Arc<Self>) -> Option<Duration> + Send + 'static,
    ) -> Alarm {
        let core = self.this.clone();
        Alarm::after(delay, move || action(core.upgrade()?))
    }

    fn watch_for_silence(&self, mut known_events: u64) {
        let mut silent_since = Instant::now();
        let alarm = self.alarm(SILENCE_CHECK_INTERVAL, move |core| {
            let state = core.lock();
            if state.events != known_events || state.waits.is_empty() {
                known_events = state.events;
                silent_since = Instant::now();
            }
            drop(state);
            if silent_since.elapsed() < SILENCE {
                return Some(SILENCE_CHECK_INTERVAL);
            }
            let waiting_for = indented(core.waiting_for()).join("\n");
            core.print_note(&format!("has waited {SILENCE:?}\n{waiting_for}"));
            None
        });
        let _dropped_unlocked = lock(&self.alarms).waiting.replace(alarm);
    }

    fn print_first_failure(&self) {
        let state = self.lock();
        let first = state.failures.first().filter(|_| !state.has_ended);
        drop(state);
        if let Some(report) = first {
            let report = indented(report.to_string().lines()).join("\n");
            self.print_note(&format!(
                "found this {FIRST_FAILURE_DELAY:?} ago, and the test is still running\n{report}"
            ));
        }
    }

    /// Prints one note if the controller has ended before its first call. The caller then gets an
    /// error, which a test that expects one would take for the mock's answer.
    pub fn note_late_call(&self) {
        let mut state = self.lock();
        let is_first_call = state.calls_begun == 0 && !state.has_had_a_late_call;
        let is_news = state.has_ended && is_first_call;
        state.has_had_a_late_call |= is_news;
        drop(state);
        if is_news {
            self.print_note(
                "got its first call after it had ended\n  \
                 that call failed, and nothing checked it; if a fixture makes the controller, return \
                 the controller too, and keep it in a variable until the end of the test",
            );
        }
    }

    fn print_note(&self, text: &str) {
        print_now(&format!("\nprotomock: the controller made at {} {text}\n", self.site));
    }

    fn waiting_for(&self) -> Vec<String> {
        let lines = self.awaited();
        if lines.is_empty() {
            vec!["no call is open, and none is expected".to_owned()]
        } else {
            lines
        }
    }

    /// Describes the test's waits, the open calls and the unmet expectations.
    pub fn awaited(&self) -> Vec<String> {
        let _secrets = self.hide_secrets();
        let state = self.lock();
        let mut waits: Vec<&str> = state.waits.values().copied().flatten().collect();
        let unmet = state.unmet_nodes();
        drop(state);
        waits.dedup();

        let calls = self.active_calls();
        let left_out = calls.len().saturating_sub(SHOWN) + unmet.len().saturating_sub(SHOWN);
        let mut lines = Vec::from_iter(waits.iter().map(|wait| format!("the test awaits {wait}")));
        lines.extend(calls.iter().take(SHOWN).flat_map(|call| call.waiting_for()));
        let missing = unmet.into_iter().take(SHOWN).map(|unmet| self.missing(unmet));
        for failure in missing.chain(self.unchecked_calls().into_iter().take(SHOWN)) {
            lines.push(failure.headline());
            lines.extend(indented(failure.body()));
        }
        if left_out > 0 {
            lines.push(format!(".. and {}", counted(left_out, "other")));
        }
        lines
    }

    /// Records the failure, which ends each wait, and ends each call.
    fn run_out_of_time(&self, limit: Duration) {
        let waiting_for = self.waiting_for();
        let mut state = self.lock();
        if state.is_closed() {
            return;
        }
        state.is_out_of_time = true;
        state.record(Failure::OutOfTime { limit, waiting_for });
        self.publish(state);
        self.cut_off_calls(Patience::none());
        self.reach(Moment::End);
    }
}

/// Keeps a wait on the controller's list until it is dropped.
struct Waiting<'c> {
    core: &'c Core,
    number: u64,
}

impl<'c> Waiting<'c> {
    fn new(core: &'c Core, name: Option<&'static str>) -> Self {
        let mut state = core.lock();
        state.events += 1;
        let number = state.events;
        state.waits.insert(number, name);
        let needs_an_alarm = !state.has_ended && !state.is_waiting_timed;
        state.is_waiting_timed = true;
        drop(state);
        if needs_an_alarm && core.supervisor.is_none() {
            core.watch_for_silence(number);
        }
        Self { core, number }
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.core.lock().waits.remove(&self.number);
    }
}
