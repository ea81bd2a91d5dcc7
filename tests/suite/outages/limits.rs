//! A server that refuses large requests, and one that stops reading.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::prelude::*;
use crate::support::{Route, drain, line, note, order, place, receipt, requests, shop};

fn limited(shop: &MockShopClient) -> impl ShopApi {
    ShopClient::new(
        MockServer::new(shop.transport()).with_max_decoding_message_size(1000).channel(),
    )
}

#[tokio::test]
async fn a_request_past_the_servers_limit_gets_tonics_rejection_and_uses_no_expectation() {
    let (_ctrl, shop) = shop();
    shop.expect_place().returns(receipt(1));
    let client = limited(&shop);

    let status = client.place(Request::new(order(&"x".repeat(1000)))).await.unwrap_err();

    assert_eq!(status.code(), Code::OutOfRange);
    assert_eq!(
        status.message(),
        "Error, decoded message length too large: found 1003 bytes, the limit is: 1000 bytes"
    );
    assert_eq!(place(&client, "small").await, Ok(1));
}

#[tokio::test]
async fn nor_does_a_stream_that_had_been_taken_by_then() {
    let (_ctrl, shop) = shop();
    let upload = shop.expect_restock().returning(|lines| Ok(receipt(lines.len() as u64)));
    shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))).expect_end());
    let client = limited(&shop);
    let large = "x".repeat(1000);

    let refusal = client.restock(requests([line("a", 1), line(&large, 1)])).await.unwrap_err();
    let chat = client.chat(requests([note(&large)])).await.unwrap().into_inner();

    assert_eq!(
        (refusal.code(), drain(chat).await.1, upload.count()),
        (Code::OutOfRange, Code::OutOfRange, 0)
    );
    client.restock(requests([line("a", 1)])).await.unwrap();
    drain(client.chat(requests([note("a")])).await.unwrap().into_inner()).await;
}

/// How many messages of 64 KiB a client has produced when it stalls.
pub async fn taken_before_the_stall(client: &dyn ShopApi) -> usize {
    let taken = Arc::new(AtomicUsize::new(0));
    let count = taken.clone();
    let lines = (0..1000).map(move |_| {
        count.fetch_add(1, Ordering::SeqCst);
        line(&"x".repeat(64 << 10), 1)
    });
    tokio::time::timeout(Duration::from_secs(60), client.restock(requests(lines)))
        .await
        .unwrap_err();
    taken.load(Ordering::SeqCst)
}

#[tokio::test(start_paused = true)]
async fn back_pressure_stalls_an_upload_at_a_servers_window() {
    for route in [Route::Trait, Route::Client, Route::Channel] {
        let (_ctrl, shop) = shop();
        shop.expect_restock().back_pressure().hangs();

        let taken = taken_before_the_stall(&*route.to(&shop).await.0).await;

        assert!((16..=20).contains(&taken), "{taken} on {route:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_delegate_that_does_not_read_stalls_it_too() {
    let (_backend, stalled) = shop();
    let ctrl = Controller::new();
    stalled.expect_restock().back_pressure().hangs();
    ctrl.delegate_to(stalled.channel());

    let taken = taken_before_the_stall(&ShopClient::new(ctrl.channel())).await;

    assert!((16..=40).contains(&taken), "{taken}");
}
