//! Runs the test once with one plan, as the supervisor of its controller.

use std::error::Error;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::sync::Notify;

use super::hang::{DAY, Waiting};
use super::injector::Injector;
use super::outage::Statuses;
use super::panics::Panics;
use super::plan::Plan;
use super::trace::Trace;
use super::verdict::{Ending, Failed, Outcome, is_wrong, judge};
use super::watchdog::Watchdog;
use crate::engine::{
    Baseline, Controller, Core, Report, Site, Supervisor, caught, either, guarded_future,
};
use crate::hook::Hook;

/// How long a test may go on after its controller has found a failure.
const GRACE: Duration = Duration::from_millis(1);
const GRACE_IN_REAL_TIME: Duration = Duration::from_secs(1);

/// The user's test with its type erased, so that the sweep is compiled once.
pub(super) type Test<'t> =
    dyn Fn(Controller) -> Pin<Box<dyn Future<Output = Result<(), Box<dyn Error>>> + 't>> + 't;

pub(super) struct Runner<'t> {
    pub test: &'t Test<'t>,
    pub site: Site,
    pub is_real_time: bool,
    /// After more outages than this, the test may return `Err`.
    pub must_survive: usize,
    pub statuses: Statuses,
    pub watchdog: Watchdog,
}

pub(super) struct Run {
    pub trace: Trace,
    /// What a run that passes has done with its controller.
    pub verdict: Result<Baseline, Failed>,
    /// Whether the verdict rests on the baseline that the run was given.
    pub has_used_baseline: bool,
}

struct Supervision {
    injector: Arc<Injector>,
    baseline: Option<Arc<Baseline>>,
    has_used_baseline: AtomicBool,
    /// What the test would have panicked with, had it no supervisor.
    demanded: OnceLock<Report>,
    has_found: Notify,
}

impl Supervisor for Supervision {
    fn verified(&self, found: &Report) {
        self.demanded.get_or_init(|| found.clone());
        self.has_found.notify_one();
    }

    fn baseline(&self) -> Option<&Baseline> {
        self.has_used_baseline.store(true, Ordering::SeqCst);
        self.baseline.as_deref()
    }

    fn has_interfered(&self) -> bool {
        self.injector.has_struck()
    }

    fn hook(&self) -> Arc<dyn Hook> {
        self.injector.clone()
    }
}

impl Runner<'_> {
    pub fn run(&self, plan: &Plan, baseline: Option<Arc<Baseline>>) -> Run {
        let panics = Panics::default();
        let (runtime, injector) = self.start(plan, &panics);
        let (has_used_baseline, demanded, has_found) = Default::default();
        let supervision =
            Arc::new(Supervision { injector, baseline, has_used_baseline, demanded, has_found });
        let controller = Controller::supervised(self.site, supervision.clone());
        let core = controller.core.clone();

        panics.join();
        let mut outcome = runtime.block_on(self.until_the_end(controller, &supervision));
        outcome.panics = panics.take();
        // A blocking task may panic only because its runtime goes, and to wait for it could hang.
        let while_stopping = Panics::default();
        while_stopping.join();
        let _ = caught(|| runtime.shutdown_background());
        Panics::leave();
        outcome.panics.extend(while_stopping.take());

        let may_give_up =
            plan.lets_the_client_give_up() || outcome.trace.struck > self.must_survive;
        let verdict = match judge(&outcome, &supervision.injector, may_give_up) {
            Some(failed) => Err(failed),
            None => core.conclude().map_err(Failed::from),
        };
        core.release();
        let has_used_baseline = supervision.has_used_baseline.load(Ordering::SeqCst);
        Run { trace: outcome.trace, verdict, has_used_baseline }
    }

    fn start(&self, plan: &Plan, panics: &Panics) -> (Runtime, Arc<Injector>) {
        let (mut builder, panics) = (Builder::new_current_thread(), panics.clone());
        builder
            .enable_all()
            .start_paused(!self.is_real_time)
            .on_thread_start(move || panics.join());
        // The injector needs the runtime, and so can only be given to it later.
        let listener = Arc::<OnceLock<Weak<Injector>>>::default();
        if !self.is_real_time {
            let listener = listener.clone();
            builder.on_thread_unpark(move || {
                listener.get().and_then(Weak::upgrade).inspect(|injector| injector.woke());
            });
        }
        let runtime = builder.build().expect("protomock cannot start a runtime");
        let injector =
            Injector::new(plan.clone(), self.statuses.clone(), self.is_real_time, runtime.handle());
        listener.get_or_init(|| Arc::downgrade(&injector));
        self.watchdog.watch(injector.clone());
        (runtime, injector)
    }

    async fn until_the_end(&self, controller: Controller, supervision: &Supervision) -> Outcome {
        let (core, injector): (Arc<Core>, _) = (controller.core.clone(), &supervision.injector);
        let mut test = Box::pin(async {
            match guarded_future(async { (self.test)(controller).await }).await {
                Ok(Ok(())) => Ending::Passed,
                Ok(Err(error)) => Ending::returned(&*error),
                Err(message) => Ending::Panicked(message),
            }
        });
        let stopped = async {
            injector.stopped().await;
            Ending::Interrupted
        };
        // A client that retries a refused call for ever would otherwise bury the failure.
        let failed = async {
            either(core.failed_with(is_wrong), supervision.has_found.notified()).await;
            tokio::time::sleep(if self.is_real_time { GRACE_IN_REAL_TIME } else { GRACE }).await;
            Ending::Interrupted
        };
        let hung = pin!(async {
            tokio::time::sleep(DAY).await;
            Ending::Hung
        });
        let ending = either(stopped, either(test.as_mut(), either(failed, hung))).await;

        // The test still lives, so that its controller can say what it waits for.
        let (trace, stop) = injector.finish();
        let ending = stop.map_or(ending, Ending::Stopped);
        let waiting = match ending {
            Ending::Hung | Ending::Stopped(_) => Waiting::of(&core),
            _ => Waiting::default(),
        };
        let demanded = supervision.demanded.get().cloned();
        let _ = caught(|| drop(test));
        let (at_the_end, may_relay) = (core.finish().err(), core.may_relay.load(Ordering::SeqCst));
        Outcome { ending, trace, waiting, demanded, at_the_end, may_relay, panics: Vec::new() }
    }
}
