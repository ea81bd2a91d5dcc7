// The cases on protomock.

use protomock::{Controller, MockServer, len, proto_eq};

fn shop() -> (Controller, MockShopClient) {
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);
    (ctrl, shop)
}

async fn unary() {
    let (_ctrl, shop) = shop();
    shop.expect_place().with(proto_eq(order())).returns(Receipt { number: 7 });
    places(&shop).await;
}

async fn download() {
    let (_ctrl, shop) = shop();
    shop.expect_track().returns(vec![Update::default(); 10]);
    downloads(&shop).await;
}

async fn upload() {
    let (_ctrl, shop) = shop();
    shop.expect_restock().with(len(10)).returns(Receipt { number: 10 });
    uploads(&shop).await;
}

async fn chat() {
    let (_ctrl, shop) = shop();
    shop.expect_chat().returning(|note| Ok(note.clone()));
    chats(&shop).await;
}

async fn outage() {
    let (_ctrl, shop) = shop();
    shop.expect_place().returns(Receipt { number: 7 });
    let server = MockServer::new(shop.transport());
    let client = ShopClient::new(server.channel());
    server.stop();
    is_refused(&client).await;
    server.start().unwrap();
    places(&client).await;
}
