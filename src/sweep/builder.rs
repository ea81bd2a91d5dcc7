//! The public settings of a sweep.

use std::error::Error;

use tokio::runtime::Handle;

use super::outage::Outage;
use super::plan::Plan;
use super::run::{Runner, Test};
use super::search::{run_plan, sweep};
use super::watchdog::Watchdog;
use crate::engine::{Controller, Site};
use crate::expect::or_refuse;

/// Runs one test with every outage at every point of its calls, and reports the least that breaks it.
///
/// Write the test for the happy path, with a client on `ctrl.channel()`. Each run has a new controller,
/// and a new runtime whose clock is paused. So the sweep goes in a plain `#[test]`.
///
/// ```
/// use protomock::Sweep;
/// use protomock::demo::{MockShopClient, Order, Receipt, ShopClient};
/// use std::time::Duration;
/// use tokio::time::{sleep, timeout};
///
/// Sweep::new().run(async |ctrl| {
///     MockShopClient::new(&ctrl).expect_place().times(1..).returns(Receipt::default());
///     let mut shop = ShopClient::new(ctrl.channel());
///     while !matches!(timeout(Duration::from_secs(5), shop.place(Order::default())).await, Ok(Ok(_))) {
///         sleep(Duration::from_secs(1)).await;
///     }
///     Ok(())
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
    only: Option<Plan>,
}

impl Sweep {
    /// A sweep with one outage in each run. See [`Sweep`] for an example.
    pub fn new() -> Self {
        Self {
            depth: 1,
            must_survive: usize::MAX,
            outages: Outage::ALL.into(),
            is_real_time: false,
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
    /// [`Outage::Down`]. An `Err` that is allowed excuses missing calls, and nothing else.
    ///
    /// ```
    /// let for_a_client_that_never_retries = protomock::Sweep::new().surviving(0);
    /// ```
    pub fn surviving(self, outages: usize) -> Self {
        Self { must_survive: outages, ..self }
    }

    /// Leaves out one kind of outage. See [`Outage`] for an example.
    pub fn without(mut self, outage: Outage) -> Self {
        self.outages.retain(|own| *own != outage);
        self
    }

    /// Runs on the real clock, which a socket needs: for a client that takes only a URL, or for a
    /// remote delegate. [`Outage::Silence`] is left out, and [`Outage::Down`] lasts 250 ms.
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
        Self { is_real_time: true, ..self.without(Outage::Silence) }
    }

    /// Makes only the one run that a report names, so that you can debug it.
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
    /// With the report of the first run that fails. A run fails if the test panics, hangs, returns an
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
        let site = Site::caller();
        let (is_real_time, must_survive) = (self.is_real_time, self.must_survive);
        let runner =
            Runner { test, site, is_real_time, must_survive, watchdog: Watchdog::start(site) };
        let outcome = match &self.only {
            Some(plan) => run_plan(&runner, plan)
                .map(|_| format!("the sweep passed 1 run, and tried no other: {plan}")),
            None => sweep(&runner, self.outages.clone(), self.depth),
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
