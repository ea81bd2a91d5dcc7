//! No failure gets lost, and no verdict depends on the scheduler.

use std::sync::Arc;
use std::time::Duration;

use prost::bytes::Bytes;
use protomock::__private::{Codec, Method, Mock, decode};

use crate::prelude::*;
use crate::support::{
    Route, Seen, assert_contains, drain, note, on_every_route, open_requests, order, panic_message,
    place, poll_once, receipt, report, requests, shop, shop_under, track, update,
};

const RACES: usize = 100;

fn blocks(report: &str) -> usize {
    report.lines().filter(|line| line.starts_with(char::is_alphabetic)).count()
}

#[tokio::test]
async fn the_reporter_gets_a_failure_that_next_call_saw_first() {
    on_every_route(async |ctrl, shop, client| {
        let reports = Seen::default();
        let log = reports.clone();
        let ctrl = ctrl.with_reporter(move |report| log.push(report));
        let mut orders = shop.expect_place().with(proto_eq(order("a"))).interactive();
        let server = tokio::spawn(async move { orders.next_call().await.reply(receipt(1)) });
        place(&client, "b").await.unwrap_err();
        server.await.unwrap_err();

        drop(ctrl);

        assert_contains(&reports.all().concat(), r#"got "b""#);
    })
    .await;
}

#[tokio::test]
async fn a_failed_verify_stays_failed_when_a_task_swallows_its_panic() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_place().returns(receipt(1));
        let ctrl = Arc::new(ctrl);
        let shared = ctrl.clone();
        tokio::spawn(async move { shared.verify() }).await.unwrap_err();

        place(&client, "too late").await.unwrap();

        assert_contains(&report(Arc::into_inner(ctrl).unwrap()), "missing call");
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_matcher_that_is_running_at_the_end_gets_its_say() {
    for is_forbidden in [true, false] {
        on_every_route(async |ctrl, shop, client| {
            let (entered, mut matching) = tokio::sync::mpsc::unbounded_channel();
            let slow = move |_: &Order| {
                let _ = entered.send(());
                std::thread::sleep(Duration::from_millis(20));
                is_forbidden
            };
            shop.expect_place().withf(slow).never();
            shop.stub_place().returns(receipt(1));
            tokio::spawn(async move { place(&client, "a").await });
            matching.recv().await;

            assert_eq!(ctrl.finish().is_err(), is_forbidden);
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_call_that_was_answered_keeps_its_reply_when_the_controller_ends() {
    for _ in 0..RACES {
        on_every_route(async |ctrl, shop, client| {
            shop.expect_place().returns(receipt(1));
            let call = tokio::spawn(async move { place(&client, "a").await });

            ctrl.satisfied().await;
            drop(ctrl);

            assert_eq!(call.await.unwrap(), Ok(1));
        })
        .await;
    }
}

#[tokio::test]
async fn a_list_of_replies_can_be_read_after_the_controller_has_ended() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_track().returns(vec![update(&"x".repeat(100)); 5000]);
        let updates = track(&client).await;

        drop(ctrl);

        let (updates, end) = drain(updates).await;
        assert_eq!((updates.len(), end), (5000, Code::Ok));
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_miss_in_a_script_is_reported_once() {
    for _ in 0..RACES {
        on_every_route(async |ctrl, shop, client| {
            shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))));
            tokio::spawn(async move {
                client.chat(requests([note("b")])).await?.into_inner().message().await
            });

            ctrl.failed().await;

            assert_eq!(blocks(&report(ctrl)), 1);
        })
        .await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn background_calls_and_messages_do_not_fail_a_controller_that_ends() {
    for _ in 0..RACES / 10 {
        on_every_route(async |ctrl, shop, client| {
            shop.stub_place().withf(|_| true).returning(|_| Ok(receipt(1)));
            shop.expect_chat().returning(|note| Ok(note.clone()));
            let (notes, request) = open_requests();
            let mut replies = client.chat(request).await.unwrap().into_inner();
            tokio::spawn(async move { while place(&client, "a").await.is_ok() {} });
            tokio::spawn(async move {
                while notes.send(note("a")).await.is_ok() && replies.message().await.is_ok() {}
            });
            tokio::time::sleep(Duration::from_millis(2)).await;

            ctrl.finish().unwrap();
        })
        .await;
    }
}

#[test]
fn a_call_whose_runtime_shuts_down_keeps_its_unmet_step_and_fails_no_further() {
    let (ctrl, shop) = shop();
    shop.expect_track().script(Script::new().wait(Duration::from_secs(60)));
    shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let (_notes, request) = open_requests();
    let _open = runtime.block_on(async { (track(&shop).await, shop.chat(request).await) });

    drop(runtime);

    let report = report(ctrl);
    assert_contains(&report, "is still waiting for");
    assert_eq!(blocks(&report), 1);
}

#[tokio::test]
async fn serve_answers_a_caller_that_blocks_the_thread_of_the_test() {
    let (_ctrl, shop) = shop();
    shop.expect_place().returns(receipt(1));
    let listener = shop.serve().await.unwrap();
    let url = listener.url();

    // As an exporter does, which flushes on a thread of its own when it is shut down.
    let flush = async { place(&ShopClient::connect(url).await.unwrap(), "a").await };
    let caller = std::thread::spawn(|| tokio::runtime::Runtime::new().unwrap().block_on(flush));

    assert_eq!(caller.join().unwrap(), Ok(1));
}

#[tokio::test]
async fn the_thread_of_a_listener_has_ended_when_that_is_dropped() {
    thread_local!(static KEPT: std::cell::OnceCell<Arc<()>> = const { std::cell::OnceCell::new() });
    let (ctrl, shop) = shop();
    let token = Arc::new(());
    let weak = Arc::downgrade(&token);
    shop.expect_place().returning(move |_| {
        KEPT.with(|kept| kept.set(weak.upgrade().unwrap())).unwrap();
        Ok(receipt(1))
    });
    shop.expect_track().script(Script::new().hang());
    let (client, listener) = Route::Serve.to(&shop).await;
    place(&client, "a").await.unwrap();
    let _open = track(&client).await;
    assert_eq!(Arc::strong_count(&token), 2);

    drop(listener);

    assert_eq!(Arc::strong_count(&token), 1);
    ctrl.finish().unwrap();
}

#[tokio::test]
async fn an_upload_that_was_matched_whole_is_not_kept_past_the_history_limit() {
    struct Counted(Arc<[u8]>);
    impl AsRef<[u8]> for Counted {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    static METHODS: [Method; 1] =
        [Method::new::<kind::ClientStreaming>("Put", "bytes", Codec::Prost(decode::<Bytes>))];
    let ctrl = Controller::new().with_history_limit(10);
    let store = Mock::new(&ctrl, "Store", &METHODS);
    store.expect::<kind::ClientStreaming, Bytes, ()>(0).with(len(200)).returns(());
    let content: Arc<[u8]> = Arc::new([1]);
    let upload = Vec::from_iter((0..200).map(|_| Bytes::from_owner(Counted(content.clone()))));

    store.client_streaming::<Bytes, ()>(0, requests(upload)).await.unwrap();

    assert!(Arc::strong_count(&content) <= 10);
}

#[tokio::test]
async fn a_near_miss_is_one_block_unless_more_calls_are_missing() {
    for (times, expected) in [(1, 1), (2, 2)] {
        on_every_route(async |ctrl, shop, client| {
            shop.expect_place().with(proto_eq(order("a"))).times(times).returns(receipt(1));

            place(&client, "b").await.unwrap_err();

            assert_eq!(blocks(&report(ctrl)), expected);
        })
        .await;
    }
}

#[tokio::test]
async fn an_unexpected_chat_shows_the_messages_that_were_ready() {
    // Over HTTP/2 the refusal can come before any message.
    for route in [Route::Trait, Route::Client] {
        let (ctrl, shop) = shop();

        route.to(&shop).await.0.chat(requests([note("green tea")])).await.unwrap_err();

        assert_contains(&report(ctrl), "request: 1 message so far\n    0: { text: \"green tea\" }");
    }
}

#[test]
fn the_panic_at_drop_names_the_line_that_made_the_controller() {
    let made_at = line!() + 1;
    let (ctrl, shop) = shop_under(Controller::default());
    poll_once(place(&shop, "a")).unwrap_err();

    assert_contains(&panic_message(|| drop(ctrl)), &format!("{}:{made_at}", file!()));
}
