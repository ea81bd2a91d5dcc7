//! Runs the test once with one plan, and judges that run.

use std::error::Error;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::runtime::Builder;
use tonic::Status;

use super::injector::Injector;
use super::outage::Outage;
use super::panics::{Panic, collecting_panics};
use super::plan::{Plan, Point};
use super::trace::Trace;
use super::watchdog::Watchdog;
use crate::engine::{Controller, Core, Report, Site, caught, either, guarded_future};
use crate::route::hook::{Step, set_hook};
use crate::text::{counted, indented, one_line};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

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
    pub watchdog: Watchdog,
}

/// How the test's future ended.
enum Ending {
    Passed,
    Failed(String),
    Panicked(String),
    /// With what the controller was waiting for.
    Hung(Vec<String>),
    Aborted(Vec<String>),
}

struct Outcome {
    ending: Ending,
    trace: Trace,
    abort: Option<String>,
    report: Option<Report>,
}

impl Runner<'_> {
    /// Returns the trace of a run that passes, and otherwise the whole report.
    pub fn run(&self, plan: &Plan, is_first: bool) -> Result<Trace, String> {
        let (outcome, panics) = collecting_panics(|| caught(|| self.execute(plan, is_first)));
        let outcome = outcome.map_err(|panic| {
            format!("a run of the sweep panicked while it was shut down: {panic}")
        })?;
        let failures = self.failures(plan, &outcome, &panics);
        if failures.is_empty() {
            Ok(outcome.trace)
        } else {
            Err(self.report(plan, &outcome.trace, failures))
        }
    }

    fn execute(&self, plan: &Plan, is_first: bool) -> Outcome {
        let runtime =
            Builder::new_current_thread().enable_all().start_paused(!self.is_real_time).build();
        let runtime = runtime.expect("protomock cannot start a runtime");
        let outcome = runtime.block_on(async {
            let injector = Injector::new(plan.clone(), self.is_real_time);
            // The sweep judges the failures, so the controller must not panic with them.
            let controller = Controller::made_at(self.site).with_reporter(|_| ());
            let core = controller.core.clone();
            core.is_rerun.store(!is_first, Ordering::SeqCst);
            set_hook(&core, injector.clone());
            self.watchdog.watch(injector.clone());

            let ending = self.until_the_end(controller, &core, &injector).await;
            let (trace, abort) = injector.finish();
            Outcome { ending, trace, abort, report: core.finish().err() }
        });
        // Waiting for the test's blocking tasks could hang.
        runtime.shutdown_background();
        outcome
    }

    async fn until_the_end(
        &self,
        controller: Controller,
        core: &Arc<Core>,
        injector: &Injector,
    ) -> Ending {
        // It outlives the wait, so that its controller can still say what it waits for.
        let test = pin!(async {
            match guarded_future(async { (self.test)(controller).await }).await {
                Ok(Ok(())) => Ending::Passed,
                Ok(Err(error)) => Ending::Failed(described(&*error)),
                Err(message) => Ending::Panicked(message),
            }
        });
        let aborted = async {
            injector.aborted().await;
            Ending::Aborted(core.awaited())
        };
        let hung = async {
            tokio::time::sleep(DAY).await;
            Ending::Hung(core.awaited())
        };
        // A client that retries a refused call for ever would otherwise bury the failure.
        let failed = async {
            core.failed_beyond_omissions().await;
            tokio::time::sleep(if self.is_real_time { GRACE_IN_REAL_TIME } else { GRACE }).await;
            Ending::Aborted(Vec::new())
        };
        either(aborted, either(test, either(failed, hung))).await
    }

    /// Each is a paragraph of the report.
    fn failures(&self, plan: &Plan, outcome: &Outcome, panics: &[Panic]) -> Vec<String> {
        let with_lines = |first: &str, lines: &[String]| {
            [vec![first.to_owned()], indented(lines)].concat().join("\n")
        };
        let has_been_down = plan.0.iter().any(|injection| injection.outage == Outage::Down);
        let may_give_up = has_been_down || outcome.trace.struck > self.must_survive;
        let own = match (&outcome.abort, &outcome.ending) {
            (Some(cause), Ending::Aborted(waiting_for)) => Some(with_lines(cause, waiting_for)),
            (Some(cause), _) => Some(cause.clone()),
            (None, Ending::Passed | Ending::Aborted(_)) => None,
            (None, Ending::Failed(_)) if may_give_up => None,
            (None, Ending::Failed(error)) if plan.0.is_empty() => {
                Some(format!("the test returned an error: {error}"))
            }
            (None, Ending::Failed(error)) => Some(format!(
                "the test returned an error: {error}\n  if the client may give up here, allow that with `.surviving({})`",
                plan.0.len() - 1
            )),
            (None, Ending::Panicked(message)) => {
                let own = panics.iter().rfind(|panic| panic.text.ends_with(message));
                Some(format!(
                    "the test {}",
                    own.map_or(format!("panicked: {message}"), |panic| panic.text.clone())
                ))
            }
            (None, Ending::Hung(waiting_for)) => {
                let remedy = match plan.0.is_empty() {
                    true => "if it waits for a socket or a thread, call `real_time()` on the sweep",
                    false => "give each call a timeout, and each retry loop a way out",
                };
                Some(with_lines(
                    &format!("the test hangs: a day has passed on the paused clock; {remedy}"),
                    waiting_for,
                ))
            }
        };
        // A test that has stopped early leaves calls out, which says nothing new.
        let report = match outcome.ending {
            Ending::Passed => outcome.report.clone(),
            _ => outcome.report.as_ref().and_then(Report::without_omissions),
        };
        // An error that the controller's refusal has caused says nothing new either.
        let own = own.filter(|_| report.is_none() || !matches!(outcome.ending, Ending::Failed(_)));
        // A panic in one of the mock's closures is in the controller's report already.
        let in_a_task = panics.iter().find(|panic| panic.is_in_a_task && report.is_none());
        let in_a_task = in_a_task.map(|panic| format!("a spawned task {}", panic.text));
        let report = report.map(|report| report.to_string());
        let is_repeat = !plan.0.is_empty()
            && report.as_ref().is_some_and(|text| text.contains("already called"));
        let remedy = is_repeat.then(|| {
            "a call counts once it has reached the server, even if its reply is lost; if a repeat is \
             harmless, write `times(1..)`, or name the RPC in a recording's `polling`".to_owned()
        });
        [report, remedy, in_a_task, own].into_iter().flatten().collect()
    }

    /// An outage on a new connection has no RPC of its own, so the run without it is asked for one.
    fn call_that_connected(&self, plan: &Plan) -> Option<String> {
        let (last, earlier) =
            plan.0.split_last().filter(|(last, _)| last.point.step().is_none())?;
        let (outcome, _) =
            collecting_panics(|| caught(|| self.execute(&Plan(earlier.to_vec()), false)));
        let points = outcome.ok()?.trace.points.into_iter().map(|passed| passed.point);
        points.skip_while(|point| *point != last.point).find_map(|point| match point {
            Point::Call { rpc, number, step: Step::Start } => {
                Some(format!("without the outage, {} carries {rpc}#{number}", last.point))
            }
            _ => None,
        })
    }

    fn report(&self, plan: &Plan, trace: &Trace, failures: Vec<String>) -> String {
        let heading = match plan.0.len() {
            0 => "the test fails with no outage, so the sweep cannot begin".to_owned(),
            outages => format!("the sweep found a failure with {}", counted(outages, "outage")),
        };
        let story =
            trace.story(self.is_real_time).into_iter().chain(self.call_that_connected(plan));
        let story = indented(story).join("\n");
        let repeat = (!plan.0.is_empty())
            .then(|| format!("to run only this, add .only(\"{plan}\") to the sweep"));
        let paragraphs = [heading, story].into_iter().chain(failures).chain(repeat);
        Vec::from_iter(paragraphs.filter(|paragraph| !paragraph.is_empty())).join("\n\n")
    }
}

/// A status prints its sources with `Debug`, which is long, and differs between runs.
fn described(error: &(dyn Error + 'static)) -> String {
    one_line(&match error.downcast_ref::<Status>() {
        Some(status) => format!("{:?}: {}", status.code(), status.message()),
        None => error.to_string(),
    })
}
