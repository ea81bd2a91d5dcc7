//! No way for a wrong test to pass, and the ways to verify and to wait.

use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use tokio::time::timeout;

use crate::prelude::*;
use crate::support::{
    assert_contains, drain, line, note, on_every_route, order, panic_message, place, poll_once,
    receipt, report, requests, set_up_panic, shop, shop_under, track,
};

#[tokio::test]
async fn an_unexpected_call_in_a_forgotten_task_fails_the_test() {
    let (ctrl, shop) = shop();

    drop(tokio::spawn(async move { place(&shop, "a").await }).await);

    assert_contains(&panic_message(|| drop(ctrl)), "unexpected call to shop.Shop/Place");
}

#[tokio::test]
async fn a_missing_call_fails_the_test_whoever_still_holds_the_mock() {
    static KEPT: OnceLock<MockShopClient> = OnceLock::new();
    let holders: [fn(MockShopClient); 3] = [
        |shop| drop(tokio::spawn(async move { (std::future::pending::<()>().await, shop) })),
        |shop| KEPT.set(shop).unwrap(),
        std::mem::forget,
    ];
    for hold in holders {
        let (ctrl, shop) = shop();
        shop.expect_place().returns(receipt(1));

        hold(shop);

        assert_contains(&panic_message(|| drop(ctrl)), "missing call to shop.Shop/Place");
    }
}

#[test]
fn a_builder_with_no_reply_fails_the_test_whether_dropped_or_leaked() {
    let (ctrl, shop) = shop();

    drop(shop.expect_place().times(..));
    std::mem::forget(shop.stub_track());

    assert_eq!(report(ctrl).matches("no reply was set").count(), 2);
}

#[test]
fn a_caught_verification_does_not_clear_the_failure() {
    for verify in [Controller::verify, Controller::checkpoint] {
        let (ctrl, shop) = shop();
        shop.expect_place().returns(receipt(1));

        panic_message(|| verify(&ctrl));

        assert_eq!(report(ctrl).matches("missing call").count(), 1);
    }
}

#[test]
fn verify_panics_at_the_callers_line() {
    let (ctrl, shop) = shop();
    shop.expect_place().returns(receipt(1));

    assert_contains(&set_up_panic(|| ctrl.verify()), "missing call");

    assert_eq!(poll_once(place(&shop, "a")), Ok(1));
    assert_contains(&report(ctrl), "expected 1 call, got 0");
}

#[test]
fn a_checkpoint_clears_expectations_and_keeps_stubs_and_history() {
    let (ctrl, shop) = shop();
    shop.stub_place().returns(receipt(0));
    shop.expect_place().with(proto_eq(order("b"))).never();
    let first = shop.expect_place().times(1..).returns(receipt(1));
    poll_once(place(&shop, "a")).unwrap();

    ctrl.checkpoint();
    shop.expect_place().after(&first).returns(receipt(2));

    assert_eq!([poll_once(place(&shop, "b")), poll_once(place(&shop, "b"))], [Ok(2), Ok(0)]);
    assert_eq!((first.count(), shop.calls_to_place().len()), (1, 3));
}

#[test]
fn a_reporter_gets_each_failure_once_in_place_of_a_panic() {
    let (sender, reports) = mpsc::channel();
    let reporter = move |report: &Report| sender.send(report.to_string()).unwrap();
    let (ctrl, shop) = shop_under(Controller::new().with_reporter(reporter));
    shop.expect_track().returns([]);

    ctrl.verify();
    poll_once(place(&shop, "a")).unwrap_err();
    drop(ctrl);

    let reports: Vec<String> = reports.iter().collect();
    let headlines = reports.iter().map(|report| Vec::from_iter(report.matches(" call to ")).len());
    assert_eq!(Vec::from_iter(headlines), [1, 1]);
    assert!(reports[0].starts_with("missing") && reports[1].starts_with("unexpected"));
}

#[tokio::test(start_paused = true)]
async fn satisfied_waits_as_long_as_it_takes() {
    let (ctrl, shop) = shop();
    shop.expect_place().times(2).returns(receipt(1));
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(86_400)).await;
            let _ = place(&shop, "a").await;
        }
    });
    assert!(!ctrl.is_satisfied());

    ctrl.satisfied().await;

    assert!(ctrl.is_satisfied());
}

#[tokio::test(start_paused = true)]
async fn satisfied_does_not_wait_for_a_slow_reply() {
    let (ctrl, shop) = shop();
    shop.expect_place().returning_async(|_| std::future::pending());
    shop.expect_place().delay(Duration::from_secs(9)).returning(|_| Ok(receipt(1)));
    shop.expect_place().inspect(|_| {}).hangs();
    for shop in [shop.clone(), shop.clone(), shop] {
        tokio::spawn(async move { place(&shop, "a").await });
    }

    assert!(timeout(Duration::from_secs(1), ctrl.satisfied()).await.is_ok());
}

#[tokio::test]
async fn satisfied_panics_at_the_first_failure() {
    let (ctrl, shop) = shop();
    let ctrl = Arc::new(ctrl);
    shop.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
    let waiter = tokio::spawn({
        let ctrl = ctrl.clone();
        async move { ctrl.satisfied().await }
    });
    tokio::task::yield_now().await;

    place(&shop, "b").await.unwrap_err();

    let panic = waiter.await.unwrap_err().into_panic();
    assert_contains(panic.downcast_ref::<String>().unwrap(), "unexpected call");
    assert!(Arc::into_inner(ctrl).unwrap().finish().is_err());
}

#[tokio::test]
async fn failed_wakes_at_the_first_failure() {
    let (ctrl, shop) = shop();
    tokio::spawn(async move { place(&shop, "a").await });

    let report = ctrl.failed().await;

    assert_eq!(report.to_string(), ctrl.finish().unwrap_err().to_string());
}

#[tokio::test]
async fn a_call_after_the_end_gets_a_status() {
    on_every_route(async |ctrl, shop, client| {
        shop.stub_place().returns(receipt(1));
        place(&client, "a").await.unwrap();

        drop(ctrl);

        for _ in 0..3 {
            assert!(place(&client, "a").await.is_err());
            assert!(client.chat(requests([note("a")])).await.is_err());
        }
    })
    .await;
}

#[tokio::test]
async fn calls_that_are_waiting_end_with_the_controller() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_place().hangs();
        shop.expect_track().script(Script::new().hang());
        let updates = track(&client).await;
        let call = tokio::spawn(async move { place(&client, "a").await });
        ctrl.satisfied().await;

        drop(ctrl);

        assert!(call.await.unwrap().is_err());
        assert_ne!(drain(updates).await.1, Code::Ok);
    })
    .await;
}

#[test]
fn closures_that_hold_their_own_mock_are_freed_at_the_end() {
    let (ctrl, shop) = shop();
    let token = Arc::new(());
    let held = (shop.clone(), token.clone());
    shop.stub_place().returning(move |_| {
        Ok(receipt(held.0.calls_to_place().len() as u64 + Arc::strong_count(&held.1) as u64))
    });

    drop(ctrl);

    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn the_controller_and_its_mocks_can_be_shared() {
    fn shared<T: Send + Sync + std::fmt::Debug>(value: &T) -> String {
        format!("{value:?}")
    }
    let (ctrl, shop) = shop();

    assert_contains(&shared(&shop), "shop.Shop");
    assert_contains(&shared(&ctrl), "is_satisfied: true");
}

#[test]
fn all_histories_together_are_bounded_in_bytes() {
    let (ctrl, shop) = shop_under(Controller::new().with_history_size_limit(2500));
    shop.stub_place().returns(receipt(1));
    shop.stub_restock().returns(receipt(2));
    let large = "x".repeat(1000);

    assert_eq!(poll_once(place(&shop, &large)), Ok(1));
    poll_once(shop.restock(requests(vec![line(&large, 1); 2]))).unwrap();

    assert_eq!(shop.calls_to_place().len(), 1);
    assert_contains(
        &set_up_panic(|| shop.calls_to_restock()),
        "`Controller::with_history_size_limit`",
    );
    ctrl.reset();
    shop.stub_place().returns(receipt(1));
    assert_eq!(poll_once(place(&shop, &large.repeat(2))), Ok(1));
    assert_eq!(shop.calls_to_place().len(), 1);
}

#[test]
fn missing_calls_past_the_limit_are_counted_once_however_often_they_are_found() {
    let (ctrl, shop) = shop_under(Controller::new().with_failure_limit(2).with_reporter(|_| ()));
    assert_eq!(poll_once(place(&shop, "early")), Err(Code::Internal));
    for id in ["a", "b", "c", "d"] {
        shop.expect_track().with(proto_eq(TrackRequest { id: id.into() })).returns([]);
    }
    ctrl.verify();
    ctrl.verify();
    shop.expect_restock().returns(receipt(1));

    assert_contains(&report(ctrl), ".. and 4 more failures");
}
