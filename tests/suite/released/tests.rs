//! The tests that run on the generated code of each release.

use std::sync::Arc;

use protomock::{Controller, Listener, Script, len, proto_text};
use tonic::{Code, Request};

use super::shop_client::{MockShopClient, ShopApi, ShopClient};
use super::{Line, Note, Order, Receipt, TrackRequest, Update};
use crate::support::{ROUTES, Route, assert_contains, drain, report, requests};

async fn client(route: Route, shop: &MockShopClient) -> (Arc<dyn ShopApi>, Option<Listener>) {
    match route {
        Route::Trait => (Arc::new(shop.clone()), None),
        Route::Client => (Arc::new(shop.client()), None),
        Route::Channel => (Arc::new(ShopClient::new(shop.channel())), None),
        Route::Serve => {
            let listener = shop.serve().await.unwrap();
            (Arc::new(ShopClient::connect(listener.url()).await.unwrap()), Some(listener))
        }
    }
}

fn order(id: &str) -> Request<Order> {
    Request::new(Order { id: id.into(), ..Order::default() })
}

#[tokio::test]
async fn released_code_answers_delegates_and_records_every_kind_on_every_route() {
    for route in ROUTES {
        let ctrl = Controller::new();
        let spy = MockShopClient::new(&ctrl);
        let shop = MockShopClient::new(&ctrl);
        let note = Note { text: "a".into() };
        shop.expect_place().with(proto_text("id: 'a'")).returns(Receipt { number: 1 });
        shop.stub_track().returns([Update::default()]);
        shop.expect_restock().with(len(2)).returns(Receipt { number: 2 });
        shop.expect_chat().script(Script::new().expect(proto_text("text: 'a'")).send(note.clone()));
        spy.delegate_to(shop.clone());
        let (client, _listener) = client(route, &spy).await;

        let placed = client.place(order("a")).await.unwrap().into_inner();
        let updates = client.track(Request::new(TrackRequest::default())).await.unwrap();
        let restocked = client.restock(requests(vec![Line::default(); 2])).await.unwrap();
        let notes = client.chat(requests([note.clone()])).await.unwrap();

        assert_eq!((placed.number, restocked.get_ref().number), (1, 2));
        assert_eq!(drain(updates.into_inner()).await, (vec![Update::default()], Code::Ok));
        assert_eq!(drain(notes.into_inner()).await, (vec![note], Code::Ok));
        assert_eq!(spy.calls_to_place()[0].get_ref().id, "a");
        assert_eq!(spy.calls_to_restock()[0].get_ref().len(), 2);
    }
}

#[tokio::test]
async fn released_code_names_the_field_of_a_miss_on_every_route() {
    for route in ROUTES {
        let ctrl = Controller::new();
        let shop = MockShopClient::new(&ctrl);
        shop.expect_place().with(proto_text("id: 'a'")).returns(Receipt::default());
        let (client, _listener) = client(route, &shop).await;

        client.place(order("b")).await.unwrap_err();

        assert_contains(&report(ctrl), r#"id: expected "a", got "b""#);
    }
}
