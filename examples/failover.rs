//! Fail-over between two replicas, for code that takes their URLs.

use protomock::demo::{MockShopClient, Order, Receipt, ShopClient};
use protomock::{Controller, MockServer};
use tonic::transport::Endpoint;
use tonic::{Code, Status};

/// Asks each replica in turn, until one can be reached.
async fn place(replicas: &[String], order: Order) -> Result<u64, Status> {
    let mut outcome = Err(Status::unavailable("no replica"));
    for url in replicas {
        let endpoint =
            Endpoint::from_shared(url.clone()).map_err(|e| Status::from_error(e.into()))?;
        outcome = ShopClient::new(endpoint.connect_lazy()).place(order.clone()).await;
        if !outcome.as_ref().is_err_and(|status| status.code() == Code::Unavailable) {
            break;
        }
    }
    outcome.map(|receipt| receipt.into_inner().number)
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let ctrl = Controller::new();
    let [primary, standby] = [MockShopClient::new(&ctrl), MockShopClient::new(&ctrl)];
    primary.expect_place().times(2).returns(Receipt { number: 1 });
    standby.expect_place().returns(Receipt { number: 2 });
    let servers = [primary, standby].map(|replica| MockServer::new(replica.transport()));
    let urls = servers.each_ref().map(|server| server.listen().unwrap());

    let before = place(&urls, Order::default()).await.unwrap();
    servers[0].stop();
    let during = place(&urls, Order::default()).await.unwrap();
    servers[0].start().unwrap();
    let after = place(&urls, Order::default()).await.unwrap();

    assert_eq!([before, during, after], [1, 2, 1]);
    println!("answered by replica {before}, then {during}, then {after}");
}

#[test]
fn runs() {
    main();
}
