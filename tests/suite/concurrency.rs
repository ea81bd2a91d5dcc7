use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::prelude::*;
use crate::support::{
    assert_contains, on_every_route, order, place, poll_once, receipt, report, shop, track, update,
};

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn exactly_the_allowed_number_of_racing_calls_succeed() {
    let (ctrl, shop) = shop();
    shop.expect_place().with(proto_eq(order("a"))).times(5000).returns(receipt(1));
    let mut tasks = tokio::task::JoinSet::new();

    for _ in 0..64 {
        let shop = shop.clone();
        tasks.spawn(async move {
            let mut successes = 0;
            for _ in 0..100 {
                successes += place(&shop, "a").await.unwrap_or(0);
            }
            successes
        });
    }

    assert_eq!(tasks.join_all().await.iter().sum::<u64>(), 5000);
    assert_eq!(shop.calls_to_place().len(), 6400);
    assert_contains(&report(ctrl), "unexpected call to shop.Shop/Place (1400 times)");
}

#[test]
fn a_call_never_sees_half_an_expectation() {
    let (_ctrl, shop) = shop();
    shop.stub_place().returns(receipt(0));
    let half_built = shop.expect_place().times(..);
    assert_eq!(poll_once(place(&shop, "other")), Ok(0));
    half_built.with(proto_eq(order("a"))).returns(receipt(1));
    let is_done = AtomicBool::new(false);

    std::thread::scope(|threads| {
        threads.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                assert_eq!(poll_once(place(&shop, "other")), Ok(0));
            }
        });
        for _ in 0..500 {
            shop.expect_place().times(..).with(proto_eq(order("a"))).returns(receipt(1));
        }
        is_done.store(true, Ordering::Relaxed);
    });
}

#[test]
fn matchers_and_responders_may_call_and_set_up_their_own_mock() {
    let (_ctrl, shop) = shop();
    let in_matcher = shop.clone();
    let in_responder = shop.clone();
    shop.expect_place()
        .withf(move |order| order.id == "outer" && poll_once(place(&in_matcher, "inner")) == Ok(1))
        .returning(move |_| {
            in_responder.expect_place().with(proto_eq(order("late"))).returns(receipt(2));
            Ok(receipt(poll_once(place(&in_responder, "late")).unwrap() + 1))
        });
    shop.stub_place().returns(receipt(1));

    assert_eq!(poll_once(place(&shop, "outer")), Ok(3));
}

#[test]
fn a_responder_that_calls_itself_is_a_failure_and_not_a_deadlock() {
    let (ctrl, shop) = shop();
    let inner = shop.clone();
    shop.stub_place().returning(move |_| Ok(receipt(poll_once(place(&inner, "a")).unwrap_or(5))));

    assert_eq!(poll_once(place(&shop, "a")), Ok(5));
    assert_contains(&report(ctrl), "await that call in `returning_async`");
}

#[tokio::test]
async fn an_async_responder_may_call_itself() {
    let (_ctrl, shop) = shop();
    let inner = shop.clone();
    shop.expect_place().times(4).returning_async(move |request| {
        let inner = inner.clone();
        async move {
            Ok(Response::new(match request.get_ref().id.strip_prefix('x') {
                Some(rest) => receipt(place(&inner, rest).await.unwrap() + 1),
                None => receipt(0),
            }))
        }
    });

    assert_eq!(place(&shop, "xxx").await, Ok(3));
}

#[tokio::test(start_paused = true)]
async fn two_slow_responders_overlap() {
    let (_ctrl, shop) = shop();
    shop.expect_place().times(2).returning_async(|_| async {
        sleep(Duration::from_secs(10)).await;
        Ok(Response::new(receipt(1)))
    });
    let start = Instant::now();

    let answers = tokio::join!(place(&shop, "a"), place(&shop, "b"));

    assert_eq!((answers, start.elapsed()), ((Ok(1), Ok(1)), Duration::from_secs(10)));
}

#[tokio::test]
async fn a_timeout_ends_a_loop_of_calls_or_an_endless_stream_on_one_thread() {
    on_every_route(async |_ctrl, shop, client| {
        shop.stub_place().returns(receipt(1));
        shop.stub_track().returns(std::iter::repeat(update("a")));
        let calls = async { while place(&client, "a").await.is_ok() {} };
        let reads = async {
            let mut updates = track(&client).await;
            while updates.message().await.unwrap().is_some() {}
        };

        assert!(timeout(Duration::from_millis(10), calls).await.is_err());
        assert!(timeout(Duration::from_millis(10), reads).await.is_err());
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn satisfied_returns_only_after_inspect_has_run() {
    let (ctrl, shop) = shop();
    let has_run = Arc::new(AtomicBool::new(false));
    let flag = has_run.clone();
    let slow = move |_: &Order| {
        std::thread::sleep(Duration::from_millis(20));
        flag.store(true, Ordering::SeqCst);
    };
    shop.expect_place().inspect(slow).returns(receipt(1));
    tokio::spawn(async move { place(&shop, "a").await });

    ctrl.satisfied().await;

    assert!(has_run.load(Ordering::SeqCst));
}

#[tokio::test]
async fn a_closure_that_blocks_on_calls_is_never_made_to_yield() {
    let (ctrl, shop) = shop();
    let other = MockShopClient::new(&ctrl);
    other.stub_place().returns(receipt(1));
    // Far more calls than tokio's budget. `now` panics where a blocking executor would hang.
    let many_calls = move || (0..500).map(|_| poll_once(place(&other, "a")).unwrap()).sum();
    let in_matcher = many_calls.clone();
    shop.expect_place()
        .withf(move |_| in_matcher() == 500)
        .returning(move |_| Ok(receipt(many_calls())));

    assert_eq!(place(&shop, "a").await, Ok(500));
}

#[test]
fn a_wrong_call_fails_the_test_even_while_its_report_is_being_written() {
    let (ctrl, shop) = shop();
    let gate = Arc::new(std::sync::Barrier::new(2));
    let is_second_look = AtomicBool::new(false);
    let in_matcher = gate.clone();
    let slow_to_explain = move |_: &Order| {
        if is_second_look.swap(true, Ordering::SeqCst) {
            in_matcher.wait();
            in_matcher.wait();
        }
        false
    };
    shop.stub_place().withf(slow_to_explain).returns(receipt(1));
    let caller = std::thread::spawn(move || poll_once(place(&shop, "a")));
    gate.wait();

    let verdict = ctrl.finish();

    gate.wait();
    assert_eq!(caller.join().unwrap(), Err(Code::Internal));
    assert_contains(&verdict.unwrap_err().to_string(), "shop.Shop/Place");
}

#[test]
fn a_call_waits_for_a_closure_that_another_thread_is_in() {
    let (_ctrl, shop) = shop();
    let (entered, has_entered) = std::sync::mpsc::channel();
    shop.expect_place().times(2).returning(move |_| {
        entered.send(()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(50));
        Ok(receipt(1))
    });
    let own = shop.clone();
    let first = std::thread::spawn(move || poll_once(place(&own, "a")));
    has_entered.recv().unwrap();

    assert_eq!([poll_once(place(&shop, "b")), first.join().unwrap()], [Ok(1); 2]);
}
