//! Streams of replies, on every route.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::time::Instant;

use crate::prelude::*;
use crate::support::{
    assert_contains, drain, line, note, on_every_route, open_requests, order, place, receipt,
    report, requests, shop, track, update,
};

#[tokio::test]
async fn returns_streams_its_replies_afresh_for_each_call() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_track().times(2).returns([update("a"), update("b")]);

        for _ in 0..2 {
            assert_eq!(
                drain(track(&client).await).await,
                (vec![update("a"), update("b")], Code::Ok)
            );
        }
    })
    .await;
}

#[tokio::test]
async fn replies_can_depend_on_the_request() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_track().returning(|request| Ok([update(&request.id)]));
        shop.expect_track().returning_async(|request| async move {
            Ok(Response::new(tokio_stream::iter([
                Ok(update(&request.get_ref().id)),
                Err(Status::aborted("")),
                Ok(update("late")),
            ])))
        });

        for end in [Code::Ok, Code::Aborted] {
            let mut updates = client
                .track(Request::new(TrackRequest { id: "a".into() }))
                .await
                .unwrap()
                .into_inner();
            assert_eq!(updates.message().await.unwrap(), Some(update("a")));
            assert_eq!(
                updates.message().await.map_or_else(|status| status.code(), |_| Code::Ok),
                end
            );
            assert_eq!(updates.message().await.unwrap(), None);
        }
    })
    .await;
}

#[tokio::test]
async fn an_endless_stream_is_read_only_a_window_ahead() {
    on_every_route(async |_ctrl, shop, client| {
        let made = Arc::new(AtomicUsize::new(0));
        let counter = made.clone();
        shop.expect_track().returns(std::iter::repeat_with(move || {
            counter.fetch_add(1, Ordering::Relaxed);
            update(&"x".repeat(1000))
        }));

        let mut updates = track(&client).await;
        updates.message().await.unwrap();
        tokio::time::sleep(Duration::from_millis(50)).await;

        assert!(made.load(Ordering::Relaxed) < 10_000);
    })
    .await;
}

#[tokio::test]
async fn a_client_that_does_not_read_is_held_back_and_then_gets_everything() {
    let (_ctrl, shop) = shop();
    shop.expect_chat().returning(|note| Ok(note.clone()));
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    let notes = (0..10_000)
        .inspect(move |_| _ = counter.fetch_add(1, Ordering::Relaxed))
        .map(|_| note(&"x".repeat(1016)));

    let replies = shop.chat(requests(notes)).await.unwrap().into_inner();
    tokio::time::sleep(Duration::from_millis(50)).await;

    // Each takes 1 KiB, of the server's window of 1 MiB and the client's of 2 MiB.
    assert!(sent.load(Ordering::Relaxed) < 3 * 1024 + 8);
    assert_eq!(drain(replies).await.0.len(), 10_000);
}

#[tokio::test]
async fn the_mock_speaks_first_and_the_client_waits_for_each_reply() {
    on_every_route(async |_ctrl, shop, client| {
        let greeting = Script::new().send(note("who?")).expect(proto_eq(note("ada")));
        shop.expect_chat().script(greeting.send(note("hi")).expect_end().send(note("bye")));
        let (notes, request) = open_requests();

        let mut replies = client.chat(request).await.unwrap().into_inner();

        assert_eq!(replies.message().await.unwrap(), Some(note("who?")));
        notes.send(note("ada")).await.unwrap();
        assert_eq!(replies.message().await.unwrap(), Some(note("hi")));
        drop(notes);
        assert_eq!(drain(replies).await, (vec![note("bye")], Code::Ok));
    })
    .await;
}

#[tokio::test]
async fn a_client_can_send_a_batch_before_it_reads_any_reply() {
    on_every_route(async |_ctrl, shop, client| {
        let seen = Arc::new(Mutex::new(0));
        let count = seen.clone();
        shop.expect_chat()
            .inspect(move |_| *count.lock().unwrap() += 1)
            .returning(|note| Ok(note.clone()));
        let (notes, request) = open_requests();
        let replies = client.chat(request).await.unwrap().into_inner();

        for _ in 0..200 {
            notes.send(note("a")).await.unwrap();
        }
        drop(notes);

        assert_eq!(drain(replies).await, (vec![note("a"); 200], Code::Ok));
        assert_eq!((*seen.lock().unwrap(), shop.calls_to_chat()[0].get_ref().len()), (200, 200));
    })
    .await;
}

#[tokio::test]
async fn a_script_runs_although_the_client_never_reads() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_chat().script(Script::new().send(note("unread")).expect(proto_eq(note("a"))));
        let (notes, request) = open_requests();
        let _replies = client.chat(request).await.unwrap();
        assert!(!ctrl.is_satisfied());

        notes.send(note("a")).await.unwrap();
        ctrl.satisfied().await;

        assert!(ctrl.is_satisfied());
    })
    .await;
}

#[tokio::test]
async fn a_step_that_is_unmet_at_verification_is_a_failure() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))));
        let (_notes, request) = open_requests();

        let _replies = client.chat(request).await.unwrap();

        assert_contains(&report(ctrl), r#"is still waiting for { text: "a" }"#);
    })
    .await;
}

#[tokio::test]
async fn too_few_or_too_many_messages_for_a_script_are_failures() {
    let cases = [
        (0, r#"expected { text: "a" }, got the end"#),
        (2, r#"expected the end of the stream, got { text: "a" }"#),
    ];
    for (count, complaint) in cases {
        on_every_route(async |ctrl, shop, client| {
            shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))).expect_end());

            let replies = client.chat(requests(vec![note("a"); count])).await.unwrap();

            assert_eq!(drain(replies.into_inner()).await.1, Code::Internal);
            assert_contains(&report(ctrl), complaint);
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_script_waits_on_tokios_clock() {
    let (_ctrl, shop) = shop();
    shop.expect_track().script(Script::new().wait(Duration::from_secs(3600)).send(update("a")));
    let start = Instant::now();

    drain(track(&shop).await).await;

    assert_eq!(start.elapsed(), Duration::from_secs(3600));
}

#[tokio::test]
async fn the_test_plays_the_server_and_sees_the_half_close() {
    on_every_route(async |_ctrl, shop, client| {
        let mut chats = shop.expect_chat().reply_trailer("x-end", "1").interactive();
        let (notes, mut request) = open_requests();
        request.metadata_mut().insert("x-user", "ada".parse().unwrap());
        let mut replies = client.chat(request).await.unwrap().into_inner();
        let mut chat = chats.next_call().await;

        notes.send(note("a")).await.unwrap();
        drop(notes);

        assert_eq!(chat.metadata().get("x-user").unwrap(), "ada");
        assert_eq!([chat.receive().await, chat.receive().await], [Some(note("a")), None]);
        chat.send(note("b")).await.unwrap();
        chat.finish();
        assert_eq!(replies.message().await.unwrap(), Some(note("b")));
        assert_eq!(replies.trailers().await.unwrap().unwrap().get("x-end").unwrap(), "1");
        assert_eq!(chats.expectation().count(), 1);
    })
    .await;
}

#[tokio::test]
async fn the_test_sees_a_client_drop_a_stream_or_a_call() {
    on_every_route(async |_ctrl, shop, client| {
        let mut tracks = shop.expect_track().interactive();
        let mut orders = shop.expect_place().interactive();
        let updates = track(&client).await;
        let placing = tokio::spawn(async move { place(&client, "a").await });
        let tracking = tracks.next_call().await;
        let order = orders.next_call().await;

        drop(updates);
        placing.abort();

        tokio::join!(tracking.cancelled(), order.cancelled());
        assert_eq!(tracking.send(update("a")).await.unwrap_err().code(), Code::Cancelled);
    })
    .await;
}

#[tokio::test]
async fn an_open_call_that_is_failed_or_dropped_gives_the_client_a_status() {
    on_every_route(async |_ctrl, shop, client| {
        let mut orders = shop.expect_place().times(2).interactive();

        let (failed, ()) = tokio::join!(place(&client, "a"), async {
            orders.next_call().await.fail(Status::aborted(""))
        });
        let (dropped, ()) =
            tokio::join!(place(&client, "a"), async { drop(orders.next_call().await) });

        assert_eq!([failed, dropped], [Err(Code::Aborted), Err(Code::Internal)]);
    })
    .await;
}

#[tokio::test]
async fn waiting_for_a_call_that_failed_to_match_panics_with_the_report() {
    let (ctrl, shop) = shop();
    let mut orders = shop.expect_place().with(proto_eq(order("a"))).interactive();
    let waiter = tokio::spawn(async move { drop(orders.next_call().await) });

    place(&shop, "b").await.unwrap_err();

    let panic = waiter.await.unwrap_err().into_panic();
    assert_eq!(*panic.downcast_ref::<String>().unwrap(), report(ctrl));
}

#[tokio::test]
async fn a_delegate_gets_every_kind_of_call_and_its_trailers_come_back() {
    on_every_route(async |ctrl, spy, client| {
        let real = MockShopClient::new(&ctrl);
        real.expect_track().reply_trailer("x-end", "1").returns([update("a")]);
        real.expect_restock().returning(|lines| Ok(receipt(lines.len() as u64)));
        real.expect_chat().script(
            Script::new().expect(proto_eq(note("a"))).send(note("b")).fail(Status::aborted("")),
        );
        spy.delegate_to(ShopClient::new(real.channel()));

        let trailers = track(&client).await.trailers().await.unwrap().unwrap();
        let restocked = client.restock(requests([line("a", 1), line("b", 1)])).await.unwrap();
        let chat = client.chat(requests([note("a")])).await.unwrap();

        assert_eq!(
            (trailers.get("x-end").unwrap().as_bytes(), restocked.get_ref().number),
            (&b"1"[..], 2)
        );
        assert_eq!(drain(chat.into_inner()).await, (vec![note("b")], Code::Aborted));
    })
    .await;
}

#[tokio::test]
async fn the_helper_builds_a_stream_for_mockalls_mock() {
    let mut mock = MockShopApi::new();
    let huge = update(&"x".repeat(5 << 20));
    let items = [Ok(huge.clone()), Err(Status::data_loss("")), Ok(update("late"))];
    mock.expect_track().return_once(|_| Ok(Response::new(streaming(items))));

    let (updates, end) = drain(track(&mock).await).await;

    assert!(updates == [huge] && end == Code::DataLoss);
}

#[tokio::test]
async fn a_stream_that_fails_with_ok_is_an_empty_one() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_track().returning(|_| Err::<Vec<Update>, _>(Status::ok("")));

        assert_eq!(drain(track(&client).await).await, (vec![], Code::Ok));
    })
    .await;
}

#[tokio::test]
async fn a_script_that_is_a_proxys_answer_sends_no_headers_before_it() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_track().script(Script::new().fault(Fault::http(503, "")));

        let outcome = async {
            client.track(Request::new(TrackRequest::default())).await?.into_inner().message().await
        };

        assert_eq!(outcome.await.unwrap_err().code(), Code::Unavailable);
    })
    .await;
}

#[tokio::test]
async fn a_script_distinguishes_a_stream_that_was_closed_from_one_that_failed() {
    for (fails, ending) in [
        (false, "got the end of the stream"),
        (true, "the connection or the client's stream failed"),
    ] {
        let (ctrl, shop) = shop();
        shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))));
        let frames = tokio_stream::iter(
            fails.then(|| Err::<http_body::Frame<prost::bytes::Bytes>, _>(Status::unknown("disk"))),
        );
        let body = tonic::body::Body::new(http_body_util::StreamBody::new(frames));
        let request = http::Request::post("/shop.Shop/Chat").body(body).unwrap();

        let _response = tower::Service::call(&mut shop.transport(), request).await;

        let report = ctrl.failed().await.to_string();
        assert!(report.trim_end().ends_with(ending), "{report}");
        ctrl.finish().unwrap_err();
    }
}
