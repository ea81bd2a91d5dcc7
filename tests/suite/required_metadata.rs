//! Metadata that one service or one RPC requires, and secrets that differ.

use crate::prelude::*;
use crate::support::{
    assert_contains, order, place, receipt, renumbered, report, send, set_up_panic, shop,
    with_metadata,
};

#[tokio::test]
async fn only_the_named_service_or_rpc_needs_the_metadata() {
    for (scope, needs_it) in [
        ("shop.Shop", [true, true, false]),
        ("/shop.Shop/Place", [true, false, false]),
        ("helloworld.Greeter/SayHello", [false, false, true]),
    ] {
        let (ctrl, shop) = shop();
        ctrl.require_metadata_on(scope, "x-tenant", "acme");
        let greeter = MockGreeterClient::new(&ctrl);
        shop.stub_place().returns(receipt(1));
        shop.stub_track().returns([]);
        greeter.stub_say_hello().returns(HelloReply::default());

        let failed = [
            place(&shop, "a").await.is_err(),
            shop.track(Request::new(TrackRequest::default())).await.is_err(),
            greeter.say_hello(Request::new(HelloRequest::default())).await.is_err(),
        ];

        assert_eq!(failed, needs_it, "{scope}");
        assert_eq!(send(&shop, with_metadata(order("a"), &[("x-tenant", "acme")])).await, Ok(1));
        assert_contains(&report(ctrl), r#"metadata x-tenant: expected "acme", got none"#);
    }
}

#[test]
fn a_name_with_no_mock_is_a_failure_and_a_malformed_one_panics() {
    let (ctrl, _shop) = shop();
    ctrl.require_metadata_on("/shop.Shop/place", "x-tenant", "acme");

    assert_contains(
        &set_up_panic(|| ctrl.require_metadata_on("a b", "x", "y")),
        "not a service or an RPC",
    );
    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

#[tokio::test]
async fn a_report_says_how_two_secrets_differ_and_shows_neither() {
    for (sent, difference) in [
        ("bearer hunter2", "which differs only in letter case"),
        ("Bearer  HUNTER2", "which differs only in blanks"),
        ("Basic HUNTER2", "which differs only in the scheme before the first space"),
        ("HUNTER2", "which lacks the scheme before the first space"),
        ("Bearer HUNTER234", "which differs in length: it is 2 bytes longer"),
        ("Bearer HUNTER", "which differs in length: it is 1 byte shorter"),
        ("Bearer HUNTER3", "which has the same length"),
    ] {
        for place_of_the_secret in ["requirement", "expectation", "field"] {
            let (ctrl, shop) = shop();
            let card = |number: &str| Order { card_number: number.into(), ..Order::default() };
            let call = shop.expect_place();
            match place_of_the_secret {
                "requirement" => {
                    ctrl.require_metadata("authorization", "Bearer HUNTER2");
                    call
                }
                "expectation" => call.with_metadata("authorization", "Bearer HUNTER2"),
                _ => call.with(proto_eq(card("Bearer HUNTER2"))),
            }
            .returns(receipt(1));

            send(&shop, with_metadata(card(sent), &[("authorization", sent)])).await.unwrap_err();

            let report = report(ctrl);
            assert_contains(
                &report,
                &format!("expected [redacted], got another [redacted], {difference}"),
            );
            assert!(!report.to_lowercase().contains("hunter"), "{report}");
        }
    }
}
