// What both suites do and assert.

use shop_client::*;
use tokio_stream::StreamExt;
use tonic::{Code, Request};

tonic::include_proto!("shop");

fn order() -> Order {
    Order { id: "a".into(), lines: vec![Line { sku: "tea".into(), count: 2 }], ..Order::default() }
}

async fn places(shop: &impl ShopApi) {
    assert_eq!(shop.place(Request::new(order())).await.unwrap().get_ref().number, 7);
}

async fn downloads(shop: &impl ShopApi) {
    let updates = shop.track(Request::new(TrackRequest::default())).await.unwrap().into_inner();
    assert_eq!(updates.collect::<Result<Vec<_>, _>>().await.unwrap().len(), 10);
}

async fn uploads(shop: &impl ShopApi) {
    let lines = Box::pin(tokio_stream::iter(vec![Line::default(); 10]));
    assert_eq!(shop.restock(Request::new(lines)).await.unwrap().get_ref().number, 10);
}

async fn chats(shop: &impl ShopApi) {
    let notes = Box::pin(tokio_stream::iter(vec![Note::default(); 10]));
    let echoes = shop.chat(Request::new(notes)).await.unwrap().into_inner();
    assert_eq!(echoes.collect::<Result<Vec<_>, _>>().await.unwrap().len(), 10);
}

async fn is_refused(shop: &impl ShopApi) {
    assert_eq!(shop.place(Request::new(order())).await.unwrap_err().code(), Code::Unavailable);
}
