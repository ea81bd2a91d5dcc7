//! A test that hangs says what it waits for.

use std::time::Duration;

use crate::support::*;

const LIMIT: Duration = Duration::from_millis(300);

#[tokio::test(start_paused = true)]
async fn the_time_limit_ends_a_silent_conversation_and_lists_what_is_awaited() {
    let (ctrl, shop) = shop_under(Controller::new().with_time_limit(LIMIT));
    shop.expect_chat().script(Script::new().send(note("name?")).expect(proto_eq(note("ada"))));
    shop.expect_place().returns(receipt(1));
    let ((_notes, request), start) = (open_requests(), tokio::time::Instant::now());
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
    let (ctrl, mut calls) = (std::sync::Arc::new(ctrl), shop.expect_place().interactive());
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
    let speak_at_last = async {
        tokio::time::sleep(Duration::from_millis(11_500)).await;
        notes.send(note("ada")).await.unwrap();
    };

    tokio::join!(ctrl.satisfied(), speak_at_last);
}
