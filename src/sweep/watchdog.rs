//! Keeps real time for a sweep, on a thread of its own. A test that never waits stops the paused
//! clock, and one that blocks stops the whole runtime.

use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use super::injector::Injector;
use crate::engine::{Site, lock};

/// After this long a run is named on stderr.
const NOTE_AFTER: Duration = Duration::from_secs(10);
/// After this long it fails, if its thread can still be reached.
const TIME_LIMIT: Duration = Duration::from_secs(30);
const ROUND: Duration = Duration::from_millis(250);

/// Dropping it ends its thread.
pub(super) struct Watchdog {
    run: Arc<Mutex<Option<WatchedRun>>>,
    _alive: mpsc::Sender<()>,
}

struct WatchedRun {
    injector: Arc<Injector>,
    start: Instant,
    is_named: bool,
}

impl Watchdog {
    pub fn start(sweep: Site) -> Self {
        let (alive, dropped) = mpsc::channel();
        let watchdog = Self { run: Arc::default(), _alive: alive };
        let run = watchdog.run.clone();
        let watch = move || {
            while dropped.recv_timeout(ROUND) == Err(RecvTimeoutError::Timeout) {
                lock(&run).iter_mut().for_each(|run| run.check(sweep));
            }
        };
        thread::Builder::new()
            .name("protomock sweep".into())
            .spawn(watch)
            .expect("protomock cannot start a thread");
        watchdog
    }

    /// Watches this run, in place of the last.
    pub fn watch(&self, injector: Arc<Injector>) {
        *lock(&self.run) = Some(WatchedRun { injector, start: Instant::now(), is_named: false });
    }
}

impl WatchedRun {
    fn check(&mut self, sweep: Site) {
        if self.start.elapsed() >= NOTE_AFTER && !std::mem::replace(&mut self.is_named, true) {
            let plan = &self.injector.plan;
            let run = if plan.0.is_empty() {
                "with no outage".into()
            } else {
                format!(".only(\"{plan}\")")
            };
            let note = format!(
                "\nprotomock: a run of the sweep at {sweep} has taken {NOTE_AFTER:?} of real time\n  \
                 it is the run {run}\n  the test may be blocking its thread, or looping without a wait\n"
            );
            // The test harness holds `eprintln!` back until the test ends, which it may never do.
            let _ = std::io::stderr().write_all(note.as_bytes());
        }
        if self.start.elapsed() >= TIME_LIMIT {
            self.injector.abort(format!(
                "the test hangs: it has not ended after {TIME_LIMIT:?} of real time"
            ));
        }
    }
}
