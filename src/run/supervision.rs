//! What a run's controller and its servers see of the run.

use std::io;
use std::panic::RefUnwindSafe;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::loopback::{does_tokio_wait_for_sockets, wait_for_delivery};
use super::outcome::{Ending, Hang, Outcome, Unfit};
use super::panics::Panics;
use crate::engine::{Alarm, Core, Judge, Patience, Report, Supervisor, either, lock};
use crate::hook::{Hook, Host, Server};

/// How long a run's first connection waits for an answer from another thread. A client on the run's own
/// thread cannot answer, so each such test takes this much longer.
const PONG_WAIT: Duration = Duration::from_millis(5);

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Clock {
    Paused,
    Real,
}

/// One who takes part in a run beside the test, as a sweep does.
pub(crate) trait Participant: Hook + Judge + RefUnwindSafe {
    /// The paused runtime serves sockets, and has run out of work. The clock has not yet moved.
    fn before_park(&self);

    /// The run's facts are final. Whatever happens from now on is teardown.
    fn stop_recording(&self);
}

pub(crate) struct Supervision {
    /// Any thread can read the run's clock, and spawn tasks, through this.
    pub runtime: Handle,
    pub clock: Clock,
    /// When the run began, on its own clock.
    pub start: Instant,
    pub(super) panics: Panics,
    real_time_remedy: &'static str,
    this: Weak<Self>,
    core: OnceLock<Weak<Core>>,
    participant: OnceLock<Arc<dyn Participant>>,
    servers: Mutex<Vec<Weak<dyn Server>>>,
    has_sockets: AtomicBool,
    waits_for_a_pong: AtomicBool,
    has_client_on_another_thread: AtomicBool,
    has_blocking_tasks: AtomicBool,
    clock_jumps: AtomicU64,
    parked_at: Mutex<Option<Instant>>,
    time_limit: Mutex<Option<Alarm>>,
    /// What the test would have panicked with, if it had no supervisor.
    demanded: OnceLock<Report>,
    has_demanded: Notify,
    /// The facts as they were when the run was decided from outside, before its test had ended.
    early_outcome: Mutex<Option<Outcome>>,
    is_stopped: Notify,
}

impl Supervision {
    pub(super) fn new(runtime: Handle, clock: Clock, real_time_remedy: &'static str) -> Arc<Self> {
        let start = {
            let _context = runtime.enter();
            Instant::now()
        };
        Arc::new_cyclic(|this| Self {
            runtime,
            clock,
            start,
            panics: Panics::default(),
            real_time_remedy,
            this: this.clone(),
            core: OnceLock::new(),
            participant: OnceLock::new(),
            servers: Mutex::default(),
            has_sockets: AtomicBool::new(false),
            waits_for_a_pong: AtomicBool::new(true),
            has_client_on_another_thread: AtomicBool::new(false),
            has_blocking_tasks: AtomicBool::new(false),
            clock_jumps: AtomicU64::new(0),
            parked_at: Mutex::default(),
            time_limit: Mutex::default(),
            demanded: OnceLock::new(),
            has_demanded: Notify::new(),
            early_outcome: Mutex::default(),
            is_stopped: Notify::new(),
        })
    }

    pub(super) fn begin(&self, core: &Arc<Core>, participant: Option<Arc<dyn Participant>>) {
        self.core.get_or_init(|| Arc::downgrade(core));
        if let Some(participant) = participant {
            self.participant.get_or_init(|| participant);
        }
    }

    /// Saves the time of [`PONG_WAIT`], for a test that has had it in an earlier run.
    pub fn skip_pong_wait(&self) {
        self.waits_for_a_pong.store(false, Ordering::SeqCst);
    }

    fn core(&self) -> Option<Arc<Core>> {
        self.core.get()?.upgrade()
    }

    /// Takes the facts as they are now for the run's outcome, unless it has one. The test goes on.
    pub fn decide(&self, ending: Ending) {
        let found = self.core().and_then(|core| core.failures_so_far());
        let outcome = self.outcome(ending, found);
        lock(&self.early_outcome).get_or_insert(outcome);
    }

    /// Decides the run, and ends it. Any thread may call this.
    pub fn stop(&self, ending: Ending) {
        self.decide(ending);
        self.is_stopped.notify_one();
    }

    pub(super) async fn stopped(&self) {
        self.is_stopped.notified().await;
    }

    /// Waits for a failure that no later call can make good.
    pub(super) async fn failed(&self, core: &Core) {
        either(core.failed_for_good(), self.has_demanded.notified()).await;
    }

    /// Ends the recording of facts, and returns the outcome if the run was decided from outside.
    pub(super) fn finish(&self) -> Option<Outcome> {
        let time_limit = lock(&self.time_limit).take();
        drop(time_limit);
        self.stop_recording();
        lock(&self.early_outcome).take()
    }

    fn stop_recording(&self) {
        if let Some(participant) = self.participant.get() {
            participant.stop_recording();
        }
    }

    pub(super) fn outcome(&self, ending: Ending, found: Option<Report>) -> Outcome {
        Outcome {
            ending,
            demanded: self.demanded.get().cloned(),
            found,
            task_panics: self.panics.in_tasks(),
            has_sockets: self.has_sockets.load(Ordering::SeqCst),
            may_relay: self.core().is_some_and(|core| core.may_relay.load(Ordering::SeqCst)),
        }
    }

    pub(super) fn hang(&self, core: &Core, real_time_limit: Option<Duration>) -> Ending {
        let _context = self.runtime.enter();
        Ending::Hung(Hang {
            real_time_limit,
            elapsed: self.start.elapsed(),
            awaited: core.awaited(),
            is_in_satisfied: core.is_awaited(),
        })
    }

    /// Ends the run, and each call, which frees a thread that is blocked on one.
    fn run_out_of_time(&self, limit: Duration) {
        let Some(core) = self.core() else { return };
        self.stop(self.hang(&core, Some(limit)));
        self.stop_recording();
        let servers = lock(&self.servers).clone();
        for server in servers.iter().filter_map(Weak::upgrade) {
            server.abort("the time limit");
        }
        core.cut_off_calls(Patience::none());
    }

    /// The paused runtime has run out of work, and will move its clock unless a socket is ready.
    pub(super) fn before_park(&self) {
        if !self.has_sockets.load(Ordering::SeqCst) {
            return;
        }
        self.wait_for_delivery();
        if let Some(participant) = self.participant.get() {
            participant.before_park();
        }
        *lock(&self.parked_at) = Some(Instant::now());
    }

    pub(super) fn after_park(&self) {
        if lock(&self.parked_at).take().is_none_or(|parked_at| Instant::now() <= parked_at) {
            return;
        }
        self.clock_jumps.fetch_add(1, Ordering::SeqCst);
        // The clock does wait for a blocking task, and the other thread may be one.
        if self.has_client_on_another_thread.load(Ordering::SeqCst)
            && !self.has_blocking_tasks.load(Ordering::SeqCst)
        {
            self.stop(Ending::Unfit(Unfit::ClientOnAnotherThread));
        }
    }

    /// The runtime has started this thread, for blocking tasks.
    pub(super) fn on_thread_start(&self) {
        self.has_blocking_tasks.store(true, Ordering::SeqCst);
        self.panics.join();
    }

    /// Blocks until each loopback packet that has been sent by now has arrived.
    pub fn wait_for_delivery(&self) {
        if let Err(error) = wait_for_delivery() {
            self.note_lost_port(&error);
        }
    }
}

impl Supervisor for Supervision {
    fn verified(&self, found: &Report) {
        self.demanded.get_or_init(|| found.clone());
        self.has_demanded.notify_one();
    }

    /// A sweep's test has always been able to end its controller early, and so to end its outages.
    fn lets_drop_end_the_controller(&self) -> bool {
        self.participant.get().is_some()
    }

    fn set_time_limit(&self, limit: Duration) {
        let this = self.this.clone();
        let alarm = Alarm::after(limit, move || {
            this.upgrade()?.run_out_of_time(limit);
            None
        });
        let _dropped_unlocked = lock(&self.time_limit).replace(alarm);
    }

    fn judge(&self) -> Option<&dyn Judge> {
        Some(&**self.participant.get()?)
    }

    fn hook(&self) -> Option<Arc<dyn Hook>> {
        Some(self.participant.get()?.clone())
    }
}

impl Host for Supervision {
    fn add_server(&self, server: Weak<dyn Server>) {
        lock(&self.servers).push(server);
    }

    fn lend_runtime(&self) -> io::Result<Option<Handle>> {
        self.has_sockets.store(true, Ordering::SeqCst);
        if self.clock == Clock::Real {
            return Ok(None);
        }
        let unfit = match does_tokio_wait_for_sockets() {
            Ok(true) => return Ok(Some(self.runtime.clone())),
            Ok(false) => Unfit::OldTokio,
            Err(error) => Unfit::NoSocket(error.to_string()),
        };
        let error = io::Error::other(unfit.describe(self.real_time_remedy));
        self.stop(Ending::Unfit(unfit));
        Err(error)
    }

    fn clock_jumps(&self) -> u64 {
        self.clock_jumps.load(Ordering::SeqCst)
    }

    fn note_late_pong(&self) {
        self.stop(Ending::Unfit(Unfit::ClientOnAnotherThread));
    }

    fn take_pong_wait(&self) -> Duration {
        if self.waits_for_a_pong.swap(false, Ordering::SeqCst) { PONG_WAIT } else { Duration::ZERO }
    }

    fn note_early_pong(&self) {
        self.has_client_on_another_thread.store(true, Ordering::SeqCst);
    }

    fn note_lost_port(&self, error: &io::Error) {
        self.stop(Ending::Unfit(Unfit::NoSocket(error.to_string())));
    }

    fn real_time_remedy(&self) -> &'static str {
        self.real_time_remedy
    }
}
