//! A storm is more than 1,200 failed attempts for each caller within 30 seconds of an outage.

use std::time::Duration;

use super::sockets::{Way, channel_by};
use super::support::{
    SECOND, failure, lazy_channel, order_until_placed, place_order, spawn_ticker, with_timeout,
};
use crate::prelude::*;
use crate::support::{assert_contains, panic_if_any, receipt};

const DOWN: &str = "Down at connection#1";
const OVERLOADED: &str = "Overloaded at shop.Shop/Place#1 start";

/// The report, if `callers` that each call `pause` after a failed attempt make a storm.
fn storm(
    plan: &str,
    way: Option<Way>,
    callers: u64,
    pause: fn(&mut fastrand::Rng, usize) -> Option<Duration>,
) -> Option<String> {
    let test = async |ctrl: Controller| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let shop = ShopClient::new(channel_by(way, MockServer::new(ctrl.transport())));
        let caller = |number| {
            let shop = shop.clone();
            let mut rng = fastrand::Rng::with_seed(number);
            async move {
                for attempt in 0.. {
                    let has_failed = with_timeout(place_order(&shop, "a")).await.is_err();
                    match pause(&mut rng, attempt).filter(|_| has_failed) {
                        Some(Duration::ZERO) => {}
                        Some(pause) => tokio::time::sleep(pause).await,
                        None => return,
                    }
                }
            }
        };
        tokio::task::JoinSet::from_iter((0..callers).map(caller)).join_all().await;
        Ok(())
    };
    panic_if_any(|| Sweep::new().only(plan).run(test))
}

fn millis(count: u64) -> Option<Duration> {
    Some(Duration::from_millis(count))
}

#[test]
fn the_limit_is_exact() {
    for plan in [DOWN, OVERLOADED] {
        // The outage itself ends the first attempt.
        assert_eq!(storm(plan, None, 1, |_, attempt| millis(0).filter(|_| attempt < 1200)), None);

        let report = storm(plan, None, 1, |_, attempt| millis(0).filter(|_| attempt < 1201));

        assert_contains(&report.unwrap(), "the client tried more than 1200 times within 30s");
    }
}

#[test]
fn a_client_that_tries_more_often_never_passes_where_a_slower_one_fails() {
    assert_eq!(storm(OVERLOADED, None, 1, |_, _| millis(25)), None);

    assert!(storm(OVERLOADED, None, 1, |_, _| millis(24)).is_some());
    let bursts =
        storm(OVERLOADED, None, 1, |_, attempt| millis(if attempt % 10 == 9 { 30 } else { 0 }));
    assert!(bursts.is_some());
}

#[test]
fn each_caller_has_its_own_attempts() {
    for plan in [DOWN, OVERLOADED] {
        assert_eq!(storm(plan, None, 20, |rng, _| millis(rng.u64(200..400))), None);

        let report = storm(plan, None, 3, |_, _| millis(1));

        assert_contains(&report.unwrap(), "3 callers tried more than 3600 times");
    }
}

#[test]
fn a_caller_whose_new_call_overtakes_the_end_of_its_last_counts_once() {
    let report = failure(&Sweep::new().only(OVERLOADED), async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let shop = ShopClient::new(ctrl.channel());
        let start_a_call = || {
            let shop = shop.clone();
            tokio::spawn(async move { place_order(&shop, "a").await })
        };
        let mut last = start_a_call();
        // This is too fast for one caller, and would be allowed for two.
        for _ in 0..1400 {
            tokio::time::sleep(SECOND / 50).await;
            let next = start_a_call();
            // The new call reaches the server in these turns, while the clock stands still.
            for _ in 0..20 {
                tokio::task::yield_now().await;
            }
            std::mem::replace(&mut last, next).abort();
        }
        Ok(())
    });

    assert_contains(&report, "the client tried more than 1200 times");
}

#[test]
fn a_closed_socket_has_the_same_limit() {
    let down = "Down at shop.Shop/Place#1 start";
    assert_eq!(storm(down, Some(Way::Listen), 1, |_, _| millis(30)), None);

    for pause in [|_: &mut _, _| millis(0), |_: &mut _, _| millis(20)] {
        assert_contains(&storm(down, Some(Way::Listen), 1, pause).unwrap(), "a retry storm");
    }
}

#[test]
fn a_loop_on_connect_with_no_pause_is_a_storm() {
    let report = failure(&Sweep::new().only("NotUpYet at startup"), async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let url = MockServer::new(ctrl.transport()).listen()?;
        loop {
            if let Ok(shop) = ShopClient::connect(url.clone()).await {
                return order_until_placed(&shop).await;
            }
        }
    });

    assert_contains(&report, "while the server was not up yet");
}

#[test]
#[cfg(unix)]
fn a_loop_on_a_closed_unix_socket_is_a_storm() {
    let report = failure(&Sweep::new().only("Down at shop.Shop/Place#1 start"), async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let (endpoint, _kept) = Way::Unix.to(&ctrl).await;
        let shop = ShopClient::new(endpoint.connect_lazy());
        while place_order(&shop, "a").await.is_err() {}
        Ok(())
    });

    assert_contains(&report, "a retry storm");
}

#[test]
fn other_work_beside_a_closed_socket_is_no_storm() {
    for is_a_ticker in [true, false] {
        Sweep::new().only("Down at shop.Shop/Place#1 start").run(async |ctrl| {
            MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
            let shop = ShopClient::new(lazy_channel(&MockServer::new(ctrl.transport()).listen()?));
            place_order(&shop, "a").await.unwrap_err();
            if is_a_ticker {
                spawn_ticker(SECOND / 100);
            } else {
                for _ in 0..3000 {
                    tokio::task::spawn_blocking(std::thread::yield_now).await?;
                }
            }
            order_until_placed(&shop).await
        });
    }
}

#[test]
#[cfg(not(windows))]
fn a_count_that_shows_no_storm_leaves_the_verdict_to_a_closed_socket() {
    let errors = std::cell::RefCell::new(Vec::new());

    Sweep::new().only("NotUpYet at startup").run(async |ctrl| {
        let server = MockServer::new(ctrl.transport());
        server.listen()?;
        // A runtime that is this busy beside a closed socket starts a count.
        spawn_ticker(SECOND / 1000);
        tokio::time::sleep(2 * SECOND).await;
        let connected = tokio::net::TcpStream::connect(server.local_addr()).await;
        errors.borrow_mut().push(connected.err().map(|error| error.kind()));
        Ok(())
    });

    let errors = errors.take();
    assert_eq!(errors.len(), 2, "{errors:?}");
    assert_eq!(errors[1], Some(std::io::ErrorKind::ConnectionRefused));
}
