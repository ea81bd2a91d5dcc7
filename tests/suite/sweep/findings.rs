//! One sweep shows all of a client's bugs, each of them once.

use super::support::{
    LOST_REPLY, Outcome, SECOND, client_expecting_an_order, client_with_keep_alive,
    endless_updates, failure, only_kinds, order_until_placed, place_order, retrying, suggested,
    with_suggested_patterns, with_timeout,
};
use crate::prelude::*;
use crate::support::{
    assert_contains, call_path, drain, note, order, receipt, renumbered, requests, update,
};

/// It has no timeout, and gives up on `Internal`.
pub async fn two_bugs(ctrl: Controller) -> Outcome {
    let shop = client_expecting_an_order(&ctrl);
    loop {
        match place_order(&shop, "a").await {
            Ok(_) => return Ok(()),
            Err(status) if status.code() == Code::Internal => return Err(status.into()),
            Err(_) => tokio::time::sleep(SECOND).await,
        }
    }
}

#[test]
fn one_report_has_both_bugs() {
    let report = failure(&Sweep::new(), two_bugs);

    assert_eq!(failure(&Sweep::new(), two_bugs), report);
    insta::assert_snapshot!(renumbered(&report));
}

/// Returns what `error` makes of the place at which the stream was cut.
pub async fn follow_updates(
    ctrl: Controller,
    updates: usize,
    error: impl Fn(usize) -> String,
) -> Outcome {
    MockShopClient::new(&ctrl).stub_track().returns(vec![update(""); updates]);
    let shop = ShopClient::new(ctrl.channel());
    let (seen, code) =
        drain(retrying(|| shop.track(Request::new(TrackRequest::default()))).await.into_inner())
            .await;
    if code == Code::Ok { Ok(()) } else { Err(error(seen.len()).into()) }
}

#[test]
fn the_text_of_an_error_makes_no_new_finding_and_a_long_stream_is_folded() {
    let error = |seen: usize| ["lost", "late", "gone"][seen % 3].to_owned();
    let report = failure(&only_kinds(&[Outage::ResetStream]), async |ctrl| {
        follow_updates(ctrl, 20, error).await
    });

    assert_contains(&report, "21 of 24 runs failed, in 1 way");
    assert_contains(&report, "start   request 1   headers   reply 1-20   status");
}

#[test]
fn one_assertion_is_one_finding_whatever_it_got_and_wherever_the_outage_was() {
    let report = failure(&only_kinds(&[Outage::ResetStream]), async |ctrl| {
        let shop = client_expecting_an_order(&ctrl);
        for _ in 0..3 {
            place_order(&shop, "a").await.unwrap();
        }
        Ok(())
    });

    assert_contains(&report, "15 of 15 runs failed, in 1 way");
}

#[test]
fn one_missing_retry_is_one_finding_with_one_pattern() {
    let report = failure(&Sweep::thorough(), async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let shop = client_with_keep_alive(&ctrl);
        with_timeout(place_order(&shop, "first")).await?;
        order_until_placed(&shop).await
    });

    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn misses_at_two_steps_of_a_script_are_two_findings() {
    let report = failure(&Sweep::new(), async |ctrl| {
        let script = Script::new().expect(proto_eq(note("login")));
        let script = script.expect(proto_eq(note("buy")));
        MockShopClient::new(&ctrl).expect_chat().times(1..).script(script);
        let shop = ShopClient::new(ctrl.channel());
        let mut texts = ["login", "buy"];
        loop {
            let talk =
                async { shop.chat(requests(texts.map(note))).await?.get_mut().trailers().await };
            let Err(status) = talk.await else { return Ok(()) };
            texts =
                if status.code() == Code::Internal { ["login", "sell"] } else { ["buy", "buy"] };
            tokio::time::sleep(SECOND).await;
        }
    });

    assert_contains(&report, "in 2 ways");
    assert_contains(&report, r#"expected "buy", got "sell""#);
}

#[test]
fn the_services_own_statuses_stand_last_on_the_map() {
    let sweep = only_kinds(&[Outage::EarlyEnd]).with_status(Status::aborted(""));
    let report = failure(&sweep, async |ctrl| {
        MockShopClient::new(&ctrl).stub_track().script(endless_updates());
        let mut updates =
            ShopClient::new(ctrl.channel()).track(Request::new(TrackRequest::default())).await?;
        Ok(updates.get_mut().message().await?.map(drop).ok_or("it has ended")?)
    });

    assert!(report.find("\n  EarlyEnd  ").unwrap() < report.find("\n  Aborted  ").unwrap());
}

#[test]
fn ten_findings_are_described_and_all_get_their_patterns() {
    for (orders, rest) in [(10, None), (21, Some("+: 11 more findings"))] {
        let sweep = only_kinds(&[Outage::ResetStream]);
        let test = async |ctrl: Controller| {
            let shop = client_expecting_an_order(&ctrl);
            for _ in 0..orders {
                place_order(&shop, "a").await?;
            }
            Ok(())
        };

        let report = failure(&sweep, test);

        assert_eq!(suggested(&report, "only").len(), 10);
        assert_eq!(report.lines().find(|line| line.starts_with("+:")), rest);
        assert_eq!(suggested(&report, "known_failure").len(), orders);
        with_suggested_patterns(sweep, &report).run(test);
    }
}

#[test]
fn the_map_fits_its_width() {
    let report = failure(&only_kinds(&[Outage::ResetStream]), async |ctrl| {
        let error = |seen| if seen % 2 == 0 { panic!() } else { String::new() };
        follow_updates(ctrl, 20, error).await
    });

    let map = report.split("\n\n").find(|part| part.contains("headers   reply 1")).unwrap();
    assert!(map.lines().all(|line| line.len() <= 100), "{map}");
    assert_contains(map, "status");
}

#[test]
fn failures_at_two_lines_are_two_findings() {
    let report = failure(&only_kinds(&[Outage::Unavailable]), async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        let shop = ShopClient::new(ctrl.channel());
        mock.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
        mock.expect_place().with(proto_eq(order("b"))).returns(receipt(1));
        mock.stub_place().with(proto_eq(order("c"))).returns(receipt(1));
        retrying(|| place_order(&shop, "a")).await;
        retrying(|| place_order(&shop, "b")).await;
        place_order(&shop, "c").await.unwrap();
        place_order(&shop, "c").await.unwrap();
        Ok(())
    });
    assert_contains(&report, "16 of 20 runs failed, in 4 ways");
}

#[test]
fn the_map_has_twelve_calls_and_the_end_of_a_long_name() {
    let path = format!("/{}.Shop/Place", "long".repeat(30));
    let report = failure(&only_kinds(&[Outage::GoAway]), async |ctrl| {
        ctrl.unary::<Order, Receipt>(&path).stub().returns(receipt(1));
        for _ in 0..14 {
            call_path(ctrl.channel(), &path, order("a")).await?;
        }
        Ok(())
    });
    let name = report.lines().find(|line| line.starts_with("..") && line.ends_with("Place#12"));
    assert_eq!(name.unwrap().len(), 100);
    assert_contains(&report, "\n.. and 2 more calls with a failure\n");
}

#[test]
fn a_panic_in_a_task_is_the_finding_and_the_error_after_it_is_shown_too() {
    let report = failure(&only_kinds(&[Outage::GoAway]), async |ctrl| {
        let outcome = place_order(&client_expecting_an_order(&ctrl), "a").await;
        Ok(tokio::spawn(async { outcome.unwrap() }).await.map(drop)?)
    });
    let parts =
        ["a spawned task panicked", "the test returned an error", "and returns an error in 1 run"];

    assert!(parts.map(|part| report.find(part).unwrap()).is_sorted(), "{report}");
}

#[test]
fn a_panic_in_a_task_is_one_finding_whichever_call_was_hit_and_whether_or_not_an_error_is_allowed()
{
    let sweep = only_kinds(&[Outage::GoAway, Outage::Down]);
    let test = async |ctrl: Controller| {
        let shop = client_expecting_an_order(&ctrl);
        for _ in 0..2 {
            let outcome = place_order(&shop, "a").await;
            tokio::spawn(async { outcome.unwrap() }).await?;
        }
        Ok(())
    };

    let report = failure(&sweep, test);

    assert_contains(&report, "13 of 13 runs failed, in 1 way");
    with_suggested_patterns(sweep, &report).run(test);
}

#[test]
fn a_panic_in_a_task_is_shown_beside_a_double_order_and_one_in_a_closure_only_once() {
    let report = failure(&Sweep::new().only(LOST_REPLY), async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        mock.expect_place().returns(receipt(1));
        mock.stub_track().inspect(|_| panic!("in a closure")).returns([]);
        let shop = ShopClient::new(ctrl.channel());
        place_order(&shop, "a").await.unwrap_err();
        let _ = shop.track(Request::new(TrackRequest::default())).await;
        let _ = tokio::spawn(async { panic!("the second bug") }).await;
        Ok(place_order(&shop, "a").await.map(drop)?)
    });

    assert_eq!(["in a closure", "the second bug"].map(|text| report.matches(text).count()), [1, 1]);
    assert_contains(
        &report,
        "makes a wrong call to shop.Shop/Track and repeats a call to shop.Shop/Place and panics in a \
         task at findings.rs",
    );
}
