//! What a sweep adds to the test that it runs.

use std::cell::Cell;
use std::time::Duration;

use protomock::demo::{MockShopClient, Order, Receipt, ShopClient};
use protomock::{Controller, Sweep};
use tokio::time::{sleep, timeout};

use crate::measure::*;

const SECOND: Duration = Duration::from_secs(1);

pub fn run() {
    heading("One run of a test with five calls");
    let alone = || {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime
            .enable_all()
            .start_paused(true)
            .build()
            .unwrap()
            .block_on(test(Controller::new(), 5));
    };
    let in_a_sweep = &mut || {
        let mut runs = 0;
        seconds(|| runs = sweep(5, 1)) / runs as f64
    };
    let [alone, swept] = medians(
        9,
        [
            ("on channel() alone", &mut || seconds_each(100, alone)),
            ("in a sweep, with its outage", in_a_sweep),
        ],
    );
    ratio("in a sweep / alone", swept / alone);
    println!("  runs for 1, 2, 5 and 10 calls: {:?}", [1, 2, 5, 10].map(|calls| sweep(calls, 1)));
}

/// Returns how often the test ran.
pub fn sweep(calls: usize, depth: usize) -> usize {
    let runs = Cell::new(0);
    Sweep::new().with_depth(depth).run(async |ctrl| {
        runs.set(runs.get() + 1);
        test(ctrl, calls).await;
        Ok(())
    });
    runs.get()
}

async fn test(ctrl: Controller, calls: usize) {
    MockShopClient::new(&ctrl).expect_place().times(calls..).returns(Receipt::default());
    let mut shop = ShopClient::new(ctrl.channel());
    for _ in 0..calls {
        while !matches!(timeout(5 * SECOND, shop.place(Order::default())).await, Ok(Ok(_))) {
            sleep(SECOND).await;
        }
    }
}
