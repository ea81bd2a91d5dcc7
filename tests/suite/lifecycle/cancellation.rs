//! A `CancellationHandle` ends a call.

use super::{Echo, beside_a_real_server};
use crate::prelude::*;
use crate::support::{Seen, eventually, line, note, on_every_route, open_requests, order, send};

#[tokio::test]
async fn a_cancelled_upload_fails_although_its_handler_replies() {
    let cancel_midway = async |client: std::sync::Arc<dyn ShopApi>, seen: Seen| {
        let (lines, mut request) = open_requests();
        let handle = request.cancellation_handle();
        let call = tokio::spawn(async move { client.restock(request).await });
        lines.send(line("a", 1)).await.unwrap();
        eventually(|| seen.all() == ["a"]).await;

        handle.cancel();

        assert_eq!(call.await.unwrap().unwrap_err().code(), Code::Cancelled);
    };
    beside_a_real_server(&cancel_midway).await;
    on_every_route(async |_ctrl, shop, client| {
        let echo = Echo(Seen::default());
        let seen = echo.0.clone();
        shop.stub_restock().returning_async(move |lines| echo.clone().read(lines));
        cancel_midway(client, seen).await;
    })
    .await;
}

#[tokio::test]
async fn a_unary_call_that_is_cancelled_before_it_starts_fails() {
    beside_a_real_server(async |client, seen| {
        let mut request = Request::new(order("a"));

        request.cancellation_handle().cancel();

        assert_eq!(send(&client, request).await, Err(Code::Cancelled));
        assert!(seen.all().is_empty());
    })
    .await;
}

#[tokio::test]
async fn an_open_call_sees_a_cancellation_while_the_client_is_not_reading() {
    on_every_route(async |_ctrl, shop, client| {
        let mut chats = shop.expect_chat().interactive();
        let (_notes, mut request) = open_requests();
        let handle = request.cancellation_handle();
        let _replies = client.chat(request).await.unwrap();
        let chat = chats.next_call().await;

        handle.cancel();

        chat.cancelled().await;
        assert_eq!(chat.send(note("a")).await.unwrap_err().code(), Code::Cancelled);
    })
    .await;
}
