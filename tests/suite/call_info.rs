//! What a history says of each call beside its request.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tonic::transport::Endpoint;

use crate::prelude::*;
use crate::support::{
    assert_contains, call_infos, eventually, line, on_every_route, order, place, poll_once,
    receipt, set_up_panic, shop, track,
};

#[tokio::test(start_paused = true)]
async fn calls_have_their_times_and_one_order_across_rpcs() {
    let (_ctrl, shop) = shop();
    shop.stub_place().delay(Duration::from_secs(1)).returns(receipt(1));
    shop.stub_track().returns([]);
    let start = Instant::now();

    place(&shop, "a").await.unwrap();
    track(&shop).await;
    sleep(Duration::from_secs(600)).await;
    place(&shop, "b").await.unwrap();

    let calls = [call_infos(&shop.calls_to_place()), call_infos(&shop.calls_to_track())].concat();
    let seen = calls.iter().map(|call| (call.number(), (call.time() - start).as_millis()));
    assert_eq!(Vec::from_iter(seen), [(1, 0), (3, 601_000), (2, 1000)]);
}

#[tokio::test(start_paused = true)]
async fn a_call_from_a_thread_on_the_real_clock_may_be_earlier_than_the_first() {
    let (_ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    sleep(Duration::from_secs(3600)).await;
    place(&shop, "a").await.unwrap();
    let before = std::time::Instant::now();

    std::thread::scope(|scope| scope.spawn(|| poll_once(place(&shop, "b"))).join().unwrap())
        .unwrap();

    let time = call_infos(&shop.calls_to_place())[1].time().into_std();
    assert!((before..=std::time::Instant::now()).contains(&time));
}

#[tokio::test]
async fn the_code_says_how_a_call_ended_on_every_route() {
    on_every_route(async |ctrl, shop, client| {
        shop.stub_place().with(proto_eq(order("good"))).returns(receipt(1));
        shop.stub_place().with(proto_eq(order("bad"))).fails(Status::aborted(""));
        shop.stub_track().script(Script::new().hang());
        for id in ["good", "bad", "unexpected"] {
            let _ = place(&*client, id).await;
        }
        let codes = Vec::from_iter(call_infos(&shop.calls_to_place()).iter().map(CallInfo::code));
        assert_eq!(codes, [Code::Ok, Code::Aborted, Code::Internal].map(Some));

        let updates = track(&*client).await;
        let stream_code = || call_infos(&shop.calls_to_track())[0].code();
        assert_eq!(stream_code(), None);
        drop(updates);
        eventually(|| stream_code() == Some(Code::Cancelled)).await;
        ctrl.finish().unwrap_err();
    })
    .await;
}

#[tokio::test]
async fn the_authority_is_the_one_that_the_client_named() {
    let (ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    let server = MockServer::new(ctrl.transport());
    let north = server.channel_with(Endpoint::from_static("http://north.test:8080"));
    let south = ShopClient::with_origin(ctrl.transport(), "http://south.test".parse().unwrap());

    place(&shop, "a").await.unwrap();
    place(&shop.client(), "a").await.unwrap();
    place(&ShopClient::new(north.clone()), "a").await.unwrap();
    place(&south, "a").await.unwrap();
    place(&ShopClient::new(north), "a").await.unwrap();

    let calls = call_infos(&shop.calls_to_place());
    let north = Some("north.test:8080");
    let hosts = Vec::from_iter(calls.iter().map(CallInfo::authority));
    assert_eq!(hosts, [None, None, north, Some("south.test"), north]);
}

#[tokio::test]
async fn a_call_was_not_taken_by_the_same_expectation_of_another_controller() {
    let [(_ctrl, shop), (_other_ctrl, other_shop)] = [(); 2].map(|()| shop());
    let own = shop.stub_place().returns(receipt(1));
    let other = other_shop.stub_place().returns(receipt(1));

    place(&shop, "a").await.unwrap();

    let call = &call_infos(&shop.calls_to_place())[0];
    assert!(call.was_taken_by(&own) && !call.was_taken_by(&other));
}

#[test]
fn assert_that_looks_behind_references_only_if_its_matcher_does() {
    let request = Request::new(order("a"));
    let lines = vec![line("tea", 1)];

    assert_that!(request.get_ref(), proto_text("id: 'a'"));
    assert_that!(&request.get_ref(), proto_eq(order("a")));
    assert_that!(&lines, len(1));
    assert_that!("green tea", predicate::str::contains("tea"));
    assert_that!("tea", predicate::function(|text: &&str| text.len() == 3));

    let message = set_up_panic(|| assert_that!(request.get_ref(), proto_eq(order("b"))));
    assert_contains(&message, r#"id: expected "b", got "a""#);
}
