//! A call waits, goes on and stops as it does with a real server.

use std::cell::OnceCell;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::sync::mpsc;

use super::beside_a_real_server;
use crate::prelude::*;
use crate::support::{
    Requests, Route, assert_contains, drain, eventually, line, note, on_every_route, open_requests,
    order, place, poll_once, receipt, report, send, shop, track, update, yield_times,
};

fn refused<T>(mut request: Request<T>) -> Request<T> {
    request.metadata_mut().insert("refuse", "1".parse().unwrap());
    request
}

#[tokio::test]
async fn a_call_yields_so_that_two_joined_callers_both_miss_a_cache() {
    beside_a_real_server(async |client, seen| {
        let cache = OnceCell::new();
        let fetch = async || {
            if cache.get().is_none() {
                let _ = cache.set(place(&client, "a").await);
            }
        };

        tokio::join!(fetch(), fetch());

        assert_eq!(seen.all(), ["a", "a"]);
    })
    .await;
}

#[tokio::test]
async fn an_upload_goes_on_while_its_call_is_not_polled() {
    beside_a_real_server(async |client, seen| {
        let (lines, request) = open_requests();
        let mut call = client.restock(request);
        assert!(call.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());

        lines.send(line("a", 1)).await.unwrap();
        drop(lines);

        eventually(|| seen.all() == ["a", "end"]).await;
    })
    .await;
}

#[tokio::test]
async fn a_message_sent_just_before_the_client_drops_both_halves_is_lost() {
    beside_a_real_server(async |client, seen| {
        let (notes, request) = open_requests();
        let replies = client.chat(request).await.unwrap();

        notes.send(note("goodbye")).await.unwrap();
        drop((notes, replies));

        yield_times(32).await;
        place(&client, "later").await.unwrap();
        assert_eq!(seen.all(), ["later"]);
    })
    .await;
}

#[tokio::test]
async fn a_client_that_drops_only_its_replies_can_go_on_sending() {
    beside_a_real_server(async |client, seen| {
        let (notes, request) = open_requests();
        drop(client.chat(request).await.unwrap());

        notes.send(note("a")).await.unwrap();

        eventually(|| seen.all() == ["a"]).await;
    })
    .await;
}

#[tokio::test]
async fn a_handler_sees_the_end_of_an_upload_that_the_client_drops() {
    beside_a_real_server(async |client, seen| {
        let (lines, request) = open_requests();
        let call = tokio::spawn(async move { client.restock(request).await });
        lines.send(line("a", 1)).await.unwrap();
        eventually(|| seen.all() == ["a"]).await;

        call.abort();

        eventually(|| seen.all() == ["a", "end"]).await;
    })
    .await;
}

#[tokio::test]
async fn expect_end_accepts_a_client_that_leaves_after_its_last_reply() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_chat().script(Script::new().send(note("a")).expect_end());
        let (notes, request) = open_requests::<Note>();
        let mut replies = client.chat(request).await.unwrap().into_inner();
        replies.message().await.unwrap();

        drop((notes, replies));

        ctrl.satisfied().await;
        ctrl.finish().unwrap();
    })
    .await;
}

#[tokio::test]
async fn the_request_stream_is_dropped_when_a_chat_has_ended() {
    beside_a_real_server(async |client, _| {
        let (notes, request) = open_requests();

        let mut replies = client.chat(refused(request)).await.unwrap().into_inner();

        replies.message().await.unwrap_err();
        eventually(|| notes.is_closed()).await;
    })
    .await;
}

#[tokio::test]
async fn a_chat_that_has_ended_leaves_queued_messages_for_the_next() {
    struct Queue(Arc<Mutex<mpsc::Receiver<Note>>>);
    impl Stream for Queue {
        type Item = Note;
        fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Note>> {
            self.0.lock().unwrap().poll_recv(cx)
        }
    }
    beside_a_real_server(async |client, seen| {
        let (notes, queue) = mpsc::channel(1);
        let queue = Arc::new(Mutex::new(queue));
        let request = || -> Requests<Note> { Request::new(Box::pin(Queue(queue.clone()))) };
        drain(client.chat(refused(request())).await.unwrap().into_inner()).await;
        eventually(|| Arc::strong_count(&queue) == 1).await;

        notes.send(note("queued")).await.unwrap();
        let _second = client.chat(request()).await.unwrap();

        eventually(|| seen.all() == ["queued"]).await;
    })
    .await;
}

#[tokio::test]
async fn a_client_can_send_as_much_before_it_reads_as_a_real_server_takes() {
    for (count, bytes) in [(40_000, 1), (600, 4096)] {
        beside_a_real_server(async |client, _| {
            let (notes, source) = mpsc::channel(64);
            let source = tokio_stream::wrappers::ReceiverStream::new(source);
            let replies = client.chat(Request::new(Box::pin(source))).await.unwrap().into_inner();

            for _ in 0..count {
                let message = note(&"x".repeat(bytes));
                notes.send_timeout(message, Duration::from_secs(20)).await.map_err(drop).unwrap();
            }
            drop(notes);

            assert_eq!(drain(replies).await.0.len(), count);
        })
        .await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_delay_as_long_as_the_deadline_is_too_late() {
    for route in [Route::Trait, Route::Client, Route::Channel] {
        let (_ctrl, shop) = shop();
        shop.stub_place().delay(Duration::from_secs(5)).returns(receipt(1));
        let mut request = Request::new(order("a"));
        request.set_timeout(Duration::from_secs(5));

        assert_eq!(send(&route.to(&shop).await.0, request).await, Err(Code::Cancelled));
    }
}

#[test]
fn an_endless_stream_with_a_deadline_is_read_with_no_runtime() {
    let (_ctrl, shop) = shop();
    shop.expect_track().returns(std::iter::repeat(update("a")));
    let mut request = Request::new(TrackRequest::default());
    request.set_timeout(Duration::from_secs(1));

    let mut updates = poll_once(shop.track(request)).unwrap().into_inner();

    assert!((0..1000).all(|_| poll_once(updates.message()).unwrap().is_some()));
}

#[test]
fn an_upload_that_waits_with_no_runtime_is_a_failure_that_says_so() {
    let (ctrl, shop) = shop();
    shop.expect_restock().returns(receipt(1));

    poll_once(shop.restock(open_requests().1)).unwrap_err();

    assert_contains(&report(ctrl), "needs a tokio runtime");
}

#[tokio::test]
async fn a_caller_that_blocks_the_runtime_on_a_long_stream_gets_all_of_it() {
    let (_ctrl, shop) = shop();
    shop.expect_track().returns(vec![update("a"); 1000]);
    let mut call = pin!(tokio::task::unconstrained(async { drain(track(&shop).await).await }));

    let mut polls = (0..100).map(|_| call.as_mut().poll(&mut Context::from_waker(Waker::noop())));

    assert!(polls.any(|poll| poll.map(|(updates, _)| updates.len()) == Poll::Ready(1000)));
}
