//! One sweep shows all of a client's bugs, and a known one does not hide the next.

use std::cell::Cell;

use super::*;

/// It has no timeout, and gives up on `Internal`.
async fn two_bugs(ctrl: Controller) -> Outcome {
    let shop = counted(&ctrl);
    loop {
        match buy(&shop, "a").await {
            Ok(_) => return Ok(()),
            Err(status) if status.code() == Code::Internal => return Err(status.into()),
            Err(_) => tokio::time::sleep(SECOND).await,
        }
    }
}

fn knowing<'p>(sweep: Sweep, patterns: impl IntoIterator<Item = &'p str>) -> Sweep {
    patterns.into_iter().fold(sweep, Sweep::known_failure)
}

const ERRORS: [&str; 3] = ["GoAway at *", "ResetStream at *", "ProxyError at *"];

#[test]
fn one_report_has_both_bugs() {
    let report = failure(&Sweep::new(), two_bugs);

    assert_eq!(failure(&Sweep::new(), two_bugs), report);
    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn a_known_failure_hides_no_other() {
    let report = failure(&knowing(Sweep::new(), ERRORS), two_bugs);

    assert!(quoted(&report, "only").iter().all(|plan| plan.starts_with("Silence")));
    assert_contains(&report, "  GoAway                 k\n");
    assert_contains(&report, r#".known_failure("ResetStream at *") accepted 5 failing runs"#);
}

#[test]
fn a_pattern_that_matches_no_failing_run_fails_the_sweep_but_not_in_real_time() {
    let stale = knowing(Sweep::new(), ERRORS).known_failure("Disconnect at *");
    for sweep in [stale.clone(), stale.known_failure("Silence at shop.Shop/Place#1 *")] {
        let report = failure(&sweep, two_bugs);
        assert_contains(&report, r#""Disconnect at *") matches no failing run"#);
        assert_eq!(report.matches("Disconnect at *").count(), 1);
    }
    let racing = only_kinds(&[Outage::Unavailable]).real_time().known_failure("Unavailable at *");
    racing.run(async |ctrl| {
        let shop = counted(&ctrl);
        while buy(&shop, "a").await.is_err() {}
        Ok(())
    });
}

#[test]
fn a_pattern_has_any_number_of_stars_and_parts() {
    let twice = Sweep::new()
        .only("GoAway at shop.Shop/Place#1 start, Silence at shop.Shop/Place#2 headers");
    let fails = async |ctrl: Controller| {
        let shop = counted(&ctrl);
        let _ = (timed(buy(&shop, "a")).await, timed(buy(&shop, "a")).await?);
        Ok(())
    };
    for pattern in [
        "*",
        "Sil*",
        "* at *#2 *",
        " GoAway  at *,Silence at *",
        "GoAway at shop.Shop/Place#1 start",
    ] {
        twice.clone().known_failure(pattern).run(fails);
    }
    for pattern in
        ["* at *#3 *", "Silence at *, GoAway at *", "GoAway at * headers", "*start*start"]
    {
        assert_contains(&failure(&twice.clone().known_failure(pattern), fails), "with 2 outages");
    }
}

#[test]
fn a_misspelt_pattern_panics_at_its_line() {
    for pattern in
        ["Silense at *", "Silense* at *", "Silense at connection#1", "Down at *, Silense at *"]
    {
        assert_contains(
            &refusal(|| Sweep::new().known_failure(pattern)),
            "nearest outage is Silence",
        );
    }
    assert_contains(&refusal(|| Sweep::new().known_failure("Silence")), "then `at`, then a point");
    assert_contains(&refusal(|| Sweep::new().known_failure("Silence#2 at *")), "nearest outage");
}

#[test]
fn a_known_failure_is_not_made_deeper_and_no_round_follows_a_failure() {
    let (runs, resets) = (Cell::new(0), only_kinds(&[Outage::ResetStream]).with_depth(2));
    let test = async |ctrl: Controller| {
        runs.set(runs.get() + 1);
        two_bugs(ctrl).await
    };

    resets.clone().known_failure("ResetStream at *").run(test);
    assert_eq!(runs.take(), 2 + 5);
    // A pattern may be meant for one of the rounds that were not made.
    let report = failure(&resets.clone().known_failure("Down at *"), test);
    assert!(report.ends_with("\n\nnot tried: the runs with more outages"), "{report}");
    assert_eq!(runs.take(), 2 + 5);
    resets.with(Outage::RefusedStream).known_failure("ResetStream at *").run(test);
    assert_eq!(runs.take(), 2 + 6 + 1 + 6);
}

/// Returns what `error` makes of the place at which the stream was cut.
async fn follows(ctrl: Controller, updates: usize, error: impl Fn(usize) -> String) -> Outcome {
    MockShopClient::new(&ctrl).stub_track().returns(vec![update(""); updates]);
    let shop = ShopClient::new(ctrl.channel());
    let (seen, code) =
        drain(retrying(|| shop.track(Request::new(TrackRequest::default()))).await.into_inner())
            .await;
    if code == Code::Ok { Ok(()) } else { Err(error(seen.len()).into()) }
}

#[test]
fn ids_times_and_counts_make_no_new_finding_and_a_long_stream_is_folded() {
    let error = |seen: usize| {
        let (id, letters) =
            (0x9e37_79b9_7f4a_7c15_u64.wrapping_mul(seen as u64 + 1), "abcdef".repeat(seen + 2));
        let plural = if seen == 1 { "" } else { "s" };
        format!(
            "order-{seen} ({id:x}, {letters}, {:?}) lost after {seen} update{plural} at {seen}.5s",
            "x".repeat(seen)
        )
    };
    let report =
        failure(&only_kinds(&[Outage::ResetStream]), async |ctrl| follows(ctrl, 20, error).await);

    assert_contains(&report, "21 of 24 runs failed, in 1 way");
    assert_contains(&report, "start   request 1   headers   reply 1-20   status");
}

#[test]
fn one_assertion_is_one_finding_whatever_it_got_and_so_are_storms_of_any_size() {
    let resets = only_kinds(&[Outage::ResetStream]);
    let asserted =
        failure(&resets, async |ctrl| follows(ctrl, 3, |seen| panic!("got {seen}")).await);
    let storms = failure(&only_kinds(&[Outage::Overloaded]), async |ctrl| {
        let shop = counted(&ctrl);
        let hurried = async || {
            while buy(&shop, "a").await.is_err() {
                tokio::time::sleep(SECOND / 1000).await;
            }
        };
        hurried().await;
        if buy(&shop, "a").await.is_err() {
            tokio::join!(hurried(), hurried());
        }
        Ok(())
    });

    assert_contains(&asserted, "4 of 7 runs failed, in 1 way");
    assert_contains(&storms, "2 of 2 runs failed, in 1 way");
}

#[test]
fn the_words_beside_a_number_tell_findings_apart() {
    let error = |seen: usize| format!("{} after {seen}", if seen < 2 { "lost" } else { "late" });

    let report =
        failure(&only_kinds(&[Outage::ResetStream]), async |ctrl| follows(ctrl, 3, error).await);

    assert_contains(&report, "in 2 ways");
}

#[test]
fn the_services_own_statuses_stand_last_on_the_map() {
    let sweep = only_kinds(&[Outage::EarlyEnd]).with_status(Status::aborted(""));
    let report = failure(&sweep, async |ctrl| {
        MockShopClient::new(&ctrl).stub_track().script(endless());
        let mut updates =
            ShopClient::new(ctrl.channel()).track(Request::new(TrackRequest::default())).await?;
        Ok(updates.get_mut().message().await?.map(drop).ok_or("it has ended")?)
    });

    assert!(report.find("\n  EarlyEnd  ").unwrap() < report.find("\n  Aborted  ").unwrap());
}

#[test]
fn one_pattern_stands_for_all_requests_of_a_call_and_a_finding_gets_sixteen() {
    let report = failure(&only_kinds(&[Outage::Unavailable]), async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        mock.stub_restock().with(len(2)).returns(receipt(1));
        let shop = ShopClient::new(ctrl.channel());
        for number in 1..=18 {
            let has_failed = shop.restock(requests(vec![line("a", 1); 2])).await.is_err();
            let calls = mock.calls_to_restock();
            if has_failed && calls.len() == number && calls[number - 1].get_ref().len() < 2 {
                return Err("half an upload".into());
            } else if has_failed {
                return Err("something else".into());
            }
        }
        Ok(())
    });
    let patterns = quoted(&report, "known_failure");

    assert_eq!(patterns.len(), 2 * 16, "{report}");
    assert!(patterns.contains(&"Unavailable at shop.Shop/Restock#1 request *"), "{report}");
}

#[test]
fn ten_findings_are_shown_and_the_map_fits_its_width() {
    for (updates, rest) in [(9, None), (20, Some("+: 11 more findings"))] {
        let error = |seen: usize| format!("wrong in way {}", char::from(b'a' + seen as u8)) + "z";
        let report = failure(&only_kinds(&[Outage::ResetStream]), async |ctrl| {
            follows(ctrl, updates, error).await
        });

        assert_eq!(quoted(&report, "only").len(), 10);
        assert_eq!(report.lines().find(|line| line.starts_with("+:")), rest);
        let map = report.split("\n\n").find(|part| part.contains("headers   reply 1")).unwrap();
        assert!(map.lines().all(|line| line.len() <= 100), "{map}");
        assert_contains(map, "status");
    }
}

#[test]
fn the_suggested_patterns_accept_their_finding_and_no_other() {
    let error = |seen: usize| if seen < 3 { "cut" } else { "no status" }.to_owned();
    let (sweep, test) =
        (only_kinds(&[Outage::ResetStream]), async |ctrl| follows(ctrl, 3, error).await);
    let report = failure(&sweep, test);
    let patterns = quoted(&report, "known_failure");

    assert_eq!(
        patterns,
        ["ResetStream at shop.Shop/Track#1 reply *", "ResetStream at shop.Shop/Track#1 status"]
    );
    assert!(report.find(".known_failure(").unwrap() < report.find(".surviving(0)").unwrap());
    assert_contains(&failure(&sweep.clone().known_failure(patterns[0]), test), "error: no status");
    knowing(sweep, patterns).run(test);
}

#[test]
fn failures_at_two_lines_are_two_findings() {
    let report = failure(&only_kinds(&[Outage::Unavailable]), async |ctrl| {
        let (mock, shop) = (MockShopClient::new(&ctrl), ShopClient::new(ctrl.channel()));
        mock.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
        mock.expect_place().with(proto_eq(order("b"))).returns(receipt(1));
        mock.stub_place().with(proto_eq(order("c"))).returns(receipt(1));
        retrying(|| buy(&shop, "a")).await;
        retrying(|| buy(&shop, "b")).await;
        buy(&shop, "c").await.unwrap();
        buy(&shop, "c").await.unwrap();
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
fn a_panic_in_a_task_is_the_finding_and_the_error_after_it_is_told_too() {
    let report = failure(&only_kinds(&[Outage::GoAway]), async |ctrl| {
        let outcome = buy(&counted(&ctrl), "a").await;
        Ok(tokio::spawn(async { outcome.unwrap() }).await.map(drop)?)
    });
    let parts = ["a spawned task panicked", "the test returned an error", ".surviving(0)"];

    assert!(parts.map(|part| report.find(part).unwrap()).is_sorted(), "{report}");
}
