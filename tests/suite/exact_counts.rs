//! A fixture's stub or delegate must not hide a call that is made twice.

use crate::prelude::*;
use crate::support::{
    Fake, assert_contains, call_infos, eventually, line, open_requests, order, place, poll_once,
    receipt, renumbered, report, requests, seeds, shop, shop_under, track,
};

fn exact_shop() -> (Controller, MockShopClient) {
    shop_under(Controller::new().with_exact_counts())
}

#[tokio::test]
async fn a_stub_takes_a_repeat_only_without_exact_counts() {
    for ((ctrl, shop), repeat) in [(shop(), Ok(1)), (exact_shop(), Err(Code::Internal))] {
        shop.stub_place().returns(receipt(1));
        shop.expect_place().with(proto_eq(order("a"))).returns(receipt(7));

        assert_eq!(place(&shop, "a").await, Ok(7));
        assert_eq!(place(&shop, "another").await, Ok(1));
        assert_eq!(place(&shop, "a").await, repeat);

        assert_eq!(ctrl.finish().is_ok(), repeat.is_ok());
    }
}

#[tokio::test]
async fn the_report_names_the_count_and_the_stub() {
    let (ctrl, shop) = exact_shop();
    shop.stub_place().returns(receipt(1));
    shop.expect_place().returns(receipt(7));

    place(&shop, "a").await.unwrap();
    place(&shop, "a").await.unwrap_err();

    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

#[tokio::test]
async fn a_repeat_goes_to_a_later_expectation_and_never_to_a_delegate() {
    let (ctrl, shop) = exact_shop();
    shop.delegate_to(Fake(1));
    shop.expect_place().times(2).fails(Status::unavailable(""));
    shop.expect_place().returns(receipt(7));

    for answer in [Err(Code::Unavailable), Err(Code::Unavailable), Ok(7), Err(Code::Internal)] {
        assert_eq!(place(&shop, "a").await, answer);
    }

    assert_contains(&report(ctrl), "with exact counts, the delegate at");
}

#[tokio::test]
async fn a_stub_takes_a_call_that_is_too_early_only_without_exact_counts() {
    for ((ctrl, shop), too_early) in [(shop(), Ok(1)), (exact_shop(), Err(Code::Internal))] {
        shop.stub_place().returns(receipt(1));
        let tracked = shop.expect_track().returns([]);
        shop.expect_place().after(&tracked).returns(receipt(7));

        assert_eq!(place(&shop, "a").await, too_early);
        track(&shop).await;
        assert_eq!(place(&shop, "a").await, Ok(7));

        let says_why = ctrl.finish().map_err(|report| report.to_string().contains("too early"));
        assert_eq!(says_why, too_early.map(drop).map_err(|_| true));
    }
}

#[tokio::test]
async fn a_stub_takes_a_call_that_is_too_late_only_without_exact_counts() {
    for ((ctrl, shop), too_late) in [(shop(), Ok(1)), (exact_shop(), Err(Code::Internal))] {
        shop.stub_place().returns(receipt(1));
        let placed = shop.expect_place().times(1..=2).returns(receipt(7));
        shop.expect_track().after(&placed).returns([]);

        assert_eq!(place(&shop, "a").await, Ok(7));
        track(&shop).await;
        assert_eq!(place(&shop, "a").await, too_late);

        let says_why = ctrl.finish().map_err(|report| report.to_string().contains("too late"));
        assert_eq!(says_why, too_late.map(drop).map_err(|_| true));
    }
}

#[tokio::test]
async fn a_checkpoint_gives_the_calls_back_to_the_stub() {
    let (ctrl, shop) = exact_shop();
    shop.stub_place().returns(receipt(1));
    shop.expect_place().returns(receipt(7));
    place(&shop, "a").await.unwrap();

    ctrl.checkpoint();

    assert_eq!(place(&shop, "a").await, Ok(1));
}

#[test]
fn of_two_calls_at_once_the_second_never_reaches_the_stub() {
    for (has_exact_counts, _) in [true, false].into_iter().cycle().zip(seeds(400)) {
        let (ctrl, shop) = if has_exact_counts { exact_shop() } else { shop() };
        shop.stub_place().returns(receipt(1));
        let first = shop.expect_place().returns(receipt(7));
        if !has_exact_counts {
            shop.expect_place().after(&first).never();
        }
        let barrier = std::sync::Barrier::new(2);
        let call = || {
            barrier.wait();
            poll_once(place(&shop, "a"))
        };

        let answers = std::thread::scope(|scope| {
            [scope.spawn(call), scope.spawn(call)].map(|caller| caller.join().unwrap())
        });

        assert!(answers.contains(&Ok(7)) && answers.contains(&Err(Code::Internal)), "{answers:?}");
        ctrl.finish().unwrap_err();
    }
}

#[tokio::test]
async fn a_never_in_a_sequence_holds_only_between_its_neighbours() {
    let (ctrl, shop) = shop();
    let greeter = MockGreeterClient::new(&ctrl);
    let visit = Sequence::new();
    shop.stub_place().returns(receipt(1));
    shop.expect_track().in_sequence(&visit).returns([]);
    shop.expect_place().in_sequence(&visit).times(0).returns(receipt(2));
    greeter.expect_say_hello().in_sequence(&visit).returns(HelloReply::default());

    let before = place(&shop, "a").await;
    track(&shop).await;
    let between = place(&shop, "a").await;
    greeter.say_hello(Request::new(HelloRequest::default())).await.unwrap();
    let after = place(&shop, "a").await;

    assert_eq!([before, between, after], [Ok(1), Err(Code::Internal), Ok(1)]);
    assert_contains(&report(ctrl), "forbidden call to shop.Shop/Place");
}

#[tokio::test]
async fn an_upload_that_is_too_large_retires_nothing_and_uses_nothing_up() {
    for is_tracked_meanwhile in [false, true] {
        let (ctrl, shop) = exact_shop();
        let placed = shop.expect_place().times(1..).returns(receipt(1));
        let restocked = shop.expect_restock().after(&placed).returns(receipt(2));
        shop.expect_track().times(..).after(&placed).returns([]);
        let server = MockServer::new(ctrl.transport()).with_max_decoding_message_size(100);
        let client = ShopClient::new(server.channel());
        place(&client, "a").await.unwrap();

        let (lines, upload) = open_requests();
        let send_too_much = async {
            eventually(|| restocked.count() == 1).await;
            if is_tracked_meanwhile {
                track(&shop).await;
            }
            lines.send(line(&"x".repeat(200), 1)).await.unwrap();
        };
        let (outcome, ()) = tokio::join!(client.restock(upload), send_too_much);

        assert_eq!(outcome.unwrap_err().code(), Code::OutOfRange);
        assert!(!call_infos(&shop.calls_to_restock())[0].was_taken_by(&restocked));
        assert_eq!(place(&client, "a").await.is_ok(), !is_tracked_meanwhile);
        client.restock(requests([])).await.unwrap();
        assert_eq!(ctrl.finish().is_ok(), !is_tracked_meanwhile);
    }
}
