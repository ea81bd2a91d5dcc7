//! The public settings of a sweep.

use std::error::Error;

use tokio::runtime::Handle;
use tonic::{Code, Status};

use super::choices::Repertoire;
use super::kind::{Kind, Span, Statuses};
use super::outage::Outage;
use super::pattern::Pattern;
use super::plan::Plan;
use super::progress::Progress;
use super::search::Search;
use super::trial::{Runner, Test};
use crate::engine::{Controller, Site};
use crate::expect::or_panic;
use crate::run::{Clock, HookCheck};

/// Runs one test with every outage at every point of its calls, and reports all that breaks it.
///
/// Write the test for the happy path, with a client on a channel or a URL of its controller. Each run has
/// a new controller, and a new runtime whose clock is paused. So the sweep goes in a plain `#[test]`.
///
/// ```
/// use protomock::Sweep;
/// use protomock::demo::{MockShopClient, Order, Receipt, ShopClient};
/// use std::time::Duration;
/// use tokio::time::{sleep, timeout};
///
/// Sweep::thorough().run(async |ctrl| {
///     MockShopClient::new(&ctrl).expect_place().times(1..).returns(Receipt::default());
///     loop {
///         let mut shop = ShopClient::new(ctrl.channel());
///         match timeout(Duration::from_secs(5), shop.place(Order::default())).await {
///             Ok(Ok(_)) => return Ok(()),
///             _ => sleep(Duration::from_secs(1)).await,
///         }
///     }
/// });
/// ```
///
/// A call counts once it has reached the server, even if its reply is lost. With `times(1)`, the sweep
/// above would report that the order is placed twice.
#[derive(Debug, Clone)]
#[must_use = "a sweep does nothing until `run`"]
pub struct Sweep {
    depth: usize,
    must_survive: usize,
    outages: Vec<Outage>,
    tries_idle_streams: bool,
    clock: Clock,
    statuses: Statuses,
    known_failures: Vec<Pattern>,
    only: Option<Plan>,
}

impl Sweep {
    /// A sweep with one outage in each run, of the kinds up to [`Outage::Down`]. It does not try streams
    /// that are idle. No release adds a kind or a point to it, so an upgrade does not make it find more.
    ///
    /// ```
    /// use protomock::{Outage, Sweep};
    ///
    /// let with_a_later_kind = Sweep::new().with(Outage::EarlyEnd);
    /// ```
    pub fn new() -> Self {
        let outages = Outage::ALL.iter().copied().filter(|outage| outage.is_basic()).collect();
        Self { outages, tries_idle_streams: false, ..Self::thorough() }
    }

    /// A sweep with one outage in each run, of every kind and at every point. Later releases may add
    /// to both.
    pub fn thorough() -> Self {
        Self {
            depth: 1,
            must_survive: usize::MAX,
            outages: Outage::ALL.into(),
            tries_idle_streams: true,
            clock: Clock::Paused,
            statuses: Statuses::default(),
            known_failures: Vec::new(),
            only: None,
        }
    }

    /// Tries up to this many outages in one run, the fewest first. Each level takes tens of times as
    /// many runs, and a sweep of more than 100,000 runs fails at once.
    ///
    /// ```
    /// let twice_unlucky = protomock::Sweep::new().with_depth(2);
    /// ```
    ///
    /// # Panics
    /// If `outages` is zero.
    #[track_caller]
    pub fn with_depth(self, outages: usize) -> Self {
        assert!(outages > 0, "a sweep of depth 0 would try no outage; use 1 or more");
        Self { depth: outages, ..self }
    }

    /// Lets the test return `Err` after more than this many outages. By default it may do so only after
    /// one that lasts, such as [`Outage::Down`]. An `Err` that is allowed excuses the calls that are
    /// missing at the end, and nothing else.
    ///
    /// ```
    /// let for_a_client_that_never_retries = protomock::Sweep::new().surviving(0);
    /// ```
    pub fn surviving(self, outages: usize) -> Self {
        Self { must_survive: outages, ..self }
    }

    /// Adds one kind of outage. After [`real_time`](Self::real_time) it brings back one that needs a
    /// long wait.
    ///
    /// ```
    /// # use protomock::{Outage, Sweep};
    /// let with_a_lasting_outage = Sweep::new().with(Outage::Overloaded);
    /// ```
    pub fn with(mut self, outage: Outage) -> Self {
        self.outages = Outage::ALL
            .iter()
            .copied()
            .filter(|own| *own == outage || self.outages.contains(own))
            .collect();
        self
    }

    /// Also tries this status of the service's own: before the server has a call, and before each reply
    /// of a stream. A plan names it by its code. It may be given several times.
    ///
    /// ```
    /// let expiring = protomock::Sweep::thorough().with_status(tonic::Status::unauthenticated("expired"));
    /// ```
    ///
    /// # Panics
    /// If its code is `Ok`.
    #[track_caller]
    pub fn with_status(self, status: Status) -> Self {
        self.with_own_status(status, Span::Once)
    }

    /// Also tries a status that does not go away: from a call's start on, each call of that RPC ends with
    /// it. The test must end, and may return `Err`. That finds a client which retries for ever what can
    /// never succeed.
    ///
    /// A plan names it as in `LastingFailedPrecondition`. It may be given several times.
    ///
    /// ```
    /// let conflict = tonic::Status::failed_precondition("another owner has the lock");
    /// let sweep = protomock::Sweep::thorough().with_lasting_status(conflict);
    /// ```
    ///
    /// # Panics
    /// If its code is `Ok`.
    #[track_caller]
    pub fn with_lasting_status(self, status: Status) -> Self {
        self.with_own_status(status, Span::Lasting)
    }

    #[track_caller]
    fn with_own_status(mut self, status: Status, span: Span) -> Self {
        assert!(
            status.code() != Code::Ok,
            "the status OK is no error; for a stream that ends too soon, use `with(Outage::EarlyEnd)`"
        );
        self.statuses.add(status, span);
        self
    }

    /// Accepts a failure that you cannot fix now. Copy `pattern` from the sweep's report.
    ///
    /// Such a pattern names its runs, how they fail and how many they are. The sweep fails if one of them
    /// fails in another way, if another run begins to fail, or if they are fixed.
    ///
    /// ```
    /// let sweep = protomock::Sweep::thorough()
    ///     .known_failure("Silence at shop.Shop/Place#1 *: hangs in 3 runs");
    /// ```
    ///
    /// A pattern with no colon, such as `"Silence at *"`, accepts every failure of every run that has
    /// such an outage, new bugs included.
    ///
    /// # Panics
    /// If `pattern` is malformed.
    #[track_caller]
    pub fn known_failure(mut self, pattern: impl AsRef<str>) -> Self {
        self.known_failures.push(or_panic(pattern.as_ref().parse::<Pattern>()));
        self
    }

    /// Leaves out one kind of outage.
    ///
    /// ```
    /// # use protomock::{Outage, Sweep};
    /// let with_no_proxy = Sweep::thorough().without(Outage::ProxyError).without(Outage::ProxyDown);
    /// ```
    pub fn without(mut self, outage: Outage) -> Self {
        self.outages.retain(|own| *own != outage);
        self
    }

    /// Runs on the real clock: for a client that has a thread of its own or reads std's `Instant`, or
    /// for a remote delegate. [`Outage::Silence`] and [`Outage::DeadConnection`] are left out.
    /// [`Outage::Down`] and [`Outage::NotUpYet`] last 250 ms, and [`Outage::Overloaded`] and
    /// [`Outage::ProxyDown`] two seconds.
    ///
    /// ```
    /// use protomock::demo::{MockShopClient, Order, Receipt, ShopClient};
    /// use protomock::{MockServer, Sweep};
    ///
    /// Sweep::new().real_time().surviving(0).run(async |ctrl| {
    ///     MockShopClient::new(&ctrl).expect_place().returns(Receipt::default());
    ///     let url = MockServer::new(ctrl.transport()).listen()?;
    ///     ShopClient::connect(url).await?.place(Order::default()).await?;
    ///     Ok(())
    /// });
    /// ```
    pub fn real_time(mut self) -> Self {
        self.outages.retain(|outage| !outage.spec().needs_a_long_wait);
        Self { clock: Clock::Real, ..self }
    }

    /// Makes only the one run that a report names, so that you can debug it. The test is run with no
    /// outage too if a recording, a delegate, a script or the step `idle` needs that.
    ///
    /// To stop in a debugger, raise the run's limit with [`Controller::with_time_limit`].
    ///
    /// ```
    /// let lost_reply = protomock::Sweep::new().only("Disconnect at shop.Shop/Place#1 reply 1");
    /// ```
    ///
    /// # Panics
    /// If `plan` is not written as a report writes it.
    #[track_caller]
    pub fn only(self, plan: impl AsRef<str>) -> Self {
        Self { only: Some(or_panic(plan.as_ref().parse::<Plan>())), ..self }
    }

    /// Runs `test` with no outage, and then with each. A sweep that passes prints what it has tried.
    ///
    /// `test` is the same closure as for [`Controller::run`], but is called many times. So make all its
    /// state inside it.
    ///
    /// # Panics
    /// With a report of all runs that fail. A run fails if the test panics, hangs, returns an
    /// `Err` that is not allowed, or retries in a storm, or if its controller finds a failure.
    ///
    /// Also inside a tokio runtime, if the test makes no call, or if it takes another path each time.
    #[track_caller]
    pub fn run(&self, test: impl AsyncFn(Controller) -> Result<(), Box<dyn Error>>) {
        let test = &test;
        self.run_erased(&move |controller| Box::pin(test(controller)));
    }

    #[track_caller]
    fn run_erased<'t>(&self, test: &'t Test<'t>) {
        assert!(
            Handle::try_current().is_err(),
            "a sweep starts a runtime for each run, so it cannot run inside one; use #[test] in place \
             of #[tokio::test]"
        );
        for injection in self.only.iter().flat_map(|plan| &plan.0) {
            if let Kind::Status { span, .. } = injection.kind {
                let method = if span == Span::Once { "with_status" } else { "with_lasting_status" };
                assert!(
                    self.statuses.get(injection.kind).is_some(),
                    "the plan has the status {}, which the sweep lacks; add it with `{method}`",
                    injection.kind
                );
            }
        }
        let site = Site::caller();
        let runner = Runner {
            test,
            site,
            clock: self.clock,
            must_survive: self.must_survive,
            statuses: self.statuses.clone(),
            progress: Progress::start(site),
            hook_check: HookCheck::default(),
        };
        let kinds = self.outages.iter().copied().map(Kind::Outage).chain(self.statuses.kinds());
        let repertoire =
            Repertoire { kinds: kinds.collect(), tries_idle_streams: self.tries_idle_streams };
        let search = Search::new(&runner, repertoire, &self.known_failures);
        let outcome = match &self.only {
            Some(plan) => search.only(plan),
            None => search.all(self.depth),
        };
        match outcome {
            Ok(summary) => println!("{summary}"),
            Err(report) => panic!("{report}"),
        }
    }
}

impl Default for Sweep {
    fn default() -> Self {
        Self::new()
    }
}
