//! Calls through the mocks whose names or settings could have sent a call astray.

use std::pin::Pin;

use protomock::{Controller, ProtoMessage, messages, proto_eq, proto_text};
use tonic::codegen::tokio_stream::{self, Stream};
use tonic::{Request, Response};

type Requests<T> = Request<Pin<Box<dyn Stream<Item = T> + Send>>>;

fn empty<T: Default>() -> Request<T> {
    Request::new(T::default())
}

fn one<T: ProtoMessage>() -> Requests<T> {
    Request::new(Box::pin(tokio_stream::once(T::default())))
}

/// Expects two calls, and makes one through the trait and one through tonic's client.
macro_rules! call {
    ($mock:ident as $api:ident: $($expect:ident => $method:ident($request:expr)),+ $(,)?) => {{
        let ctrl = Controller::new();
        let mock = $mock::new(&ctrl);
        $(
            mock.$expect().times(2).fails(tonic::Status::aborted(stringify!($method)));
            let direct = $api::$method(&mock, $request).await.map(drop).unwrap_err();
            let encoded = $api::$method(&$mock::client(&mock), $request).await.map(drop).unwrap_err();
            assert_eq!([direct.message(), encoded.message()], [stringify!($method); 2]);
        )+
    }};
}

#[tokio::test]
async fn keywords_name_rpcs() {
    use crate::rpc_rust_keywords::rpc_keywords::typist_client::*;
    call!(MockTypistClient as TypistApi:
        expect_type => r#type(empty()), expect_match => r#match(empty()), expect_move => r#move(one()),
        expect_loop => r#loop(one()), expect_async => r#async(empty()), expect_gen => r#gen(empty()),
        expect_union => union(empty()), expect_self_ => self_(empty()), expect_super_ => super_(empty()),
        expect_crate_ => crate_(one()), expect_extern_ => extern_(one()));
}

#[tokio::test]
async fn the_mocks_own_methods_name_rpcs() {
    use crate::rpc_mock_helper_names::journal::journal_client::*;
    call!(MockJournalClient as JournalApi:
        expect_ping => ping(empty()), expect_expect_ping => expect_ping(empty()),
        expect_expect => expect(empty()), expect_checkpoint => checkpoint(empty()),
        expect_calls => calls(empty()), expect_client => client(empty()),
        expect_request => request(one()), expect_call => call(one()), expect_ready => ready(empty()));

    use crate::crate_names::std::r#type::loop_client::*;
    call!(MockLoopClient as LoopApi:
        expect_channel => channel(empty()), expect_serve => serve(empty()),
        expect_transport => transport(one()), expect_delegate_to => delegate_to(empty()),
        expect_opaque => opaque(one()));
}

#[tokio::test]
async fn standard_methods_name_rpcs() {
    use crate::rpc_std_trait_methods::std_methods::volumes_client::*;
    call!(MockVolumesClient as VolumesApi:
        expect_clone => clone(empty()), expect_drop => drop(empty()), expect_default => default(empty()),
        expect_from => from(empty()), expect_into => into(one()), expect_fmt => fmt(empty()),
        expect_deref => deref(one()));
}

#[tokio::test]
async fn prelude_items_name_messages_and_services() {
    use crate::message_prelude_names::shadows::shadows_client::*;
    call!(MockShadowsClient as ShadowsApi:
        expect_choose => choose(empty()), expect_pack => pack(one()), expect_spell => spell(empty()),
        expect_talk => talk(one()), expect_bend => bend(empty()));

    use crate::service_prelude_names::service_names::{
        mock_client::*, result_client::*, send_client::*,
    };
    call!(MockResultClient as ResultApi: expect_ask => ask(empty()));
    call!(MockSendClient as SendApi: expect_ask => ask(one()));
    call!(MockMockClient as MockApi: expect_ask => ask(empty()));
}

#[tokio::test]
async fn the_wire_name_is_the_protos_whatever_its_casing_or_package() {
    use crate::name_casing::casing::{a_b_test_client::*, dns_client::*, http_proxy_client::*};
    call!(MockHttpProxyClient as HttpProxyApi: expect_get_url_by_id => get_url_by_id(empty()));
    call!(MockDnsClient as DnsApi: expect_lookup_all => lookup_all(one()));
    call!(MockABTestClient as ABTestApi: expect_pick_variant => pick_variant(empty()));

    use crate::no_package::porter_client::*;
    call!(MockPorterClient as PorterApi: expect_admit => admit(empty()));

    use crate::rpc_named_connect::tunnel::tunnel_client::*;
    call!(MockTunnelClient as TunnelApi: expect_connect => connect(one()));
}

#[tokio::test]
#[allow(deprecated)]
async fn deprecated_rpcs_can_be_called() {
    use crate::deprecated_rpcs::legacy::office_client::*;
    call!(MockOfficeClient as OfficeApi: expect_send_fax => send_fax(empty()), expect_relay_faxes => relay_faxes(one()));
}

#[tokio::test]
async fn services_with_one_name_in_two_packages_stay_apart() {
    use crate::same_name_two_packages::accounts::{v1, v2};
    let ctrl = Controller::new();
    let old = v1::accounts_client::MockAccountsClient::new(&ctrl);
    let new = v2::accounts_client::MockAccountsClient::new(&ctrl);
    old.expect_find().never();
    new.expect_find().with(proto_text("id: 'a'")).returns(v2::Account::default());

    let mut client = v2::accounts_client::AccountsClient::new(ctrl.transport());

    assert!(client.find(v2::Lookup { id: "a".into() }).await.is_ok());
}

#[tokio::test]
async fn well_known_types_are_requests_and_replies() {
    use crate::well_known_scalar_wrappers::meter::meter_client::MockMeterClient;
    use crate::well_known_types::clock::clock_client::MockClockClient;
    let ctrl = Controller::new();
    let clock = MockClockClient::new(&ctrl);
    let meter = MockMeterClient::new(&ctrl);
    clock.expect_tick().with(proto_eq(())).returns(());
    clock.expect_encode().with(proto_eq("a".to_owned())).returns(vec![1]);
    meter.expect_sum().with(messages([proto_eq(0.5).float_tolerance(0.1)])).returns(2.0);

    clock.client().tick(()).await.unwrap();
    assert_eq!(clock.client().encode("a".to_owned()).await.unwrap().into_inner(), [1]);
    assert_eq!(meter.client().sum(tokio_stream::once(0.55)).await.unwrap().into_inner(), 2.0);
}

#[test]
fn well_known_types_that_the_user_compiles_have_schemas() {
    use crate::compiled_well_known::google::protobuf::Duration;

    let differences =
        proto_eq(Duration { seconds: 1, nanos: 0 }).diff(&Duration { seconds: 2, nanos: 0 });

    assert_eq!(differences[0].to_string(), "expected 1s, got 2s");
}

#[tokio::test]
async fn extern_types_are_matched_by_field() {
    use crate::mapped_extern_path::till::till_client::MockTillClient;
    let ctrl = Controller::new();
    let till = MockTillClient::new(&ctrl);
    till.stub_accepted().with(proto_text("value: 'a'")).returns([]);

    till.client().accepted(crate::Token { value: "b".into() }).await.unwrap_err();

    assert!(ctrl.finish().unwrap_err().to_string().contains(r#"value: expected "a", got "b""#));
}

#[tokio::test]
async fn messages_without_debug_or_with_other_field_types_are_matched_by_field() {
    use crate::configured_messages::vault::{
        Blob, Envelope, Secret, vault_client::MockVaultClient,
    };
    let ctrl = Controller::new();
    let vault = MockVaultClient::new(&ctrl);
    vault.expect_rotate().with(proto_text("passphrase: 'a'")).returns(Secret::default());
    let blob =
        Blob { data: prost::bytes::Bytes::from("x"), labels: std::collections::BTreeMap::new() };

    assert!(vault.client().rotate(Secret { passphrase: "a".into() }).await.is_ok());
    let differences =
        proto_text("blob { data: 'y' }").diff(&Envelope { blob: Some(Box::new(blob)) });
    assert_eq!(differences[0].path(), "blob.data");
}

#[tokio::test]
async fn the_users_codec_is_on_both_sides_of_the_wire() {
    use crate::other_codec::shelves::{Item, Key, books_client::MockBooksClient};
    let ctrl = Controller::new();
    let books = MockBooksClient::new(&ctrl);
    books.expect_get().with(proto_text("id: 'abc'")).returns(Item { title: "Emma".into() });

    let item = books.client().get(Key { id: "abc".into() }).await.unwrap();

    assert_eq!(item.get_ref().title, "Emma");
}

#[tokio::test]
async fn proto_path_gives_the_mock_the_other_modules_types() {
    use crate::two_services_one_file::shelves::{Item, Key};
    let ctrl = Controller::new();
    let books = crate::other_proto_path::shelves::books_client::MockBooksClient::new(&ctrl);
    books.expect_get().with(proto_eq(Key::default())).returns(Item::default());

    assert!(books.client().get(Key::default()).await.is_ok());
}

#[test]
fn a_users_own_reflection_works_beside_ours() {
    use prost_reflect::ReflectMessage;
    let page = crate::own_reflection::printer::Page { text: "a".into() };

    assert_eq!(page.descriptor().full_name(), "printer.Page");
    assert_eq!(proto_text("text: 'b'").diff(&page)[0].path(), "text");
}

#[tokio::test]
async fn mockalls_mock_takes_keyword_rpcs() {
    use crate::rpc_rust_keywords::rpc_keywords::{Echo, Word, typist_client::*};
    let mut mock = MockTypistApi::new();
    mock.expect_type()
        .with(proto_eq(Word::default()))
        .once()
        .returning(|_| Ok(Response::new(Echo::default())));

    assert!(mock.r#type(empty()).await.is_ok());
}

#[tokio::test]
async fn a_service_goes_by_the_path_that_its_client_calls() {
    use crate::no_package_in_path::shelves::books_client::*;
    call!(MockBooksClient as BooksApi: expect_get => get(empty()));
}
