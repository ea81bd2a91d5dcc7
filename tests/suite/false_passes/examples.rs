use std::time::Duration;

use protomock_fixtures::equality::{Everything, Scalars};

use crate::prelude::*;
use crate::support::{
    Requests, assert_contains, call_path, line, lines_of, on_every_route, open_requests, order,
    paths, poll_once, receipt, renumbered, report, requests, send, set_up_panic, shop,
    with_metadata,
};

/// `bank.Application` as an older crate has it: with no `recovery_answers`, and `password` misplaced.
#[derive(Clone, PartialEq, prost::Message)]
struct OldApplication {
    #[prost(uint32, tag = "1")]
    holder: u32,
    #[prost(message, optional, tag = "2")]
    login: Option<OldLogin>,
}

#[derive(Clone, PartialEq, prost::Message)]
struct OldLogin {
    #[prost(string, tag = "1")]
    user: String,
    #[prost(string, tag = "9")]
    password: String,
}

#[derive(Clone, PartialEq, prost::Message)]
struct NarrowAccount {
    #[prost(uint32, tag = "1")]
    number: u32,
}

#[test]
fn a_field_that_the_rust_type_would_lose_is_rejected_by_name() {
    register_descriptors(protomock_fixtures::DESCRIPTORS).unwrap();
    Controller::new().unary::<OldApplication, NarrowAccount>("/bank.Teller/Open");
    let login = || proto_text::<OldApplication>("login { user: 'ada' }");

    for (message, field) in [
        (
            set_up_panic(|| proto_text::<OldApplication>("login { password: 'x' }")),
            "`login.password`",
        ),
        (
            set_up_panic(|| proto_text::<OldApplication>("login { password: '' }")),
            "`login.password`",
        ),
        (set_up_panic(|| proto_json::<OldApplication>(r#"{"holder": "a"}"#)), "`holder`"),
        (
            set_up_panic(|| from_text::<OldApplication>("recovery_answers: []")),
            "`recovery_answers`",
        ),
        (set_up_panic(|| from_json::<NarrowAccount>(r#"{"pin": "1"}"#)), "`pin`"),
        (set_up_panic(|| from_text::<NarrowAccount>("number: 4294967297")), "value of `number`"),
        (set_up_panic(|| login().only(["login.password"])), "`login.password`"),
        (
            set_up_panic(|| login().partially().including(["recovery_answers"])),
            "`recovery_answers`",
        ),
    ] {
        assert_contains(&message, field);
    }
    assert_eq!(from_text::<NarrowAccount>("number: 7").number, 7);
}

async fn cut_upload(server: &MockServer) {
    let (lines, request) = open_requests();
    lines.send(line("wrong", 1)).await.unwrap();
    let client = ShopClient::new(server.channel());
    let outage = async {
        tokio::time::sleep(Duration::from_secs(1)).await;
        server.disconnect();
    };
    tokio::join!(client.restock(request), outage).0.unwrap_err();
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_is_cut_before_its_closure_runs_is_a_failure() {
    let (ctrl, shop) = shop();
    let upload = shop.expect_restock().returning(|_| Ok(receipt(1)));

    cut_upload(&MockServer::new(shop.transport())).await;

    assert_eq!(upload.count(), 1);
    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

#[tokio::test(start_paused = true)]
async fn a_retry_that_runs_the_closure_makes_up_for_the_cut() {
    let (ctrl, shop) = shop();
    shop.expect_restock().times(1..).inspect(|_| ()).returns(receipt(1));

    cut_upload(&MockServer::new(shop.transport())).await;
    assert!(!ctrl.is_satisfied());
    shop.restock(requests([line("tea", 1)])).await.unwrap();

    assert!(ctrl.is_satisfied());
}

#[tokio::test(start_paused = true)]
async fn a_deadline_or_a_cut_before_the_first_message_skips_a_closure_too() {
    let (ctrl, shop) = shop();
    shop.expect_restock().inspect(|_| ()).returns(receipt(1));
    shop.expect_chat().returning(|note| Ok(note.clone()));
    let (_lines, mut upload) = open_requests();
    let (_notes, chat) = open_requests();
    upload.set_timeout(Duration::from_secs(1));
    let server = MockServer::new(shop.transport());

    shop.restock(upload).await.unwrap_err();
    let _replies = ShopClient::new(server.channel()).chat(chat).await.unwrap();
    server.disconnect();

    let report = report(ctrl);
    assert_contains(&report, "no call to shop.Shop/Restock was checked");
    assert_contains(&report, "no call to shop.Shop/Chat was checked");
}

#[tokio::test]
async fn allow_unserved_excuses_only_what_has_no_mock() {
    for (allowed, path, by_own_route, failure) in [
        ("bank.Bank", "/bank.Bank/Audit", true, None),
        ("/bank.Bank/Audit", "/bank.Bank/Audit", true, None),
        ("/shop.Shop/Newer", "/shop.Shop/Newer", true, None),
        ("shop.Shop", "/shop.Shop/Newer", true, Some("no such method")),
        ("/bank.Bank/Audit", "/bank.Bank/Other", true, Some("it has no mock")),
        ("bank.Bank", "/bank.Bank/Undo", false, Some("the route of another mock")),
        ("/bank.Bank/Undo", "/bank.Bank/Undo", false, Some("the route of another mock")),
        ("bank.Bank", "/bank.Bank/undo", true, Some("another letter case")),
        ("bank.bank", "/bank.bank/Undo", true, Some("another letter case")),
    ] {
        let (ctrl, shop) = shop();
        ctrl.allow_unserved(allowed);
        ctrl.unary::<Order, Receipt>("/bank.Bank/Undo").expect().never();
        let channel = if by_own_route { ctrl.channel() } else { shop.channel() };

        let status = call_path(channel, path, order("a")).await.unwrap_err();

        assert_eq!(status.code(), Code::Unimplemented);
        match failure {
            Some(part) => assert_contains(&report(ctrl), part),
            None => ctrl.finish().unwrap(),
        }
    }
}

#[test]
fn every_value_of_a_required_key_must_match() {
    let (ctrl, shop) = shop();
    ctrl.require_metadata("x-token", predicate::eq("stale").not());
    shop.stub_place().returns(receipt(1));
    let request = with_metadata(order("a"), &[("x-token", "stale"), ("x-token", "fresh")]);

    poll_once(send(&shop, request)).unwrap_err();

    assert_contains(&report(ctrl), r#"got "stale", "fresh""#);
}

#[test]
fn only_compares_a_zero_that_it_names_in_a_partial_match() {
    let matcher = proto_eq(Line::default()).partially().only(["count"]);

    assert_eq!(lines_of(&matcher, &line("tea", 9)), ["count: expected 0, got 9"]);
}

#[test]
fn empty_bytes_that_are_written_stay_empty_when_decoded() {
    let matcher = proto_text::<Everything>("scalars { s_bytes: '' }").partially();
    let scalars = Some(Scalars { s_bytes: b"\x0a\x01a".into(), ..Scalars::default() });

    let matcher = matcher.decoding::<Line>(["scalars.s_bytes"]);

    assert_eq!(
        paths(&matcher, &Everything { scalars, ..Everything::default() }),
        ["scalars.s_bytes.sku"]
    );
}

#[tokio::test]
async fn an_upload_that_cancels_its_call_and_then_ends_is_cancelled() {
    on_every_route(async |_ctrl, shop, client| {
        shop.stub_restock().returns(receipt(1));
        let mut request: Requests<Line> = requests([]);
        let handle = request.cancellation_handle();
        *request.get_mut() = Box::pin(tokio_stream::iter([1, 2, 0]).map_while(move |count| {
            (count == 0).then(|| handle.clone().cancel());
            (count > 0).then(|| line("tea", count))
        }));

        assert_eq!(client.restock(request).await.unwrap_err().code(), Code::Cancelled);
    })
    .await;
}

#[test]
fn a_required_value_may_be_a_plain_string() {
    let (ctrl, shop) = shop();
    ctrl.require_metadata("x-tenant", "acme");
    ctrl.require_metadata("x-tenant", len(4));
    shop.stub_place().returns(receipt(1));
    let sent_by =
        |tenant| poll_once(send(&shop, with_metadata(order("a"), &[("x-tenant", tenant)])));

    assert_eq!([sent_by("acme"), sent_by("else")], [Ok(1), Err(Code::Internal)]);

    assert_contains(&report(ctrl), r#"metadata x-tenant: expected "acme", got "else""#);
}
