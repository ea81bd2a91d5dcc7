//! The public settings of a sweep.

use std::error::Error;

use tokio::runtime::Handle;
use tonic::{Code, Status};

use super::outage::{Kind, Outage, Statuses};
use super::panics::install_hook;
use super::pattern::Pattern;
use super::plan::Plan;
use super::run::{Runner, Test};
use super::search::Search;
use super::watchdog::Watchdog;
use crate::engine::{Controller, Site};
use crate::expect::or_refuse;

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
    is_real_time: bool,
    statuses: Statuses,
    known_failures: Vec<Pattern>,
    only: Option<Plan>,
}

impl Sweep {
    /// A sweep with one outage in each run, of the kinds up to [`Outage::Down`]. No release adds to those.
    ///
    /// ```
    /// use protomock::{Outage, Sweep};
    ///
    /// let with_a_later_kind = Sweep::new().with(Outage::EarlyEnd);
    /// ```
    pub fn new() -> Self {
        Self { outages: Outage::ALL[..Outage::BASIC].into(), ..Self::thorough() }
    }

    /// A sweep with one outage in each run, of every kind, also of those that later releases add. See
    /// [`Sweep`] for an example.
    pub fn thorough() -> Self {
        Self {
            depth: 1,
            must_survive: usize::MAX,
            outages: Outage::ALL.into(),
            is_real_time: false,
            statuses: Statuses::default(),
            known_failures: Vec::new(),
            only: None,
        }
    }

    /// Tries up to this many outages in one run, the fewest first. Each level takes tens of times as
    /// many runs, and a sweep of more than 100,000 is refused.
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
    /// [`Outage::Down`] or [`Outage::Overloaded`]. An `Err` that is allowed excuses the calls that are
    /// missing at the end, and nothing else.
    ///
    /// ```
    /// let for_a_client_that_never_retries = protomock::Sweep::new().surviving(0);
    /// ```
    pub fn surviving(self, outages: usize) -> Self {
        Self { must_survive: outages, ..self }
    }

    /// Adds one kind of outage. After [`real_time`](Self::real_time) it brings back one that needs a
    /// long wait. See [`new`](Self::new) for an example.
    pub fn with(mut self, outage: Outage) -> Self {
        self.outages = Outage::ALL
            .into_iter()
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
    pub fn with_status(mut self, status: Status) -> Self {
        assert!(
            status.code() != Code::Ok,
            "the status OK is no error; for a stream that ends too soon, use `with(Outage::EarlyEnd)`"
        );
        self.statuses.add(status);
        self
    }

    /// Accepts the failing runs that have an outage like `pattern`, which is written as a plan is, with
    /// `*` for any text. If it matches none, the sweep fails, so that a mended bug stays mended.
    ///
    /// ```
    /// let with_a_known_bug = protomock::Sweep::thorough().known_failure("ProxyError at *");
    /// ```
    ///
    /// # Panics
    /// If it names no outage.
    #[track_caller]
    pub fn known_failure(mut self, pattern: impl AsRef<str>) -> Self {
        self.known_failures.push(or_refuse(pattern.as_ref().parse::<Pattern>()));
        self
    }

    /// Leaves out one kind of outage. See [`Outage`] for an example.
    pub fn without(mut self, outage: Outage) -> Self {
        self.outages.retain(|own| *own != outage);
        self
    }

    /// Runs on the real clock: for a client that has a thread of its own or reads std's `Instant`, or
    /// for a remote delegate. [`Outage::Silence`] and [`Outage::DeadConnection`] are left out,
    /// [`Outage::Down`] lasts 250 ms, and [`Outage::Overloaded`] two seconds.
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
    pub fn real_time(self) -> Self {
        Self { is_real_time: true, ..self.without(Outage::Silence).without(Outage::DeadConnection) }
    }

    /// Makes only the one run that a report names, so that you can debug it. If a recording, a delegate
    /// or a script has to be compared with the run that has no outage, that is made too.
    ///
    /// ```
    /// let lost_reply = protomock::Sweep::new().only("Disconnect at shop.Shop/Place#1 reply 1");
    /// ```
    ///
    /// # Panics
    /// If `plan` is not written as a report writes it.
    #[track_caller]
    pub fn only(self, plan: impl AsRef<str>) -> Self {
        Self { only: Some(or_refuse(plan.as_ref().parse::<Plan>())), ..self }
    }

    /// Runs `test` with no outage, and then with each. A sweep that passes prints what it has tried.
    /// See [`Sweep`] for an example.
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
            assert!(
                matches!(injection.kind, Kind::Outage(_))
                    || self.statuses.kinds().any(|kind| kind == injection.kind),
                "the plan has the status {}, which the sweep lacks; add it with `with_status`",
                injection.kind
            );
        }
        install_hook();
        let site = Site::caller();
        let runner = Runner {
            test,
            site,
            is_real_time: self.is_real_time,
            must_survive: self.must_survive,
            statuses: self.statuses.clone(),
            watchdog: Watchdog::start(site),
        };
        let search = Search::new(&runner, &self.known_failures);
        let kinds = self.outages.iter().copied().map(Kind::Outage).chain(self.statuses.kinds());
        let outcome = match &self.only {
            Some(plan) => search.only(plan),
            None => search.all(kinds.collect(), self.depth),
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
