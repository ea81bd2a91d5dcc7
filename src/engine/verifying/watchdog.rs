//! Keeps real time for all controllers, on one thread that runs only while any needs it. A tokio
//! timer would make a paused clock jump.

use std::future::poll_fn;
use std::io::Write;
use std::pin::pin;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::engine::guard::lock;
use crate::engine::reporting::failure::Failure;
use crate::engine::state::core::Core;
use crate::engine::state::locked::Moment;
use crate::text::{counted, indented};

/// How long something may wait with no event before a note is printed.
const SILENCE: Duration = Duration::from_secs(10);
/// How often the thread looks for events.
const ROUND: Duration = Duration::from_millis(250);

static WATCHDOG: Mutex<Watchdog> = Mutex::new(Watchdog { watches: Vec::new(), thread: None });
static CHANGED: Condvar = Condvar::new();

struct Watchdog {
    watches: Vec<Watch>,
    thread: Option<JoinHandle<()>>,
}

struct Watch {
    core: Weak<Core>,
    since: Instant,
    concern: Concern,
}

#[derive(Clone, Copy)]
enum Concern {
    TimeLimit(Duration),
    /// The number of events that the controller had seen at `since`.
    Silence(u64),
}

impl Core {
    pub(in crate::engine) fn set_time_limit(self: &Arc<Self>, limit: Duration) {
        self.lock().has_watch = true;
        self.watch(Concern::TimeLimit(limit));
    }

    /// Awaits `wait`, so that a long silence gets a note. `name` says what it is, if it is the test's.
    pub async fn watched<T>(
        self: &Arc<Self>,
        name: Option<&'static str>,
        wait: impl Future<Output = T>,
    ) -> T {
        let (mut wait, mut waiting) = (pin!(wait), None);
        poll_fn(|cx| {
            let outcome = wait.as_mut().poll(cx);
            if outcome.is_pending() && waiting.is_none() {
                waiting = Some(Waiting::new(self, name));
            }
            outcome
        })
        .await
    }

    fn watch(self: &Arc<Self>, concern: Concern) {
        let mut watchdog = lock(&WATCHDOG);
        watchdog.watches.retain(|watch| !watch.is_on(self));
        watchdog.watches.push(Watch { core: Arc::downgrade(self), since: Instant::now(), concern });
        if watchdog.thread.is_none() {
            let thread = thread::Builder::new().name("protomock clock".into()).spawn(keep_watch);
            watchdog.thread = Some(thread.expect("protomock cannot start a thread"));
        } else if matches!(concern, Concern::TimeLimit(_)) {
            CHANGED.notify_all();
        }
    }

    /// The thread ends when the last watch is removed.
    pub(in crate::engine) fn end_watch(&self) {
        if !self.lock().has_watch {
            return;
        }
        let mut watchdog = lock(&WATCHDOG);
        watchdog.watches.retain(|watch| !watch.is_on(self));
        let is_last = watchdog.watches.is_empty();
        let retired = watchdog.thread.take_if(|_| is_last);
        drop(watchdog);
        if let Some(retired) = retired {
            CHANGED.notify_all();
            // The watchdog's own thread may drop a controller, along with a closure, and cannot wait
            // for itself.
            if retired.thread().id() != thread::current().id() {
                let _ = retired.join();
            }
        }
    }

    /// Writes to the process's stderr, since the test harness holds `eprintln!` back until the test
    /// ends.
    fn print_note(&self) {
        let site = self.lock().site.map(|site| format!(" made at {site}")).unwrap_or_default();
        let waiting_for = indented(self.waiting_for()).join("\n");
        let note =
            format!("\nprotomock: the controller{site} has waited {SILENCE:?}\n{waiting_for}\n");
        let _ = std::io::stderr().write_all(note.as_bytes());
    }
}

struct Waiting<'c>(&'c Core, u64);

impl<'c> Waiting<'c> {
    fn new(core: &'c Arc<Core>, name: Option<&'static str>) -> Self {
        let mut state = core.lock();
        state.events += 1;
        let number = state.events;
        state.waits.insert(number, name);
        let is_first = !state.has_ended && !std::mem::replace(&mut state.has_watch, true);
        drop(state);
        if is_first {
            core.watch(Concern::Silence(number));
        }
        Self(core, number)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.lock().waits.remove(&self.1);
    }
}

impl Watch {
    fn is_on(&self, core: &Core) -> bool {
        std::ptr::eq(self.core.as_ptr(), core)
    }

    fn time_left(&mut self, core: &Core) -> Duration {
        let allowed = match &mut self.concern {
            Concern::TimeLimit(limit) => *limit,
            Concern::Silence(events) => {
                let state = core.lock();
                if state.events != *events || state.waits.is_empty() {
                    (*events, self.since) = (state.events, Instant::now());
                }
                SILENCE
            }
        };
        allowed.saturating_sub(self.since.elapsed())
    }
}

fn keep_watch() {
    let mut watchdog = lock(&WATCHDOG);
    while watchdog.thread.as_ref().is_some_and(|own| own.thread().id() == thread::current().id()) {
        let (mut due, mut pause) = (Vec::new(), ROUND);
        watchdog.watches.retain_mut(|watch| {
            let Some(core) = watch.core.upgrade() else { return false };
            let time_left = watch.time_left(&core);
            pause = pause.min(time_left);
            due.extend(time_left.is_zero().then_some((core, watch.concern)));
            !time_left.is_zero()
        });
        if due.is_empty() {
            watchdog =
                CHANGED.wait_timeout(watchdog, pause).unwrap_or_else(PoisonError::into_inner).0;
            continue;
        }
        drop(watchdog);
        for (core, concern) in due {
            match concern {
                Concern::TimeLimit(limit) => core.run_out_of_time(limit),
                Concern::Silence(_) => core.print_note(),
            }
        }
        watchdog = lock(&WATCHDOG);
    }
}

/// How many open calls are listed, and how many unmet expectations.
const SHOWN: usize = 10;

impl Core {
    pub(in crate::engine) fn waiting_for(&self) -> Vec<String> {
        let lines = self.awaited();
        if lines.is_empty() {
            vec!["no call is open, and none is expected".to_owned()]
        } else {
            lines
        }
    }

    /// The test's waits, the open calls and the unmet expectations.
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
        lines.extend((left_out > 0).then(|| format!(".. and {}", counted(left_out, "other"))));

        lines
    }

    /// Records the failure, which ends each wait, and ends each call.
    pub(in crate::engine) fn run_out_of_time(&self, limit: Duration) {
        let waiting_for = self.waiting_for();
        let mut state = self.lock();
        if state.is_closed() {
            return;
        }
        state.is_out_of_time = true;
        state.record(Failure::OutOfTime { limit, waiting_for });
        self.publish(state);
        self.active_calls().into_iter().for_each(|call| call.cut_off());
        self.reach(Moment::End);
    }
}
