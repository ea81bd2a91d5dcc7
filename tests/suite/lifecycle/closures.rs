//! A closure that may hold an assertion runs, or the test fails.

use std::time::Duration;

use super::Echo;
use crate::prelude::*;
use crate::support::{
    Seen, assert_contains, drain, eventually, line, note, on_every_route, open_requests, place,
    poll_once, receipt, renumbered, report, requests, shop,
};

const AN_HOUR: Duration = Duration::from_secs(3600);

#[tokio::test]
async fn satisfied_lets_a_message_on_its_way_reach_inspect() {
    on_every_route(async |ctrl, shop, client| {
        let seen = Seen::default();
        let log = seen.clone();
        shop.expect_chat().inspect(move |note| log.push(&note.text)).returning(|n| Ok(n.clone()));
        let (notes, request) = open_requests();
        let _replies = client.chat(request).await.unwrap();

        notes.send(note("a")).await.unwrap();
        drop(notes);
        ctrl.satisfied().await;

        ctrl.finish().unwrap();
        assert_eq!(seen.all(), ["a"]);
    })
    .await;
}

#[tokio::test]
async fn satisfied_lets_a_handler_read_what_is_on_its_way() {
    on_every_route(async |ctrl, shop, client| {
        let echo = Echo(Seen::default());
        let reader = echo.clone();
        let upload = shop.expect_restock().returning_async(move |lines| reader.clone().read(lines));
        let (lines, request) = open_requests();
        tokio::spawn(async move { client.restock(request).await });
        eventually(|| upload.count() == 1).await;

        lines.send(line("a", 1)).await.unwrap();
        drop(lines);
        ctrl.satisfied().await;

        ctrl.finish().unwrap();
        assert_eq!(echo.0.all(), ["a", "end"]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn satisfied_returns_beside_a_silent_stream_and_leaves_the_clock_alone() {
    let (ctrl, shop) = shop();
    shop.expect_chat().returning(|note| Ok(note.clone()));
    let (_notes, request) = open_requests();
    let _replies = shop.chat(request).await.unwrap();
    let start = tokio::time::Instant::now();

    ctrl.satisfied().await;

    assert_eq!(start.elapsed(), Duration::ZERO);
    ctrl.finish().unwrap();
}

#[tokio::test]
async fn a_delay_holds_back_the_reply_and_no_closure() {
    on_every_route(async |ctrl, shop, client| {
        let echo = Echo(Seen::default());
        let log = echo.0.clone();
        let handler = echo.clone();
        let each = echo.clone();
        shop.expect_place().delay(AN_HOUR).returning(move |order| {
            log.push(&order.id);
            Ok(receipt(1))
        });
        shop.expect_restock().delay(AN_HOUR).returning_async(move |up| handler.clone().read(up));
        shop.expect_chat().delay(AN_HOUR).returning(move |note| each.echo(note));
        let calls = tokio::spawn(async move {
            let upload = requests([line("b", 1)]);
            let notes = requests([note("c")]);
            tokio::select! {
                _ = place(&client, "a") => {}
                _ = client.restock(upload) => {}
                _ = client.chat(notes) => {}
            }
        });

        ctrl.satisfied().await;

        let mut seen = echo.0.all();
        seen.sort();
        assert_eq!(seen, ["a", "b", "c", "end"]);
        assert!(!calls.is_finished());
    })
    .await;
}

#[tokio::test]
async fn a_closure_that_waits_for_the_end_of_an_open_upload_is_reported() {
    on_every_route(async |ctrl, shop, client| {
        let upload = shop.expect_restock().returning(|_| Ok(receipt(1)));
        let (_lines, request) = open_requests();
        tokio::spawn(async move { client.restock(request).await });

        eventually(|| upload.count() == 1).await;

        insta::allow_duplicates!(insta::assert_snapshot!("open_upload", renumbered(&report(ctrl))));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_slow_handler_is_waited_for_or_reported() {
    for waits in [true, false] {
        let (ctrl, shop) = shop();
        let upload = shop.expect_restock().returning_async(|lines| async {
            tokio::time::sleep(AN_HOUR).await;
            Echo(Seen::default()).read(lines).await
        });
        tokio::spawn(async move { shop.restock(requests([line("a", 1)])).await });
        eventually(|| upload.count() == 1).await;

        if waits {
            ctrl.satisfied().await;
        } else {
            assert_contains(&report(ctrl), "its closure has not read 1 message");
        }
    }
}

#[tokio::test]
async fn the_end_of_the_controller_runs_a_closure_whose_message_is_there() {
    let (ctrl, shop) = shop();
    shop.stub_chat().returning(|note| panic!("not {}", note.text));
    let (notes, request) = open_requests();
    let _replies = shop.chat(request).await.unwrap();

    notes.try_send(note("this")).unwrap();

    assert_contains(&report(ctrl), "not this");
}

#[tokio::test]
async fn a_delegate_does_not_take_a_dropped_upload_for_a_finished_one() {
    on_every_route(async |ctrl, spy, client| {
        let real = MockShopClient::new(&ctrl);
        real.expect_restock().with(len(1)).returns(receipt(1));
        spy.delegate_to(real.clone());
        let (lines, request) = open_requests();
        let call = tokio::spawn(async move { client.restock(request).await });
        lines.send(line("a", 1)).await.unwrap();
        eventually(|| real.calls_to_restock().iter().any(|call| call.get_ref().len() == 1)).await;

        call.abort();

        assert_contains(&ctrl.failed().await.to_string(), "broke off its upload");
        ctrl.finish().unwrap_err();
    })
    .await;
}

#[tokio::test]
async fn a_stub_may_leave_its_script_unfinished_but_not_miss_a_step() {
    on_every_route(async |ctrl, shop, client| {
        shop.stub_chat().script(Script::new().expect(proto_eq(note("a"))).send(note("b")));
        let (_notes, open) = open_requests();

        let _waiting = client.chat(open).await.unwrap();
        let closed = client.chat(requests([])).await.unwrap().into_inner();
        assert_eq!(drain(closed).await, (vec![], Code::Ok));
        assert!(ctrl.is_satisfied());
        drain(client.chat(requests([note("x")])).await.unwrap().into_inner()).await;

        assert_eq!(report(ctrl).matches("shop.Shop/Chat").count(), 1);
    })
    .await;
}

#[tokio::test]
async fn satisfied_gives_a_tapped_stream_its_moment_and_any_other_none() {
    for (is_tapped, is_open) in [(true, true), (false, true), (true, false)] {
        let (ctrl, shop) = shop();
        let chat = shop.expect_chat();
        if is_tapped { chat.inspect(|_| ()) } else { chat }.script(Script::new().hang());
        let (notes, request) = open_requests();
        let _notes = is_open.then_some(notes);
        let _replies = shop.chat(request).await.unwrap();
        let mut satisfied = std::pin::pin!(ctrl.satisfied());
        let mut polls = 0;

        std::future::poll_fn(|cx| {
            polls += 1;
            satisfied.as_mut().poll(cx)
        })
        .await;

        assert_eq!(polls > 10, is_tapped && is_open);
    }
}

#[tokio::test]
async fn a_closure_sees_what_has_arrived_also_if_the_client_has_left() {
    let (ctrl, shop) = shop();
    let echo = Echo(Seen::default());
    let each = echo.clone();
    shop.expect_chat().returning(move |note| each.echo(note));

    drop(shop.chat(requests(vec![note("a"); 1000])).await.unwrap());

    ctrl.finish().unwrap();
    assert_eq!(echo.0.all().len(), 1000);
}

#[test]
fn a_closure_may_verify_its_own_controller() {
    let (ctrl, shop) = shop();
    let ctrl = std::sync::Arc::new(ctrl);
    let own = std::sync::Arc::downgrade(&ctrl);
    shop.expect_place().returning(move |_| {
        own.upgrade().unwrap().verify();
        Ok(receipt(1))
    });

    assert_eq!(poll_once(place(&shop, "a")), Ok(1));
}
