use std::sync::{Arc, Mutex};
use std::{fmt, mem, thread};

use super::failure::Failures;
use super::state::State;
use super::verification::Then;
use super::{Core, Limits, Report, guarded, lock};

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

type Reporter = dyn Fn(&Report) + Send + Sync;

impl Controller {
    /// A controller with no mocks yet.
    pub fn new() -> Self {
        Self { core: Arc::default(), reporter: None }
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
        let reporter = Mutex::new(reporter);
        self.reporter = Some(Box::new(move |report| lock(&reporter)(report)));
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
        self.raise(self.core.verify(Then::Continue));
    }

    /// Verifies, then removes every expectation. Stubs, delegates and the history stay.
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
        self.raise(self.core.verify(Then::ClearExpectations));
    }

    /// Ends the controller, and returns what dropping it would panic with.
    ///
    /// ```
    /// assert!(protomock::Controller::new().finish().is_ok());
    /// ```
    pub fn finish(self) -> Result<(), Report> {
        self.end().into_result()
    }

    /// Whether nothing has failed and nothing is still expected.
    ///
    /// ```
    /// assert!(protomock::Controller::new().is_satisfied());
    /// ```
    pub fn is_satisfied(&self) -> bool {
        self.core.lock().is_satisfied()
    }

    /// Waits until nothing is still expected. It has no timeout of its own.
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
        self.core.wait_until(|state| state.is_satisfied() || !state.failures.is_empty()).await;
        if !self.core.lock().failures.is_empty() {
            self.verify();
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
        self.core.failed().await;
        Report(self.core.lock().failures.clone())
    }

    fn end(&self) -> Failures {
        let failures = self.core.verify(Then::End);
        self.core.release();
        failures
    }

    #[track_caller]
    fn raise(&self, failures: Failures) {
        let is_unwinding = thread::panicking();
        if self.reporter.is_none() && !is_unwinding {
            return self.core.panic_with(failures);
        }
        let Err(unseen) = self.core.lock().mark_as_shown(&failures).into_result() else { return };
        match &self.reporter {
            Some(reporter) if !is_unwinding => reporter(&unseen),
            // A second panic would abort the whole test binary.
            Some(reporter) => drop(guarded(|| reporter(&unseen))),
            None => eprintln!("protomock also found:\n\n{unseen}\n"),
        }
    }
}

impl Core {
    /// Panics with the whole report, if there is anything in it.
    #[track_caller]
    pub fn panic_if_failed(&self) {
        self.panic_with(self.verify(Then::Continue));
    }

    #[track_caller]
    fn panic_with(&self, failures: Failures) {
        self.lock().mark_as_shown(&failures);
        if let Err(report) = failures.into_result() {
            panic!("{report}");
        }
    }
}

impl State {
    /// Returns the failures that the last report did not have.
    fn mark_as_shown(&mut self, failures: &Failures) -> Failures {
        failures.without(&mem::replace(&mut self.shown, failures.clone()))
    }
}

impl Default for Controller {
    fn default() -> Self {
        Self::new()
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        if !self.core.has_ended() {
            self.raise(self.end());
        }
    }
}

impl fmt::Debug for Controller {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Controller")
            .field("is_satisfied", &self.is_satisfied())
            .finish_non_exhaustive()
    }
}
