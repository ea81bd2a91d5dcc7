//! Cutting, stopping and freezing a server, in memory and over TCP.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tonic::transport::{Channel, Endpoint};

use crate::prelude::*;
use crate::support::{
    assert_contains, drain, eventually, line, note, open_requests, place, receipt, report,
    requests, shop, track, update,
};

/// The time in which a client surely notices what has happened to its connection.
const MOMENT: Duration = Duration::from_millis(50);

async fn both_ways(
    test: impl AsyncFn(Controller, MockShopClient, MockServer, ShopClient<Channel>),
) {
    for is_tcp in [false, true] {
        println!("over TCP: {is_tcp}");
        let (ctrl, shop) = shop();
        shop.stub_place().returns(receipt(1));
        let server = MockServer::new(shop.transport());
        let channel = match is_tcp {
            true => Channel::from_shared(server.listen().unwrap()).unwrap().connect_lazy(),
            false => server.channel(),
        };
        test(ctrl, shop, server, ShopClient::new(channel)).await;
    }
}

#[tokio::test]
async fn disconnect_cuts_open_calls_and_is_no_failure() {
    both_ways(async |_ctrl, shop, server, client| {
        shop.expect_track().script(Script::new().hang());
        let updates = track(&client).await;

        std::thread::scope(|scope| drop(scope.spawn(|| server.disconnect())));

        assert_eq!(drain(updates).await.1, Code::Unknown);
        sleep(MOMENT).await;
        assert_eq!((place(&client, "a").await, server.connections()), (Ok(1), 2));
    })
    .await;
}

#[tokio::test]
async fn a_cut_call_is_counted_and_its_unmet_step_names_the_cause() {
    // The server's thread and this one race to end the call.
    for _ in 0..50 {
        both_ways(async |ctrl, shop, server, client| {
            let chat = shop.expect_chat().script(Script::new().expect_end());
            let (_notes, request) = open_requests();
            let _replies = client.chat(request).await.unwrap();

            server.stop();

            assert_eq!((chat.count(), shop.calls_to_chat().len()), (1, 1));
            assert_contains(
                &report(ctrl),
                "its connection was cut by the `stop()` at tests/suite/outages/",
            );
        })
        .await;
    }
}

#[tokio::test]
async fn an_upload_that_is_cut_leaves_its_expectation_to_the_retry() {
    both_ways(async |_ctrl, shop, server, client| {
        shop.expect_restock().with(len(1)).returns(receipt(1));
        let (_lines, request) = open_requests();
        let cut = async {
            eventually(|| shop.calls_to_restock().len() == 1).await;
            server.disconnect();
        };

        assert_eq!(tokio::join!(client.restock(request), cut).0.unwrap_err().code(), Code::Unknown);

        sleep(MOMENT).await;
        client.restock(requests([line("tea", 1)])).await.unwrap();
    })
    .await;
}

#[tokio::test]
async fn go_away_lets_open_calls_finish() {
    both_ways(async |_ctrl, shop, server, client| {
        let mut tracking = shop.expect_track().interactive();
        let updates = track(&client).await;

        server.go_away();
        sleep(MOMENT).await;

        // tonic learns of the end of a connection from a call that then fails.
        let retried = [place(&client, "a").await, place(&client, "a").await];
        assert_eq!((retried[1], server.connections()), (Ok(1), 2));
        let call = tracking.next_call().await;
        call.send(update("late")).await.unwrap();
        call.finish();
        assert_eq!(drain(updates).await, (vec![update("late")], Code::Ok));
    })
    .await;
}

#[tokio::test]
async fn a_stopped_server_refuses_until_it_is_started_and_leaves_others_alone() {
    both_ways(async |_ctrl, shop, server, client| {
        let other = ShopClient::new(MockServer::new(shop.transport()).channel());
        place(&client, "a").await.unwrap();

        server.stop();
        sleep(MOMENT).await;
        assert_eq!(
            [place(&client, "a").await, place(&other, "a").await],
            [Err(Code::Unavailable), Ok(1)]
        );

        server.start().unwrap();
        assert_eq!((place(&client, "a").await, server.connections()), (Ok(1), 2));
    })
    .await;
}

#[tokio::test]
async fn a_frozen_server_reads_nothing_until_it_thaws() {
    both_ways(async |_ctrl, shop, server, client| {
        place(&client, "a").await.unwrap();
        server.freeze();

        let mut call = std::pin::pin!(place(&client, "b"));
        assert!(timeout(MOMENT, &mut call).await.is_err());
        assert_eq!(shop.calls_to_place().len(), 1);

        server.thaw();
        assert_eq!((call.await, server.connections()), (Ok(1), 1));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_clients_keep_alive_finds_a_frozen_server_on_a_paused_clock() {
    let (_ctrl, shop) = shop();
    shop.expect_track().script(Script::new().hang());
    let server = MockServer::new(shop.transport());
    let minute = Duration::from_secs(60);
    let endpoint = Endpoint::from_static("http://shop.invalid");
    let endpoint = endpoint.http2_keep_alive_interval(minute).keep_alive_timeout(minute);
    let client = ShopClient::new(server.channel_with(endpoint));
    let mut updates = track(&client).await;
    assert!(timeout(10 * minute + minute / 2, updates.message()).await.is_err());

    server.freeze();
    let start = Instant::now();

    assert_eq!(place(&client, "a").await, Err(Code::Unavailable));
    assert_eq!(drain(updates).await.1, Code::Unknown);
    assert!((minute..2 * minute).contains(&start.elapsed()));
}

#[tokio::test(start_paused = true)]
async fn a_limit_on_streams_makes_calls_wait() {
    let (_ctrl, shop) = shop();
    shop.stub_place().delay(Duration::from_secs(1)).returns(receipt(1));
    let client =
        ShopClient::new(MockServer::new(shop.transport()).with_max_concurrent_streams(2).channel());
    place(&client, "the limit is known after this").await.unwrap();
    let start = Instant::now();

    let all = tokio::join!(place(&client, "a"), place(&client, "b"), place(&client, "c"));

    assert_eq!((all, start.elapsed().as_secs()), ((Ok(1), Ok(1), Ok(1)), 2));
}

#[tokio::test]
async fn the_end_of_the_controller_ends_a_frozen_call() {
    both_ways(async |ctrl, shop, server, client| {
        shop.expect_track().script(Script::new().hang());
        let updates = track(&client).await;
        server.freeze();

        drop(ctrl);

        assert_eq!(drain(updates).await.1, Code::Unknown);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_server_that_is_started_again_is_not_frozen() {
    let (_ctrl, shop) = shop();
    shop.expect_place().returns(receipt(1));
    let server = MockServer::new(shop.transport());

    server.freeze();
    server.stop();
    server.start().unwrap();

    let client = ShopClient::new(server.channel());
    let call = tokio::time::timeout(std::time::Duration::from_secs(60), place(&client, "a"));
    assert_eq!(call.await, Ok(Ok(1)));
}

#[tokio::test]
async fn a_connection_that_was_cut_is_no_longer_open() {
    let (_ctrl, shop) = shop();
    shop.stub_track().script(Script::new().hang());
    let server = MockServer::new(shop.transport());
    let _updates = track(&ShopClient::new(server.channel())).await;
    assert_eq!(server.open_connections(), 1);

    server.disconnect();

    assert_eq!(server.open_connections(), 0);
}

#[tokio::test]
async fn a_connection_that_outlives_many_calls_still_says_for_each_what_cut_it() {
    let (ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))));
    let server = MockServer::new(shop.transport());
    let client = ShopClient::new(server.channel());
    let (_notes, request) = open_requests();
    let replies = client.chat(request).await.unwrap().into_inner();
    for _ in 0..20 {
        place(&client, "a").await.unwrap();
    }

    server.disconnect();

    drain(replies).await;
    assert_contains(&report(ctrl), "cut by");
}
