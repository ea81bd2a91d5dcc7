//! A connection that dies without a word.

use super::sockets::Way;
use super::*;

#[test]
fn retries_that_go_to_a_dead_connection() {
    let case = async |ctrl: Controller, has_bug| {
        let plain = counted(&ctrl);
        let shop = if has_bug { plain } else { kept_alive(&ctrl) };
        while timed(buy(&shop, "a")).await.is_err() {
            tokio::time::sleep(600 * SECOND).await;
        }
        Ok(())
    };
    Sweep::new().run(async |ctrl| case(ctrl, true).await);
    let report = finds(Sweep::thorough().only("DeadConnection at shop.Shop/Place#1 headers"), case);
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn a_client_that_has_noticed_the_dead_connection_is_not_told_to_ping() {
    let dead = Sweep::thorough().only("DeadConnection at shop.Shop/Place#1 start");
    let report = failure(&dead, async |ctrl| {
        counted(&ctrl);
        Ok(buy(&kept_alive(&ctrl), "a").await.map(drop)?)
    });
    assert!(report.contains("Unavailable") && !report.contains("keep_alive"), "{report}");
}

#[test]
fn a_watch_with_no_keep_alive_on_each_route() {
    for way in [None, Some(Way::Listen), Some(Way::Tls)] {
        let report = finds(Sweep::new().with(Outage::DeadConnection), async |ctrl, has_bug| {
            MockShopClient::new(&ctrl).stub_track().script(endless());
            let with_pings = |endpoint| if has_bug { endpoint } else { pinging(endpoint) };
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
            let shop = counted(&ctrl);
            timed(buy(&shop, "a")).await.unwrap_err();
            for _ in 0..later_calls {
                let new = ShopClient::new(ctrl.channel());
                let _ = timed(buy(if is_on_a_new_channel { &new } else { &shop }, "a")).await;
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
        timed(buy(&counted(&ctrl), "a")).await.unwrap_err();
        tokio::time::sleep(4 * 3600 * SECOND).await;
        survives(&ShopClient::new(ctrl.channel())).await
    });
}

#[test]
fn one_hang_with_two_causes_gets_both_remedies() {
    let report = failure(&Sweep::thorough(), async |ctrl| {
        let shop = counted(&ctrl);
        while buy(&shop, "a").await.is_err() {
            tokio::time::sleep(SECOND).await;
        }
        Ok(())
    });

    assert_contains(&report, "in 1 way");
    assert_contains(&report, "give each call a timeout");
    assert_contains(&report, "with DeadConnection: the client neither pinged");
}
