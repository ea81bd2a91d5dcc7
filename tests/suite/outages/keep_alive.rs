//! A connection that dies, a client that pings too often, and one that leaks a connection.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tonic::transport::Endpoint;

use super::shape::shape;
use crate::prelude::*;
use crate::support::{
    Route, eventually, order, place, receipt, send, shop, track, update, with_keep_alive,
};

const SECOND: Duration = Duration::from_secs(1);

fn pinging_client(server: &MockServer) -> ShopClient<tonic::transport::Channel> {
    ShopClient::new(server.channel_with(with_keep_alive(Endpoint::from_static("http://shop"))))
}

#[tokio::test(start_paused = true)]
async fn a_dead_connection_carries_nothing_not_even_a_cut_and_a_new_one_works() {
    let (ctrl, shop) = shop();
    shop.stub_track().script(Script::new().wait(SECOND).send(update("lost")));
    shop.expect_place().faults(Fault::dead_connection());
    shop.expect_place().returns(receipt(1));
    let server = MockServer::new(ctrl.transport());
    let old = ShopClient::new(server.channel());
    let mut updates = track(&old).await;

    for control in
        [MockServer::thaw, MockServer::go_away, MockServer::disconnect, |_: &MockServer| ()]
    {
        timeout(5 * SECOND, place(&old, "a")).await.unwrap_err();
        control(&server);
    }

    timeout(SECOND, updates.message()).await.unwrap_err();
    assert_eq!(place(&ShopClient::new(server.channel()), "a").await, Ok(1));
    drop(ctrl);
    updates.message().await.unwrap_err();
}

#[tokio::test(start_paused = true)]
async fn only_a_ping_finds_a_dead_connection() {
    let (ctrl, shop) = shop();
    shop.expect_place().faults(Fault::dead_connection());
    shop.expect_place().returns(receipt(1));
    let server = MockServer::new(ctrl.transport());
    let start = Instant::now();
    let client = pinging_client(&server);

    assert_eq!((place(&client, "a").await, start.elapsed()), (Err(Code::Unavailable), 15 * SECOND));
    assert_eq!(place(&client, "a").await, Ok(1));
    assert_eq!((server.connections(), server.open_connections()), (2, 1));
}

#[tokio::test(start_paused = true)]
async fn with_no_connection_the_call_never_returns_unless_by_its_deadline() {
    for route in [Route::Trait, Route::Client, Route::Channel] {
        let (_ctrl, shop) = shop();
        shop.stub_place().faults(Fault::dead_connection());
        shop.expect_track().script(Script::new().send(update("a")).fault(Fault::dead_connection()));
        let (client, _) = route.to(&shop).await;
        let mut limited = Request::new(order("a"));
        limited.set_timeout(SECOND);

        let mut updates = track(&*client).await;

        assert_eq!(updates.message().await.unwrap(), Some(update("a")));
        timeout(600 * SECOND, updates.message()).await.unwrap_err();
        timeout(600 * SECOND, place(&*client, "a")).await.unwrap_err();
        assert_eq!(send(&*client, limited).await, Err(Code::Cancelled));
    }
}

/// When and how a stream ends on which a reply comes every `period`, while its client pings.
async fn end_of_a_watch(least: u32, period: u32) -> Option<(Duration, String)> {
    let (ctrl, shop) = shop();
    let replies =
        (0..20).fold(Script::new(), |script, _| script.wait(period * SECOND).send(update("")));
    shop.stub_track().script(replies.hang());
    let server = MockServer::new(ctrl.transport()).with_min_ping_interval(least * SECOND);
    let start = Instant::now();
    let mut updates = track(&pinging_client(&server)).await;
    let error = timeout(600 * SECOND, updates.trailers()).await.ok()?.unwrap_err();
    Some((start.elapsed(), shape(&error)))
}

#[tokio::test(start_paused = true)]
async fn the_third_early_ping_since_the_last_reply_ends_the_connection() {
    let (time, error) = end_of_a_watch(300, 41).await.unwrap();

    assert_eq!(time, 40 * SECOND);
    assert_eq!(error, "Unavailable | Too many pings | ");
    assert_eq!(end_of_a_watch(300, 39).await, None);
    assert_eq!(end_of_a_watch(10, 1000).await, None);
    // A ping is early by the last ping, not by the last good one.
    assert_eq!(end_of_a_watch(11, 1000).await.unwrap().0, 40 * SECOND);
}

#[tokio::test]
async fn the_goaway_for_too_many_pings_has_its_code_and_its_debug_data() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let ctrl = Controller::new();
    let server = MockServer::new(ctrl.transport()).with_min_ping_interval(300 * SECOND);
    server.listen().unwrap();
    let mut socket = tokio::net::TcpStream::connect(server.local_addr()).await.unwrap();
    let settings = b"\0\0\0\x04\0\0\0\0\0";
    let ping = b"\0\0\x08\x06\0\0\0\0\0abcdefgh";
    let mut answer = Vec::new();

    for byte in [&b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"[..], settings, &ping.repeat(4)].concat() {
        socket.write_all(&[byte]).await.unwrap();
    }
    socket.read_to_end(&mut answer).await.unwrap();

    assert!(
        answer.ends_with(b"\0\0\x16\x07\0\0\0\0\0\0\0\0\0\0\0\0\x0btoo_many_pings"),
        "{answer:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn with_no_call_a_ping_must_wait_two_hours_unless_it_is_permitted() {
    for (seconds, is_permitted, stays_open) in
        [(7199, false, 0), (7200, false, 1), (10, true, 1), (4, true, 0)]
    {
        let (ctrl, shop) = shop();
        shop.stub_place().returns(receipt(1));
        let server = MockServer::new(ctrl.transport()).with_min_ping_interval(5 * SECOND);
        let server = if is_permitted { server.permitting_idle_pings() } else { server };
        let endpoint = with_keep_alive(Endpoint::from_static("http://shop"))
            .http2_keep_alive_interval(seconds * SECOND);
        let client = ShopClient::new(server.channel_with(endpoint));
        place(&client, "a").await.unwrap();

        sleep(10 * seconds * SECOND + SECOND).await;

        assert_eq!(server.open_connections(), stays_open, "a ping every {seconds} s");
    }
}

#[tokio::test]
async fn a_socket_counts_as_open_until_either_side_closes_it() {
    let (ctrl, _shop) = shop();
    let server = MockServer::new(ctrl.transport());
    let endpoint = Endpoint::from_shared(server.listen().unwrap()).unwrap();
    let one = endpoint.connect().await.unwrap();
    let _other = endpoint.connect().await.unwrap();
    assert_eq!(server.open_connections(), 2);

    drop(one);
    eventually(|| server.open_connections() == 1).await;
    server.disconnect();

    assert_eq!(server.open_connections(), 0);
}
