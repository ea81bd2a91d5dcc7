//! A test that hangs says what it waits for.

use std::time::Duration;

use crate::prelude::*;
use crate::support::{
    ROUTES, assert_contains, drain, eventually, in_a_child_process, note, open_requests, order,
    place, receipt, renumbered, report, run_in_a_child_process, shop, shop_under, track,
    yield_times,
};

const LIMIT: Duration = Duration::from_millis(300);

#[tokio::test(start_paused = true)]
async fn the_time_limit_ends_a_silent_conversation_and_lists_what_is_awaited() {
    let (ctrl, shop) = shop_under(Controller::new().with_time_limit(LIMIT));
    shop.expect_chat().script(Script::new().send(note("name?")).expect(proto_eq(note("ada"))));
    shop.expect_place().returns(receipt(1));
    let (_notes, request) = open_requests();
    let start = tokio::time::Instant::now();
    let replies = shop.chat(request).await.unwrap().into_inner();

    let (replies, failures) = tokio::join!(drain(replies), ctrl.failed());

    assert_eq!((replies.1, start.elapsed()), (Code::Internal, Duration::ZERO));
    insta::assert_snapshot!(renumbered(&failures.to_string()));
    let late = shop.place(Request::new(order("a"))).await.unwrap_err();
    assert_contains(late.message(), "the time limit has passed");
    assert!(ctrl.finish().is_err());
}

#[tokio::test]
async fn the_time_limit_ends_a_call_on_every_route() {
    for route in ROUTES {
        let (ctrl, shop) = shop_under(Controller::new().with_time_limit(LIMIT));
        shop.stub_place().hangs();
        let (client, _listener) = route.to(&shop).await;

        assert_eq!(place(&*client, "a").await, Err(Code::Internal));

        assert_contains(&report(ctrl), "the time limit of 300ms has passed");
    }
}

#[tokio::test]
async fn the_time_limit_ends_the_tests_own_waits() {
    let (ctrl, shop) = shop_under(Controller::new().with_time_limit(LIMIT));
    let ctrl = std::sync::Arc::new(ctrl);
    let mut calls = shop.expect_place().interactive();
    let shared = ctrl.clone();

    let waits = [
        tokio::spawn(async move { drop(calls.next_call().await) }),
        tokio::spawn(async move { shared.satisfied().await }),
    ];

    for wait in waits {
        assert_contains(&wait.await.unwrap_err().to_string(), "the time limit of 300ms has passed");
    }
    assert!(std::sync::Arc::into_inner(ctrl).unwrap().finish().is_err());
}

#[tokio::test]
async fn the_report_lists_ten_open_calls_and_ten_missing_ones_and_no_wait_that_is_over() {
    let (ctrl, shop) = shop();
    shop.stub_track().script(Script::new().hang());
    (0..13).for_each(|_| _ = shop.expect_place().returns(receipt(1)));
    let mut open = Vec::new();
    for _ in 0..11 {
        open.push(track(&shop).await);
    }
    tokio::time::timeout(Duration::from_millis(1), ctrl.satisfied()).await.unwrap_err();
    let ctrl = ctrl.with_time_limit(Duration::ZERO);

    let report = ctrl.failed().await.to_string();

    assert_eq!(
        ["open call", "missing call", "satisfied"].map(|part| report.matches(part).count()),
        [10, 10, 0]
    );
    assert_contains(&report, ".. and 4 others");
    ctrl.finish().unwrap_err();
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn each_controller_has_its_last_limit_and_the_thread_that_keeps_them_ends() {
    const NAME: &str = "hangs::each_controller";
    if in_a_child_process(NAME).is_none() {
        return drop(run_in_a_child_process(NAME, ""));
    }
    let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
    let before = threads();
    let limited = || Controller::new().with_time_limit(LIMIT);
    let raised = limited().with_time_limit(Duration::MAX);
    let first = limited();
    let finished = limited();
    let second = limited();
    finished.finish().unwrap();

    for ctrl in [first, second] {
        tokio::time::timeout(20 * LIMIT, ctrl.failed()).await.unwrap();
        ctrl.finish().unwrap_err();
    }

    raised.finish().unwrap();
    eventually(|| threads() == before).await;
}

#[test]
fn a_limit_that_is_not_reached_is_no_failure() {
    assert!(Controller::new().with_time_limit(Duration::MAX).finish().is_ok());
}

#[tokio::test]
async fn ten_silent_seconds_print_one_note_past_the_harness_and_fail_nothing() {
    const NAME: &str = "hangs::ten_silent_seconds";
    if in_a_child_process(NAME).is_none() {
        return insta::assert_snapshot!(renumbered(&run_in_a_child_process(NAME, "")));
    }
    let (ctrl, shop) = shop();
    shop.expect_chat().script(Script::new().expect(proto_eq(note("ada"))));
    let (notes, request) = open_requests();
    let _replies = shop.chat(request).await.unwrap();
    // One more controller gets calls all the while, and another is no longer waited for.
    let [(busy, busy_shop), (left, left_shop)] = [(); 2].map(|()| crate::support::shop());
    busy_shop.expect_place().times(23).returns(receipt(1));
    left_shop.expect_place().returns(receipt(1));
    let speak_at_last = async {
        tokio::time::timeout(Duration::from_millis(1), left.satisfied()).await.unwrap_err();
        for _ in 0..23 {
            tokio::time::sleep(Duration::from_millis(500)).await;
            place(&busy_shop, "a").await.unwrap();
        }
        place(&left_shop, "a").await.unwrap();
        notes.send(note("ada")).await.unwrap();
    };

    tokio::join!(ctrl.satisfied(), busy.satisfied(), speak_at_last);
}

#[tokio::test]
async fn each_open_call_says_what_it_waits_for() {
    let (ctrl, shop) = shop();
    shop.stub_restock().with(len(1)).returns(receipt(1));
    shop.stub_chat().script(Script::new().hang());
    shop.stub_track().script(Script::new().hang());
    let (_lines, lines) = open_requests();
    let (_notes, notes) = open_requests();
    let _open = (shop.chat(notes).await.unwrap(), track(&shop).await);
    tokio::spawn(async move { shop.restock(lines).await });
    yield_times(8).await;
    let ctrl = ctrl.with_time_limit(Duration::ZERO);

    let report = renumbered(&ctrl.failed().await.to_string());

    assert_contains(&report, "hangs.rs:1\n    the client has not ended its stream");
    assert_contains(&report, "hangs.rs:2\n    its reply has not ended");
    assert_contains(&report, "Restock\n    a `with` or `with_first` is still waiting");
    ctrl.finish().unwrap_err();
}

#[tokio::test]
async fn the_first_failure_is_printed_if_the_test_is_still_running_two_seconds_later() {
    const NAME: &str = "hangs::the_first_failure_is_printed";
    if in_a_child_process(NAME).is_none() {
        return insta::assert_snapshot!(renumbered(&run_in_a_child_process(NAME, "")));
    }
    let (ended, its_shop) = shop();
    place(&its_shop, "not printed").await.unwrap_err();
    ended.finish().unwrap_err();
    let (ctrl, shop) = shop();
    shop.expect_place().with(proto_eq(order("a"))).returns(receipt(1));

    place(&shop, "b").await.unwrap_err();
    place(&shop, "not the first").await.unwrap_err();
    std::thread::sleep(Duration::from_secs(4));

    ctrl.finish().unwrap_err();
}

#[tokio::test]
async fn a_controller_that_ends_before_its_first_call_is_named_once() {
    const NAME: &str = "hangs::a_controller_that_ends_before";
    if in_a_child_process(NAME).is_none() {
        let stderr = renumbered(&run_in_a_child_process(NAME, ""));
        let note =
            "the controller made at tests/suite/hangs.rs:1 got its first call after it had ended";
        return assert_eq!([note, "protomock:"].map(|part| stderr.matches(part).count()), [4, 4]);
    }
    for (route, has_had_a_call) in
        ROUTES.into_iter().flat_map(|route| [(route, false), (route, true)])
    {
        let (ctrl, shop) = shop_under(Controller::new());
        shop.stub_place().returns(receipt(1));
        let (client, _listener) = route.to(&shop).await;
        if has_had_a_call {
            place(&*client, "a").await.unwrap();
        }
        drop(ctrl);

        place(&*client, "a").await.unwrap_err();
        place(&*client, "a").await.unwrap_err();
    }
}
