//! Metadata and compression are those of a real server.

use http_body_util::BodyExt;
use tonic::body::Body;
use tower::{Service, ServiceExt};

use super::{Echo, beside_a_real_server};
use crate::prelude::*;
use crate::support::{
    ROUTES, Route, Seen, assert_contains, on_every_route, order, real_server, receipt, report,
    send, set_up_panic, shop, shop_under, with_metadata,
};

#[tokio::test]
async fn too_much_metadata_fails_as_on_a_real_server_and_is_reported() {
    let request = || with_metadata(order("a"), &[("x-token", &"x".repeat(20_000))]);
    let real = send(&ShopClient::new(Echo(Seen::default()).start().await), request()).await;

    on_every_route(async |ctrl, shop, client| {
        shop.stub_place().returns(receipt(1));
        assert_eq!(send(&client, request()).await, real);
        assert_contains(&report(ctrl), "`Controller::with_metadata_size_limit`");
    })
    .await;
    for route in ROUTES {
        let (_ctrl, shop) = shop_under(Controller::new().with_metadata_size_limit(30_000));
        shop.expect_place().returns(receipt(1));
        assert_eq!(send(&route.to(&shop).await.0, request()).await, Ok(1));
    }
}

#[test]
fn a_condition_on_a_key_that_every_call_has_is_rejected() {
    for key in ["content-type", "te"] {
        let (_ctrl, shop) = shop();

        let absent = set_up_panic(|| shop.stub_place().without_metadata(key));
        let present = set_up_panic(|| shop.stub_place().with_metadata(key, "x"));

        assert_eq!(absent, format!("tonic sets {key:?} on every call; remove this condition"));
        assert_eq!(present, absent);
    }
}

#[tokio::test]
async fn binary_metadata_is_never_matched_by_its_undecoded_text() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_place().with_metadata_bin("x-id-bin", "A!Q").returns(receipt(1));

        send(&client, with_metadata(order("a"), &[("x-id-bin", "A!Q")])).await.unwrap_err();

        assert_contains(&report(ctrl), r#"expected b"A!Q", got "A!Q" (not base64)"#);
    })
    .await;
}

#[tokio::test]
async fn binary_values_that_are_joined_by_commas_are_split() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_place().with_metadata_values("x-id-bin", [[1], [2], [3]]).returns(receipt(1));
        let entries = [("x-id-bin", "AQ==, Ag"), ("x-id-bin", "Aw")];

        assert_eq!(send(&client, with_metadata(order("a"), &entries)).await, Ok(1));
    })
    .await;
}

#[tokio::test]
async fn the_metadata_limit_falls_on_the_same_byte_as_a_tonic_servers() {
    async fn largest_accepted(client: &dyn ShopApi) -> usize {
        for length in (15_950..16_100).rev() {
            let request = with_metadata(order("a"), &[("x", &"x".repeat(length))]);
            if send(client, request).await != Err(Code::Unknown) {
                return length;
            }
        }
        panic!("every length was refused");
    }
    let tonic = real_server(tonic::service::Routes::default()).await;
    let real = largest_accepted(&ShopClient::new(tonic)).await;

    for route in ROUTES {
        let (ctrl, shop) = shop();
        shop.stub_place().returns(receipt(1));
        let (client, _listener) = route.to(&shop).await;
        // In memory the host is `localhost`, which is shorter than an address and a port.
        let spare =
            if route == Route::Serve { 0 } else { "127.0.0.1:50051".len() - "localhost".len() };

        assert_eq!(largest_accepted(&*client).await, real + spare, "{route:?}");
        assert_contains(&report(ctrl), "the limit is 16384");
    }
}

#[tokio::test]
async fn headers_that_http2_forbids_arrive_in_neither_direction() {
    beside_a_real_server(async |client, _| {
        let keys = ["connection", "keep-alive", "proxy-connection", "upgrade", "x-hop", "x-kept"];
        let request = with_metadata(order("a"), &keys.map(|key| (key, "x-hop")));

        let reply = client.place(request).await.unwrap();

        let arrived = reply.metadata().get("x-keys").unwrap().to_str().unwrap();
        assert_eq!(Vec::from_iter(arrived.split(' ').filter(|k| keys.contains(k))), ["x-kept"]);
        assert!(!reply.metadata().contains_key("keep-alive"));
    })
    .await;
}

#[tokio::test]
async fn a_handler_can_disable_compression() {
    async fn compression_flag<S>(service: S) -> u8
    where
        S: Service<http::Request<Body>, Response = http::Response<Body>, Error: std::fmt::Debug>,
    {
        let post = http::Request::post("/shop.Shop/Place").header("grpc-accept-encoding", "gzip");
        let reply = service.oneshot(post.body(Body::new("\0".repeat(5))).unwrap()).await.unwrap();
        reply.into_body().collect().await.unwrap().to_bytes()[0]
    }
    let (_ctrl, shop) = shop();
    Echo(Seen::default()).stub(&shop);
    shop.expect_place().returns(receipt(1));

    let usual = compression_flag(shop.transport()).await;
    let real = compression_flag(Echo(Seen::default()).start().await).await;
    let mocked = [compression_flag(shop.transport()).await, compression_flag(shop.channel()).await];

    assert_eq!((usual, real, mocked), (1, 0, [0, 0]));
}
