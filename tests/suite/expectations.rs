//! Matching, counting, replying, and the choice between expectations, stubs and the delegate.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use crate::prelude::*;
use crate::support::{
    Fake, assert_contains, on_every_route, order, place, poll_once, receipt, renumbered, report,
    send, set_up_panic, shop, shop_under, with_metadata,
};

#[tokio::test]
async fn a_matching_call_gets_the_canned_reply() {
    let (_ctrl, shop) = shop();
    let placed = shop.expect_place().with(proto_eq(order("a"))).returns(receipt(7));

    assert_eq!(place(&shop, "a").await, Ok(7));
    assert_eq!(placed.count(), 1);
}

#[tokio::test]
async fn a_wrong_call_gets_internal_with_one_line_that_names_the_field() {
    let (ctrl, shop) = shop();
    shop.expect_place().with(proto_eq(order("a"))).returns(receipt(7));

    let status = shop.place(Request::new(order("b"))).await.unwrap_err();

    assert_eq!(status.code(), Code::Internal);
    assert_eq!(
        renumbered(status.message()),
        r#"protomock: unexpected call to shop.Shop/Place: tests/suite/expectations.rs:1: id: expected "a", got "b""#
    );
    assert!(ctrl.finish().is_err());
}

#[tokio::test]
async fn a_range_rejects_too_few_and_too_many() {
    for calls in 0..=6 {
        let (ctrl, shop) = shop();
        shop.expect_place().times(1..=5).returns(receipt(1));

        for _ in 0..calls {
            let _ = place(&shop, "a").await;
        }

        assert_eq!(ctrl.finish().is_ok(), (1..=5).contains(&calls), "{calls} calls");
    }
}

#[test]
fn every_kind_of_range_means_what_it_does_in_rust() {
    fn passing(times: impl Times + Clone) -> Vec<usize> {
        let passes = |calls: &usize| {
            let (ctrl, shop) = shop();
            shop.expect_place().times(times.clone()).returns(receipt(1));
            (0..*calls).for_each(|_| _ = poll_once(place(&shop, "a")));
            ctrl.finish().is_ok()
        };
        (0..5).filter(passes).collect()
    }

    assert_eq!(passing(0), [0]);
    assert_eq!(passing(2), [2]);
    assert_eq!(passing(1..3), [1, 2]);
    assert_eq!(passing(3..), [3, 4]);
    assert_eq!(passing(..2), [0, 1]);
    assert_eq!(passing(..=2), [0, 1, 2]);
    assert_eq!(passing(..), [0, 1, 2, 3, 4]);
}

#[tokio::test]
async fn the_oldest_expectation_then_the_newest_stub_then_the_delegate_answers() {
    let (_ctrl, shop) = shop();
    shop.delegate_to(Fake(99));
    shop.stub_place().with(proto_eq(order("a"))).returns(receipt(4));
    shop.stub_place().with(proto_eq(order("a"))).returns(receipt(3));
    shop.expect_place().returns(receipt(1));
    shop.expect_place().returns(receipt(2));

    let mut answers = Vec::new();
    for id in ["a", "a", "a", "a", "b"] {
        answers.push(place(&shop, id).await.unwrap());
    }

    assert_eq!(answers, [1, 2, 3, 3, 99]);
}

#[tokio::test]
async fn a_method_that_a_fake_leaves_out_is_unimplemented() {
    let fake: Arc<Box<dyn ShopApi>> = Arc::new(Box::new(&Fake(99)));

    let status = fake.track(Request::new(TrackRequest::default())).await.unwrap_err();

    assert_eq!((status.code(), place(&fake, "a").await), (Code::Unimplemented, Ok(99)));
}

#[tokio::test]
async fn never_and_times_zero_beat_every_catch_all() {
    let (ctrl, shop) = shop();
    shop.expect_place().times(..).returns(receipt(1));
    shop.expect_place().with(proto_eq(order("a"))).never();
    shop.expect_place().with(proto_eq(order("b"))).times(0).returns(receipt(2));
    shop.stub_place().returns(receipt(3));

    let answers = [place(&shop, "a").await, place(&shop, "b").await, place(&shop, "c").await];

    assert_eq!(answers, [Err(Code::Internal), Err(Code::Internal), Ok(1)]);
    assert_eq!(report(ctrl).matches("forbidden call").count(), 2);
}

#[tokio::test]
async fn returns_each_answers_in_turn_and_sets_the_count() {
    let (ctrl, shop) = shop();
    shop.expect_place().returns_each([
        Err(Status::unavailable("")),
        Ok(receipt(1)),
        Ok(receipt(2)),
    ]);

    let answers = [place(&shop, "a").await, place(&shop, "a").await];

    assert_eq!(answers, [Err(Code::Unavailable), Ok(1)]);
    assert_contains(&report(ctrl), "expected 3 calls, got 2");
}

#[tokio::test]
async fn a_responder_sees_the_request_and_keeps_state() {
    let (_ctrl, shop) = shop();
    let mut total = 0;
    shop.expect_place().times(2).returning(move |order| {
        total += order.id.len() as u64;
        Ok(receipt(total))
    });

    assert_eq!([place(&shop, "ab").await, place(&shop, "cde").await], [Ok(2), Ok(5)]);
}

#[tokio::test]
async fn inspect_sees_only_the_calls_that_it_takes() {
    let (_ctrl, shop) = shop();
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    shop.stub_place().returns(receipt(0));
    shop.expect_place()
        .withf(|order| order.id == "b")
        .inspect(move |order| log.lock().unwrap().push(order.id.clone()))
        .returns(receipt(1));

    let _ = (place(&shop, "a").await, place(&shop, "b").await);

    assert_eq!(*seen.lock().unwrap(), ["b"]);
}

#[tokio::test]
async fn all_conditions_must_hold() {
    let request = |id: &str, entries: &[(&'static str, &str)], seconds: u64| {
        let mut request = with_metadata(order(id), entries);
        request.set_timeout(Duration::from_secs(seconds));
        request
    };
    let good = [("x-a", "other"), ("x-a", "1"), ("x-b", "bee"), ("x-c-bin", "AQI")];
    on_every_route(async |_ctrl, shop, client| {
        shop.stub_place().returns(receipt(0));
        shop.stub_place()
            .with(proto_eq(order("a")))
            .with_metadata("X-A", "1")
            .with_metadata_matching("x-b", predicate::str::starts_with("b"))
            .with_metadata_bin("x-c-bin", [1, 2])
            .without_metadata("x-d")
            .with_deadline(predicate::le(Duration::from_secs(60)))
            .returns(receipt(1));

        assert_eq!(send(&client, request("a", &good, 60)).await, Ok(1));
        let misses = [
            request("b", &good, 60),
            request("a", &good, 61),
            with_metadata(order("a"), &good),
            request("a", &[good[0], good[2], good[3]], 60),
            request("a", &[good[1], ("x-b", "wasp"), good[3]], 60),
            request("a", &[good[1], good[2], ("x-c-bin", "AQM")], 60),
            request("a", &[good[1], good[2], good[3], ("x-d", "")], 60),
        ];
        for miss in misses {
            assert_eq!(send(&client, miss).await, Ok(0));
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_delay_runs_on_tokios_clock() {
    let (_ctrl, shop) = shop();
    shop.expect_place().delay(Duration::from_secs(3600)).returns(receipt(1));
    let start = Instant::now();

    place(&shop, "a").await.unwrap();

    assert_eq!(start.elapsed(), Duration::from_secs(3600));
}

#[tokio::test]
async fn history_has_every_call_oldest_first_with_its_metadata() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_place().with(proto_eq(order("a"))).returns(receipt(1));

        let _ = place(&client, "a").await;
        let _ = send(&client, with_metadata(order("unmatched"), &[("x-id", "2")])).await;
        ctrl.finish().unwrap_err();

        let calls = shop.calls_to_place();
        assert_eq!(
            Vec::from_iter(calls.iter().map(|call| &*call.get_ref().id)),
            ["a", "unmatched"]
        );
        assert_eq!(calls[1].metadata().get("x-id").unwrap(), "2");
    })
    .await;
}

#[test]
fn history_that_was_cut_is_rejected_while_calls_go_on() {
    let (_ctrl, shop) = shop_under(Controller::new().with_history_limit(2));
    shop.expect_place().times(3).returns(receipt(1));
    (0..2).for_each(|_| _ = poll_once(place(&shop, "a")));
    assert_eq!(shop.calls_to_place().len(), 2);

    assert_eq!(poll_once(place(&shop, "a")), Ok(1));

    assert_contains(&set_up_panic(|| shop.calls_to_place()), "with_history_limit");
}

#[test]
fn a_call_that_is_never_polled_is_never_made() {
    let (_ctrl, shop) = shop();

    drop(shop.place(Request::new(order("a"))));

    assert!(shop.calls_to_place().is_empty());
}

#[tokio::test]
async fn mockalls_mock_takes_proto_eq() {
    let mut mock = MockShopApi::new();
    mock.expect_place().with(proto_eq(order("a"))).returning(|_| Ok(Response::new(receipt(1))));
    mock.expect_place().with(proto_text("id: 'b'")).returning(|_| Ok(Response::new(receipt(2))));

    assert_eq!([place(&mock, "b").await, place(&mock, "a").await], [Ok(2), Ok(1)]);
}

#[tokio::test]
async fn with_metadata_values_wants_all_values_in_order() {
    on_every_route(async |ctrl, shop, client| {
        let stub = shop.stub_place().with_metadata_values("via", ["a", "b"]);
        stub.with_metadata_values("id-bin", [[2]]).returns(receipt(1));
        let via = |hops: &[&'static str]| {
            let entries = hops.iter().map(|hop| ("via", *hop)).chain([("id-bin", "Ag")]);
            send(&*client, with_metadata(order("a"), &Vec::from_iter(entries)))
        };

        assert_eq!(via(&["a", "b"]).await, Ok(1));
        for wrong in [&["b", "a"][..], &["a"], &["a", "b", "b"]] {
            assert_eq!(via(wrong).await, Err(Code::Internal));
        }
        assert_contains(&report(ctrl), r#"metadata via: expected exactly "a", "b", got "b", "a""#);
    })
    .await;
}

#[test]
fn a_deadline_may_come_in_any_unit() {
    let (_ctrl, shop) = shop();
    let two_hours = predicate::eq(std::time::Duration::from_secs(7200));
    shop.expect_place().with_deadline(two_hours).times(4).returns(receipt(1));

    for timeout in ["2H", "120M", "7200S", "7200000m"] {
        assert_eq!(
            poll_once(send(&shop, with_metadata(order("a"), &[("grpc-timeout", timeout)]))),
            Ok(1)
        );
    }
}

#[test]
fn a_forbidden_call_is_counted() {
    let (ctrl, shop) = shop();
    let forbidden = shop.expect_place().never();

    poll_once(place(&shop, "a")).unwrap_err();

    assert!(forbidden.count() == 1 && ctrl.finish().is_err());
}
