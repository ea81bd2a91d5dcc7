//! A connection that dies without a word.

use tonic::transport::Endpoint;

use super::sockets::Way;
use super::support::{
    SECOND, client_expecting_an_order, client_with_keep_alive, endless_updates, failure,
    keeps_watching, order_until_placed, place_order, report_of_the_bug, spawn_ticker, with_timeout,
};
use crate::prelude::*;
use crate::support::{assert_contains, renumbered, with_keep_alive};

#[test]
fn retries_that_go_to_a_dead_connection() {
    let case = async |ctrl: Controller, has_bug| {
        let plain = client_expecting_an_order(&ctrl);
        let shop = if has_bug { plain } else { client_with_keep_alive(&ctrl) };
        while with_timeout(place_order(&shop, "a")).await.is_err() {
            tokio::time::sleep(600 * SECOND).await;
        }
        Ok(())
    };
    Sweep::new().run(async |ctrl| case(ctrl, true).await);
    let report = report_of_the_bug(
        Sweep::thorough().only("DeadConnection at shop.Shop/Place#1 headers"),
        case,
    );
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn a_client_that_has_noticed_the_dead_connection_is_not_advised_to_ping() {
    let dead = Sweep::thorough().only("DeadConnection at shop.Shop/Place#1 start");
    let report = failure(&dead, async |ctrl| {
        client_expecting_an_order(&ctrl);
        Ok(place_order(&client_with_keep_alive(&ctrl), "a").await.map(drop)?)
    });
    assert!(report.contains("Unavailable") && !report.contains("keep_alive"), "{report}");
}

#[test]
fn a_watch_with_no_keep_alive_on_each_route() {
    for way in [None, Some(Way::Listen), Some(Way::Tls)] {
        let report =
            report_of_the_bug(Sweep::new().with(Outage::DeadConnection), async |ctrl, has_bug| {
                MockShopClient::new(&ctrl).stub_track().script(endless_updates());
                let with_pings =
                    |endpoint| if has_bug { endpoint } else { with_keep_alive(endpoint) };
                let channel = match way {
                    Some(way) => with_pings(way.to(&ctrl).await.0).connect_lazy(),
                    None => MockServer::new(ctrl.transport())
                        .channel_with(with_pings(Endpoint::from_static("http://shop"))),
                };
                keeps_watching(&ShopClient::new(channel)).await
            });
        assert_contains(&report, "`http2_keep_alive_interval`");
    }
}

#[test]
fn the_advice_on_a_dead_connection_goes_by_what_the_client_sent_on_it() {
    let dead = Sweep::thorough().only("DeadConnection at shop.Shop/Place#1 start");
    for (later_calls, is_on_a_new_channel, advice) in
        [(0, false, None), (2, true, None), (2, false, Some("2 later calls went to the dead"))]
    {
        let report = failure(&dead, async |ctrl| {
            let shop = client_expecting_an_order(&ctrl);
            with_timeout(place_order(&shop, "a")).await.unwrap_err();
            for _ in 0..later_calls {
                let new = ShopClient::new(ctrl.channel());
                let _ =
                    with_timeout(place_order(if is_on_a_new_channel { &new } else { &shop }, "a"))
                        .await;
            }
            Err("it gives up".into())
        });

        assert_eq!(report.contains("keep_alive"), advice.is_some(), "{report}");
        assert_contains(&report, advice.unwrap_or_default());
    }
}

#[test]
fn a_client_may_take_hours_to_leave_a_dead_connection() {
    Sweep::thorough().only("DeadConnection at shop.Shop/Place#1 start").run(async |ctrl| {
        spawn_ticker(SECOND);
        with_timeout(place_order(&client_expecting_an_order(&ctrl), "a")).await.unwrap_err();
        tokio::time::sleep(4 * 3600 * SECOND).await;
        order_until_placed(&ShopClient::new(ctrl.channel())).await
    });
}

#[test]
fn one_hang_with_two_causes_gets_both_remedies() {
    let report = failure(&Sweep::thorough(), async |ctrl| {
        let shop = client_expecting_an_order(&ctrl);
        while place_order(&shop, "a").await.is_err() {
            tokio::time::sleep(SECOND).await;
        }
        Ok(())
    });

    assert_contains(&report, "in 1 way");
    assert_contains(&report, "give each call a timeout");
    assert_contains(&report, "with DeadConnection: the client neither pinged");
}
