//! A report names a remedy where it is certain, and only there.

use crate::options::expected;
use crate::prelude::*;
use crate::support::{
    assert_contains, everything, line, note, order, panic_message, place, poll_once, receipt,
    renumbered, report, requests, shop,
};

fn miss(matcher: &ProtoEq<protomock_fixtures::equality::Everything>, actual: &str) -> String {
    panic_message(|| assert_that!(everything(actual), matcher.clone()))
}

#[test]
fn the_suggested_options_make_the_message_match() {
    let matcher = expected("lists { r_double: [0.3, 30] items { tags: ['a', 'b'] } }");
    let actual = "lists { r_double: [0.30000000000000004, 30.000001] items { tags: ['b', 'a'] } }";

    insta::assert_snapshot!(miss(&matcher, actual));
    let corrected =
        matcher.unordered(["lists.items.tags"]).float_tolerance_at(["lists.r_double"], 1e-5);
    assert!(corrected.eval(&everything(actual)));
}

#[test]
fn a_real_difference_has_no_remedy() {
    let matcher = expected("lists { r_double: 0.3 r_int32: [1, 2] }");

    assert!(!miss(&matcher, "lists { r_double: 0.31 r_int32: [2, 3] }").contains("add ."));
}

#[test]
fn an_upload_in_another_order() {
    let matcher = messages([proto_eq(note("a")), proto_eq(note("b"))]);

    assert_contains(
        &panic_message(|| assert_that!(vec![note("b"), note("a")], matcher)),
        "use `in_any_order`",
    );
}

#[test]
fn a_call_with_no_expectation() {
    let (ctrl, shop) = shop();
    shop.stub_track().returns([]);

    poll_once(place(&shop, "a")).unwrap_err();

    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

#[test]
fn a_call_to_another_mock_of_the_service() {
    let (ctrl, primary) = shop();
    let replica = MockShopClient::new(&ctrl);
    primary.expect_place().with(proto_eq(order("other"))).times(..).returns(receipt(1));
    primary.expect_place().with(proto_eq(order("a"))).times(..).returns(receipt(1));

    poll_once(place(&replica, "a")).unwrap_err();

    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

#[test]
fn a_call_to_a_sibling_rpc() {
    use protomock_fixtures::bank::teller_client::{MockTellerClient, TellerApi};
    use protomock_fixtures::bank::{Account, Application};
    let ctrl = Controller::new();
    let teller = MockTellerClient::new(&ctrl);
    teller.stub_open_many().with(len(1)).returns(Account::default());
    teller.stub_open().with(proto_text("holder: 'ada'")).returns(Account::default());

    let application = Application { holder: "ada".into(), ..Application::default() };
    poll_once(teller.reopen(Request::new(application))).unwrap_err();

    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

#[test]
fn a_stream_that_goes_to_another_mock_is_known_by_its_first_message() {
    for (text, is_meant) in [("a", true), ("b", false)] {
        let (ctrl, primary) = shop();
        primary.stub_place().with(proto_eq(order(text))).returns(receipt(1));
        primary.stub_restock().with_first(proto_eq(line(text, 0))).returns(receipt(1));
        primary.stub_restock().with(len(1)).returns(receipt(1));
        primary.stub_chat().with_first(proto_eq(note("a"))).returns([]);
        let replica = MockShopClient::new(&ctrl);
        replica.stub_chat().with_first(proto_eq(note("z"))).returns([]);

        let _ = poll_once(replica.chat(requests([note(text)])));

        let report = report(ctrl);
        assert_eq!(report.contains("but on another mock"), is_meant, "{report}");
    }
}

#[test]
fn an_expectation_that_is_used_up_is_not_named_as_the_one_that_was_meant() {
    let (ctrl, primary) = shop();
    primary.expect_place().returns(receipt(1));
    poll_once(place(&primary, "a")).unwrap();

    poll_once(place(&MockShopClient::new(&ctrl), "a")).unwrap_err();

    assert!(!report(ctrl).contains("another mock"));
}

#[test]
fn a_tolerance_is_suggested_once_for_noise_around_zero_and_not_where_one_is_set() {
    let zeros = expected("lists { r_double: [0, 0] }");
    let noise = "lists { r_double: [2e-13, 2e-13] }";

    assert_eq!(miss(&zeros, noise).matches("add .float_tolerance").count(), 1);
    assert!(!miss(&zeros.float_tolerance(1e-20), noise).contains("add ."));
    assert!(
        !miss(&expected("lists { r_double: 4e-13 }"), "lists { r_double: 2e-13 }")
            .contains("add .")
    );
}
