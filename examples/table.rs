//! Table-driven tests, each row with its own expectations, over a shared fixture of stubs.

use protomock::demo::{MockShopClient, Order, Receipt, ShopApi, TrackRequest, Update};
use protomock::{Controller, proto_text};
use tonic::{Request, Status};

/// Places an order, and says where it is.
async fn checkout(shop: &impl ShopApi, id: &str) -> Result<String, Status> {
    let receipt = shop.place(Request::new(Order { id: id.into(), ..Order::default() })).await?;
    let mut updates = shop.track(Request::new(TrackRequest { id: id.into() })).await?.into_inner();
    let place = updates.message().await?.map_or("nowhere yet".into(), |update| update.place);
    Ok(format!("#{} is {place}", receipt.get_ref().number))
}

/// A shop where everything works. An expectation, or a newer stub, overrides any of it.
fn happy_shop() -> (Controller, MockShopClient) {
    // Without exact counts, the stub would answer an order that is sent a second time.
    let ctrl = Controller::new().with_exact_counts();
    let shop = MockShopClient::new(&ctrl);
    shop.stub_place().returns(Receipt { number: 1 });
    shop.stub_track().returns([Update { place: "packed".into() }]);
    (ctrl, shop)
}

struct Row {
    name: &'static str,
    set_up: fn(&MockShopClient),
    outcome: Result<&'static str, &'static str>,
}

const ROWS: [Row; 3] = [
    Row {
        name: "the order is sent once",
        set_up: |shop| {
            drop(shop.expect_place().with(proto_text("id: 'a'")).returns(Receipt { number: 7 }))
        },
        outcome: Ok("#7 is packed"),
    },
    Row {
        name: "no news yet",
        set_up: |shop| drop(shop.stub_track().returns([])),
        outcome: Ok("#1 is nowhere yet"),
    },
    Row {
        name: "a rejected order is not tracked",
        set_up: |shop| {
            shop.expect_place().fails(Status::failed_precondition("sold out"));
            shop.expect_track().never();
        },
        outcome: Err("sold out"),
    },
];

#[tokio::main(flavor = "current_thread")]
async fn main() {
    for Row { name, set_up, outcome } in ROWS {
        let (ctrl, shop) = happy_shop();
        set_up(&shop);

        let result = checkout(&shop, "a").await;

        ctrl.finish().unwrap_or_else(|report| panic!("{name}:\n{report}"));
        assert_eq!(result.as_deref().map_err(Status::message), outcome, "{name}");
        println!("ok: {name}");
    }
}

#[test]
fn runs() {
    main();
}

#[tokio::test]
async fn the_first_row_fails_if_the_order_is_sent_twice() {
    let (ctrl, shop) = happy_shop();
    (ROWS[0].set_up)(&shop);

    checkout(&shop, "a").await.unwrap();
    checkout(&shop, "a").await.unwrap_err();

    assert!(ctrl.finish().unwrap_err().to_string().contains("already called 1 of 1 times"));
}
