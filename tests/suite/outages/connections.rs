//! Resets and GOAWAYs. Each expected shape is what a tonic client got from a real server or proxy.

use std::error::Error;
use std::time::Duration;

use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use super::shape::shape;
use crate::prelude::*;
use crate::support::{drain, order, place, receipt, seeds, shop, track, update};

const RESET: &str = "Unknown | transport error | transport > hyper > io(ConnectionReset)";
const RESET_IN_A_STREAM: &str = "Unknown | h2 protocol error: error reading a body from connection | hyper > h2(io ConnectionReset)";
const CROSSED: &str =
    "Internal | h2 protocol error: http2 error | transport > hyper > h2(GOAWAY NO_ERROR)";
const CLOSED: &str =
    r#"Cancelled | operation was canceled | transport > hyper(canceled) > "connection closed""#;

/// Each way to connect, with a function that makes a new client for it.
struct Ways {
    plain: MockServer,
    secure: MockServer,
    tls: ClientTlsConfig,
    plain_url: String,
    secure_url: String,
    /// It is `None` on a system that has no unix sockets.
    unix_url: Option<String>,
    _folder: tempfile::TempDir,
}

impl Ways {
    /// Only Linux resets a unix socket.
    fn names() -> Vec<&'static str> {
        let unix = cfg!(target_os = "linux").then_some("unix");
        ["memory", "TLS in memory", "TCP", "TLS"].into_iter().chain(unix).collect()
    }

    fn to(shop: &MockShopClient) -> Self {
        let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        let certificate = identity.cert.pem();
        let key = identity.signing_key.serialize_pem();
        let plain = MockServer::new(shop.transport());
        let folder = tempfile::tempdir().unwrap();
        let secure = MockServer::new(shop.transport()).with_tls(&certificate, key, None).unwrap();
        let tls = ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(certificate))
            .domain_name("localhost");
        let plain_url = plain.listen().unwrap();
        let secure_url = secure.listen().unwrap();
        #[cfg(unix)]
        let unix_url = Some(plain.listen_unix(folder.path().join("s")).unwrap());
        #[cfg(not(unix))]
        let unix_url = None;
        Self { plain, secure, tls, plain_url, secure_url, unix_url, _folder: folder }
    }

    fn channel(&self, way: &str) -> Channel {
        let endpoint = |url: &str| Endpoint::from_shared(url.to_owned()).unwrap();
        let secure = || endpoint(&self.secure_url).tls_config(self.tls.clone()).unwrap();
        match way {
            "memory" => self.plain.channel(),
            "TLS in memory" => self.secure.channel_with(secure()),
            "TCP" => endpoint(&self.plain_url).connect_lazy(),
            "unix" => endpoint(self.unix_url.as_ref().unwrap()).connect_lazy(),
            _ => secure().connect_lazy(),
        }
    }
}

async fn error_of_a_call(client: &dyn ShopApi) -> Status {
    client.place(Request::new(order("doomed"))).await.unwrap_err()
}

async fn error_of_a_stream(client: &dyn ShopApi) -> Status {
    let mut updates = track(client).await;
    assert_eq!(updates.message().await.unwrap(), Some(update("van")));
    updates.message().await.unwrap_err()
}

fn doomed_by(fault: Fault) -> (Controller, MockShopClient) {
    let (ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    shop.stub_place().with(proto_eq(order("doomed"))).faults(fault.clone());
    shop.stub_track().script(Script::new().send(update("van")).fault(fault));
    (ctrl, shop)
}

/// A call that races the end of the old connection is cancelled, as with any server.
async fn reconnects(client: &dyn ShopApi) {
    for _ in 0..3 {
        if place(client, "a").await == Ok(1) {
            return;
        }
    }
    panic!("the client did not connect again");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn each_fault_has_the_same_real_shape_on_every_connection() {
    for (fault, is_stream, real) in [
        (Fault::connection_reset(), false, RESET),
        (Fault::connection_reset(), true, RESET_IN_A_STREAM),
        (Fault::go_away(0), false, CROSSED),
    ] {
        let (_ctrl, shop) = doomed_by(fault);
        let ways = Ways::to(&shop);
        for (way, run) in
            Ways::names().into_iter().flat_map(|way| seeds(10).map(move |run| (way, run)))
        {
            let client = ShopClient::new(ways.channel(way));

            let status = if is_stream {
                error_of_a_stream(&client).await
            } else {
                error_of_a_call(&client).await
            };

            assert_eq!(shape(&status), real, "{way}, run {run}");
            reconnects(&client).await;
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_go_away_on_connect_cancels_the_call_before_it_is_sent() {
    let (_ctrl, shop) = shop();
    let calls = shop.stub_place().returns(receipt(1));
    let ways = Ways::to(&shop);
    for (server, way) in [(&ways.plain, "memory"), (&ways.secure, "TLS in memory")] {
        for run in seeds(10) {
            let client = ShopClient::new(ways.channel(way));
            let before = calls.count();
            server.go_away_on_connect();

            assert_eq!(shape(&error_of_a_call(&client).await), CLOSED, "{way}, run {run}");

            assert_eq!(calls.count(), before);
            assert_eq!(place(&client, "a").await, Ok(1), "{way}, run {run}");
        }
    }
}

#[tokio::test]
async fn on_a_socket_a_go_away_on_connect_costs_a_connection_and_never_a_second_delivery() {
    let (_ctrl, shop) = shop();
    shop.expect_place().returns(receipt(1));
    let ways = Ways::to(&shop);
    ways.plain.go_away_on_connect();

    reconnects(&ShopClient::new(ways.channel("TCP"))).await;

    assert_eq!(ways.plain.connections(), 2);
}

#[tokio::test]
async fn with_no_connection_the_status_lacks_only_hypers_sources() {
    for fault in [
        Fault::connection_reset(),
        Fault::disconnect(),
        Fault::go_away(0),
        Fault::go_away(11),
        Fault::reset(7),
    ] {
        let (_ctrl, shop) = doomed_by(fault);
        let both = async |client: &dyn ShopApi| {
            [error_of_a_call(client).await, error_of_a_stream(client).await]
        };
        let real = [
            error_of_a_call(&ShopClient::new(shop.channel())).await,
            error_of_a_stream(&ShopClient::new(shop.channel())).await,
        ];
        let real =
            real.map(|status| shape(&status).replace("transport > ", "").replace("hyper > ", ""));

        assert_eq!(both(&shop).await.map(|status| shape(&status)), real);
        assert_eq!(both(&shop.client()).await.map(|status| shape(&status)), real);
    }
}

#[tokio::test]
async fn a_refused_pipe_reads_like_a_refused_socket() {
    let (_ctrl, shop) = shop();
    let ways = Ways::to(&shop);
    ways.plain.stop();
    let texts = async |way| {
        let status = error_of_a_call(&ShopClient::new(ways.channel(way))).await;
        let sources = std::iter::successors(status.source(), |&source| source.source());
        (shape(&status), Vec::from_iter(sources.map(ToString::to_string)))
    };

    assert_eq!(texts("memory").await, texts("TCP").await);
}

#[tokio::test(start_paused = true)]
async fn a_go_away_spares_older_calls_and_ends_newer_ones() {
    let (_ctrl, shop) = shop();
    let second = Duration::from_secs(1);
    shop.expect_track().script(Script::new().wait(9 * second).send(update("home")));
    shop.expect_place().with(proto_eq(order("crossing"))).delay(second).faults(Fault::go_away(0));
    shop.expect_place().with(proto_eq(order("newer"))).delay(2 * second).returns(receipt(1));
    let client = ShopClient::new(shop.channel());
    let older = track(&client).await;

    let later = tokio::join!(place(&client, "crossing"), place(&client, "newer"));

    assert_eq!(later, (Err(Code::Internal), Err(Code::Internal)));
    assert_eq!(drain(older).await, (vec![update("home")], Code::Ok));
}

#[tokio::test(start_paused = true)]
async fn after_a_graceful_go_away_an_open_stream_makes_the_next_call_fail_however_late() {
    let (_ctrl, shop) = shop();
    shop.expect_track().script(Script::new().hang());
    shop.expect_place().returns(receipt(1));
    let server = MockServer::new(shop.transport());
    let client = ShopClient::new(server.channel());
    let _open = track(&client).await;

    server.go_away();
    tokio::time::sleep(Duration::from_secs(3600)).await;

    assert_eq!(shape(&error_of_a_call(&client).await), CLOSED);
    assert_eq!(place(&client, "a").await, Ok(1));
}

#[tokio::test]
async fn a_go_away_for_an_older_call_follows_one_for_a_newer() {
    let (_ctrl, shop) = shop();
    let pause = |millis| Script::new().wait(std::time::Duration::from_millis(millis));
    shop.expect_track().script(pause(50).fault(Fault::go_away(0)));
    shop.expect_place().faults(Fault::go_away(0));
    let client = ShopClient::new(shop.channel());
    let older = track(&client).await;

    place(&client, "a").await.unwrap_err();

    assert_ne!(drain(older).await.1, Code::Ok);
}

#[tokio::test(start_paused = true)]
async fn a_go_away_with_an_error_code_closes_the_connection_under_older_calls() {
    let (_ctrl, shop) = shop();
    shop.expect_track().script(Script::new().wait(Duration::from_secs(9)).send(update("home")));
    shop.expect_place().faults(Fault::go_away(2));
    let client = ShopClient::new(shop.channel());
    let older = track(&client).await;

    assert_eq!(place(&client, "a").await, Err(Code::Internal));

    assert_eq!(drain(older).await, (vec![], Code::Unknown));
}
