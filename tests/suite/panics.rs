//! Panics in the test's closures, and in the test itself.

use std::process::Command;

use crate::prelude::*;
use crate::support::{
    assert_contains, drain, note, on_every_route, panic_message, place, poll_once, receipt, report,
    requests, shop, shop_under,
};

#[tokio::test]
async fn a_panic_in_any_closure_is_recorded_and_the_mock_goes_on() {
    type SetUp = fn(ExpectationBuilder<kind::Unary, Order, Receipt>) -> Expectation;
    fn boom(order: &Order) -> Receipt {
        assert!(order.id != "bad", "boom");
        receipt(1)
    }
    let cases: [(&str, SetUp); 5] = [
        ("a matcher", |stub| stub.withf(|order| boom(order).number == 1).returns(receipt(1))),
        ("`inspect`", |stub| stub.inspect(|order| _ = boom(order)).returns(receipt(1))),
        ("the responder", |stub| stub.returning(|order| Ok(boom(order)))),
        ("the responder", |stub| stub.delay(Default::default()).returning(|order| Ok(boom(order)))),
        ("the responder", |stub| {
            stub.returning_async(|request| async move {
                tokio::task::yield_now().await;
                Ok(Response::new(boom(request.get_ref())))
            })
        }),
    ];
    for (part, set_up) in cases {
        on_every_route(async |ctrl, shop, client| {
            set_up(shop.stub_place());

            let answers = [place(&client, "bad").await, place(&client, "good").await];

            assert_eq!(answers, [Err(Code::Internal), Ok(1)]);
            let report = report(ctrl);
            assert_contains(&report, &format!("{part} panicked in a call to shop.Shop/Place"));
            assert_contains(&report, "boom");
        })
        .await;
    }
}

#[tokio::test]
async fn a_panic_in_the_middle_of_a_stream_is_recorded() {
    type Builder = ExpectationBuilder<kind::Bidirectional, Note, Note>;
    let cases: [fn(Builder) -> Expectation; 4] = [
        |chat| chat.returns((0..).map(|_| -> Note { panic!("boom") })),
        |chat| chat.returning(|_| panic!("boom")),
        |chat| chat.inspect(|_| panic!("boom")).returning(|note| Ok(note.clone())),
        |chat| chat.script(Script::new().expect(satisfies("", |_: &Note| panic!("boom")))),
    ];
    for set_up in cases {
        on_every_route(async |ctrl, shop, client| {
            set_up(shop.expect_chat());

            let replies = client.chat(requests([note("a")])).await.unwrap().into_inner();

            assert_eq!(drain(replies).await.1, Code::Internal);
            let report = report(ctrl);
            assert_contains(&report, "boom");
            assert_eq!(report.matches("shop.Shop/Chat").count(), 1, "{report}");
        })
        .await;
    }
}

/// The children below fail on purpose, so they act only when this is set.
const CHILD: &str = "PROTOMOCK_TEST_CHILD";

/// Runs `body` in a child process, where it must fail without aborting, and returns its output.
fn output_of_failing(test: &str, body: impl FnOnce()) -> String {
    if std::env::var_os(CHILD).is_some() {
        body();
    }
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child
        .args(["--exact", &format!("panics::{test}"), "--nocapture"])
        .env(CHILD, "1")
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(101));
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_failing_test_prints_the_recorded_failures_once() {
    let output = output_of_failing("a_failing_test_prints_the_recorded_failures_once", || {
        let (_ctrl, shop) = shop();
        shop.expect_place().withf(|_| panic!("also while unwinding")).returns(receipt(1));
        poll_once(shop.track(Request::new(TrackRequest::default()))).unwrap_err();
        panic!("the test's own panic");
    });

    assert_contains(&output, "the test's own panic");
    assert_eq!(output.matches("unexpected call to shop.Shop/Track").count(), 1);
    assert_eq!(output.matches("missing call to shop.Shop/Place").count(), 1);
}

#[test]
fn what_verify_has_printed_is_not_printed_again() {
    let output = output_of_failing("what_verify_has_printed_is_not_printed_again", || {
        let (ctrl, shop) = shop();
        shop.expect_place().returns(receipt(1));
        ctrl.checkpoint();
    });

    assert_eq!(output.matches("missing call").count(), 1);
}

#[test]
fn a_reporter_that_panics_in_a_failing_test_does_not_abort() {
    let message = panic_message(|| {
        let (_ctrl, shop) =
            shop_under(Controller::new().with_reporter(|_| panic!("the reporter's")));
        shop.expect_place().returns(receipt(1));
        panic!("the test's");
    });

    assert_eq!(message, "the test's");
}

#[test]
fn a_panic_in_a_script_names_the_script() {
    let (ctrl, shop) = shop();
    shop.expect_track()
        .script(Script::new().send_all(std::iter::repeat_with(|| -> Update { panic!("no more") })));

    let _ = poll_once(async {
        drain(shop.track(Request::new(TrackRequest::default())).await.ok()?.into_inner())
            .await
            .0
            .pop()
    });

    assert_contains(&report(ctrl), "the script");
}
