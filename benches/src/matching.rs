//! The cost of `proto_eq`.

use std::hint::black_box;

use protomock::demo::{Line, MockShopClient, Order, ShopApi};
use protomock::{Controller, Predicate, ProtoEq, proto_eq};
use tonic::Request;

use crate::measure::*;

/// Each line encodes to 100 bytes.
fn order(counts: impl Iterator<Item = u32>) -> Order {
    let lines =
        counts.map(|count| Line { sku: format!("{count:092}"), count: 20_000 + count }).collect();
    // No string is empty: comparing empty strings is slow on some processors, which would flatter us.
    Order { id: "a".into(), card_number: "1".into(), lines, ..Order::default() }
}

pub fn run() {
    equal_messages();
    unequal_messages();
    unordered_lists();
    large_messages();
}

fn equal_messages() {
    heading("Equal messages of three lines");
    let expected = order(0..3);
    let actual = order(0..3);
    let matcher = proto_eq(expected.clone());
    let [plain, ours] = medians(
        31,
        [
            ("==", &mut || {
                seconds_each(100_000, || assert!(black_box(&expected) == black_box(&actual)))
            }),
            ("proto_eq", &mut || {
                seconds_each(100_000, || assert!(black_box(&matcher).eval(black_box(&actual))))
            }),
        ],
    );
    ratio("proto_eq / ==", ours / plain);
}

fn unequal_messages() {
    heading("Unequal messages of three lines");
    let matcher = proto_eq(order(0..3));
    let actual = order(1..4);
    let [verdict, diff] = medians(
        31,
        [
            ("the verdict", &mut || {
                seconds_each(10_000, || assert!(!black_box(&matcher).eval(black_box(&actual))))
            }),
            ("the diff", &mut || {
                seconds_each(1_000, || assert!(!matcher.diff(&actual).is_empty()))
            }),
        ],
    );
    ratio("diff / verdict", diff / verdict);
}

fn unordered_lists() {
    heading("A reversed unordered list");
    let reversed = |count: u32| {
        let line = |count| Line { sku: "tea".into(), count };
        let [expected, actual] =
            [(0..count).map(line).collect(), (0..count).rev().map(line).collect()]
                .map(|lines| Order { lines, ..Order::default() });
        move || {
            let matcher = proto_eq(expected.clone());
            seconds(|| assert!(matcher.unordered(["lines"]).diff(&actual).is_empty()))
        }
    };
    // No field is set in every expected line, so nothing but a comparison distinguishes them.
    let mut expected = order(0..1000);
    expected.lines[0].sku.clear();
    expected.lines[1].count = 0;
    let partial = proto_eq(expected).partially().unordered(["lines"]);
    let actual = order((0..1000).rev());
    let [small, large, _] = medians(
        15,
        [
            ("2,000 messages", &mut reversed(2_000)),
            ("20,000 messages", &mut reversed(20_000)),
            ("1,000 messages, each with each", &mut || seconds(|| assert!(partial.eval(&actual)))),
        ],
    );
    ratio("20,000 / 2,000", large / small);
}

/// The seconds for one call and its verification, with any report rendered.
fn call(matcher: ProtoEq<Order>, actual: Order, passes: bool) -> f64 {
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);
    shop.expect_place().with(matcher).returns(Default::default());
    let runtime = runtime();
    seconds(|| {
        let _ = runtime.block_on(shop.place(Request::new(actual)));
        assert_eq!(ctrl.finish().map_err(|report| report.to_string()).is_ok(), passes);
    })
}

fn large_messages() {
    heading("One call with a large message");
    let matched = |lines: u32| move || call(proto_eq(order(0..lines)), order(0..lines), true);
    let missed = |lines: u32| {
        move || {
            call(
                proto_eq(order(0..lines)),
                order((0..lines).map(|n| n + u32::from(n == lines / 2))),
                false,
            )
        }
    };
    let [small_match, large_match, small_miss, large_miss] = medians(
        11,
        [
            ("0.4 MB, matched", &mut matched(4_000)),
            ("4 MB, matched", &mut matched(40_000)),
            ("0.4 MB, missed and reported", &mut missed(4_000)),
            ("4 MB, missed and reported", &mut missed(40_000)),
        ],
    );
    ratio("4 MB / 0.4 MB, matched", large_match / small_match);
    ratio("4 MB / 0.4 MB, missed", large_miss / small_miss);
}
