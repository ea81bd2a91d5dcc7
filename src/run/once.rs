//! An ordinary test, run once.

use std::error::Error;

use tokio::runtime::Handle;

use super::outcome::{Ending, Outcome};
use super::panics::HookCheck;
use super::runner::{Run, TestFuture};
use super::supervision::Clock;
use crate::engine::{Controller, Site};

const REAL_TIME_REMEDY: &str = "use `Controller::new()` in a #[tokio::test], whose clock is real";

impl Controller {
    /// Runs `test` once with a new controller, on one thread with tokio's clock paused.
    ///
    /// Such a test does not hang in silence. It ends at the first wrong call, even if the client keeps
    /// retrying, and at once if it waits for something that never comes. A panic in a spawned task
    /// fails it. Timeouts and pauses take no time, also for a client that is given a URL.
    ///
    /// ```
    /// use protomock::demo::{MockShopClient, Order, Receipt, ShopClient};
    /// use protomock::{Controller, MockServer};
    ///
    /// // This goes in a plain #[test].
    /// Controller::run(async |ctrl| {
    ///     MockShopClient::new(&ctrl).expect_place().returns(Receipt::default());
    ///
    ///     let url = MockServer::new(ctrl.transport()).listen()?;
    ///     ShopClient::connect(url).await?.place(Order::default()).await?;
    ///     Ok(())
    /// });
    /// ```
    ///
    /// The controller lives until `test` returns, even if a fixture drops it. To try the same test with
    /// outages, write [`Sweep::thorough().run(..)`](crate::Sweep).
    ///
    /// A paused clock does not wait for a client that has a thread or a runtime of its own, or for a
    /// remote service. Test those with [`Controller::new`] under `#[tokio::test]`.
    ///
    /// # Panics
    /// With all that the controller has found, and with the `Err` or the panic of `test`. Also after a
    /// day on the paused clock or 30 real seconds, and inside a tokio runtime.
    #[track_caller]
    pub fn run(test: impl AsyncFnOnce(Controller) -> Result<(), Box<dyn Error>>) {
        run_erased(Box::new(move |controller| Box::pin(test(controller))));
    }
}

#[track_caller]
fn run_erased<'t>(test: Box<dyn FnOnce(Controller) -> TestFuture<'t> + 't>) {
    assert!(
        Handle::try_current().is_err(),
        "`Controller::run` starts a runtime, so it cannot run inside one; use #[test] in place of \
         #[tokio::test]"
    );
    let run = Run::new(Site::caller(), Clock::Paused, REAL_TIME_REMEDY);
    let (outcome, ended) = run.execute(&HookCheck::default(), test);

    let paragraphs = report(&outcome);
    assert!(paragraphs.is_empty(), "{}", paragraphs.join("\n\n"));
    if let Err(report) = ended.0.conclude_and_save() {
        panic!("{report}");
    }
}

/// Causes come before their effects. It is empty if the test has passed.
fn report(outcome: &Outcome) -> Vec<String> {
    let standing = outcome.standing_failures();
    let mut paragraphs = Vec::from_iter(standing.as_ref().map(ToString::to_string));
    paragraphs.extend(outcome.distinct_task_panics().map(|panic| panic.describe_in_a_task()));
    let has_a_known_cause = !paragraphs.is_empty();

    match &outcome.ending {
        Ending::Finished | Ending::Interrupted => return paragraphs,
        Ending::Unfit(unfit) => return vec![unfit.describe(REAL_TIME_REMEDY)],
        Ending::Returned(error) => paragraphs.push(Ending::describe_error(error)),
        Ending::Panicked(panic) => paragraphs.push(panic.describe_in_the_test()),
        Ending::Hung(hang) => {
            paragraphs.push(hang.describe(None));
            paragraphs.extend(hang.slow_clock_hint());
        }
    }
    // A hang has listed the missing calls already, and so has a verification.
    if !matches!(outcome.ending, Ending::Hung(_))
        && outcome.demanded.is_none()
        && let Some(omissions) = outcome.found.clone().and_then(|found| found.only_omissions())
    {
        paragraphs.push(omissions.to_string());
    }
    if !has_a_known_cause && outcome.may_have_waited_outside() {
        paragraphs.push(Outcome::paused_clock_hint(REAL_TIME_REMEDY));
    }
    paragraphs
}
