//! `Check` asks the upstream, and fails where it is unlike the file.

use std::fs;

use super::{File, SAMPLE, live, real_shop, visit};
use crate::prelude::*;
use crate::support::{ROUTES, assert_contains, place, receipt, report, shop};

#[tokio::test]
async fn an_unchanged_server_passes_on_every_route() {
    for route in ROUTES {
        let (_ctrl, shop) = live(RecordingMode::Check, SAMPLE, real_shop(7).await);
        let (client, _listener) = route.to(&shop).await;

        visit(&*client).await;
    }
}

#[tokio::test]
async fn a_drifted_reply_names_the_rpc_the_line_and_the_field() {
    let file = File::with(fs::read(SAMPLE).unwrap());
    let (ctrl, shop) = live(RecordingMode::Check, &file.0, real_shop(40).await);

    assert_contains(&visit(&shop).await[0], "number: 40");

    insta::assert_snapshot!(report(ctrl).replace(file.0.to_str().unwrap(), "checkout.txt"));
    assert_eq!(file.text(), fs::read_to_string(SAMPLE).unwrap());
}

#[tokio::test]
async fn each_kind_of_drift_is_found() {
    for (recorded, edited, part) in [
        ("NOT_FOUND", "INTERNAL", "status: expected INTERNAL"),
        ("\"Af8\"", "\"AQ\"", "details: expected"),
        ("\"van\"", "\"ship\"", "reply: place: expected \"ship\", got \"van\""),
        ("\"again\"", "\"once more\"", "request: text: expected \"once more\""),
        ("reply {\n  text: \"AGAIN\"\n}\n", "", "expected 1 reply message, got 2"),
        (
            "close\nstatus ABORTED",
            "request {}\nclose\nstatus ABORTED",
            "expected 3 requests, got 2",
        ),
        ("status ABORTED \"bye\"", "open", "expected the call to stay open, got ABORTED"),
    ] {
        let file = File::with(fs::read_to_string(SAMPLE).unwrap().replace(recorded, edited));
        let (ctrl, shop) = live(RecordingMode::Check, &file.0, real_shop(7).await);

        visit(&shop).await;

        assert_contains(&report(ctrl), part);
    }
}

#[tokio::test]
async fn one_run_shows_every_drift_also_after_a_request_that_matches_nothing() {
    let edits = [
        ("\"depot\"", "\"yard\""),
        ("\"van\"", "\"ship\""),
        ("id: \"b\"", "id: \"c\""),
        ("\"bye\"", "\"ciao\""),
    ];
    let sample = fs::read_to_string(SAMPLE).unwrap();
    let file = File::with(edits.iter().fold(sample, |text, (old, new)| text.replace(old, new)));
    let (ctrl, shop) = live(RecordingMode::Check, &file.0, real_shop(7).await);

    assert_contains(&visit(&shop).await[2], "NotFound");

    let report = report(ctrl);
    for (_, edited) in edits {
        assert_contains(&report, edited.trim_start_matches("id: "));
    }
    assert!(!report.contains("missing call"), "{report}");
}

#[tokio::test]
async fn an_ignored_reply_field_may_drift() {
    let (ctrl, shop) = shop();
    let recording = Recording::new(SAMPLE).upstream(real_shop(40).await).mode(RecordingMode::Check);
    recording.ignoring("shop.Receipt", ["number"]).attach(&ctrl).unwrap();

    visit(&shop).await;

    assert!(ctrl.finish().is_ok());
}

#[tokio::test]
async fn a_drifted_request_still_has_its_reply_checked_unless_that_call_has_come() {
    let (_backend, upstream) = shop();
    let call = "call shop.Shop/Place request { id: 'a' } reply { number: 1 } status OK";
    upstream.stub_place().returning(|order| Ok(receipt(if order.id == "a" { 1 } else { 2 })));
    for ids in [&["b"][..], &["a", "b"]] {
        let file = File::with(format!("protomock recording 1 {call} end"));
        let (ctrl, shop) = live(RecordingMode::Check, &file.0, upstream.channel());
        for id in ids {
            place(&shop, id).await.unwrap();
        }

        assert_eq!(report(ctrl).contains("number: expected 1, got 2"), ids.len() == 1);
    }
}

#[tokio::test]
async fn all_drifts_are_reported_also_past_the_controllers_limit() {
    let (_backend, upstream) = shop();
    let call = "call shop.Shop/Place request {} reply { number: 1 } status OK\n";
    upstream.stub_place().returns(receipt(2));
    let file = File::with(format!("protomock recording 1 {} end", call.repeat(25)));
    let (ctrl, shop) = live(RecordingMode::Check, &file.0, upstream.channel());

    for _ in 0..25 {
        place(&shop, "").await.unwrap();
    }

    assert_eq!(report(ctrl).matches("number: expected 1, got 2").count(), 25);
}
