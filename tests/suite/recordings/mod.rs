//! Recording calls to a real server, replaying them, and checking for drift.

mod check;
mod format;
mod law;
mod options;
mod round_trip;
mod safety;
mod streams;

use std::fs;
use std::path::{Path, PathBuf};

use protomock::demo::shop::shop_server::{Shop, ShopServer};
use tonic::transport::Channel;

use crate::prelude::*;
use crate::support::{
    ROUTES, ReplyStream, assert_contains, drain, in_a_child_process, line, note, open_requests,
    order, panic_if_any, place, poll_once, real_server, receipt, report, requests,
    run_with_variables, send, shop, track, update, with_metadata, yield_times,
};

/// A real server, whose receipts begin at this number.
struct RealShop(std::sync::atomic::AtomicU64);

async fn real_shop(first_number: u64) -> Channel {
    real_server(ShopServer::new(RealShop(first_number.into()))).await
}

#[tonic::async_trait]
impl Shop for RealShop {
    type TrackStream = ReplyStream<Update>;
    type ChatStream = ReplyStream<Note>;

    async fn place(&self, order: Request<Order>) -> Result<Response<Receipt>, Status> {
        if order.metadata().get("authorization").is_none_or(|token| token != "SECRET") {
            let mut status =
                Status::with_details(Code::NotFound, "no \"such\"\norder", vec![1, 255].into());
            status.metadata_mut().insert("x-hint", "sign in".parse().unwrap());
            return Err(status);
        }
        let mut reply =
            Response::new(receipt(self.0.fetch_add(1, std::sync::atomic::Ordering::SeqCst)));
        for (key, value) in
            [("x-via", "b"), ("set-cookie", "SECRET"), ("x-via", "a"), ("x-id-bin", "AQI")]
        {
            reply.metadata_mut().as_mut().append(key, value.parse().unwrap());
        }
        Ok(reply)
    }

    async fn track(&self, _: Request<TrackRequest>) -> Result<Response<Self::TrackStream>, Status> {
        let updates = tokio_stream::iter(["depot", "van"].map(|place| Ok(update(place))));
        Ok(Response::new(Box::pin(updates.chain(tokio_stream::pending()))))
    }

    async fn restock(&self, lines: Request<Streaming<Line>>) -> Result<Response<Receipt>, Status> {
        Ok(Response::new(receipt(lines.into_inner().collect::<Vec<_>>().await.len() as u64)))
    }

    async fn chat(
        &self,
        notes: Request<Streaming<Note>>,
    ) -> Result<Response<Self::ChatStream>, Status> {
        let echoes = notes.into_inner().map(|said| Ok(note(&said?.text.to_uppercase())));
        Ok(Response::new(Box::pin(echoes.chain(tokio_stream::once(Err(Status::aborted("bye")))))))
    }
}

fn signed(order: Order) -> Request<Order> {
    with_metadata(order, &[("authorization", "SECRET")])
}

/// Makes each kind of call, and returns all that a client can see of them.
async fn visit(shop: &dyn ShopApi) -> Vec<String> {
    let labels = ["b", "é", "a"].map(|key| (key.to_owned(), "\"1\"".to_owned())).into();
    let basket =
        Order { labels, lines: vec![line("tea", 2)], card_number: "SECRET".into(), ..order("a") };
    let mut seen = Vec::new();
    for _ in 0..2 {
        let reply = shop.place(signed(basket.clone())).await.unwrap();
        let via = Vec::from_iter(reply.metadata().get_all("x-via"));
        seen.push(format!(
            "{:?} {via:?} {:?}",
            reply.get_ref(),
            reply.metadata().get_bin("x-id-bin")
        ));
    }
    let status = shop.place(Request::new(order("b"))).await.unwrap_err();
    let hint = status.metadata().get("x-hint");
    seen.push(format!(
        "{:?} {:?} {:?} {hint:?}",
        status.code(),
        status.message(),
        status.details()
    ));

    let mut updates = track(shop).await;
    seen.push(format!("{:?} {:?}", updates.message().await, updates.message().await));
    let upload = shop.restock(requests([line("tea", 1), line("jam", 2)])).await.unwrap();
    seen.push(format!("{:?}", upload.get_ref()));

    let (notes, request) = open_requests();
    let mut replies = shop.chat(request).await.unwrap().into_inner();
    for text in ["hello", "again"] {
        notes.send(note(text)).await.unwrap();
        seen.push(format!("{:?}", replies.message().await));
    }
    drop(notes);
    seen.push(format!("{:?}", drain(replies).await));
    seen
}

/// Written by the first version that could record. It is never written again.
const SAMPLE: &str = "tests/suite/recordings/version-1.txt";

struct File(PathBuf, #[allow(dead_code)] tempfile::TempDir);

impl File {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self(folder.path().join("new folder/shop.txt"), folder)
    }

    fn with(content: impl AsRef<[u8]>) -> Self {
        let file = Self::new();
        fs::create_dir(file.0.parent().unwrap()).unwrap();
        fs::write(&file.0, content).unwrap();
        file
    }

    fn text(&self) -> String {
        fs::read_to_string(&self.0).unwrap()
    }
}

fn replaying(file: impl AsRef<Path>) -> (Controller, MockShopClient) {
    let (ctrl, shop) = shop();
    Recording::new(file).mode(RecordingMode::Replay).attach(&ctrl).unwrap();
    (ctrl, shop)
}

/// Sends each request through a recording, whose upstream replies with what it gets.
async fn all_echoed<T: ProtoMessage + std::fmt::Debug>(
    file: &File,
    mode: RecordingMode,
    options: impl Fn(Recording) -> Recording,
    requests: &[T],
) -> Vec<T> {
    const PATH: &str = "/test.Echo/Echo";
    let backend = Controller::new();
    let ctrl = Controller::new();
    backend.unary::<T, T>(PATH).stub().returning(|request| Ok(request.clone()));
    ctrl.unary::<T, T>(PATH);
    let recording = Recording::new(&file.0).upstream(backend.transport()).mode(mode);
    options(recording).attach(&ctrl).unwrap();
    let mut client = tonic::client::Grpc::new(ctrl.transport());
    let mut replies = Vec::new();
    for request in requests {
        let path = PATH.parse().unwrap();
        let codec = tonic_prost::ProstCodec::default();
        let reply = client.unary(Request::new(request.clone()), path, codec).await;
        replies.push(reply.unwrap().into_inner());
    }
    replies
}

async fn echoed<T: ProtoMessage + std::fmt::Debug>(
    file: &File,
    mode: RecordingMode,
    options: impl Fn(Recording) -> Recording,
    request: T,
) -> T {
    all_echoed(file, mode, options, &[request]).await.remove(0)
}

fn live(
    mode: RecordingMode,
    file: impl AsRef<Path>,
    upstream: Channel,
) -> (Controller, MockShopClient) {
    let (ctrl, shop) = shop();
    Recording::new(file).upstream(upstream).mode(mode).attach(&ctrl).unwrap();
    (ctrl, shop)
}

#[tokio::test]
async fn every_route_records_the_same_bytes_and_replays_what_the_server_did() {
    let direct = visit(&ShopClient::new(real_shop(7).await)).await;
    for route in ROUTES {
        let file = File::new();
        let (ctrl, shop) = live(RecordingMode::Record, &file.0, real_shop(7).await);
        let (client, _listener) = route.to(&shop).await;
        assert_eq!(visit(&*client).await, direct, "recording on {route:?}");
        drop(ctrl);
        insta::allow_duplicates!(insta::assert_snapshot!("visit", file.text()));
        assert!(!file.text().contains("SECRET"));

        for file in [&file.0, Path::new(SAMPLE)] {
            let (_ctrl, shop) = replaying(file);
            let (client, _listener) = route.to(&shop).await;
            assert_eq!(visit(&*client).await, direct, "replaying on {route:?}");
        }
    }
}

const TWO_ORDERS: &str = "protomock recording 1
call shop.Shop/Place request { id: 'a' } reply { number: 1 } status OK
call shop.Shop/Place request { id: 'b' } reply { number: 2 } status OK
call shop.Shop/Place request { id: 'a' } reply { number: 3 } status OK
end";

#[test]
fn different_requests_come_in_any_order_equal_ones_in_theirs_and_the_tests_own_go_first() {
    let (_ctrl, shop) = replaying(&File::with(TWO_ORDERS).0);
    shop.expect_place().with(proto_eq(order("a"))).fails(Status::unavailable(""));

    let answers = ["b", "a", "a", "a"].map(|id| poll_once(place(&shop, id)));

    assert_eq!(answers, [Ok(2), Err(Code::Unavailable), Ok(1), Ok(3)]);
}

#[test]
fn a_miss_and_a_missing_call_name_the_file_its_line_and_the_field() {
    let file = File::with(TWO_ORDERS);
    let (ctrl, shop) = replaying(&file.0);

    poll_once(place(&shop, "a")).unwrap();
    poll_once(send(&shop, Request::new(Order { discount: 0.5, ..order("b") }))).unwrap_err();

    insta::assert_snapshot!(report(ctrl).replace(file.0.to_str().unwrap(), "checkout.txt"));
}

#[test]
fn ignored_and_redacted_fields_do_not_count() {
    let (ctrl, shop) = shop();
    let file = File::with(TWO_ORDERS);
    let recording = |paths: [&str; 1]| {
        Recording::new(&file.0).mode(RecordingMode::Replay).ignoring("shop.Order", paths)
    };
    assert_contains(
        &recording(["discont"]).attach(&ctrl).unwrap_err().to_string(),
        "did you mean `discount`?",
    );
    recording(["discount"]).attach(&ctrl).unwrap();

    for (id, number) in [("a", 1), ("b", 2), ("a", 3)] {
        let order = Order { discount: 0.5, card_number: "4".into(), ..order(id) };
        assert_eq!(poll_once(send(&shop, Request::new(order))), Ok(number));
    }
}

#[tokio::test]
async fn streams_are_distinguished_and_an_open_one_takes_no_further_message() {
    let file = File::with(
        "protomock recording 1
         call shop.Shop/Chat request { text: 'tea' } reply { text: 'TEA' } open
         call shop.Shop/Chat request { text: 'jam' } reply { text: 'JAM' } close open
         end",
    );
    let (ctrl, shop) = replaying(&file.0);
    let mut open = Vec::new();
    for topic in ["jam", "tea"] {
        let (notes, request) = open_requests();
        notes.send(note(topic)).await.unwrap();
        let mut replies = shop.chat(request).await.unwrap().into_inner();
        assert_eq!(replies.message().await.unwrap(), Some(note(&topic.to_uppercase())));
        open.push((notes, replies));
    }
    ctrl.verify();

    open[0].0.send(note("more")).await.unwrap();

    assert_eq!(open[0].1.message().await.unwrap_err().code(), Code::Internal);
    assert_contains(&report(ctrl), r#"expected no further message, got { text: "more" }"#);
}

#[tokio::test]
async fn a_mock_rpc_is_recorded_too() {
    let file = File::new();
    for mode in [RecordingMode::Record, RecordingMode::Replay] {
        let ctrl = Controller::new();
        let _orders = ctrl.unary::<Order, Receipt>("/shop.Shop/Place");
        let upstream = real_shop(if mode == RecordingMode::Record { 7 } else { 0 }).await;
        Recording::new(&file.0).upstream(upstream).mode(mode).attach(&ctrl).unwrap();

        assert_eq!(send(&ShopClient::new(ctrl.channel()), signed(order("a"))).await, Ok(7));
    }
}

#[test]
fn the_mode_comes_from_the_environment() {
    const NAME: &str = "recordings::the_mode_comes_from";
    if let Some(part) = in_a_child_process(NAME) {
        let error = Recording::new("absent.txt").attach(&shop().0).unwrap_err();
        return assert_contains(&error.to_string(), &part);
    }
    for (mode, part) in [
        ("", "run the test with PROTOMOCK_RECORDING=record"),
        ("Replay", "run the test with PROTOMOCK_RECORDING=record"),
        ("RECORD", "Record needs `upstream(..)`"),
        ("check", "Check needs `upstream(..)`"),
        ("1", "set it to `replay`, `record` or `check`"),
    ] {
        run_with_variables(NAME, &[(NAME, part), ("PROTOMOCK_RECORDING", mode)]);
    }
}

#[test]
fn mocks_that_cannot_be_recorded_say_what_to_do() {
    #[derive(Clone, PartialEq, prost::Message)]
    struct Unknown {}
    let error = |set_up: fn(&Controller)| {
        let ctrl = Controller::new();
        set_up(&ctrl);
        Recording::new(SAMPLE).mode(RecordingMode::Replay).attach(&ctrl).unwrap_err().to_string()
    };

    assert_contains(&error(|_| ()), "make the mocks before `attach`");
    assert_contains(&error(|ctrl| drop([ctrl; 2].map(MockShopClient::new))), "two mocks serve");
    assert_contains(
        &error(|ctrl| drop(ctrl.unary::<Unknown, ()>("a.B/C"))),
        "`register_descriptors`",
    );
    assert_contains(
        &error(|ctrl| drop(crate::released::v0_1_0::shop_client::MockShopClient::new(ctrl))),
        "regenerate",
    );
}

#[tokio::test]
async fn a_checkpoint_lets_a_recorded_stream_stay_open_but_not_one_of_the_tests_own() {
    let chat = "call shop.Shop/Chat headers request { text: 'a' } close status OK";
    let upload = "call shop.Shop/Restock request { sku: 'a' } close reply {} status OK";
    for (call, is_recorded) in [(chat, true), (upload, true), (chat, false), (upload, false)] {
        let (ctrl, shop) = replaying(&File::with(format!("protomock recording 1 {call} end")).0);
        let (_notes, notes) = open_requests();
        let (_lines, lines) = open_requests();
        if !is_recorded && call == chat {
            shop.expect_restock().with(len(1)).times(..).returns(receipt(1));
        } else if !is_recorded {
            shop.expect_chat().script(Script::new().expect(proto_eq(note("a"))));
        }
        let _open = match (call == chat) == is_recorded {
            true => tokio::spawn(async move {
                drop(drain(shop.chat(notes).await.unwrap().into_inner()).await)
            }),
            false => tokio::spawn(async move { drop(shop.restock(lines).await) }),
        };
        yield_times(8).await;

        let failure = panic_if_any(|| ctrl.checkpoint());

        assert_eq!(failure.is_none(), is_recorded, "{call}");
        ctrl.finish().unwrap_err();
    }
}
