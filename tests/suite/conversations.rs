//! Choosing a call by its first message, the longer steps of a script, and rules for all calls.

use std::iter;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use crate::prelude::*;
use crate::support::{
    Fake, assert_contains, drain, eventually, line, note, on_every_route, open_requests, order,
    place, receipt, renumbered, report, requests, send, set_up_panic, shop, shop_under, track,
    update, with_metadata,
};

const SECOND: Duration = Duration::from_secs(1);

fn says(text: &str) -> ProtoEq<Note> {
    proto_eq(note(text))
}

async fn chat(client: &dyn ShopApi, texts: &[&str]) -> (Vec<Note>, Code) {
    match client.chat(requests(Vec::from_iter(texts.iter().map(|text| note(text))))).await {
        Ok(replies) => drain(replies.into_inner()).await,
        Err(status) => (Vec::new(), status.code()),
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn with_first_distinguishes_streams_and_leaves_them_their_message() {
    on_every_route(async |_ctrl, shop, client| {
        for topic in ["tea", "jam"] {
            let echo = Script::new().expect(says(topic)).send_with(Note::clone);
            shop.expect_chat().with_first(says(topic)).script(echo);
        }
        shop.expect_restock()
            .with_first(proto_text("sku: 'tea'"))
            .returning(|all| Ok(receipt(all.len() as u64)));

        assert_eq!(chat(&*client, &["jam"]).await, (vec![note("jam")], Code::Ok));
        assert_eq!(chat(&*client, &["tea"]).await, (vec![note("tea")], Code::Ok));
        let upload = client.restock(requests([line("tea", 0), line("jam", 1)])).await;
        assert_eq!(upload.unwrap().into_inner(), receipt(2));
        assert_eq!(shop.calls_to_chat()[0].get_ref(), &[note("jam")]);
    })
    .await;
}

#[tokio::test]
async fn only_a_call_that_comes_to_with_first_waits_for_a_message() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_chat().returns([]);
        shop.expect_chat().with_first(says("late")).returns([]);
        let (_silent, first) = open_requests();
        let (notes, second) = open_requests();
        client.chat(first).await.unwrap();

        let mut call = client.chat(second);
        assert!(timeout(SECOND / 20, &mut call).await.is_err());
        notes.send(note("late")).await.unwrap();

        call.await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn a_wrong_first_message_or_none_is_a_miss() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_chat().with_first(says("tea")).returns([]);

        assert_eq!(chat(&*client, &[]).await.1, Code::Internal);
        assert_eq!(chat(&*client, &["jam"]).await.1, Code::Internal);

        insta::allow_duplicates!(insta::assert_snapshot!("first_miss", renumbered(&report(ctrl))));
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn read_to_end_has_the_whole_upload_recorded_before_the_answer() {
    on_every_route(async |_ctrl, shop, client| {
        let script = Script::new().expect_all(["a", "b"].map(says)).read_to_end();
        shop.expect_chat().script(script.send_with(Note::clone).send_all(["x", "y"].map(note)));
        let texts = [&["a", "b"][..], &["more"; 500], &["last"]].concat();

        assert_eq!(chat(&*client, &texts).await, (["last", "x", "y"].map(note).into(), Code::Ok));

        assert_eq!(shop.calls_to_chat()[0].get_ref().len(), 503);
    })
    .await;
}

#[tokio::test]
async fn send_with_takes_a_single_request_and_fails_with_no_message() {
    let (ctrl, shop) = shop();
    shop.expect_track()
        .script(Script::new().send_with(|request: &TrackRequest| update(&request.id)));
    shop.expect_chat().script(Script::new().read_to_end().send_with(Note::clone));

    let updates = shop.track(Request::new(TrackRequest { id: "a".into() })).await.unwrap();
    assert_eq!(drain(updates.into_inner()).await.0, [update("a")]);
    assert_eq!(chat(&shop, &[]).await.1, Code::Internal);

    assert_contains(
        &report(ctrl),
        "`send_with` needs a message, and the stream has ended with none",
    );
}

#[tokio::test]
async fn endless_replies_end_when_the_client_leaves() {
    on_every_route(async |_ctrl, shop, client| {
        let alive = std::sync::Arc::new(());
        let miles =
            (0u64..).zip(iter::repeat(alive.clone())).map(|(mile, _)| update(&mile.to_string()));
        shop.expect_track().script(Script::new().send_all(miles));
        let mut updates = track(&*client).await;

        assert_eq!(updates.message().await.unwrap(), Some(update("0")));
        drop(updates);

        eventually(|| std::sync::Arc::strong_count(&alive) == 2).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn send_every_waits_before_each_reply_and_not_after_the_last() {
    let (_ctrl, shop) = shop();
    shop.expect_track().script(Script::new().send_every(SECOND, vec![update("beat"); 3]));
    let start = Instant::now();
    let mut times = Vec::new();

    let mut updates = track(&shop).await;
    while updates.message().await.unwrap().is_some() {
        times.push(start.elapsed().as_secs());
    }

    assert_eq!((times, start.elapsed().as_secs()), (vec![1, 2, 3], 3));
}

#[tokio::test]
async fn held_headers_hold_the_call_and_fall_under_its_deadline() {
    on_every_route(async |_ctrl, shop, client| {
        let script = Script::new().expect(says("hello")).send_headers();
        shop.expect_chat().reply_header("x-room", "7").script(script);
        shop.expect_track().script(Script::new().wait(3600 * SECOND).send_headers());
        let (notes, request) = open_requests();
        let mut hurried = Request::new(TrackRequest::default());
        hurried.set_timeout(SECOND / 50);

        let mut call = client.chat(request);
        assert!(timeout(SECOND / 20, &mut call).await.is_err());
        notes.send(note("hello")).await.unwrap();

        assert_eq!(call.await.unwrap().metadata().get("x-room").unwrap(), "7");
        assert_eq!(client.track(hurried).await.unwrap_err().code(), Code::Cancelled);
        eventually(|| shop.calls_to_track().len() == 1).await;
    })
    .await;
}

#[test]
fn misused_steps_are_rejected_at_their_line() {
    let (_ctrl, shop) = shop();
    let script = Script::<Note, Note>::new;
    let endless = || iter::repeat(note(""));

    assert_contains(&set_up_panic(|| script().send_all(endless()).expect_end()), "never end");
    assert_contains(&set_up_panic(|| script().send_every(SECOND, endless()).hang()), "never end");
    assert_contains(&set_up_panic(|| script().expect_all(iter::repeat(says("")))), "never end");
    assert_contains(&set_up_panic(|| script().read_to_end().expect(says(""))), "or `read_to_end`");
    assert_contains(&set_up_panic(|| script().send(note("")).send_headers()), "before any reply");
    assert_contains(&set_up_panic(|| script().send_headers().send_headers()), "sent once");
    let early = script().send_with(Note::clone).expect(says(""));
    assert_contains(
        &set_up_panic(|| shop.stub_chat().script(early)),
        "`send_with` at tests/suite/conv",
    );
}

#[test]
fn messages_come_from_text_and_json_as_people_save_them() {
    assert_eq!(from_text::<Line>("\u{feff}sku: 'tea'\r\ncount: 2\r\n"), line("tea", 2));
    assert_eq!(from_json::<Line>("\u{feff}{\r\n\"sku\": \"tea\"}\r\n"), line("tea", 0));
    let misspelt = set_up_panic(|| from_text::<Line>("sku: 'é'\r\n cuont: 2"));
    assert!(misspelt.contains("line 2, column 2") && misspelt.contains("did you mean `count`?"));
    assert_contains(
        &set_up_panic(|| from_json::<Order>(r#"{"lines": [{"skus": 1}]}"#)),
        "mean `sku`?",
    );
}

#[tokio::test]
async fn reset_removes_stubs_delegates_and_a_history_that_was_cut() {
    let (ctrl, shop) = shop_under(Controller::new().with_history_limit(2));
    shop.delegate_to(Fake(1));
    shop.stub_place().returns(receipt(2));
    for _ in 0..3 {
        assert_eq!(place(&shop, "a").await, Ok(2));
    }

    ctrl.reset();

    assert!(shop.calls_to_place().is_empty());
    assert_eq!(place(&shop, "b").await, Err(Code::Internal));
    assert_eq!(shop.calls_to_place().len(), 1);
    assert_contains(&report(ctrl), "no expectation or stub is set");
}

#[test]
fn reset_verifies() {
    let (ctrl, shop) = shop();
    shop.expect_place().returns(receipt(1));

    assert_contains(&set_up_panic(|| ctrl.reset()), "missing call");
    assert!(ctrl.finish().is_err());
}

#[tokio::test]
async fn required_metadata_holds_whatever_answers() {
    on_every_route(async |ctrl, shop, client| {
        ctrl.require_metadata("x-tenant", predicate::eq("acme"));
        shop.expect_place().with(proto_eq(order("a"))).times(2).returns(receipt(1));
        shop.delegate_to(Fake(2));

        assert_eq!(send(&*client, with_metadata(order("a"), &[("x-tenant", "acme")])).await, Ok(1));
        for id in ["a", "delegated"] {
            assert_eq!(place(&*client, id).await, Err(Code::Internal));
        }

        insta::allow_duplicates!(insta::assert_snapshot!("required", renumbered(&report(ctrl))));
    })
    .await;
}

#[tokio::test]
async fn an_allowed_service_with_no_mock_is_unimplemented_and_no_failure() {
    use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
    let (ctrl, shop) = shop();
    ctrl.allow_unserved("grpc.health.v1.Health");

    for channel in [shop.channel(), ctrl.channel()] {
        let probe = HealthClient::new(channel).check(HealthCheckRequest::default()).await;
        assert_eq!(probe.unwrap_err().code(), Code::Unimplemented);
    }

    assert!(ctrl.is_satisfied());
    assert_contains(&set_up_panic(|| ctrl.allow_unserved("a b")), "is not a service");
    GreeterClient::new(ctrl.channel())
        .say_hello(Request::new(Default::default()))
        .await
        .unwrap_err();
    assert_contains(&report(ctrl), "`allow_unserved`");
}

#[tokio::test]
async fn an_unmet_step_says_that_the_client_reset_the_call() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_chat().script(Script::new().expect(proto_eq(note("hello"))));
        let (_notes, mut request) = open_requests();
        let handle = request.cancellation_handle();
        let _replies = client.chat(request).await.unwrap();

        handle.cancel();

        assert_contains(
            &ctrl.failed().await.to_string(),
            "the client gave up the call, and reset it",
        );
        ctrl.finish().unwrap_err();
    })
    .await;
}
