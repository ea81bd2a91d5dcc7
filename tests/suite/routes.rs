//! What the routes with a codec add: layers, compression, limits, routing and connections.

use std::time::Duration;

use tonic::codec::CompressionEncoding::Gzip;
use tonic::codegen::http::uri::PathAndQuery;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};
use tower::ServiceExt;

use crate::prelude::*;
use crate::support::{
    ROUTES, assert_contains, drain, eventually, open_requests, order, place, receipt, renumbered,
    report, send, shop, shop_under, track, with_metadata,
};

/// Calls any path with any message.
async fn call_raw(
    transport: Transport,
    request: Request<impl ProtoMessage>,
    path: &'static str,
) -> Status {
    let codec = tonic_prost::ProstCodec::<_, ()>::default();
    tonic::client::Grpc::new(transport)
        .unary(request, PathAndQuery::from_static(path), codec)
        .await
        .unwrap_err()
}

#[tokio::test]
async fn interceptors_and_layers_run_before_the_mock() {
    let (_ctrl, shop) = shop();
    shop.expect_place()
        .with_metadata("x-interceptor", "1")
        .with_metadata("x-layer", "1")
        .returns(receipt(1));
    let layered = shop.transport().map_request(|mut request: tonic::codegen::http::Request<_>| {
        request.headers_mut().insert("x-layer", "1".parse().unwrap());
        request
    });
    let client = ShopClient::with_interceptor(layered, |mut request: Request<()>| {
        request.metadata_mut().insert("x-interceptor", "1".parse().unwrap());
        Ok(request)
    });

    assert_eq!(place(&client, "a").await, Ok(1));
}

#[tokio::test]
async fn compression_that_tonic_has_works_both_ways_also_through_a_delegate() {
    let (ctrl, spy) = shop();
    let real = MockShopClient::new(&ctrl);
    real.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
    spy.delegate_to(real.client());
    let client = ShopClient::new(spy.channel()).send_compressed(Gzip).accept_compressed(Gzip);

    let response = client.place(Request::new(order("a"))).await.unwrap();

    assert_eq!(response.metadata().get("grpc-encoding").unwrap(), "gzip");
    assert_eq!(spy.calls_to_place()[0].metadata().get("grpc-encoding").unwrap(), "gzip");
}

#[tokio::test]
async fn compression_that_tonic_lacks_is_a_recorded_failure() {
    let (ctrl, shop) = shop();
    let request = with_metadata(String::new(), &[("grpc-encoding", "brotli")]);

    let status = call_raw(shop.transport(), request, "/shop.Shop/Place").await;

    assert_eq!(status.code(), Code::Unimplemented);
    assert_contains(&report(ctrl), "compressed with `brotli`");
}

#[tokio::test]
async fn a_request_past_tonics_default_limit_arrives_but_not_one_past_the_controllers() {
    let (ctrl, shop) = shop_under(Controller::new().with_request_size_limit(6 << 20));
    shop.stub_place().returns(receipt(1));
    let client = ShopClient::new(shop.channel());

    assert_eq!(place(&client, &"x".repeat(5 << 20)).await, Ok(1));
    assert_eq!(place(&client, &"x".repeat(7 << 20)).await, Err(Code::OutOfRange));

    assert_contains(&report(ctrl), "with_request_size_limit");
}

#[tokio::test]
async fn calls_that_no_mock_can_take_are_recorded_with_their_cause() {
    let cases = [
        (
            "/shop.Shop/Plaec",
            Code::Unimplemented,
            "shop.Shop has no such method; the nearest is Place",
        ),
        ("/other.Shop/Place", Code::Unimplemented, "this route serves only [shop.Shop]"),
        ("/shop.Shop/Restock", Code::Internal, "the request is not a shop.Line"),
        ("/shop.Shop/Place", Code::Internal, "the request is not a shop.Order"),
    ];
    for (path, code, cause) in cases {
        let (ctrl, shop) = shop();
        shop.stub_restock().returns(receipt(1));

        let status = call_raw(shop.transport(), Request::new(receipt(1)), path).await;

        assert_eq!(status.code(), code);
        assert_contains(&report(ctrl), cause);
    }
}

#[tokio::test]
async fn a_controllers_route_serves_all_its_mocks_also_later_ones() {
    let ctrl = Controller::new();
    let channel = ctrl.channel();
    let listener = ctrl.serve().await.unwrap();
    MockShopClient::new(&ctrl).expect_place().times(3).returns(receipt(1));
    MockGreeterClient::new(&ctrl).expect_say_hello().returns(HelloReply::default());

    assert!(
        GreeterClient::new(channel.clone())
            .say_hello(Request::new(HelloRequest::default()))
            .await
            .is_ok()
    );
    assert_eq!(place(&ShopClient::new(channel), "a").await, Ok(1));
    assert_eq!(place(&ShopClient::new(ctrl.transport()), "a").await, Ok(1));
    assert_eq!(place(&ShopClient::connect(listener.url()).await.unwrap(), "a").await, Ok(1));
}

#[tokio::test]
async fn two_mocks_of_one_service_behind_a_controllers_route_are_a_failure() {
    let (ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    let _twin = MockShopClient::new(&ctrl);

    assert_eq!(place(&ShopClient::new(ctrl.transport()), "a").await, Err(Code::Internal));

    assert_contains(
        &renumbered(&report(ctrl)),
        "two mocks serve it, made at tests/suite/support.rs",
    );
}

#[tokio::test]
async fn a_channel_connects_again_after_its_connection_breaks() {
    let (_ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    let client = ShopClient::new(shop.channel());
    place(&client, "a").await.unwrap();

    // So far past HTTP/2's limit that the client closes the connection.
    shop.expect_place().reply_header("x-huge", "x".repeat(1 << 20)).returns(receipt(2));
    let status = client.place(Request::new(order("a"))).await.unwrap_err();

    assert_contains(&format!("{status:?}"), "GoAway");
    assert_eq!(place(&client, "a").await, Ok(1));
}

#[tokio::test(start_paused = true)]
async fn a_channel_works_on_a_paused_clock() {
    let (_ctrl, shop) = shop();
    shop.expect_place().delay(Duration::from_secs(59)).returns(receipt(1));
    let mut request = Request::new(order("a"));
    request.set_timeout(Duration::from_secs(60));

    assert_eq!(send(&ShopClient::new(shop.channel()), request).await, Ok(1));
}

#[tokio::test]
async fn dropping_a_listener_frees_its_port_and_cuts_its_connections() {
    let (_ctrl, shop) = shop();
    shop.expect_track().script(Script::new().hang());
    let listener = shop.serve().await.unwrap();
    let address = listener.local_addr();
    let updates = track(&ShopClient::connect(listener.url()).await.unwrap()).await;

    drop(listener);

    assert!(address.ip().is_loopback() && std::net::TcpListener::bind(address).is_ok());
    assert_ne!(drain(updates).await.1, Code::Ok);
}

#[tokio::test]
async fn no_task_outlives_the_controller_and_its_listener() {
    let tasks = || tokio::runtime::Handle::current().metrics().num_alive_tasks();
    for route in ROUTES {
        let (ctrl, shop) = shop();
        shop.expect_chat().script(Script::new().hang());
        let (client, listener) = route.to(&shop).await;
        let (_notes, request) = open_requests();
        let _replies = client.chat(request).await.unwrap();
        assert!(tasks() > 0);

        // A `Channel` has one task of its own, which lasts as long as it does.
        drop((ctrl, listener, client));

        eventually(|| tasks() == 0).await;
    }
}

#[tokio::test]
async fn another_crates_client_is_mocked_through_a_channel() {
    let ctrl = Controller::new();
    let health = protomock_fixtures::health::health_client::MockHealthClient::new(&ctrl);
    health
        .expect_check()
        .with(proto_text("service: 'shop'"))
        .returns(HealthCheckResponse { status: 1 });
    let mut client = HealthClient::new(health.channel());

    let miss = client.check(HealthCheckRequest { service: "bank".into() }).await.unwrap_err();
    let hit = client.check(HealthCheckRequest { service: "shop".into() }).await.unwrap();

    assert_contains(miss.message(), r#"service: expected "shop", got "bank""#);
    assert_eq!(hit.get_ref().status, 1);
    assert!(ctrl.finish().is_err());
}
