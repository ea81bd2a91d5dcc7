//! What a replay asks of a stream of requests, and when it answers.

use super::{File, replaying};
use crate::prelude::*;
use crate::support::{
    assert_contains, drain, line, note, open_requests, receipt, report, requests, track, update,
    yield_times,
};

fn recorded(calls: &str) -> (Controller, MockShopClient) {
    replaying(&File::with(format!("protomock recording 1\n{calls}\nend")).0)
}

const UPLOADS: &str = "\
call shop.Shop/Restock request { sku: 'a' } request { sku: 'b' } close reply { number: 1 } status OK
call shop.Shop/Restock request { sku: 'a' } request { sku: 'c' } close reply { number: 2 } status OK";

async fn restock(shop: &MockShopClient, skus: &str) -> Result<u64, Code> {
    let lines = Vec::from_iter(skus.chars().map(|sku| line(&sku.to_string(), 0)));
    crate::uploads::restock(shop, requests(lines)).await
}

#[tokio::test]
async fn uploads_that_begin_alike_are_distinguished_by_all_their_messages() {
    let (_ctrl, shop) = recorded(UPLOADS);

    assert_eq!([restock(&shop, "ac").await, restock(&shop, "ab").await], [Ok(2), Ok(1)]);
}

#[tokio::test]
async fn an_upload_that_is_unlike_the_file_or_missing_says_how() {
    for (skus, part) in [
        ("ax", "message 1: sku: expected \"b\", got \"x\""),
        ("a", "expected 2 messages, got 1"),
        ("ab", "request: 2 messages, the first { sku: \"a\" }"),
    ] {
        let (ctrl, shop) = recorded(UPLOADS);

        assert_eq!(restock(&shop, skus).await.is_ok(), skus == "ab");

        assert_contains(&report(ctrl), part);
    }
}

#[tokio::test]
async fn an_upload_that_was_answered_before_its_end_is_answered_so_again() {
    for ending in ["reply { number: 1 } close status OK", "reply { number: 1 } status OK"] {
        let (ctrl, shop) =
            recorded(&format!("call shop.Shop/Restock request {{ sku: 'a' }} {ending}"));
        let (lines, request) = open_requests();
        lines.send(line("a", 0)).await.unwrap();
        let call = tokio::spawn(async move { shop.restock(request).await.unwrap().into_inner() });
        yield_times(8).await;

        // Only a call that the client had closed waits for that.
        assert_eq!(call.is_finished(), !ending.contains("close"));
        drop(lines);

        assert_eq!(call.await.unwrap(), receipt(1));
        ctrl.finish().unwrap();
    }
}

#[tokio::test]
async fn a_chat_must_send_what_it_did_and_end_where_it_did() {
    let chat = "call shop.Shop/Chat request { text: 'a' } reply {} request { text: 'b' } close reply {} status OK";
    for (texts, passes) in [("ab", true), ("ax", false), ("abc", false)] {
        let (ctrl, shop) = recorded(chat);
        let notes = Vec::from_iter(texts.chars().map(|text| note(&text.to_string())));

        drain(shop.chat(requests(notes)).await.unwrap().into_inner()).await;

        assert_eq!(ctrl.finish().is_ok(), passes, "{texts}");
    }
}

#[tokio::test]
async fn a_chat_with_no_message_is_distinguished_from_one_that_has_some() {
    let (_ctrl, shop) = recorded(
        "call shop.Shop/Chat close reply { text: 'none' } status OK
         call shop.Shop/Chat request {} reply { text: 'some' } close status OK",
    );

    for (count, text) in [(1, "some"), (0, "none")] {
        let replies = shop.chat(requests(vec![note(""); count])).await.unwrap().into_inner();
        assert_eq!(drain(replies).await, (vec![note(text)], Code::Ok));
    }
}

#[tokio::test]
async fn a_status_with_no_message_is_still_an_error() {
    let (_ctrl, shop) = recorded("call shop.Shop/Track request {} reply {} status ABORTED");

    assert_eq!(drain(track(&shop).await).await, (vec![update("")], Code::Aborted));
}
