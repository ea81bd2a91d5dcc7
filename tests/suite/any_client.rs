//! `MockRpc`, with messages that protomock-build has never seen.

use std::collections::HashMap;

use protomock_fixtures::DESCRIPTORS;
use tonic::client::Grpc;
use tonic::transport::Channel;

use crate::prelude::*;
use crate::support::{
    assert_contains, call_path, drain, line, lines_of, note, order, place, receipt, renumbered,
    report, requests, set_up_panic, track, update,
};

/// Like etcd's, with bytes, a oneof and a map.
#[derive(Clone, PartialEq, prost::Message)]
struct Put {
    #[prost(bytes, tag = "1")]
    key: Vec<u8>,
    #[prost(message, optional, tag = "2")]
    lease: Option<Lease>,
    #[prost(map = "string, int32", tag = "3")]
    counts: HashMap<String, i32>,
    #[prost(oneof = "Mode", tags = "4, 5")]
    mode: Option<Mode>,
    #[prost(message, repeated, tag = "6")]
    others: Vec<Lease>,
}

#[derive(Clone, PartialEq, prost::Message)]
struct Lease {
    #[prost(int64, tag = "1")]
    id: i64,
}

#[derive(Clone, PartialEq, prost::Oneof)]
enum Mode {
    #[prost(string, tag = "4")]
    IfAbsent(String),
    #[prost(bool, tag = "5")]
    Force(bool),
}

async fn call<Req: ProtoMessage, Resp: ProtoMessage>(
    channel: Channel,
    path: &'static str,
    request: Req,
) -> Result<Resp, Status> {
    let mut client = Grpc::new(channel);
    client.ready().await.unwrap();
    let path = path.parse().unwrap();
    let codec = tonic_prost::ProstCodec::default();
    Ok(client.unary(Request::new(request), path, codec).await?.into_inner())
}

#[tokio::test]
async fn all_four_kinds_work_in_order_beside_a_generated_mock() {
    let ctrl = Controller::new();
    let visit = Sequence::new();
    let listener = ctrl.serve().await.unwrap();
    let orders = ctrl.unary::<Order, Receipt>("/shop.Shop/Place");
    let tracking = ctrl.server_streaming::<TrackRequest, Update>("shop.Shop/Track");
    let stock = ctrl.client_streaming::<Line, Receipt>("/shop.Shop/Restock");
    let chats = ctrl.bidirectional::<Note, Note>("/shop.Shop/Chat");
    let greeter = MockGreeterClient::new(&ctrl);
    let clients: [Box<dyn ShopApi>; 4] = [
        Box::new(ShopClient::new(ctrl.transport())),
        Box::new(ShopClient::new(ctrl.channel())),
        Box::new(ShopClient::connect(listener.url()).await.unwrap()),
        Box::new(ShopClient::new(MockServer::new(ctrl.transport()).channel())),
    ];
    for client in clients {
        greeter.expect_say_hello().in_sequence(&visit).returns(HelloReply::default());
        orders.expect().with(proto_eq(order("a"))).in_sequence(&visit).returns(receipt(1));
        tracking.expect().script(Script::new().send(update("van")).fault(Fault::truncated()));
        stock.stub().returning(|lines| Ok(receipt(lines.len() as u64)));
        chats.expect().with_first(proto_eq(note("hi"))).returning(|note| Ok(note.clone()));

        greeter.say_hello(Request::new(HelloRequest::default())).await.unwrap();
        assert_eq!(place(&*client, "a").await, Ok(1));
        assert_eq!(drain(track(&*client).await).await, (vec![update("van")], Code::Internal));
        assert_eq!(client.restock(requests([line("tea", 1)])).await.unwrap().get_ref().number, 1);
        let echoes = client.chat(requests([note("hi")])).await.unwrap().into_inner();
        assert_eq!(drain(echoes).await.0, [note("hi")]);
    }

    let again = ctrl.unary::<Order, Receipt>("shop.Shop/Place");
    assert_eq!([again.calls().len(), tracking.calls().len()], [4, 4]);
    assert_eq!(stock.calls()[3].get_ref(), &[line("tea", 1)]);
    assert_eq!(chats.calls()[3].get_ref(), &[note("hi")]);
}

#[tokio::test]
async fn with_no_descriptors_a_miss_names_each_field() {
    let ctrl = Controller::new();
    let put = |key: &str, id, mode| Put {
        key: key.into(),
        lease: Some(Lease { id }),
        counts: [("a: \"b\"".to_owned(), id as i32), ("same".to_owned(), 0)].into(),
        mode: Some(mode),
        others: vec![Lease { id: 7 }; id as usize],
    };
    let expected = proto_eq(put("/jobs/1", 1, Mode::IfAbsent("{".into())));
    ctrl.unary::<Put, ()>("/kv.Store/Put").expect().with(expected.clone()).returns(());

    call::<_, ()>(ctrl.channel(), "/kv.Store/Put", put("/jobs/2", 2, Mode::Force(true)))
        .await
        .unwrap_err();
    call::<_, ()>(ctrl.channel(), "/kv.Store/Putt", ()).await.unwrap_err();

    assert_contains(&set_up_panic(|| expected.ignoring(["key"])), "`register_descriptors`");
    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

mod own {
    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Application {
        #[prost(string, tag = "1")]
        pub holder: String,
        #[prost(message, optional, tag = "2")]
        pub login: Option<protomock_fixtures::bank::Login>,
    }

    #[derive(Clone, PartialEq, prost::Message)]
    pub struct Account {
        #[prost(uint64, tag = "1")]
        pub number: u64,
    }
}

/// The bank's set under another package, so that nothing generated knows its names.
fn descriptors() -> Vec<u8> {
    let mut bytes = DESCRIPTORS.to_vec();
    for at in 0..bytes.len() {
        if bytes[at..].starts_with(b"bank") {
            bytes[at] = b't';
        }
    }
    bytes
}

#[tokio::test]
async fn with_descriptors_text_options_and_redaction_work() {
    std::thread::scope(|scope| {
        (0..4).for_each(|_| drop(scope.spawn(|| register_descriptors(descriptors()).unwrap())))
    });
    let ctrl = Controller::new();
    let open = ctrl.unary::<own::Application, own::Account>("/tank.Teller/Open");
    let wanted = proto_text("login { user: 'ada' password: 'SECRET-1' }").ignoring(["holder"]);
    open.expect().with(wanted).returns(from_json(r#"{"number": 7}"#));
    let apply = |password: &str| {
        let application: own::Application =
            from_text(&format!("holder: 'x' login {{ user: 'ada' password: '{password}' }}"));
        call::<_, own::Account>(ctrl.channel(), "/tank.Teller/Open", application)
    };

    assert_eq!(apply("SECRET-1").await.unwrap().number, 7);
    apply("SECRET-2").await.unwrap_err();

    let report = report(ctrl);
    assert!(report.contains("login.password: ") && !report.contains("SECRET"), "{report}");
}

#[test]
fn what_descriptors_contradict_is_rejected_with_the_right_form() {
    use own::{Account, Application};
    register_descriptors(descriptors()).unwrap();
    let ctrl = Controller::new();

    for slip in ["/tank.Teller/Opn", "/tank.Teler/Open", "/Teller/Open"] {
        assert_contains(
            &set_up_panic(|| ctrl.unary::<Application, Account>(slip)),
            "did you mean /tank.Teller/Open?",
        );
    }
    assert_contains(
        &set_up_panic(|| ctrl.unary::<Application, Account>("/tank.Teller/OpenMany")),
        "use `client_streaming`",
    );
    assert_contains(
        &set_up_panic(|| ctrl.unary::<Account, Application>("/tank.Teller/Open")),
        "has a tank.Application where Account",
    );
}

#[test]
fn malformed_paths_rival_types_and_bad_descriptors_are_rejected() {
    let ctrl = Controller::new();
    let _first = ctrl.unary::<Lease, Lease>("/kv.Leases/Grant");

    for path in
        ["", "kv.Leases.Grant", "/kv.Leases/", "//Grant", "/kv.Leases/Grant/", "/kv. Leases/Grant"]
    {
        assert_contains(
            &set_up_panic(|| ctrl.unary::<Lease, Lease>(path)),
            "is not the path of an RPC",
        );
    }
    assert_contains(
        &set_up_panic(|| ctrl.unary::<Lease, ()>("/kv.Leases/Grant")),
        "was made at tests/suite/any",
    );
    assert_contains(
        &set_up_panic(|| ctrl.bidirectional::<Lease, Lease>("/kv.Leases/Grant")),
        "another kind",
    );
    for bytes in [&b""[..], b"syntax = \"proto3\";", &DESCRIPTORS[..DESCRIPTORS.len() - 1]] {
        assert_contains(&register_descriptors(bytes).unwrap_err().to_string(), "--include_imports");
    }
}

#[tokio::test]
async fn with_no_schema_a_request_prints_only_what_is_set() {
    #[derive(Clone, PartialEq, prost::Message)]
    struct Sparse {
        #[prost(string, tag = "1")]
        id: String,
        #[prost(bytes, repeated, tag = "2")]
        lines: Vec<Vec<u8>>,
        #[prost(double, optional, tag = "5")]
        discount: Option<f64>,
        #[prost(string, tag = "6")]
        card: String,
    }
    let ctrl = Controller::new();
    ctrl.unary::<Sparse, Receipt>("/sparse.Shop/Place");

    call_path(ctrl.channel(), "/sparse.Shop/Place", order("a")).await.unwrap_err();

    assert_contains(&report(ctrl), r#"request: { id: "a" }"#);
}

#[test]
fn a_message_with_no_descriptors_prints_its_map_sorted_and_whole() {
    let _mock = Controller::new().unary::<Put, ()>("/kv.Store/Put");
    let counts = ["d", "b\\", "c", "a", "e"].map(|key| (key.to_owned(), 1)).into();

    let matcher = proto_eq(Put { counts, lease: Some(Lease::default()), ..Put::default() });

    assert_eq!(
        matcher.to_string(),
        r#"{ lease: {} counts: { ["a"]: 1 ["b\\"]: 1 ["c"]: 1 ["d"]: 1 ["e"]: 1 } }"#
    );
}

#[test]
fn messages_that_differ_only_where_debug_does_not_look_say_so() {
    #[derive(Clone, PartialEq, prost::Message)]
    struct Reading {
        #[prost(double, tag = "1")]
        value: f64,
    }
    let _mock = Controller::new().unary::<Reading, ()>("/meter.Meter/Read");
    let [one, other] = [f64::NAN, -f64::NAN].map(|value| Reading { value });

    assert_contains(
        &lines_of(&proto_eq(one), &other)[0],
        "they differ in what `Debug` does not show",
    );
}
