//! Keeps real time for a sweep, on a thread of its own. A test that never waits stops the paused
//! clock, and one that blocks stops the whole runtime.

use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use super::injector::{Injector, Stop};
use super::outage::Outage;
use crate::engine::{Site, lock};
use crate::text::counted;

/// How often a sweep shows its progress, and after how long a run is named.
const NOTE_AFTER: Duration = Duration::from_secs(10);
/// After this long a run fails, if its thread can still be reached.
pub(super) const TIME_LIMIT: Duration = Duration::from_secs(30);
/// How long a runtime that serves sockets may go without looking at them.
const BUSY_LIMIT: Duration = Duration::from_secs(5);
/// The same while the server is down, when only a retry with no pause has so much to do.
const BUSY_LIMIT_WHILE_DOWN: Duration = Duration::from_secs(2);
const ROUND: Duration = Duration::from_millis(250);

/// Dropping it ends its thread.
pub(super) struct Watchdog {
    watched: Arc<Mutex<Watched>>,
    _alive: mpsc::Sender<()>,
}

#[derive(Default)]
struct Watched {
    run: Option<WatchedRun>,
    progress: Option<Progress>,
}

/// The runs with one number of outages.
struct Progress {
    outages: usize,
    done: usize,
    planned: usize,
    start: Instant,
}

struct WatchedRun {
    injector: Arc<Injector>,
    start: Instant,
    is_named: bool,
    /// How often its runtime has gone to sleep or woken, which is odd while it sleeps, and since when.
    turns: (u64, Instant),
    /// An estimate, from the checks that have found it asleep.
    time_asleep: Duration,
}

impl Watchdog {
    pub fn start(sweep: Site) -> Self {
        let (alive, dropped) = mpsc::channel();
        let watchdog = Self { watched: Arc::default(), _alive: alive };
        let (watched, mut next_note) = (watchdog.watched.clone(), Instant::now() + NOTE_AFTER);
        let watch = move || {
            while dropped.recv_timeout(ROUND) == Err(RecvTimeoutError::Timeout) {
                let Watched { run, progress } = &mut *lock(&watched);
                run.iter_mut().for_each(|run| run.check(sweep));
                if let Some(progress) = progress.as_ref().filter(|_| Instant::now() >= next_note) {
                    next_note = Instant::now() + NOTE_AFTER;
                    print(&progress.line(sweep));
                }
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
        let start = Instant::now();
        lock(&self.watched).run = Some(WatchedRun {
            injector,
            start,
            is_named: false,
            turns: (0, start),
            time_asleep: Duration::ZERO,
        });
    }

    pub fn begin_round(&self, outages: usize, planned: usize) {
        lock(&self.watched).progress =
            Some(Progress { outages, done: 0, planned, start: Instant::now() });
    }

    pub fn count_run(&self) {
        lock(&self.watched).progress.iter_mut().for_each(|progress| progress.done += 1);
    }
}

/// The test harness holds `eprintln!` back until the test ends, which it may never do.
fn print(note: &str) {
    let _ = std::io::stderr().write_all(note.as_bytes());
}

impl Progress {
    fn line(&self, sweep: Site) -> String {
        let Self { done, planned, .. } = *self;
        let each = self.start.elapsed().as_secs_f64() / done.max(1) as f64;
        format!(
            "protomock: the sweep at {sweep} has done {done} of {planned} runs with {}; about {:.0}s left\n",
            counted(self.outages, "outage"),
            each * planned.saturating_sub(done) as f64
        )
    }
}

impl WatchedRun {
    fn check(&mut self, sweep: Site) {
        let injector = &self.injector;
        let turns = injector.runtime.metrics().worker_park_unpark_count(0);
        if turns != self.turns.0 {
            self.turns = (turns, Instant::now());
        }
        let (is_asleep, unchanged) = (!turns.is_multiple_of(2), self.turns.1.elapsed());
        if is_asleep {
            self.time_asleep += ROUND;
        } else if injector.serves_sockets_on_the_paused_clock() {
            // A unix socket refuses at once, so a client that retries it never lets the runtime sleep.
            if injector.is_down() && unchanged >= BUSY_LIMIT_WHILE_DOWN {
                injector.stop(Stop::Storm(Outage::Down, None));
            } else if unchanged >= BUSY_LIMIT {
                injector.stop(Stop::Blocked);
                // That frees a thread which waits for one of them.
                injector.stop_servers();
            }
        }
        if self.start.elapsed() >= TIME_LIMIT {
            injector.stop(Stop::OutOfRealTime { is_idle: self.time_asleep > TIME_LIMIT / 2 });
        }
        if self.start.elapsed() >= NOTE_AFTER && !std::mem::replace(&mut self.is_named, true) {
            let plan = &injector.plan;
            let run = if plan.0.is_empty() { "with no outage".into() } else { plan.as_only() };
            print(&format!(
                "\nprotomock: a run of the sweep at {sweep} has taken {NOTE_AFTER:?} of real time\n  \
                 it is the run {run}\n  the test may be looping without a wait, or blocking its thread; \
                 that needs `spawn_blocking` and `real_time()`\n"
            ));
        }
    }
}
