//! Retries with a back-off of hours, on tokio's paused clock.

use std::time::Duration;

use protomock::Controller;
use protomock::demo::{MockShopClient, Order, Receipt, ShopApi};
use tokio::time::{Instant, sleep};
use tonic::{Code, Request, Status};

const HOUR: Duration = Duration::from_secs(3600);

async fn place_patiently(shop: &impl ShopApi, order: Order) -> Result<Receipt, Status> {
    let mut pause = HOUR;
    loop {
        let mut request = Request::new(order.clone());
        request.set_timeout(HOUR);
        match shop.place(request).await {
            // tonic reports an expired timeout as `Cancelled`.
            Err(status) if matches!(status.code(), Code::Unavailable | Code::Cancelled) => {
                sleep(pause).await
            }
            result => return result.map(|reply| reply.into_inner()),
        }
        pause *= 2;
    }
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() {
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);
    shop.expect_place().hangs();
    shop.expect_place().returns_each([Err(Status::unavailable("busy")), Ok(Receipt { number: 7 })]);
    let start = Instant::now();

    let receipt = place_patiently(&shop, Order::default()).await.unwrap();

    // One hour to time out, then pauses of one and two.
    assert_eq!((receipt.number, start.elapsed()), (7, 4 * HOUR));
    println!("receipt {} after {:?} on the paused clock", receipt.number, start.elapsed());
}

#[test]
fn runs() {
    main();
}
