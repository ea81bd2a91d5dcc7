//! Streams of requests, on every route.

use crate::prelude::*;
use crate::support::{
    Requests, assert_contains, drain, eventually, line, on_every_route, open_requests, poll_once,
    receipt, report, requests, set_up_panic, shop, shop_under,
};

fn lines(count: u32) -> Vec<Line> {
    (0..count).map(|count| line("tea", count)).collect()
}

pub async fn restock(client: &impl ShopApi, request: Requests<Line>) -> Result<u64, Code> {
    client
        .restock(request)
        .await
        .map(|reply| reply.get_ref().number)
        .map_err(|status| status.code())
}

#[tokio::test]
async fn an_upload_is_chosen_by_all_its_messages() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_restock().with(len(0)).returns(receipt(0));
        shop.expect_restock()
            .with(messages(lines(2).into_iter().map(proto_eq)))
            .returns(receipt(2));
        shop.expect_restock().returning_async(|request| async {
            Ok(Response::new(receipt(drain(request.into_inner()).await.0.len() as u64)))
        });

        for count in [3, 2, 0] {
            assert_eq!(restock(&client, requests(lines(count))).await, Ok(count.into()));
        }
    })
    .await;
}

#[tokio::test]
async fn returns_waits_for_the_end_of_the_upload() {
    on_every_route(async |ctrl, shop, client| {
        shop.expect_restock().returns(receipt(1));
        let (sender, request) = open_requests();
        let call = tokio::spawn(async move { restock(&client, request).await });
        ctrl.satisfied().await;

        sender.send(line("tea", 0)).await.unwrap();
        eventually(|| shop.calls_to_restock()[0].get_ref().len() == 1).await;
        assert!(!call.is_finished());
        drop(sender);

        assert_eq!(call.await.unwrap(), Ok(1));
    })
    .await;
}

#[tokio::test]
async fn an_endless_upload_can_be_rejected_although_another_expectation_reads_messages() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_restock()
            .with_metadata("x-other", "1")
            .with(len(1))
            .times(..)
            .returns(receipt(1));
        shop.expect_restock().fails(Status::resource_exhausted(""));

        let answer = restock(&client, requests(std::iter::repeat(line("tea", 1)))).await;

        assert_eq!(answer, Err(Code::ResourceExhausted));
    })
    .await;
}

#[tokio::test]
async fn history_has_the_messages_that_came_after_an_early_reply() {
    on_every_route(async |_ctrl, shop, client| {
        shop.expect_restock().returns_early(receipt(1));
        let (sender, request) = open_requests();

        assert_eq!(restock(&client, request).await, Ok(1));
        for line in lines(3) {
            sender.send(line).await.unwrap();
        }

        eventually(|| *shop.calls_to_restock()[0].get_ref() == lines(3)).await;
    })
    .await;
}

#[test]
fn history_has_a_finished_upload_as_soon_as_it_is_rejected_even_with_no_runtime() {
    let (_ctrl, shop) = shop();
    shop.expect_restock().fails(Status::aborted(""));

    poll_once(restock(&shop, requests(lines(500)))).unwrap_err();

    assert_eq!(*shop.calls_to_restock()[0].get_ref(), lines(500));
}

#[tokio::test]
async fn a_rejected_upload_is_closed_once_the_history_is_full() {
    let (_ctrl, shop) = shop_under(Controller::new().with_history_limit(10));
    shop.expect_restock().fails(Status::aborted(""));
    let (sender, request) = open_requests();
    restock(&shop, request).await.unwrap_err();

    while sender.send(line("tea", 1)).await.is_ok() {}

    assert_contains(&set_up_panic(|| shop.calls_to_restock()), "was cut at 10");
}

#[tokio::test]
async fn an_upload_that_is_broken_off_or_left_open_does_not_escape_the_controller() {
    for (aborts, complaint) in
        [(true, "the client broke off its upload after 1 message"), (false, "unfinished upload")]
    {
        on_every_route(async |ctrl, shop, client| {
            shop.stub_restock().with(len(1)).returns(receipt(1));
            let (sender, request) = open_requests();
            let call = tokio::spawn(async move { restock(&client, request).await });
            sender.send(line("tea", 1)).await.unwrap();
            eventually(|| {
                shop.calls_to_restock().first().is_some_and(|call| call.get_ref().len() == 1)
            })
            .await;

            if aborts {
                call.abort();
                ctrl.failed().await;
            }

            assert_contains(&report(ctrl), complaint);
        })
        .await;
    }
}

#[tokio::test]
async fn an_upload_too_long_to_hold_is_a_failure_that_names_the_limit() {
    let (ctrl, shop) = shop_under(Controller::new().with_upload_limit(3));
    shop.stub_restock().with(each(predicate::always())).returns(receipt(1));

    assert_eq!(restock(&shop, requests(lines(3))).await, Ok(1));
    assert_eq!(restock(&shop, requests(std::iter::repeat(line("", 0)))).await, Err(Code::Internal));

    let report = report(ctrl);
    assert_contains(&report, "more than 3 messages; raise `Controller::with_upload_limit`");
    assert!(!report.contains("broke off"), "{report}");
}

#[tokio::test]
async fn the_test_receives_an_upload_and_replies_by_hand() {
    on_every_route(async |_ctrl, shop, client| {
        let mut uploads = shop.expect_restock().with(len(2)).interactive();
        let server = async {
            let mut upload = uploads.next_call().await;
            assert_eq!(upload.receive().await, Some(line("tea", 0)));
            upload.reply(receipt(1));
        };

        let (answer, ()) = tokio::join!(restock(&client, requests(lines(2))), server);

        assert_eq!(answer, Ok(1));
    })
    .await;
}

#[test]
fn a_missing_upload_is_compared_with_the_whole_of_one_that_a_stub_took() {
    let (ctrl, shop) = shop();
    shop.stub_restock().returns(receipt(1));
    shop.expect_restock().with(messages([proto_eq(line("tea", 1))])).returns(receipt(2));

    poll_once(shop.restock(requests([line("tea", 2)]))).unwrap();

    assert_contains(&report(ctrl), "count: expected 1, got 2");
}
