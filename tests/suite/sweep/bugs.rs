//! Clients that pass an ordinary test, each with a bug that only an outage shows.

use std::sync::Arc;

use super::support::{SECOND, failure, place_order, report_of_the_bug, retrying, with_timeout};
use crate::prelude::*;
use crate::support::{
    assert_contains, line, order, receipt, renumbered, requests, update, with_metadata,
};

fn stubbed(ctrl: &Controller) -> ShopClient<tonic::transport::Channel> {
    MockShopClient::new(ctrl).stub_place().returns(receipt(1));
    ShopClient::new(ctrl.channel())
}

#[test]
fn a_client_that_retries_only_unavailable() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        let shop = stubbed(&ctrl);
        loop {
            match with_timeout(place_order(&shop, "a")).await {
                Err(status) if has_bug && status.code() != Code::Unavailable => Err(status)?,
                Err(_) => tokio::time::sleep(SECOND).await,
                Ok(_) => return Ok(()),
            }
        }
    });
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn an_order_that_is_placed_twice() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        let most_calls = if has_bug { 1 } else { 2 };
        MockShopClient::new(&ctrl).expect_place().times(1..=most_calls).returns(receipt(1));
        let shop = ShopClient::new(ctrl.channel());
        let secret = Order { card_number: "SECRET".into(), ..order("a") };
        let request = || with_metadata(secret.clone(), &[("authorization", "SECRET")]);
        for _ in 0..2 {
            if with_timeout(shop.place(request())).await.is_ok() {
                return Ok(());
            }
            tokio::time::sleep(SECOND).await;
        }
        Err("the shop is down".into())
    });
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn a_call_with_no_timeout() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        let shop = stubbed(&ctrl);
        while if has_bug {
            place_order(&shop, "a").await
        } else {
            with_timeout(place_order(&shop, "a")).await
        }
        .is_err()
        {
            tokio::time::sleep(SECOND).await;
        }
        Ok(())
    });
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn retries_with_no_pause_on_a_new_channel_each_time() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        stubbed(&ctrl);
        while with_timeout(place_order(&ShopClient::new(ctrl.channel()), "a")).await.is_err() {
            if !has_bug {
                tokio::time::sleep(SECOND).await;
            }
        }
        Ok(())
    });
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn a_stream_that_starts_over_and_needs_no_timeout() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        let from = |first: &TrackRequest| Ok((first.id.len()..3).map(|n| update(&n.to_string())));
        MockShopClient::new(&ctrl).stub_track().returning(from);
        let shop = ShopClient::new(ctrl.channel());
        let mut seen = Vec::new();
        let mut follow = async || {
            let id = "x".repeat(if has_bug { 0 } else { seen.len() });
            let mut updates = shop.track(Request::new(TrackRequest { id })).await?.into_inner();
            while let Some(update) = updates.message().await? {
                seen.push(update.place);
            }
            Ok::<_, Status>(())
        };
        while follow().await.is_err() {
            tokio::time::sleep(SECOND).await;
        }
        assert_eq!(seen, ["0", "1", "2"]);
        Ok(())
    });
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn an_upload_whose_retry_sends_only_what_was_left() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        let all = [line("a", 1), line("b", 2)];
        let restock = MockShopClient::new(&ctrl).expect_restock().times(1..);
        restock.with(messages(all.clone().map(proto_eq))).returns(receipt(1));
        let shop = ShopClient::new(ctrl.channel());
        let mut queue = all.to_vec();
        for _ in 0..2 {
            let batch = if has_bug { std::mem::take(&mut queue) } else { queue.clone() };
            if with_timeout(shop.restock(requests(batch))).await.is_ok() {
                return Ok(());
            }
            tokio::time::sleep(SECOND).await;
        }
        Err("the shop is down".into())
    });
    assert_contains(&report, "expected 2 messages, got 0");
}

#[test]
fn a_spawned_task_that_unwraps_among_concurrent_calls_to_two_services() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        let shop = Arc::new(stubbed(&ctrl));
        MockGreeterClient::new(&ctrl).stub_say_hello().returns(HelloReply::default());
        let greeter = GreeterClient::new(ctrl.channel());
        let own = shop.clone();
        let task = tokio::spawn(async move {
            assert!(with_timeout(place_order(&*own, "a")).await.is_ok() || !has_bug)
        });
        let greet = || greeter.say_hello(Request::new(HelloRequest::default()));
        let _ = tokio::join!(retrying(greet), retrying(|| place_order(&*shop, "b")), task);
        Ok(())
    });
    assert_contains(&report, "a spawned task panicked at tests/suite/sweep/bugs.rs");
}

#[test]
fn a_single_retry_fails_only_at_depth_two_unless_that_is_all_it_promises() {
    let test = async |ctrl: Controller| {
        let shop = stubbed(&ctrl);
        if with_timeout(place_order(&shop, "a")).await.is_err() {
            tokio::time::sleep(SECOND).await;
            with_timeout(place_order(&shop, "a")).await?;
        }
        Ok(())
    };
    let few = [Outage::ProxyError, Outage::NoStatus, Outage::ResetStream, Outage::ConnectionReset];
    let deep = few.into_iter().fold(Sweep::new().with_depth(2), Sweep::without);
    Sweep::new().run(test);
    deep.clone().surviving(1).run(test);

    let report = failure(&deep, test);

    assert_contains(&report, "with 2 outages");
    assert_contains(&report, ".surviving(1)");
}

#[test]
fn an_allowed_error_does_not_excuse_a_wrong_call() {
    let report = report_of_the_bug(Sweep::new().surviving(0), async |ctrl, has_bug| {
        let shop = MockShopClient::new(&ctrl);
        shop.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
        let outcome = with_timeout(place_order(&ShopClient::new(ctrl.channel()), "a")).await;
        if outcome.is_err() && has_bug {
            let _ = place_order(&ShopClient::new(ctrl.channel()), "undo").await;
        }
        Ok(outcome.map(drop)?)
    });
    assert_contains(&report, r#"id: expected "a", got "undo""#);
}

#[test]
fn a_report_shows_whether_the_server_had_the_call() {
    for step in ["start", "request 1", "headers", "reply 1", "status"] {
        let calls = std::cell::Cell::new(0);
        let report = failure(
            &Sweep::new().only(format!("Disconnect at shop.Shop/Place#1 {step}")),
            async |ctrl| {
                let orders = MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
                let outcome = place_order(&ShopClient::new(ctrl.channel()), "a").await;
                calls.set(orders.count());
                Ok(outcome.map(drop)?)
            },
        );

        assert_eq!(calls.get() == 1, report.contains("after the server"), "{report}");
    }
}
