//! Retries through real outages, with a back-off of hours on tokio's paused clock.

use std::time::Duration;

use protomock::demo::{MockShopClient, Order, Receipt, ShopApi, ShopClient};
use protomock::{Controller, Fault, MockServer};
use tokio::time::{Instant, sleep};
use tonic::{Code, Request, Status};

const HOUR: Duration = Duration::from_secs(3600);
const ATTEMPTS: u32 = 6;

/// tonic gives `Cancelled` for an expired timeout, `Unknown` for a lost connection, and `Internal`
/// for a proxy's error page. Retrying those is safe only because an order has an id.
fn may_pass(status: &Status) -> bool {
    matches!(status.code(), Code::Unavailable | Code::Cancelled | Code::Unknown | Code::Internal)
}

async fn place_patiently(shop: &impl ShopApi, order: Order) -> Result<Receipt, Status> {
    let mut attempt = 1;
    loop {
        let mut request = Request::new(order.clone());
        request.set_timeout(HOUR);
        match shop.place(request).await {
            Err(status) if may_pass(&status) && attempt < ATTEMPTS => {
                println!("attempt {attempt}: {:?}", status.code());
                sleep(attempt * HOUR).await;
            }
            result => return result.map(|reply| reply.into_inner()),
        }
        attempt += 1;
    }
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() {
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);
    shop.expect_place().faults(Fault::disconnect());
    shop.expect_place().faults(Fault::http(503, "<html>Service Unavailable</html>"));
    shop.expect_place().hangs();
    shop.expect_place().returns(Receipt { number: 7 });

    // The first attempt finds the server down.
    let server = MockServer::new(shop.transport());
    let client = ShopClient::new(server.channel());
    server.stop();
    let restart = async {
        sleep(HOUR / 2).await;
        server.start().unwrap();
    };
    let start = Instant::now();

    let (receipt, ()) = tokio::join!(place_patiently(&client, Order::default()), restart);

    // Pauses of one to four hours, and one hour to time out.
    assert_eq!((receipt.unwrap().number, start.elapsed()), (7, 11 * HOUR));
    println!("placed after {:?} on the paused clock", start.elapsed());
}

#[test]
fn runs() {
    main();
}
