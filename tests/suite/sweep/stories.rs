//! What the story of a run says of servers, connections and points.

use super::support::{LOST_REPLY, client_expecting_an_order, failure, lazy_channel, place_order};
use crate::prelude::*;
use crate::support::{assert_contains, drain, receipt, track, update};

#[test]
fn a_stopped_server_is_shown_as_one_that_refuses() {
    let report = failure(&Sweep::new().only("GoAwayOnConnect at connection#1"), async |ctrl| {
        let primary = MockServer::new(ctrl.transport());
        let standby = client_expecting_an_order(&ctrl);
        primary.stop();
        place_order(&ShopClient::new(primary.channel()), "a").await.unwrap_err();
        Ok(place_order(&standby, "a").await.map(drop)?)
    });
    assert_contains(&report, "1 connection refused: Unavailable\n     0.000s  OUTAGE: a GOAWAY");
}

#[test]
fn in_real_time_the_story_has_times_and_an_open_stream_no_status() {
    let report = failure(&Sweep::new().real_time().only(LOST_REPLY), async |ctrl| {
        let shop = MockShopClient::new(&ctrl);
        shop.stub_track().script(Script::new().hang());
        shop.stub_place().returns(receipt(1));
        let client = ShopClient::new(lazy_channel(&MockServer::new(ctrl.transport()).listen()?));
        tokio::spawn(drain(track(&client).await));
        Ok(place_order(&client, "a").await.map(drop)?)
    });
    assert_contains(&report, "s  shop.Shop/Track#1: 1 request, 0 replies, no status");
}

#[test]
fn an_outage_on_a_new_connection_names_the_call_that_needed_it() {
    let report = failure(&Sweep::new().only("Down at connection#2"), async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let url = MockServer::new(ctrl.transport()).listen()?;
        for _ in 0..2 {
            place_order(&ShopClient::new(lazy_channel(&url)), "a").await.unwrap();
        }
        Ok(())
    });
    assert_contains(
        &report,
        "and then closed\n  without the outage, connection#2 carries shop.Shop/Place#2",
    );
}

#[test]
fn a_plan_may_name_a_point_that_no_sweep_would_choose() {
    for (plan, seen) in [
        ("ProxyError at shop.Shop/Track#1 headers", "502 Bad Gateway"),
        ("ProxyError at shop.Shop/Track#1 status", "h2 protocol error"),
        ("Unavailable at shop.Shop/Track#1 reply 21", "the server is unavailable"),
    ] {
        let report = failure(&Sweep::new().only(plan), async |ctrl| {
            MockShopClient::new(&ctrl).stub_track().returns(vec![update(""); 21]);
            let updates = ShopClient::new(ctrl.channel())
                .track(Request::new(TrackRequest::default()))
                .await?;
            Ok(updates.into_inner().trailers().await.map(drop)?)
        });
        assert_contains(report.split_once("returned an error").unwrap().1, seen);
    }
}
