//! A delegate and its client each see what they would with no mock in between.

use protomock::demo::shop::shop_server::{Shop, ShopServer};
use tonic::codec::CompressionEncoding::Gzip;
use tonic::transport::Channel;

use crate::prelude::*;
use crate::support::{
    Fake, ReplyStream, Seen, assert_contains, call_infos, eventually, line, note, open_requests,
    order, place, real_server, receipt, report, shop,
};

/// Notes how each upload ends.
struct Warehouse(Seen);

#[tonic::async_trait]
impl Shop for Warehouse {
    type TrackStream = ReplyStream<Update>;
    type ChatStream = ReplyStream<Note>;

    async fn place(&self, _: Request<Order>) -> Result<Response<Receipt>, Status> {
        Ok(Response::new(receipt(7)))
    }

    async fn track(&self, _: Request<TrackRequest>) -> Result<Response<Self::TrackStream>, Status> {
        Err(Status::unimplemented(""))
    }

    async fn restock(&self, lines: Request<Streaming<Line>>) -> Result<Response<Receipt>, Status> {
        read(lines.into_inner(), self.0.clone()).await;
        Ok(Response::new(receipt(1)))
    }

    async fn chat(
        &self,
        notes: Request<Streaming<Note>>,
    ) -> Result<Response<Self::ChatStream>, Status> {
        tokio::spawn(read(notes.into_inner(), self.0.clone()));
        Ok(Response::new(Box::pin(tokio_stream::pending())))
    }
}

async fn read<T>(mut messages: Streaming<T>, seen: Seen) {
    messages.message().await.unwrap();
    seen.push("begun");
    seen.push(if messages.message().await.is_ok() { "committed" } else { "aborted" });
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Delegate {
    Remote,
    InProcess,
}

async fn end_of_an_upload(delegate: Delegate, is_a_chat: bool, end: &str) -> String {
    let seen = Seen::default();
    let ctrl = Controller::new();
    let service = ShopServer::new(Warehouse(seen.clone()));
    match delegate {
        Delegate::Remote => ctrl.delegate_to(real_server(service).await),
        Delegate::InProcess => ctrl.delegate_to(service),
    }
    let server = MockServer::new(ctrl.transport());
    let client = ShopClient::new(server.channel());
    let (lines, upload) = open_requests();
    let (notes, mut chat) = open_requests();
    let cancellation = chat.cancellation_handle();
    lines.send(line("tea", 1)).await.unwrap();
    notes.send(note("tea")).await.unwrap();
    let call = tokio::spawn(async move {
        match is_a_chat {
            true => drop(client.chat(chat).await?.into_inner().message().await),
            false => drop(client.restock(upload).await),
        }
        Ok::<_, Status>(())
    });
    eventually(|| seen.all().len() == 1).await;
    match end {
        "cut" => server.disconnect(),
        "the controller ends" => drop(ctrl),
        _ if is_a_chat => cancellation.cancel(),
        _ => call.abort(),
    }
    eventually(|| seen.all().len() == 2).await;
    seen.all().remove(1)
}

#[tokio::test]
async fn a_cut_upload_is_an_error_and_a_cancelled_one_an_end_as_on_tonic() {
    for delegate in [Delegate::Remote, Delegate::InProcess] {
        for is_a_chat in [false, true] {
            let end = |end| end_of_an_upload(delegate, is_a_chat, end);
            assert_eq!(
                [end("cut").await, end("cancelled").await],
                ["aborted", "committed"],
                "{delegate:?} {is_a_chat}"
            );
        }
    }
    assert_eq!(end_of_an_upload(Delegate::Remote, false, "the controller ends").await, "aborted");
}

#[tokio::test]
async fn the_compression_headers_are_the_services_own() {
    let seen = async |channel: Channel| {
        let client = ShopClient::new(channel).accept_compressed(Gzip);
        let mut seen = Vec::new();
        for client in [client.clone().send_compressed(Gzip), client] {
            let outcome = client.place(Request::new(order("a"))).await;
            let metadata = outcome.as_ref().map_or_else(Status::metadata, Response::metadata);
            seen.push((
                outcome.is_ok(),
                ["grpc-encoding", "grpc-accept-encoding"].map(|key| metadata.get(key).cloned()),
            ));
        }
        seen
    };
    let plain = || ShopServer::new(Warehouse(Seen::default()));
    for service in [plain(), plain().accept_compressed(Gzip).send_compressed(Gzip)] {
        let direct = real_server(service).await;
        let ctrl = Controller::new();
        ctrl.delegate_to(direct.clone());

        assert_eq!(seen(ctrl.channel()).await, seen(direct).await);
    }
}

#[tokio::test]
async fn a_call_that_the_delegate_does_not_implement_is_unexpected_if_its_rpc_is_set_up() {
    for is_the_mocks_own in [false, true] {
        let (ctrl, shop) = shop();
        match is_the_mocks_own {
            true => shop.delegate_to(Fake(1)),
            false => ctrl.delegate_to(tonic_health::server::health_reporter().1),
        }
        let ask = async |id: &str| {
            shop.track(Request::new(TrackRequest { id: id.into() })).await.map(drop)
        };
        assert_eq!(ask("b").await.unwrap_err().code(), Code::Unimplemented);
        shop.expect_track().with(proto_text("id: 'a'")).returns([]);
        ask("a").await.unwrap();
        assert!(ctrl.is_satisfied());

        ask("b").await.unwrap_err();

        assert_contains(&report(ctrl), r#"id: expected "a", got "b""#);
    }
}

#[tokio::test]
async fn a_grpc_status_outranks_the_http_status_beside_it() {
    let gateway = tower::service_fn(async |_| {
        let mut response = Status::unauthenticated("no").into_http::<String>();
        *response.status_mut() = http::StatusCode::UNAUTHORIZED;
        Ok::<_, std::convert::Infallible>(response)
    });
    let ctrl = Controller::new();
    ctrl.delegate_to(gateway);

    assert_eq!(place(&ShopClient::new(ctrl.channel()), "a").await, Err(Code::Unauthenticated));
}

#[tokio::test]
async fn a_service_behind_a_mocks_own_delegate_sees_one_user_agent() {
    let (_backend, live) = shop();
    live.stub_place().returns(receipt(1));
    let (ctrl, shop) = shop();
    shop.delegate_to(ShopClient::new(live.channel()));
    let endpoint = Channel::from_static("http://shop").user_agent("till/1").unwrap();
    let client = ShopClient::new(MockServer::new(ctrl.transport()).channel_with(endpoint));

    place(&client, "a").await.unwrap();

    let agent =
        |mock: &MockShopClient| mock.calls_to_place()[0].metadata().get("user-agent").cloned();
    assert_eq!(agent(&live), agent(&shop));
}

#[tokio::test]
async fn a_delegate_sees_the_host_that_the_client_named() {
    let (_backend, live) = shop();
    live.stub_place().returns(receipt(1));
    let ctrl = Controller::new();
    ctrl.delegate_to(live.transport());
    let endpoint = Channel::from_static("http://north.test");
    let client = ShopClient::new(MockServer::new(ctrl.transport()).channel_with(endpoint));

    place(&client, "a").await.unwrap();

    assert_eq!(call_infos(&live.calls_to_place())[0].authority(), Some("north.test"));
}
