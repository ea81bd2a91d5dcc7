//! No secret reaches the file, and no file is lost.

use std::fs;

use prost::Message;
use protomock_fixtures::bank::teller_client::{MockTellerClient, TellerApi};
use protomock_fixtures::bank::{Account, Application};
use protomock_fixtures::equality::WellKnown;

use super::{File, live, real_shop};
use crate::prelude::*;
use crate::support::{
    assert_contains, drain, line, order, panic_message, place, report, shop, update,
};

#[tokio::test]
async fn secrets_stay_out_of_messages_payloads_and_details() {
    let file = File::new();
    let real = Controller::new();
    let account = Account { number: 7, pin: "SECRET".into() };
    let packed =
        |url: &str| prost_types::Any { type_url: url.into(), value: account.encode_to_vec() };
    let any_list = ["a/bank.Account", "https://a/bank.Account"].map(packed).into();
    let details =
        tonic_types::Status { details: vec![packed("a/bank.Account")], ..Default::default() };
    let teller = MockTellerClient::new(&real);
    teller.expect_open().reply_trailer("cookie", "SECRET").returns(account.clone());
    teller.expect_reopen().fails(Status::with_details(
        Code::Aborted,
        "",
        details.encode_to_vec().into(),
    ));
    real.unary::<(), WellKnown>("/test.Box/Open")
        .expect()
        .returns(WellKnown { any_list, ..WellKnown::default() });
    let mut seen = Vec::new();

    for (mode, secret) in [(RecordingMode::Record, "SECRET"), (RecordingMode::Replay, "another")] {
        let ctrl = Controller::new();
        let teller = MockTellerClient::new(&ctrl);
        let _box = ctrl.unary::<(), WellKnown>("/test.Box/Open");
        Recording::new(&file.0).upstream(real.transport()).mode(mode).attach(&ctrl).unwrap();
        let application: Application =
            from_text(&format!("login {{ user: 'ada' password: '{secret}' }}"));
        let account = teller.open(Request::new(application.clone())).await.unwrap().into_inner();
        let refusal = teller.reopen(Request::new(application)).await.unwrap_err();
        let mut client = tonic::client::Grpc::new(ctrl.transport());
        let codec = tonic_prost::ProstCodec::default();
        let boxed: Response<WellKnown> =
            client.unary(Request::new(()), "/test.Box/Open".parse().unwrap(), codec).await.unwrap();
        let all =
            [account.encode_to_vec(), refusal.details().into(), boxed.get_ref().encode_to_vec()]
                .concat();
        seen.push((account.number, String::from_utf8_lossy(&all).matches("SECRET").count()));
    }

    assert_eq!(seen, [(7, 4), (7, 0)]);
    assert!(!file.text().contains("SECRET") && file.text().contains("ada"), "{}", file.text());
}

#[tokio::test]
async fn a_test_that_fails_or_panics_leaves_the_old_file() {
    let file = File::with("old");
    let (ctrl, shop) = live(RecordingMode::Record, &file.0, real_shop(7).await);
    shop.expect_track().returns([]);
    assert_contains(&report(ctrl), "missing call");

    let (ctrl, _shop) = live(RecordingMode::Record, &file.0, real_shop(7).await);
    panic_message(move || panic!("{ctrl:?}"));

    assert_eq!(file.text(), "old");
}

#[tokio::test]
async fn an_upstream_that_cannot_be_reached_or_breaks_fails_the_test_and_leaves_the_old_file() {
    for is_stopped in [true, false] {
        let file = File::with("old");
        let (_real, upstream) = shop();
        upstream.stub_track().script(Script::new().send(update("van")).fault(Fault::disconnect()));
        let server = MockServer::new(upstream.transport());
        is_stopped.then(|| server.stop());
        let (ctrl, shop) = live(RecordingMode::Record, &file.0, server.channel());

        if let Ok(updates) = shop.track(Request::new(TrackRequest::default())).await {
            drain(updates.into_inner()).await;
        }

        assert_contains(&report(ctrl), "the recording's upstream cannot be reached");
        assert_eq!(file.text(), "old");
    }
}

#[tokio::test]
async fn a_failed_write_fails_the_test_and_leaves_nothing_behind() {
    let file = File::new();
    fs::create_dir_all(&file.0).unwrap();

    let (ctrl, shop) = live(RecordingMode::Record, &file.0, real_shop(7).await);
    place(&shop, "a").await.unwrap_err();

    assert_contains(&report(ctrl), "cannot save the recording");
    assert_eq!(fs::read_dir(file.0.parent().unwrap()).unwrap().count(), 1);
}

#[tokio::test]
async fn a_run_with_no_call_leaves_the_old_file() {
    let file = File::with("old");

    live(RecordingMode::Record, &file.0, real_shop(7).await).0.finish().unwrap();

    assert_eq!(file.text(), "old");
}

/// What a replay gives of a refusal's details.
async fn replayed_details(details: &[u8]) -> Vec<u8> {
    let (_backend, live) = shop();
    let file = File::new();
    let mut got = Vec::new();
    live.stub_place().fails(Status::with_details(Code::Aborted, "no", details.to_vec().into()));
    for mode in [RecordingMode::Record, RecordingMode::Replay] {
        let (ctrl, shop) = shop();
        MockTellerClient::new(&ctrl);
        let recording = Recording::new(&file.0).upstream(live.transport()).mode(mode);
        recording.redacting("shop.Line", ["count"]).attach(&ctrl).unwrap();
        got = shop.place(Request::new(order("a"))).await.unwrap_err().details().to_vec();
    }
    assert_eq!(file.text().contains("\ndetails "), !got.is_empty(), "{}", file.text());
    got
}

/// `inner`, as field 15 of a message of an unknown type.
fn wrapped(inner: Vec<u8>, levels: usize) -> Vec<u8> {
    (0..levels).fold(inner, |inner, _| [&[0x7a, inner.len() as u8], &inner[..]].concat())
}

fn conventional(payloads: impl IntoIterator<Item = Line>) -> Vec<u8> {
    let pack = |line: Line| prost_types::Any {
        type_url: "a/shop.Line".into(),
        value: line.encode_to_vec(),
    };
    let details = payloads.into_iter().map(pack).collect();
    tonic_types::Status { code: Code::Aborted as i32, message: "no".into(), details }
        .encode_to_vec()
}

#[tokio::test]
async fn details_of_an_unknown_type_are_left_out_if_they_could_hold_a_secret() {
    let secret = line("tea", 1234).encode_to_vec();
    let harmless = vec![0x78, 1];
    // An account's number and pin are where a `google.rpc.Status` has its code and message.
    let account = |number, pin: &str| Account { number, pin: pin.into() }.encode_to_vec();
    for details in [
        secret.clone(),
        wrapped(secret.clone(), 16),
        wrapped(harmless.clone(), 17),
        Order { card_number: "SECRET".into(), ..Order::default() }.encode_to_vec(),
        account(Code::Aborted as u64, "SECRET"),
        account(7, "no"),
        [conventional([]), wrapped(secret, 1)].concat(),
    ] {
        assert!(replayed_details(&details).await.is_empty(), "{details:?}");
    }
    for details in
        [line("tea", 0).encode_to_vec(), wrapped(harmless, 16), conventional([]), vec![1, 255]]
    {
        assert_eq!(replayed_details(&details).await, details);
    }
}

#[tokio::test]
async fn conventional_details_lose_only_their_secrets() {
    let details = conventional([line("tea", 1234)]);

    assert_eq!(replayed_details(&details).await, conventional([line("tea", 0)]));
}

#[tokio::test]
async fn a_replay_of_an_older_file_leaves_out_what_is_redacted_now() {
    let (ctrl, shop) = shop();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shop.txt");
    let call = "call shop.Shop/Place\nrequest { id: 'a' }\nheader x-key \"1\"\nreply { number: 7 }\ntrailer x-key \"2\"";
    fs::write(&file, format!("protomock recording 1\n{call}\nstatus OK\nend\n")).unwrap();
    let recording =
        Recording::new(&file).redacting("shop.Receipt", ["number"]).redacting_metadata(["x-key"]);
    recording.mode(RecordingMode::Replay).attach(&ctrl).unwrap();

    let reply = shop.place(Request::new(order("a"))).await.unwrap();

    assert_eq!((reply.get_ref().number, reply.metadata().get("x-key")), (0, None));
}

#[tokio::test]
async fn a_recorded_request_is_never_taken_for_one_of_another_type_with_the_same_bytes() {
    let (ctrl, _shop) = shop();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shop.txt");
    let other = ShopClient::new(ctrl.channel());
    let call = "call shop.Shop/Place\nrequest { id: 'a' }\nreply {}\nstatus OK";
    fs::write(&file, format!("protomock recording 1\n{call}\nend\n")).unwrap();
    Recording::new(&file).mode(RecordingMode::Replay).attach(&ctrl).unwrap();

    other.track(Request::new(TrackRequest { id: "a".into() })).await.unwrap_err();
    place(&MockShopClient::new(&ctrl), "a").await.unwrap_err();

    let report = report(ctrl);
    assert_contains(&report, "to allow it, call `expect_track()`");
    assert_contains(&report, "shop.txt:2, but on another mock");
}
