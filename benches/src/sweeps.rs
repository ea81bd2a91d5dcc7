//! What a sweep adds to the test that it runs.

use std::cell::Cell;
use std::time::Duration;

use protomock::demo::{MockShopClient, Order, Receipt, ShopClient};
use protomock::{Controller, MockServer, Sweep};
use tokio::time::{sleep, timeout};
use tonic::transport::Endpoint;

use crate::measure::*;

const SECOND: Duration = Duration::from_secs(1);

pub fn run() {
    heading("One run of a test with five calls");
    let alone = || {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_all().start_paused(true).build().unwrap().block_on(test(
            Controller::new(),
            5,
            false,
        ));
    };
    let in_a_sweep = |is_by_url| {
        let mut runs = 0;
        seconds(|| runs = count_runs(Sweep::new(), 5, is_by_url)) / runs as f64
    };
    let [alone, swept, by_url] = medians(
        9,
        [
            ("on channel() alone", &mut || seconds_each(100, alone)),
            ("in a sweep, with its outage", &mut || in_a_sweep(false)),
            ("in a sweep by URL", &mut || in_a_sweep(true)),
        ],
    );
    ratio("in a sweep / alone", swept / alone);
    ratio("by URL / on channel()", by_url / swept);
    println!("  runs for 1, 2, 5 and 10 calls: {:?}", [1, 2, 5, 10].map(|calls| sweep(calls, 1)));
    println!(
        "  the same with thorough(): {:?}",
        [1, 2, 5, 10].map(|calls| count_runs(Sweep::thorough(), calls, false))
    );
}

/// Returns how often the test ran.
pub fn sweep(calls: usize, depth: usize) -> usize {
    count_runs(Sweep::new().with_depth(depth), calls, false)
}

fn count_runs(sweep: Sweep, calls: usize, is_by_url: bool) -> usize {
    let runs = Cell::new(0);
    sweep.run(async |ctrl| {
        runs.set(runs.get() + 1);
        test(ctrl, calls, is_by_url).await;
        Ok(())
    });
    runs.get()
}

async fn test(ctrl: Controller, calls: usize, is_by_url: bool) {
    MockShopClient::new(&ctrl).expect_place().times(calls..).returns(Receipt::default());
    let server = MockServer::new(ctrl.transport());
    let url = if is_by_url { server.listen().unwrap() } else { "http://shop".to_owned() };
    let endpoint = Endpoint::from_shared(url).unwrap().http2_keep_alive_interval(60 * SECOND);
    let mut shop = ShopClient::new(if is_by_url {
        endpoint.connect_lazy()
    } else {
        server.channel_with(endpoint)
    });
    for _ in 0..calls {
        while !matches!(timeout(5 * SECOND, shop.place(Order::default())).await, Ok(Ok(_))) {
            sleep(SECOND).await;
        }
    }
}
