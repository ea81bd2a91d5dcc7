//! Servers that are down, overloaded, not up yet, or behind a proxy that cannot reach them.

use std::time::Duration;

use super::sockets::{Way, channel_by};
use super::support::{
    SECOND, client_expecting_an_order, endless_updates, failure, lazy_channel, only_kinds,
    order_until_placed, place_order, report_of_the_bug, retrying, suggested, watch, with_timeout,
};
use crate::prelude::*;
use crate::support::{assert_contains, drain, receipt, renumbered, track, update, with_keep_alive};

#[test]
fn no_pause_once_a_stream_has_opened() {
    let report = report_of_the_bug(only_kinds(&[Outage::Overloaded]), async |ctrl, has_bug| {
        MockShopClient::new(&ctrl).expect_track().times(1..).returns([update("a")]);
        let shop = ShopClient::new(ctrl.channel());
        loop {
            let mut updates = retrying(|| shop.track(Request::new(TrackRequest::default()))).await;
            if updates.get_mut().message().await.is_ok() {
                return Ok(());
            }
            if !has_bug {
                tokio::time::sleep(SECOND).await;
            }
        }
    });
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn an_overload_hits_all_calls_or_one_rpcs_streams_for_thirty_seconds() {
    for (step, hits_all) in [("start", true), ("reply 1", false)] {
        Sweep::new().only(format!("Overloaded at shop.Shop/Track#1 {step}")).run(async |ctrl| {
            let mock = MockShopClient::new(&ctrl);
            mock.stub_track().returns([update("done")]);
            mock.stub_place().returns(receipt(1));
            let shop = ShopClient::new(ctrl.channel());
            watch(&shop).await.unwrap_err();
            tokio::time::sleep(30 * SECOND - SECOND / 1000).await;
            assert_eq!(watch(&shop).await.unwrap_err().code(), Code::Unavailable);
            assert_eq!(place_order(&shop, "a").await.is_err(), hits_all);
            tokio::time::sleep(SECOND / 1000).await;
            assert!(watch(&shop).await.unwrap());
            Err("after an overload the client may give up".into())
        });
    }
}

#[test]
fn a_server_is_down_for_thirty_seconds() {
    Sweep::new().only("Down at connection#1").run(async |ctrl| {
        let shop = client_expecting_an_order(&ctrl);
        for (wait, is_up) in [(0, false), (29_999, false), (2, true)] {
            tokio::time::sleep(Duration::from_millis(wait)).await;
            assert_eq!(place_order(&shop, "a").await.is_ok(), is_up);
        }
        Ok(())
    });
}

#[test]
fn a_server_that_goes_down_cuts_all_calls_also_one_whose_channel_is_gone() {
    Sweep::new().only("Down at shop.Shop/Place#1 start").run(async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        mock.stub_track().script(endless_updates());
        let updates = track(&ShopClient::new(ctrl.channel())).await;
        place_order(&ShopClient::new(ctrl.channel()), "a").await.unwrap_err();
        assert_eq!(drain(updates).await, (vec![update("depot")], Code::Unknown));
        Ok(())
    });
}

#[test]
fn real_time_leaves_out_what_needs_a_long_wait_unless_that_is_brought_back() {
    let waits = only_kinds(&[Outage::Silence, Outage::DeadConnection]).real_time();
    let test = async |ctrl: Controller| {
        Ok(tokio::time::timeout(SECOND / 4, place_order(&client_expecting_an_order(&ctrl), "a"))
            .await?
            .map(drop)?)
    };
    assert_contains(&failure(&waits, test), "no outage left to try");
    assert_contains(&failure(&waits.with(Outage::Silence), test), "3 of 3 runs failed");
}

#[test]
fn an_overload_does_not_wait_for_a_script_that_pauses_before_its_first_reply() {
    let report = failure(&only_kinds(&[Outage::Overloaded]), async |ctrl| {
        let script = Script::new().wait(SECOND).send(update("done"));
        MockShopClient::new(&ctrl).stub_track().script(script);
        let shop = ShopClient::new(ctrl.channel());
        loop {
            let mut updates = retrying(|| shop.track(Request::new(TrackRequest::default()))).await;
            if updates.get_mut().message().await.is_ok() {
                return Ok(());
            }
        }
    });

    assert_contains(&report, "a retry storm");
}

#[test]
fn a_server_that_goes_down_has_delivered_its_earlier_replies_on_each_route() {
    for way in [None, Some(Way::Listen), Some(Way::Tls)] {
        Sweep::new().only("Down at shop.Shop/Track#1 reply 3").run(async |ctrl| {
            MockShopClient::new(&ctrl).stub_track().returns(vec![update(&"x".repeat(200_000)); 4]);
            let shop = ShopClient::new(channel_by(way, MockServer::new(ctrl.transport())));

            let (updates, code) = drain(track(&shop).await).await;

            assert_eq!((updates.len(), code), (2, Code::Unknown));
            Ok(())
        });
    }
}

#[test]
fn down_neither_starts_nor_thaws_a_server_and_the_test_does_not_end_it() {
    let stop_and_start = |server: &MockServer| {
        server.stop();
        server.start().unwrap();
    };
    let controls: [(fn(&MockServer), _); 3] = [
        (MockServer::stop, Err(Code::Unavailable)),
        (MockServer::freeze, Err(Code::DeadlineExceeded)),
        (stop_and_start, Ok(())),
    ];
    for (control, afterwards) in controls {
        for is_by_url in [false, true] {
            Sweep::new().only("Down at shop.Shop/Place#1 start").run(async |ctrl| {
                MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
                let server = MockServer::new(ctrl.transport());
                let url = server.listen()?;
                let call = async || {
                    let shop = ShopClient::new(if is_by_url {
                        lazy_channel(&url)
                    } else {
                        server.channel()
                    });
                    with_timeout(place_order(&shop, "a"))
                        .await
                        .map(drop)
                        .map_err(|status| status.code())
                };
                call().await.unwrap_err();

                control(&server);

                assert_eq!(call().await, Err(Code::Unavailable));
                tokio::time::sleep(60 * SECOND).await;
                assert_eq!(call().await, afterwards);
                Ok(())
            });
        }
    }
}

#[test]
fn a_server_that_is_made_while_all_are_down_is_down_too() {
    Sweep::new().only("Down at connection#1").run(async |ctrl| {
        place_order(&client_expecting_an_order(&ctrl), "a").await.unwrap_err();

        let url = MockServer::new(ctrl.transport()).listen()?;

        ShopClient::connect(url.clone()).await.unwrap_err();
        order_until_placed(&ShopClient::new(lazy_channel(&url))).await
    });
}

#[test]
fn a_client_that_cannot_start_before_its_server() {
    for way in [Way::Listen, Way::Serve, Way::Tls] {
        let report = report_of_the_bug(Sweep::thorough(), async |ctrl, has_bug| {
            MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
            let (endpoint, _kept) = way.to(&ctrl).await;
            let endpoint = with_keep_alive(endpoint);
            let channel = if has_bug {
                let Ok(channel) = retrying_once(|| endpoint.connect()).await else {
                    panic!("it did not start");
                };
                channel
            } else {
                endpoint.connect_lazy()
            };
            order_until_placed(&ShopClient::new(channel)).await
        });

        assert_eq!(suggested(&report, "only"), ["NotUpYet at startup"]);
        assert_contains(&report, "use `connect_lazy()`");
    }
}

/// One outage at a TLS handshake fails one `connect`.
async fn retrying_once<T, E, F: Future<Output = Result<T, E>>>(
    attempt: impl Fn() -> F,
) -> Result<T, E> {
    match attempt().await {
        Err(_) => attempt().await,
        connected => connected,
    }
}

#[test]
fn only_urls_are_not_up_yet_and_only_for_thirty_seconds() {
    Sweep::new().only("NotUpYet at startup").run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let server = MockServer::new(ctrl.transport());
        let url = server.listen()?;

        place_order(&ShopClient::new(server.channel()), "a").await.unwrap();
        for (wait, is_up) in [(0, false), (29_999, false), (2, true)] {
            tokio::time::sleep(Duration::from_millis(wait)).await;
            assert_eq!(ShopClient::connect(url.clone()).await.is_ok(), is_up);
        }
        Err("it may give up".into())
    });
}

#[test]
fn a_client_that_pauses_only_after_unavailable() {
    for way in [None, Some(Way::Tls)] {
        let report = report_of_the_bug(only_kinds(&[Outage::ProxyDown]), async |ctrl, has_bug| {
            MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
            let shop = ShopClient::new(channel_by(way, MockServer::new(ctrl.transport())));
            let start = tokio::time::Instant::now();
            while let Err(status) = place_order(&shop, "a").await {
                assert_eq!(status.code(), Code::Internal);
                if !has_bug {
                    tokio::time::sleep(SECOND).await;
                }
            }
            assert!([0, 30].contains(&start.elapsed().as_secs()));
            Ok(())
        });

        assert_contains(&report, "a retry storm");
        assert_contains(&report, "as `Internal`, not `Unavailable`");
    }
}
