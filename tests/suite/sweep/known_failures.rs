//! A known failure hides no other.

use std::cell::Cell;

use super::findings::{follow_updates, two_bugs};
use super::support::{
    LOST_REPLY, Outcome, client_expecting_an_order, failure, lazy_channel, only_kinds,
    order_until_placed, place_order, suggested, with_suggested_patterns, with_timeout,
};
use crate::prelude::*;
use crate::support::{assert_contains, order, receipt, set_up_panic};

fn with_known_failures<'p>(sweep: Sweep, patterns: impl IntoIterator<Item = &'p str>) -> Sweep {
    patterns.into_iter().fold(sweep, Sweep::known_failure)
}

const ERRORS: [&str; 3] = ["GoAway at *", "ResetStream at *", "ProxyError at *"];

#[test]
fn a_known_failure_hides_no_other() {
    let report = failure(&with_known_failures(Sweep::new(), ERRORS), two_bugs);

    assert!(suggested(&report, "only").iter().all(|plan| plan.starts_with("Silence")));
    assert_contains(&report, "  GoAway                 k\n");
    assert_contains(&report, r#".known_failure("ResetStream at *") accepted 5 failing runs"#);
}

#[test]
fn a_pattern_that_matches_no_failing_run_fails_the_sweep_but_not_in_real_time() {
    let stale = with_known_failures(Sweep::new(), ERRORS).known_failure("Disconnect at *");
    for sweep in [stale.clone(), stale.known_failure("Silence at shop.Shop/Place#1 *")] {
        let report = failure(&sweep, two_bugs);
        assert_contains(&report, r#""Disconnect at *") matches no failing run"#);
        assert_eq!(report.matches("Disconnect at *").count(), 1);
    }
    let racing = only_kinds(&[Outage::Unavailable]).real_time().known_failure("Unavailable at *");
    racing.run(async |ctrl| {
        let shop = client_expecting_an_order(&ctrl);
        while place_order(&shop, "a").await.is_err() {}
        Ok(())
    });
}

#[test]
fn a_pattern_has_any_number_of_stars_and_parts() {
    let twice = Sweep::new()
        .only("GoAway at shop.Shop/Place#1 start, Silence at shop.Shop/Place#2 headers");
    let fails = async |ctrl: Controller| {
        let shop = client_expecting_an_order(&ctrl);
        let _ = (
            with_timeout(place_order(&shop, "a")).await,
            with_timeout(place_order(&shop, "a")).await?,
        );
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
            &set_up_panic(|| Sweep::new().known_failure(pattern)),
            "nearest outage is Silence",
        );
    }
    assert_contains(
        &set_up_panic(|| Sweep::new().known_failure("Silence")),
        "then `at`, then a point",
    );
    assert_contains(
        &set_up_panic(|| Sweep::new().known_failure("Silence#2 at *")),
        "nearest outage",
    );
}

#[test]
fn a_known_failure_is_not_made_deeper_and_no_round_follows_a_failure() {
    let runs = Cell::new(0);
    let resets = only_kinds(&[Outage::ResetStream]).with_depth(2);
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

#[test]
fn the_pattern_for_a_hang_does_not_accept_the_double_order_that_its_fix_brings() {
    let test = async |ctrl: Controller, has_timeout: bool| {
        MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
        let shop = ShopClient::new(ctrl.channel());
        if has_timeout {
            order_until_placed(&shop).await
        } else {
            Ok(place_order(&shop, "a").await.map(drop)?)
        }
    };
    let sweep = only_kinds(&[Outage::Silence]);
    let sweep = with_suggested_patterns(
        sweep.clone(),
        &failure(&sweep, async |ctrl| test(ctrl, false).await),
    );
    sweep.run(async |ctrl| test(ctrl, false).await);

    let report = failure(&sweep, async |ctrl| test(ctrl, true).await);

    assert_contains(&report, "already called 1 of 1 times");
    assert_contains(&report, r#"hangs in 3 runs") matches no failing run"#);
}

/// The report for `test` with its second bug, once the patterns for its first are pasted in.
fn report_of_the_second_bug(test: impl AsyncFn(Controller, bool) -> Outcome) -> String {
    let sweep = Sweep::new().only(LOST_REPLY);
    let first = failure(&sweep, async |ctrl| test(ctrl, false).await);
    let knowing = with_suggested_patterns(sweep, &first);
    knowing.run(async |ctrl| test(ctrl, false).await);
    failure(&knowing, async |ctrl| test(ctrl, true).await)
}

#[test]
fn the_pattern_for_a_repeat_does_not_accept_a_repeat_of_another_rpc() {
    let report = report_of_the_second_bug(async |ctrl, has_second_bug| {
        let mock = MockShopClient::new(&ctrl);
        mock.expect_place().times(1..=1 + usize::from(has_second_bug)).returns(receipt(1));
        mock.expect_track().times(..=1).returns([]);
        let shop = ShopClient::new(ctrl.channel());
        order_until_placed(&shop).await?;
        for _ in mock.calls_to_place() {
            shop.track(Request::new(TrackRequest::default())).await?;
        }
        Ok(())
    });

    assert_contains(&report, "repeats a call to shop.Shop/Track in 1 run");
}

#[test]
fn the_pattern_for_a_panic_does_not_accept_a_panic_in_another_file() {
    let report = report_of_the_second_bug(async |ctrl, has_second_bug| {
        let outcome = place_order(&client_expecting_an_order(&ctrl), "a").await;
        if has_second_bug {
            // The URL is malformed, so this panics in the helper's file.
            lazy_channel("not a URL");
        }
        outcome.unwrap();
        Ok(())
    });

    assert_contains(&report, "panics at support.rs in 1 run");
}

#[test]
fn the_pattern_for_a_tasks_panic_accepts_neither_a_second_panic_nor_a_new_error() {
    for (is_a_panic, shown) in [(true, "the second panic"), (false, "the new error")] {
        let report = report_of_the_second_bug(async |ctrl, has_second_bug| {
            place_order(&client_expecting_an_order(&ctrl), "a").await.unwrap_err();
            for _ in 0..2 {
                let _ = tokio::spawn(async { panic!("the known panic") }).await;
            }
            if has_second_bug && is_a_panic {
                let _ = tokio::spawn(async { panic!("the second panic") }).await;
            } else if has_second_bug {
                return Err("the new error".into());
            }
            Ok(())
        });

        assert_contains(&report, shown);
        assert_eq!(report.matches("the known panic").count(), 1);
    }
}

/// The suggested pattern, for a client that sends these orders after a lost reply and then stops.
fn pattern_for_orders_after_a_lost_reply(ids: &[&str]) -> String {
    let report = failure(&Sweep::new().only(LOST_REPLY), async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        mock.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
        mock.expect_track().returns([]);
        let shop = ShopClient::new(ctrl.channel());
        place_order(&shop, "a").await.unwrap_err();
        let mut orders = tokio::task::JoinSet::new();
        for id in ids {
            let (shop, id) = (shop.clone(), id.to_string());
            orders.spawn(async move { place_order(&shop, &id).await });
        }
        orders.join_all().await;
        Ok(())
    });
    suggested(&report, "known_failure").concat()
}

#[test]
fn a_pattern_names_each_way_once_and_a_missing_call_only_if_no_call_was_wrong() {
    for (ids, ways) in [
        (&[][..], "misses a call to shop.Shop/Track"),
        (&["b"], "makes a wrong call to shop.Shop/Place"),
        (&["b", "c"], "makes a wrong call to shop.Shop/Place"),
        (&["a"], "repeats a call to shop.Shop/Place"),
    ] {
        let pattern = pattern_for_orders_after_a_lost_reply(ids);

        assert!(pattern.ends_with(&format!(": {ways} in 1 run")), "{pattern}");
    }
}

#[test]
fn a_pattern_that_names_no_rpc_accepts_any() {
    let test = async |ctrl: Controller| {
        MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
        order_until_placed(&ShopClient::new(ctrl.channel())).await
    };
    let knowing = |way: &str| Sweep::new().only(LOST_REPLY).known_failure(format!("* at *: {way}"));

    knowing("repeats a call").run(test);

    for way in ["misses a call", "repeats a call to shop.Shop/Track", "repeats a call and hangs"] {
        assert_contains(&failure(&knowing(way), test), "already called 1 of 1 times");
    }
}

#[test]
fn a_pattern_leaves_out_each_run_that_recovers() {
    let test = async |ctrl| follow_updates(ctrl, 3, |_| String::new()).await;

    let report = failure(&only_kinds(&[Outage::ResetStream, Outage::Disconnect]), test);

    let pattern = "* at shop.Shop/Track#1 reply *|status: returns an error in 8 runs";
    assert_eq!(suggested(&report, "known_failure"), [pattern]);
}

#[test]
fn a_pattern_leaves_out_another_finding_that_fails_in_the_same_way() {
    let kinds = only_kinds(&[Outage::Unavailable, Outage::RefusedStream, Outage::ResetStream]);

    let report = failure(&kinds, async |ctrl| {
        let outcome = place_order(&client_expecting_an_order(&ctrl), "a").await;
        let code = outcome.err().map(|status| status.code());
        assert_ne!(code, Some(Code::Unavailable));
        assert_ne!(code, Some(Code::Internal));
        Ok(())
    });

    assert_eq!(
        suggested(&report, "known_failure"),
        [
            "Unavailable|RefusedStream at shop.Shop/Place#1 *: panics at known_failures.rs in 6 runs",
            "ResetStream at shop.Shop/Place#1 *: panics at known_failures.rs in 5 runs",
        ]
    );
}

#[test]
fn a_pattern_fails_the_sweep_if_more_or_fewer_runs_fail_than_it_says() {
    let silence = only_kinds(&[Outage::Silence]);
    let knowing_of = |runs: &str| silence.clone().known_failure(format!("* at *: hangs{runs}"));

    knowing_of(" in 3 runs").run(two_bugs);
    knowing_of("").run(two_bugs);

    assert_contains(&failure(&knowing_of(" in 2 runs"), two_bugs), "now matches 3 failing runs");
    assert_contains(&failure(&knowing_of(" in 4 runs"), two_bugs), "now matches only 3");
    knowing_of(" in 4 runs").only("Silence at shop.Shop/Place#1 start").run(two_bugs);
}

#[test]
fn a_pattern_accepts_only_runs_with_as_many_outages_as_it_has_parts() {
    let test = async |ctrl: Controller| {
        let shop = client_expecting_an_order(&ctrl);
        if place_order(&shop, "a").await.is_err() {
            place_order(&shop, "a").await?;
        }
        Ok(())
    };
    let twice = only_kinds(&[Outage::Unavailable, Outage::ResetStream]).with_depth(2);

    let report = failure(&twice.clone().known_failure("* at *: returns an error"), test);

    let pattern =
        "* at shop.Shop/Place#1 *, * at shop.Shop/Place#2 *: returns an error in 100 runs";
    assert_eq!(suggested(&report, "known_failure"), [pattern, "* at * *: returns an error"]);
    twice.known_failure(pattern).run(test);
}

#[test]
fn no_pattern_accepts_a_failure_that_comes_before_its_outage() {
    let sweep = Sweep::new().only("Down at shop.Shop/Place#2 start").known_failure("*");

    let report = failure(&sweep, async |ctrl| {
        place_order(&client_expecting_an_order(&ctrl), "a").await?;
        Err("a bug of the test's".into())
    });

    assert!(report.starts_with("the test fails with no outage"), "{report}");
}

#[test]
fn a_malformed_way_or_count_panics_at_its_line() {
    for (pattern, cause) in [
        ("Silence at *: hang in 3 runs", "is no way to fail; those are: makes a wrong call,"),
        ("Silence at *: hangs at client.rs", "is no way to fail"),
        ("Silence at *: hangs in many runs", "is no number of runs"),
        ("Silence|Dwon at *: hangs", "the nearest outage is Down"),
        ("Silence: hangs", "then `at`, then a point"),
    ] {
        assert_contains(&set_up_panic(|| Sweep::new().known_failure(pattern)), cause);
    }
}
