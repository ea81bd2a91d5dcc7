//! Streams that never end by themselves: watches, and uploads that stay open.

use tonic::transport::{Channel, Endpoint};

use super::sockets::{Way, channel_by};
use super::support::{
    Outcome, SECOND, client_with_keep_alive, endless_updates, failure, keeps_watching, old_file,
    only_kinds, report_of_the_bug, retrying, suggested, watch, with_suggested_patterns,
};
use crate::prelude::*;
use crate::support::{assert_contains, drain, line, receipt, shop, track, update};

#[test]
fn a_watch_that_takes_ok_for_the_end_with_a_mock_and_with_none() {
    for has_mock in [true, false] {
        let report = report_of_the_bug(Sweep::thorough(), async |ctrl, has_bug| {
            let (_backend, live) = shop();
            ctrl.delegate_to(live.transport());
            if has_mock { MockShopClient::new(&ctrl) } else { live }
                .stub_track()
                .script(endless_updates());
            let shop = client_with_keep_alive(&ctrl);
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
        mock.stub_track().script(endless_updates());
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
fn a_right_watch_survives_any_two_lasting_outages() {
    let lasting = [Outage::DeadConnection, Outage::Overloaded, Outage::EarlyEnd, Outage::Down];
    only_kinds(&lasting).with_status(Status::aborted("")).with_depth(2).run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_track().times(1..).script(endless_updates());
        keeps_watching(&client_with_keep_alive(&ctrl)).await
    });
}

/// Follows a watch in the background for 100 seconds. With the bug it ends for good once it has had a
/// snapshot.
async fn watch_for_a_while(channel: Channel, has_bug: bool) -> Outcome {
    let shop = ShopClient::new(channel);
    let watcher = tokio::spawn(async move {
        loop {
            if let Ok(updates) = shop.track(Request::new(TrackRequest::default())).await
                && !drain(updates.into_inner()).await.0.is_empty()
                && has_bug
            {
                return;
            }
            tokio::time::sleep(8 * SECOND).await;
        }
    });
    tokio::time::sleep(100 * SECOND).await;
    if watcher.is_finished() { Err("the watch has died".into()) } else { Ok(()) }
}

fn snapshot_then_nothing() -> Script<TrackRequest, Update> {
    Script::new().send(update("snapshot")).hang()
}

#[test]
fn a_watch_that_never_subscribes_again_fails_at_idle_on_each_route() {
    for way in [None, Some(Way::Listen), Some(Way::Tls)] {
        let report = report_of_the_bug(Sweep::thorough(), async |ctrl, has_bug| {
            MockShopClient::new(&ctrl).expect_track().times(1..).script(snapshot_then_nothing());
            watch_for_a_while(channel_by(way, MockServer::new(ctrl.transport())), has_bug).await
        });

        assert_eq!(suggested(&report, "only"), ["Unavailable at shop.Shop/Track#1 idle"]);
        assert_contains(&report, "open it again after any end");
    }
}

#[test]
fn a_stream_is_idle_behind_a_delegate_and_a_recording_too() {
    let (_folder, file) = old_file();
    let (_backend, live) = shop();
    live.stub_track().script(snapshot_then_nothing());
    for is_recorded in [false, true] {
        let case = async |ctrl: Controller, has_bug| {
            if is_recorded {
                MockShopClient::new(&ctrl);
                let recording = Recording::new(&file).upstream(live.transport());
                recording.polling(["shop.Shop/Track"]).mode(RecordingMode::Record).attach(&ctrl)?;
            } else {
                ctrl.delegate_to(live.transport());
            }
            watch_for_a_while(channel_by(None, MockServer::new(ctrl.transport())), has_bug).await
        };

        let report = report_of_the_bug(Sweep::thorough(), case);

        with_suggested_patterns(Sweep::thorough(), &report)
            .run(async |ctrl| case(ctrl, true).await);
    }
}

#[test]
fn only_a_thorough_sweep_has_the_step_idle() {
    Sweep::new().with(Outage::EarlyEnd).run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_track().script(snapshot_then_nothing());
        watch_for_a_while(ctrl.channel(), true).await
    });
}

#[test]
fn a_stream_is_idle_after_its_last_reply_and_only_if_it_stays_open() {
    let idle = Sweep::new().only("Disconnect at shop.Shop/Track#1 idle");
    let test = async |ctrl: Controller, lingers: bool| {
        MockShopClient::new(&ctrl).stub_track().script(endless_updates());
        let mut updates = track(&ShopClient::new(ctrl.channel())).await;
        for place in ["depot", "done"] {
            assert_eq!(updates.message().await?, Some(update(place)));
        }
        if lingers {
            let _ = tokio::time::timeout(SECOND, updates.message()).await;
        }
        Ok(())
    };

    idle.run(async |ctrl| test(ctrl, true).await);

    assert_contains(&failure(&idle, async |ctrl| test(ctrl, false).await), "never reached");
}

#[test]
fn a_right_watch_survives_two_outages_while_it_is_idle() {
    let rest = [Outage::Disconnect, Outage::NoStatus, Outage::ProxyError, Outage::ResetStream];
    rest.into_iter().fold(Sweep::thorough().with_depth(2), Sweep::without).run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_track().times(1..).script(snapshot_then_nothing());
        watch_for_a_while(channel_by(None, MockServer::new(ctrl.transport())), false).await
    });
}

#[test]
fn silence_comes_only_once_an_upload_has_ended_with_a_mock_and_with_none() {
    for has_mock in [true, false] {
        let report = failure(&only_kinds(&[Outage::Silence]), async |ctrl| {
            let (_backend, live) = shop();
            ctrl.delegate_to(live.transport());
            if has_mock { MockShopClient::new(&ctrl) } else { live }
                .stub_restock()
                .returns(receipt(1));
            let lines = tokio_stream::iter([line("a", 1), line("b", 2)]).throttle(60 * SECOND);
            ShopApi::restock(&ShopClient::new(ctrl.channel()), Request::new(Box::pin(lines)))
                .await?;
            Ok(())
        });

        assert_eq!(
            suggested(&report, "known_failure"),
            ["Silence at shop.Shop/Restock#1 headers: hangs in 1 run"]
        );
    }
}

#[test]
fn many_small_replies_share_their_frames_as_they_do_with_no_sweep() {
    only_kinds(&[Outage::GoAway]).surviving(0).run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_track().returns(vec![update("depot"); 1000]);
        let endpoint = Endpoint::from_static("http://shop").http2_adaptive_window(true);
        let shop = ShopClient::new(MockServer::new(ctrl.transport()).channel_with(endpoint));

        let updates = shop.track(Request::new(TrackRequest::default())).await?.into_inner();

        assert_eq!(drain(updates).await, (vec![update("depot"); 1000], Code::Ok));
        Ok(())
    });
}
