//! Expectations that are used in the reverse of their order.

use protomock::demo::{Line, MockShopApi, MockShopClient, Order, Receipt, ShopApi};
use protomock::{Controller, ProtoEq, proto_eq};
use tonic::{Request, Response};

use crate::measure::*;

/// It has a `double`, a list and a timestamp.
pub fn order(id: usize) -> Order {
    let lines = vec![Line { sku: "tea".into(), count: 2 }];
    let placed_at = Some(prost_types::Timestamp { seconds: 1_700_000_000, nanos: 0 });
    Order { id: format!("{id:06}"), lines, discount: 0.5, placed_at, ..Order::default() }
}

pub async fn place_in_reverse(shop: &dyn ShopApi, count: usize) {
    for id in (0..count).rev() {
        shop.place(Request::new(order(id))).await.unwrap();
    }
}

fn in_protomock(count: usize, matcher: fn(Order) -> ProtoEq<Order>) -> f64 {
    seconds_each_async(1, async || {
        let ctrl = Controller::new().with_history_limit(count);
        let shop = MockShopClient::new(&ctrl);
        for id in 0..count {
            shop.expect_place().with(matcher(order(id))).returns(Receipt::default());
        }
        place_in_reverse(&shop, count).await;
    })
}

/// With a closure on `==`, the least that mockall can do.
fn in_mockall(count: usize) -> f64 {
    seconds_each_async(1, async || {
        let mut shop = MockShopApi::new();
        for expected in (0..count).map(order) {
            let expectation =
                shop.expect_place().withf(move |request| *request.get_ref() == expected);
            expectation.once().returning(|_| Ok(Response::new(Receipt::default())));
        }
        place_in_reverse(&shop, count).await;
    })
}

pub fn run() {
    heading("One-shot expectations, set up and used in reverse");
    let ignoring = |order| proto_eq(order).ignoring(["placed_at"]);
    let [mockall, small, large, small_ignoring, large_ignoring] = medians(
        7,
        [
            ("mockall, 2,000", &mut || in_mockall(2_000)),
            ("protomock, 2,000", &mut || in_protomock(2_000, proto_eq)),
            ("protomock, 20,000", &mut || in_protomock(20_000, proto_eq)),
            ("protomock with ignoring, 2,000", &mut || in_protomock(2_000, ignoring)),
            ("protomock with ignoring, 20,000", &mut || in_protomock(20_000, ignoring)),
        ],
    );
    ratio("protomock / mockall, 2,000", small / mockall);
    ratio("with ignoring / mockall, 2,000", small_ignoring / mockall);
    ratio("20,000 / 2,000", large / small);
    ratio("20,000 / 2,000, with ignoring", large_ignoring / small_ignoring);
}
