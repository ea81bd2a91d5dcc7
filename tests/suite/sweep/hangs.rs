//! Runs that do not end by themselves.

use tonic::transport::Endpoint;

use super::support::{
    LOST_REPLY, Outcome, SECOND, client_expecting_an_order, failure, order_until_placed,
    place_order, spawn_ticker, with_timeout,
};
use crate::prelude::*;
use crate::support::assert_contains;

fn hang(plan: &str, test: impl AsyncFn(Controller) -> Outcome) -> String {
    let report = failure(&Sweep::new().only(plan), test);
    report.lines().find(|line| line.starts_with("the test hangs")).unwrap().to_owned()
}

#[test]
fn a_hang_names_its_likely_cause() {
    const SILENCE: &str = "Silence at shop.Shop/Place#1 start";
    const REFUSAL: &str = "Unavailable at shop.Shop/Place#1 start";
    let in_the_background = async |ctrl: Controller, keeps_trying| {
        let shop = client_expecting_an_order(&ctrl);
        MockGreeterClient::new(&ctrl).stub_say_hello().fails(Status::aborted(""));
        let greeter = GreeterClient::new(ctrl.channel());
        tokio::spawn(async move {
            let _ = place_order(&shop, "a").await;
            while keeps_trying
                && greeter.say_hello(Request::new(HelloRequest::default())).await.is_err()
            {
                tokio::time::sleep(3600 * SECOND).await;
            }
        });
        ctrl.satisfied().await;
        Ok(())
    };
    let on_the_other_clock = async |ctrl: Controller| {
        let start = std::time::Instant::now();
        place_order(&client_expecting_an_order(&ctrl), "a").await.unwrap_err();
        while start.elapsed() < 600 * SECOND {
            tokio::time::sleep(60 * SECOND).await;
        }
        Ok(())
    };
    let pinged = async |ctrl: Controller| {
        client_expecting_an_order(&ctrl);
        let endpoint = Endpoint::from_static("http://shop").http2_keep_alive_interval(60 * SECOND);
        let channel = MockServer::new(ctrl.transport()).channel_with(endpoint);
        Ok(place_order(&ShopClient::new(channel), "a").await.map(drop)?)
    };
    let beside_a_timer = async |ctrl: Controller| {
        spawn_ticker(60 * SECOND);
        Ok(place_order(&client_expecting_an_order(&ctrl), "a").await.map(drop)?)
    };
    let timed_out = async |ctrl: Controller| {
        with_timeout(place_order(&client_expecting_an_order(&ctrl), "a")).await.unwrap_err();
        ctrl.satisfied().await;
        Ok(())
    };
    let turned_away = async |ctrl: Controller| {
        place_order(&client_expecting_an_order(&ctrl), "a").await.unwrap_err();
        let standby = MockServer::new(ctrl.transport());
        standby.stop();
        while place_order(&ShopClient::new(standby.channel()), "a").await.is_err() {
            tokio::time::sleep(60 * SECOND).await;
        }
        Ok(())
    };

    assert_contains(&hang(SILENCE, timed_out), "given up");
    assert_contains(&hang(REFUSAL, turned_away), "a way out");
    assert_contains(&hang(REFUSAL, async |ctrl| in_the_background(ctrl, false).await), "given up");
    assert_contains(&hang(REFUSAL, async |ctrl| in_the_background(ctrl, true).await), "a way out");
    assert_contains(&hang(SILENCE, async |ctrl| in_the_background(ctrl, false).await), "a timeout");
    assert_contains(&hang(REFUSAL, on_the_other_clock), "std's `Instant`");
    assert_contains(&hang(SILENCE, pinged), "a timeout");
    assert_contains(&hang(SILENCE, beside_a_timer), "a timeout");
}

#[test]
fn a_run_may_take_up_to_a_day() {
    let test = async |ctrl: Controller, seconds: u32| {
        place_order(&client_expecting_an_order(&ctrl), "a").await.unwrap_err();
        tokio::time::sleep(seconds * SECOND).await;
        Ok(())
    };
    Sweep::new().only(LOST_REPLY).run(async |ctrl| test(ctrl, 86_399).await);
    assert_contains(&hang(LOST_REPLY, async |ctrl| test(ctrl, 86_401).await), "a day has passed");
}

#[test]
fn a_blocked_run_with_a_socket_is_freed_at_its_time_limit() {
    let report = failure(&Sweep::new(), async |ctrl| {
        let ctrl = ctrl.with_time_limit(SECOND / 2);
        Ok(super::sockets::order_on_another_thread(&ctrl).join().map_err(|_| "")?)
    });

    assert_contains(&report, "the time limit of 500ms has passed in real time");
    assert_contains(&report, "stands still while the test blocks its thread");
    assert_eq!(report.matches("`real_time()`").count(), 1);
}

#[test]
fn a_blocking_task_that_holds_the_clock_is_named_as_a_possible_cause() {
    let report = failure(&Sweep::new().only(LOST_REPLY), async |ctrl| {
        let ctrl = ctrl.with_time_limit(SECOND / 2);
        let (_done, wait) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || wait.recv());
        order_until_placed(&client_expecting_an_order(&ctrl)).await
    });

    assert_contains(&report, "has a `spawn_blocking` task");
}

#[test]
fn a_clock_that_a_timer_slows_down_is_not_said_to_stand_still() {
    let report = failure(&Sweep::new().only("Silence at shop.Shop/Place#1 start"), async |ctrl| {
        let shop = client_expecting_an_order(&ctrl);
        with_timeout(place_order(&shop, "a")).await.unwrap_err();
        tokio::time::sleep(3600 * SECOND).await;
        let _ctrl = ctrl.with_time_limit(SECOND / 4);
        spawn_ticker(SECOND / 1000);
        std::future::pending().await
    });

    assert_contains(&report, "minutes had passed on the paused clock, which a frequent timer");
    assert!(!report.contains("stands still") && !report.contains("real_time()"), "{report}");
}

#[test]
fn a_hang_in_real_time_is_not_blamed_on_the_clock() {
    let silence = Sweep::new().real_time().only("Silence at shop.Shop/Place#1 start");
    let report = failure(&silence, async |ctrl| {
        let ctrl = ctrl.with_time_limit(2 * SECOND);
        Ok(place_order(&client_expecting_an_order(&ctrl), "a").await.map(drop)?)
    });

    assert!(report.contains("give each call a timeout") && !report.contains("paused"), "{report}");
}
