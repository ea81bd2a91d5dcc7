//! One of several servers stops for good.

use super::sockets::{Way, channel_by};
use super::support::{
    Outcome, SECOND, endless_updates, failure, only_kinds, order_until_placed, place_order,
    report_of_the_bug, suggested, with_timeout,
};
use crate::prelude::*;
use crate::support::{assert_contains, drain, place, receipt, track, update};

/// With the bug it stays with the first node.
async fn order_from_replicas(
    ctrl: Controller,
    way: Option<Way>,
    nodes: usize,
    has_bug: bool,
) -> Outcome {
    MockShopClient::new(&ctrl).expect_place().times(1..).returns(receipt(1));
    let replica =
        |_| ShopClient::new(channel_by(way, MockServer::new(ctrl.transport()).as_replica()));
    let nodes = Vec::from_iter((0..nodes).map(replica));
    for attempt in 0..12 {
        let node = &nodes[if has_bug { 0 } else { attempt % nodes.len() }];
        if with_timeout(place_order(node, "a")).await.is_ok() {
            return Ok(());
        }
        tokio::time::sleep(20 * SECOND).await;
    }
    Err("no node answered".into())
}

#[test]
fn a_client_that_never_fails_over_on_each_route() {
    for way in [None, Some(Way::Listen), Some(Way::Tls)] {
        let case = async |ctrl, has_bug| order_from_replicas(ctrl, way, 2, has_bug).await;

        let report = report_of_the_bug(Sweep::thorough(), case);

        let pattern = "ReplicaLost at connection#1|shop.Shop/Place#1 *: returns an error in 6 runs";
        assert_eq!(suggested(&report, "known_failure"), [pattern]);
        assert_contains(&report, "make the next attempt on another node");
        Sweep::thorough().known_failure(pattern).run(async |ctrl| case(ctrl, true).await);
    }
}

#[test]
fn the_last_replica_is_never_lost() {
    let sweep = only_kinds(&[Outage::ReplicaLost, Outage::GoAway]).with_depth(3);
    for nodes in [1, 2, 3] {
        sweep.run(async |ctrl| order_from_replicas(ctrl, None, nodes, false).await);
    }
}

#[test]
fn a_server_that_is_stopped_or_not_marked_is_no_replica_to_turn_to() {
    for is_stopped in [true, false] {
        let report = failure(&only_kinds(&[Outage::ReplicaLost]), async |ctrl| {
            MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
            let other = MockServer::new(ctrl.transport());
            if is_stopped {
                other.clone().as_replica().stop();
            }
            let own = MockServer::new(ctrl.transport()).as_replica();
            order_until_placed(&ShopClient::new(own.channel())).await
        });

        assert_contains(&report, "no outage left to try");
    }
}

#[test]
fn a_lost_replica_cuts_its_own_streams_only_and_the_test_cannot_start_it() {
    Sweep::new().only("ReplicaLost at shop.Shop/Place#1 start").run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_track().script(endless_updates());
        let [lost, other] = [(); 2].map(|()| MockServer::new(ctrl.transport()).as_replica());
        let cut = track(&ShopClient::new(lost.channel())).await;
        let mut spared = track(&ShopClient::new(other.channel())).await;

        place_order(&ShopClient::new(lost.channel()), "a").await.unwrap_err();
        lost.start()?;
        tokio::time::sleep(3600 * SECOND).await;

        assert_eq!(drain(cut).await, (vec![update("depot")], Code::Unknown));
        spared.message().await?;
        assert_eq!(spared.message().await?, Some(update("done")));
        assert_eq!(place(&ShopClient::new(lost.channel()), "a").await, Err(Code::Unavailable));
        Ok(())
    });
}
