//! Keeps real time for the whole process, on one thread that runs only while an alarm exists. A tokio
//! timer would make a paused clock jump, and would not fire while the test blocks its thread.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::guard::{caught, lock};

/// The longest that the thread sleeps.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

static CLOCK: Mutex<Clock> =
    Mutex::new(Clock { alarms: BTreeMap::new(), next_id: 0, thread: None, wakes_at: None });
static CHANGED: Condvar = Condvar::new();

/// Returns how long to wait before it runs again, or `None` if it is done.
type Action = Box<dyn FnMut() -> Option<Duration> + Send>;

struct Clock {
    /// An alarm has no entry in its slot while its action runs, and after its last run.
    alarms: BTreeMap<u64, Option<Scheduled>>,
    next_id: u64,
    thread: Option<JoinHandle<()>>,
    /// When the thread will next look at the alarms, if it is asleep.
    wakes_at: Option<Instant>,
}

struct Scheduled {
    due: Instant,
    action: Action,
}

impl Scheduled {
    /// Returns `None` for a delay that no clock can reach.
    fn new(delay: Duration, action: Action) -> Option<Self> {
        Some(Self { due: Instant::now().checked_add(delay)?, action })
    }
}

/// An action that runs after some real time. Dropping the alarm cancels it.
///
/// The drop may wait for the clock's thread, so it must not happen under a lock that an action takes.
pub(crate) struct Alarm {
    id: u64,
}

impl Alarm {
    /// Runs `action` after `delay`, and again after each delay that it returns.
    pub fn after(
        delay: Duration,
        action: impl FnMut() -> Option<Duration> + Send + 'static,
    ) -> Self {
        let scheduled = Scheduled::new(delay, Box::new(action));
        let due = scheduled.as_ref().map(|scheduled| scheduled.due);

        let mut clock = lock(&CLOCK);
        let id = clock.next_id;
        clock.next_id += 1;
        clock.alarms.insert(id, scheduled);
        if clock.thread.is_none() {
            let thread = thread::Builder::new().name("protomock clock".into()).spawn(keep_time);
            clock.thread = Some(thread.expect("protomock cannot start a thread"));
        } else if due.is_some() && due < clock.wakes_at {
            CHANGED.notify_all();
        }
        Self { id }
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let mut clock = lock(&CLOCK);
        let _dropped_unlocked = clock.alarms.remove(&self.id);
        let was_last = clock.alarms.is_empty();
        let retired = clock.thread.take_if(|_| was_last);
        drop(clock);

        let Some(retired) = retired else { return };
        CHANGED.notify_all();
        // An action may drop the last alarm, and its thread cannot wait for itself.
        if retired.thread().id() != thread::current().id() {
            let _ = retired.join();
        }
    }
}

impl Clock {
    fn is_kept_by_this_thread(&self) -> bool {
        self.thread.as_ref().is_some_and(|keeper| keeper.thread().id() == thread::current().id())
    }

    /// The time and the id of the alarm that is due first.
    fn next(&self) -> Option<(Instant, u64)> {
        self.alarms.iter().filter_map(|(id, slot)| Some((slot.as_ref()?.due, *id))).min()
    }
}

fn keep_time() {
    let mut clock = lock(&CLOCK);
    while clock.is_kept_by_this_thread() {
        let now = Instant::now();
        clock = match clock.next() {
            Some((due, id)) if due <= now => ring(clock, id),
            next => {
                let pause = next.map_or(LONGEST_SLEEP, |(due, _)| LONGEST_SLEEP.min(due - now));
                clock.wakes_at = Some(now + pause);
                CHANGED.wait_timeout(clock, pause).unwrap_or_else(PoisonError::into_inner).0
            }
        };
    }
}

/// Runs an alarm's action with the lock released, since the action may set or drop an alarm.
fn ring(mut clock: MutexGuard<'static, Clock>, id: u64) -> MutexGuard<'static, Clock> {
    let Some(Scheduled { mut action, .. }) = clock.alarms.get_mut(&id).and_then(Option::take)
    else {
        return clock;
    };
    drop(clock);

    let delay = caught(&mut action).ok().flatten();
    let mut next_run = delay.and_then(|delay| Scheduled::new(delay, action));
    if let Some(slot) = lock(&CLOCK).alarms.get_mut(&id) {
        *slot = next_run.take();
    }
    drop(next_run);
    lock(&CLOCK)
}

/// Writes to the process's stderr. The test harness holds `eprintln!` back until the test ends, and
/// shows it only if the test fails.
pub(crate) fn print_now(text: &str) {
    let _ = std::io::stderr().write_all(text.as_bytes());
}
