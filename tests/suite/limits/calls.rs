//! What a controller keeps, takes and waits for, with its default limits.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use crate::prelude::*;
use crate::support::{
    assert_contains, drain, line, order, place, poll_once, receipt, report, requests, send,
    set_up_panic, shop, shop_under, track, update,
};

/// An order of that size on the wire. Its pages are zeros, which take no memory until they are copied.
fn order_of(bytes: usize) -> Order {
    let id = String::from_utf8(vec![0; bytes - 5]).unwrap();
    let order = Order { id, ..Order::default() };
    assert_eq!(prost::Message::encoded_len(&order), bytes);
    order
}

#[test]
fn a_history_holds_ten_thousand_calls() {
    let (_ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));

    (0..10_000).for_each(|_| _ = poll_once(place(&shop, "a")));
    assert_eq!(shop.calls_to_place().len(), 10_000);

    assert_eq!(poll_once(place(&shop, "a")), Ok(1));
    assert_contains(&set_up_panic(|| shop.calls_to_place()), "with_history_limit");
}

#[test]
fn all_histories_hold_a_gibibyte() {
    let (_ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    shop.stub_restock().returns(receipt(1));
    for _ in 0..4 {
        poll_once(send(&shop, Request::new(order_of((256 << 20) - 4096)))).unwrap();
    }

    poll_once(shop.restock(requests([line("a", 1)]))).unwrap();
    assert_eq!(shop.calls_to_restock().len(), 1);

    poll_once(shop.restock(requests([line(&"a".repeat(4 * 4096), 1)]))).unwrap();
    assert_contains(&set_up_panic(|| shop.calls_to_restock()), "with_history_size_limit");
}

#[test]
fn a_report_has_twenty_failures() {
    for (calls, rest) in [(20, None), (21, Some(".. and 1 more failure"))] {
        let (ctrl, shop) = shop();
        (0..calls).for_each(|id| _ = poll_once(place(&shop, &id.to_string())));

        let report = report(ctrl);

        assert_eq!(report.matches("unexpected call").count(), 20);
        let last = report.lines().find(|line| line.starts_with(".. and"));
        assert_eq!(last.map(|line| line.split(';').next().unwrap()), rest);
    }
}

#[test]
fn a_failure_lists_five_stubs() {
    for stubs in [5, 6] {
        let (ctrl, shop) = shop();
        (0..stubs)
            .for_each(|_| _ = shop.stub_place().with(proto_eq(order("a"))).returns(receipt(1)));

        poll_once(place(&shop, "b")).unwrap_err();

        let report = report(ctrl);
        assert_eq!(report.matches(r#"got "b""#).count(), 5);
        assert_eq!(report.contains(".. and 1 more"), stubs == 6);
    }
}

#[tokio::test]
async fn an_upload_that_is_taken_whole_has_a_hundred_thousand_messages() {
    let (ctrl, shop) = shop();
    shop.stub_restock().returning(|lines| Ok(receipt(lines.len() as u64)));
    let upload = async |count| shop.restock(requests(vec![Line::default(); count])).await;

    assert_eq!(upload(100_000).await.unwrap().into_inner(), receipt(100_000));
    upload(100_001).await.unwrap_err();

    assert_contains(&report(ctrl), "with_upload_limit");
}

#[tokio::test]
async fn a_request_has_256_mebibytes() {
    let (ctrl, shop) = shop_under(Controller::new().with_history_limit(0));
    shop.stub_place().returns(receipt(1));
    let sends = async |bytes| send(&shop.client(), Request::new(order_of(bytes))).await;

    assert_eq!(sends(256 << 20).await, Ok(1));
    assert_eq!(sends((256 << 20) + 1).await, Err(Code::OutOfRange));

    assert_contains(&report(ctrl), "with_request_size_limit");
}

#[test]
fn expectations_with_more_sets_of_options_than_are_indexed_are_found_too() {
    for sets in [16, 17] {
        let (_ctrl, shop) = shop();
        for number in 0..sets {
            let matcher = proto_eq(order(&number.to_string()));
            let matcher = matcher.ignoring([format!("labels[\"{number}\"]")]);
            shop.expect_place().with(matcher).returns(receipt(number));
        }

        for number in (0..sets).rev() {
            assert_eq!(poll_once(place(&shop, &number.to_string())), Ok(number));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn replies_are_made_two_mebibytes_ahead_of_a_client_that_does_not_read() {
    let (_ctrl, shop) = shop();
    let made = Arc::new(AtomicUsize::new(0));
    let counter = made.clone();
    shop.expect_track().returns(std::iter::repeat_with(move || {
        counter.fetch_add(1, Ordering::SeqCst);
        update(&"x".repeat(64 << 10))
    }));

    let _unread = track(&ShopClient::new(shop.channel())).await;
    tokio::time::sleep(Duration::from_secs(1)).await;

    assert!((32..=40).contains(&made.load(Ordering::SeqCst)), "{made:?}");
}

#[tokio::test]
async fn a_controller_that_ends_still_sends_sixteen_thousand_replies_or_two_mebibytes() {
    for (count, bytes, end) in [
        (16_000, 0, Code::Ok),
        (100_000, 0, Code::Internal),
        (31, 64 << 10, Code::Ok),
        (35, 64 << 10, Code::Internal),
    ] {
        let (ctrl, shop) = shop();
        shop.expect_track().returns(vec![update(&"x".repeat(bytes)); count]);
        let updates = track(&shop).await;

        drop(ctrl);

        assert_eq!(drain(updates).await.1, end, "{count} of {bytes} bytes");
    }
}

#[test]
fn a_verification_waits_five_seconds_for_a_closure_on_another_thread() {
    let verify_beside = |part: &str, ends: bool| {
        let (ctrl, shop) = shop();
        let (began, has_begun) = mpsc::channel();
        let (_hold, held) = mpsc::channel::<()>();
        let held = std::sync::Mutex::new(held);
        let slow = move || {
            began.send(()).unwrap();
            let longest = Duration::from_millis(if ends { 1_500 } else { 60_000 });
            let _ = held.lock().unwrap().recv_timeout(longest);
            true
        };
        match part {
            "a matcher" => shop.stub_place().withf(move |_| slow()).returns(receipt(1)),
            _ => shop.expect_place().returning(move |_| Ok(receipt(slow().into()))),
        };
        std::thread::spawn(move || poll_once(place(&shop, "a")));
        has_begun.recv().unwrap();
        let start = Instant::now();

        match ctrl.finish() {
            Ok(()) => assert!(ends),
            Err(report) => {
                assert_contains(&report.to_string(), &format!("{part} was still running"));
                assert!(!ends && start.elapsed() >= Duration::from_secs(5));
            }
        }
    };
    std::thread::scope(|side_by_side| {
        for (part, ends) in [("its closure", true), ("its closure", false), ("a matcher", false)] {
            side_by_side.spawn(move || verify_beside(part, ends));
        }
    });
}

#[tokio::test]
async fn an_upload_that_is_taken_whole_has_a_gibibyte() {
    let (ctrl, shop) = shop_under(Controller::new().with_history_limit(0));
    shop.stub_restock().with(predicate::always()).returns(receipt(1));
    let quarter = || Line { sku: order_of((256 << 20) - 4096).id, count: 0 };
    let upload = async |rest: usize| {
        let lines = std::iter::repeat_with(quarter).take(4).chain([line(&"x".repeat(rest), 0)]);
        shop.restock(requests(lines)).await
    };

    upload(3 * 4096).await.unwrap();
    upload(4 * 4096).await.unwrap_err();

    assert_contains(&report(ctrl), "more than 1073741824 bytes");
}
