//! Each fault, on each route, beside a server that really does it.

use super::h2_server;
use super::h2_server::{Misdeed, Stage};
use crate::prelude::*;
use crate::support::{
    ROUTES, assert_contains, drain, eventually, note, on_every_route, open_requests, order, place,
    renumbered, report, set_up_panic, shop, track, update,
};

const PAGE: &str = "<html>Service Unavailable</html>";

/// With the way that the manual writes it.
const MISDEEDS: [(Misdeed, &str); 14] = [
    (Misdeed::Disconnect, "disconnect()"),
    (Misdeed::Reset(7), "reset(7)"),
    (Misdeed::Reset(2), "reset(2)"),
    (Misdeed::Reset(8), "reset(8)"),
    (Misdeed::Reset(11), "reset(11)"),
    (Misdeed::Reset(0), ""),
    (Misdeed::Reset(999), ""),
    (Misdeed::Http(502, ""), r#"http(502, "")"#),
    (Misdeed::Http(503, ""), r#"http(503, "")"#),
    (Misdeed::Http(404, ""), r#"http(404, "")"#),
    (Misdeed::Http(503, PAGE), r#"http(503, "<html>..")"#),
    (Misdeed::NoStatus, "no_status()"),
    (Misdeed::Truncated, "truncated()"),
    (Misdeed::Undecodable, "undecodable()"),
];

fn fault(misdeed: Misdeed) -> Fault {
    match misdeed {
        Misdeed::Disconnect => Fault::disconnect(),
        Misdeed::Reset(code) => Fault::reset(code),
        Misdeed::Http(status, body) => Fault::http(status, body),
        Misdeed::NoStatus => Fault::no_status(),
        Misdeed::Truncated => Fault::truncated(),
        Misdeed::Undecodable => Fault::undecodable(),
    }
}

/// The error of the call, or the number of replies and the error of their stream.
async fn call(shop: &dyn ShopApi, rpc: &str) -> Result<(usize, String), String> {
    // Sources differ between the routes, and prost's own message names the Rust type.
    fn seen(status: Status) -> String {
        format!("{:?}: {}", status.code(), status.message().split(": ").take(2).collect::<String>())
    }
    async fn read<T>(reply: Response<Streaming<T>>) -> (usize, String) {
        let mut replies = reply.into_inner();
        let mut count = 0;
        loop {
            match replies.message().await {
                Ok(reply) => count += reply.map(|_| 1).expect("the stream ended well"),
                Err(status) => return (count, seen(status)),
            }
        }
    }
    let (_lines, upload) = open_requests();
    let (_notes, chat) = open_requests();
    match rpc {
        "place" => Err(seen(shop.place(Request::new(order("a"))).await.unwrap_err())),
        "restock" => Err(seen(shop.restock(upload).await.unwrap_err())),
        "track" => {
            Ok(read(shop.track(Request::new(TrackRequest::default())).await.map_err(seen)?).await)
        }
        _ => Ok(read(shop.chat(chat).await.map_err(seen)?).await),
    }
}

fn set_up(shop: &MockShopClient, rpc: &str, fault: Fault, stage: Stage) {
    fn at<K, Req, Resp>(
        stage: Stage,
        call: ExpectationBuilder<K, Req, Resp>,
    ) -> ExpectationBuilder<K, Req, Resp> {
        if stage == Stage::Headers { call.reply_header("x", "1") } else { call }
    }
    match (rpc, stage) {
        ("track", Stage::OneReply) => {
            shop.expect_track().script(Script::new().send(update("")).fault(fault))
        }
        ("chat", Stage::OneReply) => {
            shop.expect_chat().script(Script::new().send(note("")).fault(fault))
        }
        ("place", _) => at(stage, shop.expect_place()).faults(fault),
        ("restock", _) => at(stage, shop.expect_restock()).faults(fault),
        ("track", _) => at(stage, shop.expect_track()).faults(fault),
        _ => at(stage, shop.expect_chat()).faults(fault),
    };
}

#[tokio::test]
async fn every_route_gives_what_a_broken_server_does() {
    for (misdeed, _) in MISDEEDS {
        for rpc in ["place", "restock", "track", "chat"] {
            let stages = match (misdeed, rpc) {
                (Misdeed::Http(..), _) => 1,
                (_, "place" | "restock") => 2,
                _ => 3,
            };
            for stage in [Stage::Nothing, Stage::Headers, Stage::OneReply].into_iter().take(stages)
            {
                let real =
                    call(&ShopClient::new(h2_server::start(misdeed, stage).await), rpc).await;
                for route in ROUTES {
                    let (_ctrl, shop) = shop();
                    set_up(&shop, rpc, fault(misdeed), stage);
                    let (client, _listener) = route.to(&shop).await;

                    assert_eq!(
                        call(&*client, rpc).await,
                        real,
                        "{misdeed:?} {stage:?} {rpc} {route:?}"
                    );
                }
            }
        }
    }
}

#[tokio::test]
async fn the_manual_has_the_codes_of_a_real_client() {
    let manual = include_str!("../../../docs/outages.md");
    for (misdeed, name) in MISDEEDS.into_iter().filter(|(_, name)| !name.is_empty()) {
        let client = ShopClient::new(h2_server::start(misdeed, Stage::Nothing).await);
        let code = place(&client, "a").await.unwrap_err();

        let row = manual
            .lines()
            .find(|row| row.starts_with('|') && row.contains(&format!("Fault::{name}")));
        assert!(row.unwrap().contains(&format!("| `{code:?}`")), "{name} gives {code:?}");
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn all_that_a_script_has_sent_arrives_before_its_fault() {
    for fault in
        [Fault::disconnect(), Fault::reset(2), Fault::go_away(0), Fault::connection_reset()]
    {
        on_every_route(async |_ctrl, shop, client| {
            let large = || update(&"x".repeat(100_000));
            let script = (0..50).fold(Script::new(), |script, _| script.send(large()));
            shop.expect_track().script(script.fault(fault.clone()));

            let (updates, code) = drain(track(&*client).await).await;

            assert!(updates.len() == 50 && code != Code::Ok, "{} and {code:?}", updates.len());
        })
        .await;
    }
}

#[tokio::test]
async fn a_disconnect_takes_the_other_calls_of_its_connection() {
    let (ctrl, shop) = shop();
    shop.expect_chat().script(Script::new().expect(proto_eq(note("hello"))));
    shop.expect_place().faults(Fault::disconnect());
    let client = ShopClient::new(shop.channel());
    let (_notes, request) = open_requests();
    let replies = client.chat(request).await.unwrap().into_inner();

    assert_eq!(place(&client, "a").await, Err(Code::Unknown));

    assert_eq!(drain(replies).await.1, Code::Unknown);
    insta::assert_snapshot!(renumbered(&report(ctrl)));
}

#[tokio::test]
async fn a_fault_lets_go_of_the_upload() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_restock().faults(Fault::reset(2));
        let (lines, request) = open_requests();

        client.restock(request).await.unwrap_err();

        eventually(|| lines.is_closed()).await;
        assert_eq!(shop.calls_to_restock().len(), 1);
    })
    .await;
}

#[test]
fn a_fault_that_makes_no_sense_where_it_stands_is_rejected() {
    let (_ctrl, shop) = shop();
    let proxy = || Fault::http(503, "");
    let script = Script::<Note, Note>::new;

    assert_contains(
        &set_up_panic(|| script().send(note("")).fault(proxy())),
        "cannot follow a reply",
    );
    assert_contains(&set_up_panic(|| script().fault(proxy()).send(note(""))), "has ended");
    assert_contains(&set_up_panic(|| Fault::http(99, "")), "from 200 to 599");
    let stub = || shop.stub_place();
    assert_contains(
        &set_up_panic(|| stub().reply_header("x", "1").faults(proxy())),
        "remove `reply_header`",
    );
    assert_contains(
        &set_up_panic(|| stub().reply_trailer("x", "1").faults(Fault::truncated())),
        "no trailers",
    );
}
