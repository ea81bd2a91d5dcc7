use crate::prelude::*;
use crate::support::{assert_contains, order, place, poll_once, receipt, report, shop};

fn steps(shop: &MockShopClient, steps: &[(&str, std::ops::RangeInclusive<usize>)]) {
    let sequence = Sequence::new();
    for (id, times) in steps {
        let step = shop.expect_place().with(proto_eq(order(id))).times(times.clone());
        step.in_sequence(&sequence).returns(receipt(1));
    }
}

#[test]
fn an_optional_step_does_not_break_the_order_around_it() {
    for (calls, passes) in
        [("abc", true), ("ac", true), ("ca", false), ("bac", false), ("acb", false)]
    {
        let (ctrl, shop) = shop();
        steps(&shop, &[("a", 1..=1), ("b", 0..=1), ("c", 1..=1)]);

        for id in calls.chars() {
            _ = poll_once(place(&shop, &id.to_string()));
        }

        assert_eq!(ctrl.finish().is_ok(), passes, "{calls}");
    }
}

#[test]
fn a_match_retires_all_that_comes_before_it() {
    let (ctrl, shop) = shop();
    steps(&shop, &[("a", 1..=9), ("b", 0..=1), ("c", 1..=1)]);

    let answers = ["a", "a", "c", "a"].map(|id| poll_once(place(&shop, id)));

    assert_eq!(answers, [Ok(1), Ok(1), Ok(1), Err(Code::Internal)]);
    assert_contains(&report(ctrl), "too late");
}

#[test]
fn after_waits_for_each_prerequisite_across_mocks_and_services() {
    let (_ctrl, shop) = shop();
    let greeter = MockGreeterClient::new(&_ctrl);
    let branch = MockShopClient::new(&_ctrl);
    let greeted = greeter.expect_say_hello().returns(HelloReply::default());
    let placed = branch.expect_place().returns(receipt(1));
    shop.expect_place().after(&greeted).after(&placed).returns(receipt(2));
    shop.stub_place().returns(receipt(0));

    let before = poll_once(place(&shop, "a"));
    poll_once(place(&branch, "a")).unwrap();
    let between = poll_once(place(&shop, "a"));
    poll_once(greeter.say_hello(Request::new(HelloRequest::default()))).unwrap();

    assert_eq!([before, between, poll_once(place(&shop, "a"))], [Ok(0), Ok(0), Ok(2)]);
}

#[test]
fn a_very_long_sequence_runs_and_drops() {
    let (_ctrl, shop) = shop();
    let sequence = Sequence::new();
    for number in 0..50_000 {
        shop.expect_place().in_sequence(&sequence).returns(receipt(number));
    }

    assert!((0..50_000).all(|number| poll_once(place(&shop, "")) == Ok(number)));
}

#[test]
fn expectations_that_normalize_are_found_in_any_order_beside_others() {
    let (_ctrl, shop) = shop();
    for number in 0..20 {
        let matcher = proto_eq(order(&format!("id{number}")));
        let matcher = if number % 2 == 0 {
            matcher.normalizing(|own| own.id.make_ascii_lowercase())
        } else {
            matcher
        };
        shop.expect_place().with(matcher).returns(receipt(number));
    }

    for number in (0..20).rev() {
        let id = if number % 2 == 0 { format!("ID{number}") } else { format!("id{number}") };
        assert_eq!(poll_once(place(&shop, &id)), Ok(number));
    }
}
