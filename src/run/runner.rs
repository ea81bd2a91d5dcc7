//! Polls a test until it ends, fails or hangs.

use std::error::Error;
use std::pin::Pin;
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::time::sleep;

use super::outcome::{Ending, Outcome};
use super::panics::{HookCheck, Panics};
use super::supervision::{Clock, Participant, Supervision};
use crate::engine::{
    Alarm, Controller, Core, Site, Supervisor, caught, either, guarded_future, print_now,
};
use crate::text::indented;

// A run that reaches one of these two limits hangs. `Controller::with_time_limit` replaces the second.
const PAUSED_LIMIT: Duration = Duration::from_secs(24 * 60 * 60);
const REAL_LIMIT: Duration = Duration::from_secs(30);

/// After this much real time a run is named on stderr, since one that never yields cannot be ended.
const NOTE_AFTER: Duration = Duration::from_secs(10);

// How long a test may go on after its first failure, so that its own error or panic can be shown too.
const PAUSED_GRACE: Duration = Duration::from_millis(1);
const REAL_GRACE: Duration = Duration::from_secs(1);
/// A client that retries with no pause keeps the paused clock still, so failures end the grace too.
const FAILURES_OF_GRACE: usize = 100;

/// A test with its type erased, so that this module is compiled once.
pub(crate) type TestFuture<'t> = Pin<Box<dyn Future<Output = Result<(), Box<dyn Error>>> + 't>>;

/// A run that has not begun.
pub(crate) struct Run {
    runtime: Runtime,
    pub supervision: Arc<Supervision>,
    pub participant: Option<Arc<dyn Participant>>,
    /// What the note on a long run calls it.
    pub name: String,
    /// What that note ends with.
    pub postscript: Option<Arc<dyn Fn() -> String + Send + Sync>>,
    site: Site,
}

/// The controller of a run that is over, to conclude it if it has passed.
pub(crate) struct Ended(pub Arc<Core>);

impl Drop for Ended {
    fn drop(&mut self) {
        self.0.release();
    }
}

impl Run {
    /// `real_time_remedy` says in reports how to run the test on the real clock.
    pub fn new(site: Site, clock: Clock, real_time_remedy: &'static str) -> Self {
        let mut builder = Builder::new_current_thread();
        builder.enable_all().start_paused(clock == Clock::Paused);

        // The supervision needs the runtime, so the runtime's callbacks can only be given it later.
        let slot = Arc::<OnceLock<Weak<Supervision>>>::default();
        let callback = |method: fn(&Supervision)| {
            let slot = slot.clone();
            move || {
                if let Some(supervision) = slot.get().and_then(Weak::upgrade) {
                    method(&supervision);
                }
            }
        };
        builder.on_thread_start(callback(Supervision::on_thread_start));
        if clock == Clock::Paused {
            builder.on_thread_park(callback(Supervision::before_park));
            builder.on_thread_unpark(callback(Supervision::after_park));
        }
        let runtime = builder.build().expect("protomock cannot start a runtime");
        let supervision = Supervision::new(runtime.handle().clone(), clock, real_time_remedy);
        slot.get_or_init(|| Arc::downgrade(&supervision));

        let name = format!("the test at {site}");
        Self { runtime, supervision, participant: None, name, postscript: None, site }
    }

    pub fn execute<'t>(
        self,
        hook_check: &HookCheck,
        test: Box<dyn FnOnce(Controller) -> TestFuture<'t> + 't>,
    ) -> (Outcome, Ended) {
        let Self { runtime, supervision, participant, name, postscript, site } = self;
        let controller = Controller::supervised(site, supervision.clone());
        let core = controller.core.clone();
        supervision.begin(&core, participant);
        let _note = note_if_long(name, &core, postscript);
        supervision.set_time_limit(REAL_LIMIT);

        let _hook = hook_check.begin_run();
        supervision.panics.join();
        let test = Box::pin(async { test(controller).await });
        let mut outcome = runtime.block_on(until_the_end(test, &core, &supervision));

        // A blocking task may panic only because its runtime goes, so its panics no longer count, and
        // to wait for it could hang. The other tasks are dropped on this thread, and theirs do count.
        let while_stopping = Panics::default();
        while_stopping.join();
        runtime.shutdown_background();
        Panics::leave();
        if matches!(outcome.ending, Ending::Finished | Ending::Returned(_)) {
            outcome.task_panics.extend(while_stopping.in_tasks());
        }
        (outcome, Ended(core))
    }
}

async fn until_the_end(test: TestFuture<'_>, core: &Core, supervision: &Supervision) -> Outcome {
    let mut test = Box::pin(async {
        match guarded_future(test).await {
            Ok(Ok(())) => Ending::Finished,
            Ok(Err(error)) => Ending::returned(&*error),
            Err(message) => Ending::Panicked(supervision.panics.of_the_test(message)),
        }
    });
    let stopped = async {
        supervision.stopped().await;
        Ending::Interrupted
    };
    // A client that retries a rejected call for ever would otherwise bury the failure.
    let failed = async {
        supervision.failed(core).await;
        let grace = match supervision.clock {
            Clock::Paused => PAUSED_GRACE,
            Clock::Real => REAL_GRACE,
        };
        either(sleep(grace), core.failed_times(FAILURES_OF_GRACE)).await;
        Ending::Interrupted
    };
    // The test is still alive here, so its controller can say what it waits for.
    let hung = async {
        sleep(PAUSED_LIMIT).await;
        supervision.hang(core, None)
    };
    let ending = either(stopped, either(test.as_mut(), either(failed, hung))).await;

    let early_outcome = supervision.finish();
    let _ = caught(|| drop(test));
    let found = core.finish().err();
    early_outcome.unwrap_or_else(|| supervision.outcome(ending, found))
}

fn note_if_long(
    name: String,
    core: &Arc<Core>,
    postscript: Option<Arc<dyn Fn() -> String + Send + Sync>>,
) -> Alarm {
    let core = Arc::downgrade(core);
    Alarm::after(NOTE_AFTER, move || {
        let core = core.upgrade()?;
        let mut lines = vec![
            "it may be looping without a wait, or blocking its thread, and then nothing can end it"
                .to_owned(),
        ];
        lines.extend(core.awaited());
        if let Some(found) = core.failures_so_far() {
            lines.extend(found.to_string().lines().map(str::to_owned));
        }
        let details = indented(lines).join("\n");
        let postscript = postscript.as_ref().map(|write| write()).unwrap_or_default();
        print_now(&format!(
            "\nprotomock: {name} has taken {NOTE_AFTER:?} of real time\n{details}\n{postscript}"
        ));
        None
    })
}
