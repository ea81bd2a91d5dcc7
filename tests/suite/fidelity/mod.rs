//! Runs each scenario against a real tonic server and against all four routes, and compares what
//! the client sees.

mod reference;
mod scenario;

use std::sync::Arc;
use std::time::Duration;

use tonic_types::{ErrorDetails, StatusExt};

use self::reference::Reference;
use self::scenario::{End, Entries, PATIENCE, Scenario, metadata};
use crate::prelude::*;
use crate::support::{
    drain, eventually, line, on_every_route, open_requests, place, requests, shop, track, update,
};

const HEADERS: Entries = &[("x-a", "1"), ("x-a", "2"), ("x-b-bin", "AP8"), ("x-both", "header")];
const TRAILERS: Entries = &[("x-c", "3"), ("x-c", "4"), ("x-d-bin", "AP8"), ("x-both", "trailer")];

#[tokio::test]
async fn all_seventeen_codes_before_and_after_the_first_message() {
    Scenario::success().check().await;
    for code in (1..=16).map(Code::from) {
        let scenario = Scenario::error(Status::new(code, "no"));
        Scenario { messages: Some(2), ..scenario.clone() }.check().await;
        scenario.check().await;
    }
}

#[tokio::test]
async fn status_text_details_and_metadata() {
    let details = ErrorDetails::with_bad_request_violation("id", "größe");
    let statuses = [
        Status::aborted("größe 日本語 100% \"x\"\n\tsecond line "),
        Status::aborted(""),
        Status::with_error_details(Code::InvalidArgument, "bad", details),
        Status::with_metadata(
            Code::Aborted,
            "no",
            metadata(&[("x-e", "5"), ("grpc-message", "forged"), ("te", "x")]),
        ),
    ];
    for status in statuses {
        for messages in [None, Some(0), Some(1)] {
            Scenario { messages, ..Scenario::error(status.clone()) }.check().await;
        }
    }
}

#[tokio::test]
async fn headers_and_trailers_on_success_and_on_error() {
    let error = Scenario::error(Status::aborted("no"));
    for base in [Scenario::success(), Scenario { messages: Some(1), ..error.clone() }, error] {
        for (headers, trailers) in [(HEADERS, &[][..]), (&[], TRAILERS), (HEADERS, TRAILERS)] {
            Scenario { headers, trailers, ..base.clone() }.check().await;
        }
    }
}

#[tokio::test]
async fn request_metadata() {
    let request_metadata =
        &[("x-a", "1"), ("x-a", "2"), ("x-b-bin", "AP8"), ("te", "x"), ("content-type", "x")];

    Scenario { request_metadata, ..Scenario::success() }.check().await;
}

#[tokio::test]
async fn empty_and_long_streams() {
    for messages in [Some(0), Some(300)] {
        Scenario { messages, trailers: TRAILERS, ..Scenario::default() }.check().await;
    }
}

#[tokio::test]
async fn a_deadline_that_passes_before_the_reply() {
    let timeout = Some(PATIENCE / 2);

    tokio::join!(
        Scenario { timeout, end: End::Hang, ..Scenario::default() }.check(),
        Scenario { timeout, delay: Duration::from_secs(60), ..Scenario::success() }.check(),
    );
}

#[tokio::test]
async fn a_deadline_that_is_met() {
    let timeout = Some(Duration::from_secs(60));

    Scenario { timeout, delay: Duration::from_millis(2), ..Scenario::success() }.check().await;
}

#[tokio::test]
async fn a_deadline_does_not_end_a_stream_that_has_begun() {
    let scenario = Scenario { messages: Some(1), end: End::Hang, ..Scenario::default() };
    let outlives_its_deadline = async |client: &dyn ShopApi| {
        let mut request = Request::new(TrackRequest::default());
        request.set_timeout(Duration::from_secs(60));
        let mut updates = client.track(request).await.unwrap().into_inner();
        updates.message().await.unwrap();
        tokio::time::pause();
        let next = tokio::time::timeout(Duration::from_secs(120), updates.message()).await;
        tokio::time::resume();
        next.is_err()
    };
    let (_, channel) = Reference::start(scenario.clone()).await;
    let real = outlives_its_deadline(&ShopClient::new(channel)).await;

    on_every_route(async |_ctrl, shop, client| {
        scenario.set_up(&shop);
        assert_eq!(outlives_its_deadline(&*client).await, real);
    })
    .await;
}

#[tokio::test]
async fn cancellation_drops_the_handler_and_the_stream() {
    async fn cancel(client: Arc<dyn ShopApi>, running: impl Fn() -> usize, streams: bool) {
        let idle = running();
        let call = tokio::spawn(async move {
            let _updates = if streams {
                Some(track(&client).await)
            } else {
                place(&client, "a").await.ok().and(None)
            };
            std::future::pending::<()>().await;
        });
        eventually(|| running() > idle).await;
        call.abort();
        eventually(|| running() == idle).await;
    }
    for streams in [false, true] {
        let (reference, channel) = Reference::start(Scenario {
            messages: streams.then_some(1),
            end: End::Hang,
            ..Scenario::default()
        })
        .await;
        let client = Arc::new(ShopClient::new(channel));
        cancel(client.clone(), || Arc::strong_count(&reference.running), streams).await;

        on_every_route(async |_ctrl, shop, client| {
            let running = Arc::new(());
            let for_call = running.clone();
            let for_stream = running.clone();
            shop.stub_place().returning_async(move |_| {
                let running = for_call.clone();
                async move { (std::future::pending().await, running).0 }
            });
            shop.stub_track().returning_async(move |_| {
                let running = for_stream.clone();
                async move {
                    Ok(Response::new(tokio_stream::pending().map(move |item| (item, &running).0)))
                }
            });
            cancel(client.clone(), || Arc::strong_count(&running), streams).await;
        })
        .await;
    }
}

#[tokio::test]
async fn the_clients_size_limits() {
    let (_, channel) = Reference::start(Scenario::success()).await;
    let (_ctrl, shop) = shop();
    shop.stub_place().returns(Receipt::default());
    shop.stub_restock().returns(Receipt::default());
    shop.stub_track().returns([update("too long")]);
    let listener = shop.serve().await.unwrap();
    let served = ShopClient::connect(listener.url()).await.unwrap();
    let too_long = async |client: &dyn ShopApi| {
        let upload = client.restock(requests([line("too long", 1)])).await;
        (place(client, "too long").await, upload.map(drop).map_err(|status| status.code()))
    };

    let real = too_long(&ShopClient::new(channel).max_encoding_message_size(4)).await;

    assert_eq!(too_long(&served.max_encoding_message_size(4)).await, real);
    assert_eq!(too_long(&ShopClient::new(shop.channel()).max_encoding_message_size(4)).await, real);
    assert_eq!(too_long(&shop.client().max_encoding_message_size(4)).await, real);
    assert_eq!(
        drain(track(&shop.client().max_decoding_message_size(4)).await).await.1,
        Code::OutOfRange
    );
}

#[tokio::test]
async fn a_cancellation_handle_ends_a_call_whose_upload_is_open() {
    let scenario = Scenario { messages: Some(1), end: End::Hang, ..Scenario::default() };
    let cancelled = async |client: &dyn ShopApi| {
        let (lines, mut upload) = open_requests();
        let (_notes, mut chat) = open_requests();
        let upload_handle = upload.cancellation_handle();
        let chat_handle = chat.cancellation_handle();
        let cancel_midway = async {
            for _ in 0..2 {
                lines.send(Line::default()).await.unwrap();
            }
            upload_handle.cancel();
        };
        let (upload, ()) = tokio::join!(client.restock(upload), cancel_midway);
        let mut replies = client.chat(chat).await.unwrap().into_inner();
        replies.message().await.unwrap();
        chat_handle.cancel();
        (upload.unwrap_err().code(), drain(replies).await.1)
    };
    let (_, channel) = Reference::start(scenario.clone()).await;
    let real = cancelled(&ShopClient::new(channel)).await;

    on_every_route(async |_ctrl, shop, client| {
        scenario.set_up(&shop);
        shop.stub_restock().hangs();
        assert_eq!(cancelled(&*client).await, real);
    })
    .await;
}
