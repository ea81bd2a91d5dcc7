//! The statuses of the service's own, which come once or for good.

use super::support::{
    SECOND, client_expecting_an_order, only_kinds, order_until_placed, place_order,
    report_of_the_bug, watch, with_timeout,
};
use crate::prelude::*;
use crate::support::{
    Seen, assert_contains, call_path, drain, order, receipt, renumbered, set_up_panic, track,
    update,
};

#[test]
fn each_status_of_the_services_own_comes_at_the_start_and_before_each_reply_of_a_stream() {
    let statuses = [
        Status::unauthenticated("expired"),
        Status::unauthenticated("revoked"),
        Status::unavailable("own"),
    ];
    let seen = Seen::default();
    statuses.iter().cloned().fold(only_kinds(&[]), Sweep::with_status).run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_track().returns([update("a"), update("b")]);
        ctrl.unary::<(), ()>("/test.Other/Call").stub().returns(());
        let shop = ShopClient::new(ctrl.channel());
        let channel = ctrl.channel();
        let outcomes = [
            watch(&shop).await.err(),
            call_path(channel, "/test.Other/Call", order("")).await.err(),
        ];
        for status in outcomes.iter().flatten() {
            seen.push(status.message());
        }
        Ok(())
    });
    assert_eq!(seen.all(), ["expired", "revoked", "own"].repeat(4));
}

#[test]
fn no_new_login_when_the_token_expires() {
    let statuses = [Status::unauthenticated("expired"), Status::unavailable("own")];
    let sweep = statuses.into_iter().fold(Sweep::new(), Sweep::with_status);
    for (refusal, name) in [("expired", "Unauthenticated"), ("own", "Unavailable#2")] {
        let report = report_of_the_bug(sweep.clone(), async |ctrl, has_bug| {
            let shop = client_expecting_an_order(&ctrl);
            match with_timeout(place_order(&shop, "a")).await {
                Err(status) if has_bug && status.message() == refusal => Err(status.into()),
                _ => order_until_placed(&shop).await,
            }
        });
        assert_contains(&report, &format!("\"{name} at shop.Shop/Place#1 start\""));
        assert_contains(&report, "such as a new login");
    }
}

#[test]
fn a_status_that_is_none_or_that_the_sweep_lacks_is_rejected() {
    assert_contains(&set_up_panic(|| Sweep::new().with_status(Status::ok(""))), "Outage::EarlyEnd");
    let lacking = Sweep::new().only("Aborted at shop.Shop/Place#1 start");
    assert_contains(&set_up_panic(|| lacking.run(async |_| Ok(()))), "add it with `with_status`");
}

#[test]
fn a_client_that_retries_for_ever_what_can_never_succeed() {
    let sweep = only_kinds(&[]).with_lasting_status(Status::failed_precondition("two owners"));
    let report = report_of_the_bug(sweep, async |ctrl, has_bug| {
        let shop = client_expecting_an_order(&ctrl);
        loop {
            match place_order(&shop, "a").await {
                Ok(_) => return Ok(()),
                Err(status) if !has_bug => return Err(status.into()),
                Err(_) => tokio::time::sleep(600 * SECOND).await,
            }
        }
    });

    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn a_lasting_status_ends_the_calls_of_one_rpc_for_good() {
    let statuses = [Status::aborted("first"), Status::aborted("second")];
    let sweep = statuses.into_iter().fold(Sweep::new(), Sweep::with_lasting_status);
    sweep.only("LastingAborted#2 at shop.Shop/Place#2 start").run(async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        let orders = mock.stub_place().returns(receipt(1));
        mock.stub_track().returns([]);
        let shop = ShopClient::new(ctrl.channel());

        place_order(&shop, "a").await.unwrap();
        for _ in 0..3 {
            assert_eq!(place_order(&shop, "a").await.unwrap_err().message(), "second");
            tokio::time::sleep(3600 * SECOND).await;
        }

        assert_eq!(drain(track(&shop).await).await.1, Code::Ok);
        assert_eq!(orders.count(), 1);
        Err("it may give up".into())
    });
}
