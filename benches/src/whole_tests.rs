//! A whole test: set up, make one call, verify. Every server is on loopback.

use std::net::Ipv4Addr;

use hyper_util::rt::TokioIo;
use mocktail::server::{MockServer, MockServerConfig};
use protomock::demo::helloworld::greeter_server::GreeterServer;
use protomock::demo::{GreeterClient, MockGreeterClient};
use protomock::{Controller, proto_eq};
use tonic::transport::{Endpoint, Server};
use wiremock_grpc::*;

use crate::calls::{Handwritten, greet, reply, request};
use crate::measure::*;

generate_svc! {
    package helloworld;
    service Greeter { SayHello, }
}

pub fn run() {
    heading("A whole test");
    let [duplex, channel, serve, wiremock, mocktail] = medians(
        11,
        [
            ("tonic server over tokio::io::duplex", &mut || seconds_each_async(200, over_duplex)),
            ("protomock, channel()", &mut || seconds_each_async(200, over_channel)),
            ("protomock, serve()", &mut || seconds_each_async(50, over_listener)),
            ("wiremock-grpc", &mut || seconds_each_async(3, with_wiremock)),
            ("mocktail", &mut || seconds_each_async(3, with_mocktail)),
        ],
    );
    ratio("channel() / duplex by hand", channel / duplex);
    ratio("wiremock-grpc / serve()", wiremock / serve);
    ratio("mocktail / serve()", mocktail / serve);
}

async fn greet_at(url: String) {
    greet(&GreeterClient::connect(url).await.unwrap(), "ada").await;
}

async fn over_duplex() {
    let (client, server) = tokio::io::duplex(64 * 1024);
    let incoming = tokio_stream::once(std::io::Result::Ok(server));
    tokio::spawn(Server::builder().serve_with_incoming(GreeterServer::new(Handwritten), incoming));
    let mut client = Some(TokioIo::new(client));
    let connector = tower::service_fn(move |_| std::future::ready(client.take().ok_or("used up")));
    let channel = Endpoint::from_static("http://localhost").connect_with_connector_lazy(connector);
    greet(&GreeterClient::new(channel), "ada").await;
}

fn expecting_ada(ctrl: &Controller) -> MockGreeterClient {
    let mock = MockGreeterClient::new(ctrl);
    mock.expect_say_hello().with(proto_eq(request("ada"))).returns(reply());
    mock
}

async fn over_channel() {
    let ctrl = Controller::new();
    greet(&GreeterClient::new(expecting_ada(&ctrl).channel()), "ada").await;
}

async fn over_listener() {
    let ctrl = Controller::new();
    let listener = expecting_ada(&ctrl).serve().await.unwrap();
    greet_at(listener.url()).await;
}

async fn with_wiremock() {
    let mut server = GreeterMockServer::start_default().await;
    assert!(server.address().ip().is_loopback());
    server.setup(
        MockBuilder::when()
            .path_say_hello()
            .then()
            .return_status(tonic::Code::Ok)
            .return_body(reply),
    );
    greet_at(format!("http://{}", server.address())).await;
}

async fn with_mocktail() {
    let config = MockServerConfig { listen_addr: Ipv4Addr::LOCALHOST.into(), ..Default::default() };
    let mut server = MockServer::new_grpc("greeter").with_config(config);
    server.mock(|when, then| {
        when.path("/helloworld.Greeter/SayHello").pb(request("ada"));
        then.pb(reply());
    });
    server.start().await.unwrap();
    greet_at(format!("http://127.0.0.1:{}", server.port().unwrap())).await;
}
