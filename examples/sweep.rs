//! A retry loop that passes every ordinary test, and charges twice. The sweep finds that.

use std::collections::BTreeSet;
use std::error::Error;
use std::panic::catch_unwind;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use protomock::demo::{MockShopClient, Order, Receipt, ShopApi, ShopClient};
use protomock::{Controller, MockServer, Sweep};
use tokio::time::{sleep, timeout};
use tonic::Request;
use tonic::transport::Endpoint;

/// The shop charges once for each id. `id_for` gives the id of each attempt.
async fn checkout(shop: &dyn ShopApi, id_for: fn(u32) -> String) -> Result<Receipt, &'static str> {
    for attempt in 1..=5 {
        let order = Request::new(Order { id: id_for(attempt), ..Order::default() });
        match timeout(Duration::from_secs(5), shop.place(order)).await {
            Ok(Ok(receipt)) => return Ok(receipt.into_inner()),
            _ => sleep(Duration::from_secs(1)).await,
        }
    }
    Err("the shop is down")
}

async fn charges_once(ctrl: Controller, id_for: fn(u32) -> String) -> Result<(), Box<dyn Error>> {
    let charged = Arc::new(Mutex::new(BTreeSet::new()));
    let ledger = charged.clone();
    MockShopClient::new(&ctrl).stub_place().returning(move |order| {
        ledger.lock().unwrap().insert(order.id.clone());
        Ok(Receipt { number: 7 })
    });

    // Without a keep-alive, each attempt after a dead connection would go to that same one.
    let endpoint = Endpoint::from_static("http://shop")
        .http2_keep_alive_interval(Duration::from_secs(10))
        .keep_alive_timeout(Duration::from_secs(5))
        .keep_alive_while_idle(true);
    let channel = MockServer::new(ctrl.transport()).channel_with(endpoint);
    checkout(&ShopClient::new(channel), id_for).await?;

    assert_eq!(charged.lock().unwrap().len(), 1, "the customer is charged twice");
    Ok(())
}

fn main() {
    // The bug: each attempt makes up a new id, so the shop cannot distinguish a retry from a second order.
    let new_id_each_time = |attempt| format!("order-{attempt}");
    let sweep = || Sweep::thorough().run(async |ctrl| charges_once(ctrl, new_id_each_time).await);
    let report = catch_unwind(sweep).unwrap_err().downcast::<String>().unwrap();
    assert!(report.contains("the customer is charged twice"));

    // The fix: all attempts share one id.
    Sweep::thorough().run(async |ctrl| charges_once(ctrl, |_| "order-1".to_owned()).await);
}

#[test]
fn runs() {
    main();
}
