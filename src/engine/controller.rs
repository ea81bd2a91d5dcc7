use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, mem, thread};

use super::guard::{guarded, lock};
use super::open_call::{CallProgress, Patience};
use super::reporting::report::{Failures, Report};
use super::rule::Site;
use super::state::core::Core;
use super::state::limits::Limits;
use super::state::locked::Moment;
#[cfg(feature = "transport")]
use super::supervisor::Supervisor;
use super::verifying::verification::AfterVerifying;
use super::verifying::waiting::SATISFIED;
use crate::text::service_or_rpc_name;

/// Owns the expectations of a test's mocks, and fails the test if any call was wrong, missing or extra.
///
/// A wrong call never panics in the code under test: the caller gets `Code::Internal`, and the
/// failure waits here. So keep the controller in the test itself. It verifies when it is dropped.
///
/// ```should_panic
/// use protomock::{Controller, demo::*};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let ctrl = Controller::new();
/// let mock = MockGreeterClient::new(&ctrl);
///
/// let _ignored = mock.say_hello(tonic::Request::new(HelloRequest::default())).await;
/// // `ctrl` drops, and panics with "unexpected call to helloworld.Greeter/SayHello".
/// # }
/// ```
#[must_use = "a controller verifies when it is dropped; keep it until the end of the test"]
pub struct Controller {
    pub(crate) core: Arc<Core>,
    reporter: Option<Box<Reporter>>,
}

/// Takes all failures so far, and reports those that are new to it.
type Reporter = dyn Fn(Failures) + Send + Sync;

impl Controller {
    /// Creates a controller with no mocks yet. Pass it to the `new` of each mock, and keep it in a
    /// variable until the end of the test.
    #[track_caller]
    pub fn new() -> Self {
        Self { core: Core::new(Site::caller(), None), reporter: None }
    }

    #[cfg(feature = "transport")]
    pub(crate) fn supervised(site: Site, supervisor: Arc<dyn Supervisor>) -> Self {
        Self { core: Core::new(site, Some(supervisor)), reporter: None }
    }

    /// Makes each count exact. A call that a used-up expectation matches goes to a later expectation,
    /// or is a failure: no stub or delegate takes it. The same goes for a call that comes too early or
    /// too late for an expectation with an order.
    ///
    /// Use it in every fixture that has stubs. Without it, the fixture's stub answers the second call
    /// to an expectation of one call, and an order that is sent twice passes.
    ///
    /// ```
    /// # use protomock::{Controller, demo::{MockShopClient, Order, Receipt}};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let ctrl = Controller::new().with_exact_counts();
    /// let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().returns(Receipt::default());
    /// shop.expect_place().returns(Receipt { number: 7 });
    ///
    /// shop.client().place(Order::default()).await.unwrap();
    /// shop.client().place(Order::default()).await.unwrap_err();
    ///
    /// assert!(ctrl.finish().unwrap_err().to_string().contains("already called 1 of 1 times"));
    /// # }
    /// ```
    pub fn with_exact_counts(self) -> Self {
        self.core.lock().has_exact_counts = true;
        self
    }

    /// Hands failures to `reporter` wherever the controller would panic, each of them once.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// let (sender, reports) = std::sync::mpsc::channel();
    /// let ctrl = Controller::new().with_reporter(move |report| sender.send(report.clone()).unwrap());
    /// MockGreeterClient::new(&ctrl).expect_say_hello().returns(HelloReply::default());
    ///
    /// drop(ctrl);
    /// assert_eq!(reports.try_iter().count(), 1);
    /// ```
    pub fn with_reporter(mut self, reporter: impl FnMut(&Report) + Send + 'static) -> Self {
        let reporter = Mutex::new((reporter, Failures::default()));
        self.reporter = Some(Box::new(move |failures| {
            let (reporter, reported) = &mut *lock(&reporter);
            if let Err(report) = take_new_failures(failures, reported).into_result() {
                reporter(&report);
            }
        }));
        self
    }

    /// Sets how many calls and streamed messages each RPC's history keeps. The default is 10,000.
    /// Past it calls are answered as before, and `calls_to_<rpc>` panics.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new().with_history_limit(1_000_000);
    /// ```
    pub fn with_history_limit(self, entries: usize) -> Self {
        self.with_limits(|limits| limits.history = entries)
    }

    /// Sets how many bytes of encoded messages and metadata all histories keep together. The default
    /// is 1 GiB. Past it calls are answered as before, and `calls_to_<rpc>` panics for each RPC that
    /// has lost something.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new().with_history_size_limit(64 << 20);
    /// ```
    pub fn with_history_size_limit(self, bytes: usize) -> Self {
        self.with_limits(|limits| limits.history_size = bytes)
    }

    /// Sets how many different failures are kept, at least one. The default is 20; the rest are counted.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new().with_failure_limit(100);
    /// ```
    pub fn with_failure_limit(self, failures: usize) -> Self {
        self.with_limits(|limits| limits.failures = failures.max(1))
    }

    /// Sets how many messages of one upload are held for a matcher or a closure that takes them all.
    /// The default is 100,000; a longer upload is a failure.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new().with_upload_limit(1_000_000);
    /// ```
    pub fn with_upload_limit(self, messages: usize) -> Self {
        self.with_limits(|limits| limits.upload = messages)
    }

    /// Sets the largest encoded request message that the routes with a codec accept. The default is
    /// 256 MiB; a larger one is a failure.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new().with_request_size_limit(4 << 20);
    /// ```
    pub fn with_request_size_limit(self, bytes: usize) -> Self {
        self.with_limits(|limits| limits.request_size = bytes)
    }

    /// Sets how much metadata a request may have, counted as HTTP/2 does: each key and value, and
    /// 32 bytes for each entry, with the path and the other headers that every call has. The default
    /// is a tonic server's, 16 KiB; that much or more is a failure.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new().with_metadata_size_limit(64 << 10);
    /// ```
    pub fn with_metadata_size_limit(self, bytes: usize) -> Self {
        self.with_limits(|limits| limits.metadata_size = bytes)
    }

    /// After this much real time, records a failure that lists what is open and awaited, and ends
    /// every call and every wait on the controller. It works beside a paused clock.
    ///
    /// With no limit, a controller on which something has waited for ten seconds with no event prints
    /// that list once, and fails nothing.
    ///
    /// Under `Controller::run` and in a sweep it replaces the run's limit of 30 seconds. Raise it there
    /// before you stop in a debugger.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new().with_time_limit(std::time::Duration::from_secs(30));
    /// ```
    pub fn with_time_limit(self, limit: Duration) -> Self {
        match &self.core.supervisor {
            Some(supervisor) => supervisor.set_time_limit(limit),
            None => self.core.set_time_limit(limit),
        }
        self
    }

    /// Lets calls that have no mock get `Unimplemented` and be no failure. It takes the full name of
    /// a service, or the path of one RPC.
    ///
    /// It never excuses a call to an RPC that has a mock. Beside a [`MockRpc`](crate::MockRpc), the
    /// name of its service allows that service's *other* RPCs.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new();
    /// ctrl.allow_unserved("grpc.health.v1.Health");
    /// ctrl.allow_unserved("/shop.Shop/Track");
    /// ```
    ///
    /// # Panics
    /// If it is neither a service's name nor a path.
    #[track_caller]
    pub fn allow_unserved(&self, service_or_path: impl AsRef<str>) {
        let name = service_or_rpc_name(service_or_path.as_ref());
        self.core.lock().unserved.push(name.to_owned());
    }

    fn with_limits(self, change: impl FnOnce(&mut Limits)) -> Self {
        change(&mut self.core.lock().limits);
        self
    }

    /// Verifies now, and goes on.
    ///
    /// ```
    /// protomock::Controller::new().verify();
    /// ```
    ///
    /// # Panics
    /// With every failure and unmet expectation. They stay recorded, so that catching this panic,
    /// as a spawned task does, cannot make the test pass.
    #[track_caller]
    pub fn verify(&self) {
        self.core.reach(Moment::FullVerification);
        self.demand(AfterVerifying::Remember);
    }

    /// Verifies, then removes every expectation. Stubs, delegates and the history stay, and so does a
    /// [`Recording`](crate::Recording), whose calls may come on either side of a checkpoint.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let mock = MockGreeterClient::new(&ctrl);
    /// mock.expect_say_hello().never();
    /// ctrl.checkpoint();
    /// mock.stub_say_hello().returns(HelloReply::default());
    /// ```
    #[track_caller]
    pub fn checkpoint(&self) {
        self.demand(AfterVerifying::ClearExpectations);
    }

    /// A [`checkpoint`](Self::checkpoint) that removes stubs, delegates and the history too. The
    /// mocks, their routes and the controller's own settings stay.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let mock = MockGreeterClient::new(&ctrl);
    /// for greeting in ["hi", "ahoy"] {
    ///     mock.stub_say_hello().returns(HelloReply { message: greeting.into() });
    ///     // One case of the test.
    ///     ctrl.reset();
    /// }
    /// ```
    #[track_caller]
    pub fn reset(&self) {
        self.demand(AfterVerifying::Reset);
    }

    /// Ends the controller, and returns what dropping it would panic with.
    ///
    /// ```
    /// assert!(protomock::Controller::new().finish().is_ok());
    /// ```
    pub fn finish(self) -> Result<(), Report> {
        let result = self.core.finish();
        if let Err(found) = &result {
            self.core.report_to_supervisor(found);
        }
        result
    }

    /// Whether nothing has failed and nothing is still expected.
    ///
    /// ```
    /// assert!(protomock::Controller::new().is_satisfied());
    /// ```
    pub fn is_satisfied(&self) -> bool {
        let is_unfinished = |call: &CallProgress| matches!(call, CallProgress::Unfinished(_));
        let is_met = || self.core.lock().is_met();
        is_met() && !self.core.review(Patience::brief()).iter().any(is_unfinished) && is_met()
    }

    /// Waits until nothing is still expected, and the test's closures have seen all that has
    /// arrived. It has no timeout of its own, and does not wait for a `delay`.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # let ctrl = Controller::new();
    /// # let mock = MockGreeterClient::new(&ctrl);
    /// mock.expect_say_hello().returns(HelloReply::default());
    /// tokio::spawn(async move { mock.say_hello(tonic::Request::new(Default::default())).await });
    ///
    /// ctrl.satisfied().await;
    /// # }
    /// ```
    ///
    /// # Panics
    /// At the first failure, with the report.
    pub async fn satisfied(&self) {
        self.core.watched(Some(SATISFIED), self.core.satisfied_or_failed()).await;
        self.core.reach(Moment::FullVerification);
        if !self.core.lock().failures.is_empty() {
            self.demand(AfterVerifying::Forget);
        }
    }

    /// Waits for the first failure, and returns the failures so far. They stay recorded.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # let ctrl = Controller::new();
    /// # let mock = MockGreeterClient::new(&ctrl);
    /// tokio::spawn(async move { mock.say_hello(tonic::Request::new(Default::default())).await });
    ///
    /// assert!(ctrl.failed().await.to_string().starts_with("unexpected call"));
    /// # ctrl.finish().unwrap_err();
    /// # }
    /// ```
    pub async fn failed(&self) -> Report {
        self.core.watched(Some("`failed()`"), self.core.failed()).await;
        Report(self.core.lock().failures.clone())
    }

    /// A verification that the test has asked for.
    #[track_caller]
    fn demand(&self, then: AfterVerifying) {
        let failures = self.core.verify(then);
        if !failures.is_empty() {
            self.core.report_to_supervisor(&Report(failures.clone()));
        }
        self.raise(failures, "");
    }

    /// `postscript` follows the report in a panic.
    #[track_caller]
    fn raise(&self, failures: Failures, postscript: &str) {
        match (&self.reporter, thread::panicking()) {
            (Some(report), false) => report(failures),
            (None, _) if self.core.supervisor.is_some() => {}
            (None, false) => self.core.panic_with(failures, postscript),
            // A second panic would abort the whole test binary.
            (Some(report), true) => drop(guarded(|| report(failures))),
            (None, true) => {
                let unprinted = take_new_failures(failures, &mut self.core.lock().printed);
                if let Err(report) = unprinted.into_result() {
                    eprintln!("protomock also found:\n\n{report}\n");
                }
            }
        }
    }
}

impl Core {
    /// Ends the controller, unless it has ended, and returns all that has failed.
    pub fn finish(&self) -> Result<(), Report> {
        self.end().into_result()
    }

    fn end(&self) -> Failures {
        let failures = self.verify(AfterVerifying::End);
        self.cancel_alarms();
        if self.supervisor.is_some() {
            return failures;
        }
        let has_passed = failures.is_empty() && !thread::panicking();
        let saved = if has_passed { self.conclude_and_save() } else { Ok(()) };
        self.release();
        match saved {
            Ok(()) => failures,
            Err(report) => report.0,
        }
    }

    fn report_to_supervisor(&self, found: &Report) {
        if let Some(supervisor) = &self.supervisor {
            supervisor.verified(found);
        }
    }

    fn ends_on_drop(&self) -> bool {
        self.supervisor.as_ref().is_none_or(|supervisor| {
            supervisor.lets_drop_end_the_controller() && self.lock().calls_begun > 0
        })
    }

    /// Panics with the whole report, if there is anything in it.
    #[track_caller]
    pub fn panic_if_failed(&self) {
        self.panic_with(self.verify(AfterVerifying::Forget), "");
    }

    #[track_caller]
    fn panic_with(&self, failures: Failures, postscript: &str) {
        self.lock().printed = failures.clone();
        if let Err(report) = failures.into_result() {
            panic!("{report}{postscript}");
        }
    }
}

/// Returns those of `failures` that are not `known`, and adds them to that.
fn take_new_failures(failures: Failures, known: &mut Failures) -> Failures {
    let earlier = mem::replace(known, failures);
    known.without(&earlier)
}

impl Default for Controller {
    #[track_caller]
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        if !self.core.has_ended() && self.core.ends_on_drop() {
            // The panic's own location is this line, since `drop` cannot know its caller.
            let origin = format!("\n\n(the controller was made at {})", self.core.site);
            self.raise(self.core.end(), &origin);
        }
    }
}

impl fmt::Debug for Controller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Controller")
            .field("is_satisfied", &self.core.lock().is_met())
            .finish_non_exhaustive()
    }
}
