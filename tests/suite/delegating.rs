//! `Controller::delegate_to`: a service behind the mocks, reached with no types.

use std::time::Duration;

use tonic::codec::CompressionEncoding::Gzip;
use tonic::transport::Channel;

use crate::prelude::*;
use crate::support::{
    Fake, assert_contains, line, note, on_every_route, open_requests, order, place, real_server,
    receipt, report, requests, shop, track, update, with_metadata,
};

/// A backend with every kind of RPC, metadata and status.
fn backend() -> (Controller, MockShopClient) {
    let (ctrl, shop) = shop();
    let mut refusal = Status::with_details(Code::NotFound, "no such order", vec![1, 255].into());
    refusal.metadata_mut().insert("x-hint", "a".parse().unwrap());
    shop.stub_place().fails(refusal);
    shop.stub_place()
        .with(proto_eq(order("a")))
        .reply_header("x-via", "b")
        .reply_trailer("x-cost", "1")
        .returns(receipt(7));
    shop.stub_track().reply_trailer("x-total", "2").returns([update("depot"), update("van")]);
    shop.stub_restock().returning(|lines| Ok(receipt(lines.len() as u64)));
    shop.stub_chat().returning(|said| Ok(note(&said.text.to_uppercase())));
    (ctrl, shop)
}

/// All that a client can see of one call of each kind.
async fn visit(shop: &dyn ShopApi) -> Vec<String> {
    let mut request = with_metadata(order("a"), &[("x-user", "ada"), ("x-id-bin", "AQI")]);
    request.set_timeout(Duration::from_secs(60));
    let reply = shop.place(request).await.unwrap();
    let refusal = shop.place(Request::new(order("b"))).await.unwrap_err();
    let mut updates = track(shop).await;
    let upload = shop.restock(requests([line("tea", 1), line("jam", 2)])).await.unwrap();
    let (notes, chat) = open_requests();
    let mut replies = shop.chat(chat).await.unwrap().into_inner();
    notes.send(note("hi")).await.unwrap();
    vec![
        format!(
            "{:?} {:?}",
            reply.get_ref(),
            ["x-via", "x-cost"].map(|key| reply.metadata().get(key))
        ),
        format!(
            "{:?} {} {:?} {:?}",
            refusal.code(),
            refusal.message(),
            refusal.details(),
            refusal.metadata().get("x-hint")
        ),
        format!(
            "{:?} {:?}",
            updates.message().await,
            updates.trailers().await.unwrap().unwrap().get("x-total")
        ),
        format!("{:?} {:?}", upload.get_ref(), replies.message().await),
    ]
}

#[tokio::test]
async fn every_kind_passes_whole_with_a_mock_on_every_route_and_with_none() {
    let (_backend, live) = backend();
    let direct = visit(&ShopClient::new(live.channel())).await;

    on_every_route(async |ctrl, _shop, client| {
        ctrl.delegate_to(live.channel());
        assert_eq!(visit(&*client).await, direct);
    })
    .await;
    let ctrl = Controller::new();
    ctrl.delegate_to(real_server(live.transport()).await);
    assert_eq!(visit(&ShopClient::new(ctrl.channel())).await, direct);

    let calls = live.calls_to_place();
    assert!(
        calls
            .iter()
            .step_by(2)
            .all(|call| call.metadata().as_ref() == calls[0].metadata().as_ref())
    );
}

#[tokio::test]
async fn compression_and_fields_that_the_mocks_types_lack_pass_too() {
    let (_backend, live) = backend();
    let ctrl = Controller::new();
    ctrl.delegate_to(live.channel());
    ctrl.unary::<(), ()>("/shop.Shop/Place");
    let client = ShopClient::new(ctrl.channel()).send_compressed(Gzip).accept_compressed(Gzip);

    let reply = client.place(Request::new(order("a"))).await.unwrap();

    assert_eq!(*reply.get_ref(), receipt(7));
    assert_eq!(reply.metadata().get("grpc-encoding").unwrap(), "gzip");
    assert_eq!(live.calls_to_place()[0].metadata().get("grpc-encoding").unwrap(), "gzip");
}

#[tokio::test]
async fn expectations_stubs_and_a_mocks_own_delegate_go_first() {
    let (_backend, live) = backend();
    let (ctrl, shop) = shop();
    shop.delegate_to(Fake(3));
    ctrl.delegate_to(live.transport());
    shop.expect_place().returns(receipt(1));
    assert_eq!([place(&shop, "a").await, place(&shop, "a").await], [Ok(1), Ok(3)]);

    ctrl.reset();

    assert_eq!(place(&shop, "a").await, Err(Code::Internal));
    assert_contains(&report(ctrl), "unexpected call");
}

#[tokio::test]
async fn never_missing_calls_and_required_metadata_still_fail() {
    let (_backend, live) = backend();
    let ctrl = Controller::new();
    ctrl.delegate_to(live.channel());
    let place_rpc = ctrl.unary::<Order, Receipt>("/shop.Shop/Place");
    place_rpc.expect().with(proto_eq(order("a"))).never();
    place_rpc.expect().with(proto_eq(order("c"))).returns(receipt(1));
    let client = ShopClient::new(ctrl.channel());

    place(&client, "a").await.unwrap_err();
    ctrl.require_metadata("x-user", predicate::always());
    client.track(Request::new(TrackRequest::default())).await.unwrap_err();

    let report = report(ctrl);
    for part in ["forbidden call", "missing call", "shop.Shop/Track lacks required metadata"] {
        assert_contains(&report, part);
    }
    assert!(live.calls_to_place().is_empty() && live.calls_to_track().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_cancellation_and_a_deadline_reach_the_service_and_are_no_failure() {
    let (_backend, live) = shop();
    let ctrl = Controller::new();
    let mut chats = live.expect_chat().interactive();
    let mut orders = live.expect_place().interactive();
    ctrl.delegate_to(live.channel());
    let client = ShopClient::new(ctrl.channel());
    let (_notes, mut chat) = open_requests();
    let mut order = Request::new(order("a"));
    let handle = chat.cancellation_handle();
    order.set_timeout(Duration::from_secs(5));

    let _replies = client.chat(chat).await.unwrap();
    handle.cancel();
    chats.next_call().await.cancelled().await;

    assert_eq!(client.place(order).await.unwrap_err().code(), Code::Cancelled);
    orders.next_call().await.cancelled().await;
}

#[tokio::test]
async fn a_delegate_that_cannot_be_reached_is_a_failure_that_names_it() {
    let (_backend, live) = shop();
    let ctrl = Controller::new();
    let server = MockServer::new(live.transport());
    let upstream = Channel::from_shared(server.listen().unwrap()).unwrap().connect_lazy();
    server.stop();
    ctrl.delegate_to(upstream);
    let site = format!("the delegate at {}:{} cannot be reached", file!(), line!() - 1);

    assert_eq!(place(&ShopClient::new(ctrl.channel()), "a").await, Err(Code::Internal));

    assert_contains(&report(ctrl), &site);
}

#[tokio::test]
async fn a_remote_delegate_sees_the_clients_own_user_agent() {
    let (_backend, live) = shop();
    let ctrl = Controller::new();
    live.stub_place().returns(receipt(1));
    ctrl.delegate_to(live.channel());
    let endpoint =
        tonic::transport::Endpoint::from_static("http://shop").user_agent("till/1").unwrap();

    for server in [live.transport(), ctrl.transport()].map(MockServer::new) {
        place(&ShopClient::new(server.channel_with(endpoint.clone())), "a").await.unwrap();
    }

    let agents = Vec::from_iter(
        live.calls_to_place().iter().map(|call| call.metadata().get("user-agent").cloned()),
    );
    assert!(agents[0] == agents[1] && agents[0].is_some(), "{agents:?}");
}
