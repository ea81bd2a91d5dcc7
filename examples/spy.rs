//! A spy: calls go to a fake (or to a real client), only the second one fails, and the history shows
//! what the code did about it.

use protomock::Controller;
use protomock::demo::{MockShopClient, Order, Receipt, ShopApi};
use tonic::{Request, Response, Status};

/// Places each order, and tries the failed ones once more at the end.
async fn place_all(shop: &impl ShopApi, ids: &[&str]) -> Result<(), Status> {
    let place = |id: &str| shop.place(Request::new(Order { id: id.into(), ..Order::default() }));
    let mut failed = Vec::new();
    for id in ids {
        if place(id).await.is_err() {
            failed.push(id);
        }
    }
    for id in failed {
        place(id).await?;
    }
    Ok(())
}

struct FakeShop;

#[tonic::async_trait]
impl ShopApi for FakeShop {
    async fn place(&self, _: Request<Order>) -> Result<Response<Receipt>, Status> {
        Ok(Response::new(Receipt { number: 1 }))
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let ctrl = Controller::new();
    let spy = MockShopClient::new(&ctrl);
    spy.delegate_to(FakeShop);
    // Expectations come before the delegate, oldest first: pass one call on, then fail one.
    spy.expect_place().returning_async(|request| FakeShop.place(request));
    spy.expect_place().fails(Status::unavailable("a hiccup"));

    place_all(&spy, &["a", "b", "c"]).await.unwrap();

    let ids: Vec<String> =
        spy.calls_to_place().into_iter().map(|call| call.into_inner().id).collect();
    assert_eq!(ids, ["a", "b", "c", "b"]);
    println!("the shop was sent {ids:?}");
}

#[test]
fn runs() {
    main();
}
