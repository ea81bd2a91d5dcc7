//! Outages that last, or that do not announce themselves. `Sweep::new()` tries none of them.

use super::sockets::Way;
use super::*;

fn kept_alive(ctrl: &Controller) -> ShopClient<Channel> {
    let endpoint = pinging(Endpoint::from_static("http://shop"));
    ShopClient::new(MockServer::new(ctrl.transport()).channel_with(endpoint))
}

/// Whether the stream came to its last update before it ended with OK.
async fn watch(shop: &dyn ShopApi) -> Result<bool, Status> {
    let mut updates = shop.track(Request::new(TrackRequest::default())).await?.into_inner();
    while let Some(update) = updates.message().await? {
        if update.place == "done" {
            return Ok(true);
        }
    }
    Ok(false)
}

async fn keeps_watching(shop: &dyn ShopApi) -> Outcome {
    while !watch(shop).await.unwrap_or(false) {
        tokio::time::sleep(40 * SECOND).await;
    }
    Ok(())
}

#[test]
fn retries_that_go_to_a_dead_connection() {
    let case = async |ctrl: Controller, has_bug| {
        let plain = counted(&ctrl);
        survives(&if has_bug { plain } else { kept_alive(&ctrl) }).await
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
fn a_client_has_three_hours_to_leave_a_dead_connection_that_it_keeps_calling() {
    let dead = Sweep::thorough().only("DeadConnection at shop.Shop/Place#1 start");
    let test = async |ctrl: Controller, minutes: u32, pause: u32| {
        let shop = counted(&ctrl);
        tokio::time::sleep(3600 * SECOND).await;
        let retries = async {
            while timed(buy(&shop, "a")).await.is_err() {
                tokio::time::sleep(pause * SECOND).await;
            }
        };
        tokio::time::timeout(minutes * 60 * SECOND, retries).await.unwrap_err();
        survives(&ShopClient::new(ctrl.channel())).await
    };
    dead.run(async |ctrl| test(ctrl, 179, 10).await);
    dead.run(async |ctrl| test(ctrl, 600, 3600).await);
    assert_contains(&failure(&dead, async |ctrl| test(ctrl, 181, 10).await), "three hours");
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
fn a_watch_that_takes_ok_for_the_end_with_a_mock_and_with_none() {
    for has_mock in [true, false] {
        let report = finds(Sweep::thorough(), async |ctrl, has_bug| {
            let (_backend, live) = shop();
            ctrl.delegate_to(live.transport());
            if has_mock { MockShopClient::new(&ctrl) } else { live }.stub_track().script(endless());
            let shop = kept_alive(&ctrl);
            if has_bug && watch(&shop).await.is_ok_and(|is_done| !is_done) {
                return Err("the subscription has ended".into());
            }
            keeps_watching(&shop).await
        });
        assert_contains(&report, "the client got the end of the stream");
        assert_contains(&report, "`Ok(None)` needs a new call");
    }
}

#[test]
fn only_a_call_that_the_server_never_ended_ends_early() {
    let rest = [Outage::Unavailable, Outage::EarlyEnd];
    let early_ends = std::cell::Cell::new(0);
    only_kinds(&rest).with_depth(2).run(async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        mock.stub_track().script(endless());
        mock.stub_track().with(proto_text("id: 'finite'")).returns([update("a")]);
        let shop = ShopClient::new(ctrl.channel());
        let finite = async || {
            let updates = shop.track(Request::new(TrackRequest { id: "finite".into() })).await?;
            updates.into_inner().collect::<Result<Vec<_>, _>>().await
        };
        assert_eq!(retrying(finite).await.len(), 1);
        while !watch(&shop)
            .await
            .inspect(|is_done| early_ends.set(early_ends.get() + usize::from(!is_done)))
            .unwrap_or(false)
        {}
        Ok(())
    });
    // Each of the endless call's three points is run alone twice, and followed by five more outages.
    assert_eq!(early_ends.get(), 3 * (2 + 5));
}

#[test]
fn no_pause_once_a_stream_has_opened() {
    let report = finds(only_kinds(&[Outage::Overloaded]), async |ctrl, has_bug| {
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
            assert_eq!(buy(&shop, "a").await.is_err(), hits_all);
            tokio::time::sleep(SECOND / 1000).await;
            assert!(watch(&shop).await.unwrap());
            Err("after an overload the client may give up".into())
        });
    }
}

#[test]
fn a_server_is_down_for_thirty_seconds() {
    Sweep::new().only("Down at connection#1").run(async |ctrl| {
        let shop = counted(&ctrl);
        for (wait, is_up) in [(0, false), (29_999, false), (2, true)] {
            tokio::time::sleep(Duration::from_millis(wait)).await;
            assert_eq!(buy(&shop, "a").await.is_ok(), is_up);
        }
        Ok(())
    });
}

#[test]
fn a_server_that_goes_down_cuts_all_calls_also_one_whose_channel_is_gone() {
    Sweep::new().only("Down at shop.Shop/Place#1 start").run(async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        mock.stub_track().script(endless());
        let updates = track(&ShopClient::new(ctrl.channel())).await;
        buy(&ShopClient::new(ctrl.channel()), "a").await.unwrap_err();
        assert_eq!(drain(updates).await, (vec![update("depot")], Code::Unknown));
        Ok(())
    });
}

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
        let (shop, channel) = (ShopClient::new(ctrl.channel()), ctrl.channel());
        let outcomes = [
            watch(&shop).await.err(),
            call_path(channel, "/test.Other/Call", order("")).await.err(),
        ];
        outcomes.iter().flatten().for_each(|status| seen.push(status.message()));
        Ok(())
    });
    assert_eq!(seen.all(), ["expired", "revoked", "own"].repeat(4));
}

#[test]
fn no_new_login_when_the_token_expires() {
    let statuses = [Status::unauthenticated("expired"), Status::unavailable("own")];
    let sweep = statuses.into_iter().fold(Sweep::new(), Sweep::with_status);
    for (refusal, name) in [("expired", "Unauthenticated"), ("own", "Unavailable#2")] {
        let report = finds(sweep.clone(), async |ctrl, has_bug| {
            let shop = counted(&ctrl);
            match timed(buy(&shop, "a")).await {
                Err(status) if has_bug && status.message() == refusal => Err(status.into()),
                _ => survives(&shop).await,
            }
        });
        assert_contains(&report, &format!("\"{name} at shop.Shop/Place#1 start\""));
        assert_contains(&report, "such as a new login");
    }
}

#[test]
fn a_status_that_is_none_or_that_the_sweep_lacks_is_refused() {
    assert_contains(&refusal(|| Sweep::new().with_status(Status::ok(""))), "Outage::EarlyEnd");
    let lacking = Sweep::new().only("Aborted at shop.Shop/Place#1 start");
    assert_contains(&refusal(|| lacking.run(async |_| Ok(()))), "add it with `with_status`");
}

#[test]
fn a_right_watch_survives_any_two_lasting_outages() {
    let lasting = [Outage::DeadConnection, Outage::Overloaded, Outage::EarlyEnd, Outage::Down];
    only_kinds(&lasting).with_status(Status::aborted("")).with_depth(2).run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_track().times(1..).script(endless());
        keeps_watching(&kept_alive(&ctrl)).await
    });
}

#[test]
fn real_time_leaves_out_what_needs_a_long_wait_unless_that_is_brought_back() {
    let waits = only_kinds(&[Outage::Silence, Outage::DeadConnection]).real_time();
    let test = async |ctrl: Controller| {
        Ok(tokio::time::timeout(SECOND / 4, buy(&counted(&ctrl), "a")).await?.map(drop)?)
    };
    assert_contains(&failure(&waits, test), "no outage left to try");
    assert_contains(&failure(&waits.with(Outage::Silence), test), "3 of 3 runs failed");
}
