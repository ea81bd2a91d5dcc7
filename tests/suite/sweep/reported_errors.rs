//! What a sweep's report says that the client got, beside what it did get.
//!
//! CI also runs this file by itself, with a tonic that lacks its `server` feature.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use protomock::demo::*;
use protomock::{MockServer, Sweep};
use tonic::codegen::tokio_stream::once;
use tonic::transport::Channel;

async fn call(rpc: &str, mut shop: ShopClient<Channel>) -> Result<(), tonic::Status> {
    match rpc {
        "Place" => ShopClient::place(&mut shop, Order::default()).await.map(drop),
        "Restock" => ShopClient::restock(&mut shop, once(Line::default())).await.map(drop),
        _ => {
            let replies = ShopClient::chat(&mut shop, once(Note::default())).await?;
            replies.into_inner().trailers().await.map(drop)
        }
    }
}

#[test]
fn each_report_shows_the_error_that_the_client_really_got() {
    let steps = ["start", "request 1", "headers", "reply 1", "status"];
    let anywhere =
        ["Unavailable", "Disconnect", "ConnectionReset", "ResetStream", "NoStatus", "Down"];
    let at_the_start =
        ["GoAway", "RefusedStream", "ProxyError", "Overloaded"].map(|kind| (kind, "start"));
    let pairs =
        anywhere.iter().flat_map(|kind| steps.map(|step| (*kind, step))).chain(at_the_start);
    let plans = pairs.flat_map(|(kind, step)| {
        ["Place", "Restock", "Chat"].map(|rpc| (rpc, format!("{kind} at shop.Shop/{rpc}#1 {step}")))
    });
    let cases = plans.flat_map(|case| [(case.clone(), false), (case, true)]);
    let on_connect = (("Place", "GoAwayOnConnect at connection#1".into()), false);
    let mut untrue = Vec::new();

    for ((rpc, plan), is_by_url) in cases.chain([on_connect]) {
        let seen = RefCell::new(String::new());
        let report = catch_unwind(AssertUnwindSafe(|| {
            Sweep::new().only(&plan).run(async |ctrl| {
                let shop = MockShopClient::new(&ctrl);
                shop.stub_place().returns(Receipt::default());
                shop.stub_restock().returns(Receipt::default());
                shop.stub_chat().returning(|note| Ok(note.clone()));
                let server = MockServer::new(ctrl.transport());
                let channel = match is_by_url {
                    true => Channel::from_shared(server.listen()?)?.connect_lazy(),
                    false => server.channel(),
                };
                let status = call(rpc, ShopClient::new(channel)).await.unwrap_err();
                seen.replace(format!("the client got {:?}: {}\n", status.code(), status.message()));
                panic!()
            })
        }));
        let report = report.unwrap_err().downcast::<String>().unwrap();
        let seen = seen.take();
        if seen.is_empty() || !report.contains(&seen) {
            untrue.push(format!("{seen}{report}"));
        }
    }

    assert!(untrue.is_empty(), "{}", untrue.join("\n\n"));
}
