//! What a sweep prints, and what it does after many real seconds. The cases wait side by side.

use super::support::{
    LOST_REPLY, SECOND, client_expecting_an_order, failure, lazy_channel, only_kinds,
    order_until_placed, place_order, with_timeout,
};
use crate::prelude::*;
use crate::support::{assert_contains, in_a_child_process, receipt, update};

fn output_of(test: &str) -> [String; 2] {
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    let output = child.args([test, "--nocapture"]).env(test, "").output().unwrap();
    let texts = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success(), "{texts:#?}");
    texts
}

#[test]
fn a_pass_says_what_it_tried_and_prints_no_panic() {
    const NAME: &str = "sweep::long_runs::a_pass_says";
    if in_a_child_process(NAME).is_some() {
        let follow_updates = async |ctrl: Controller, updates| {
            MockShopClient::new(&ctrl).expect_track().returns(vec![update(""); updates]);
            let shop = ShopClient::new(ctrl.channel());
            let mut updates = shop.track(Request::new(TrackRequest::default())).await?;
            assert!(updates.get_mut().trailers().await.is_ok());
            Ok(())
        };
        let few = only_kinds(&[Outage::Silence, Outage::GoAway, Outage::ResetStream]).surviving(0);
        let few = few.known_failure("ResetStream at *");
        few.run(async |ctrl| follow_updates(ctrl, 25).await);
        few.clone()
            .real_time()
            .known_failure("Down at *")
            .run(async |ctrl| follow_updates(ctrl, 20).await);
        let runs = std::cell::Cell::new(0);
        only_kinds(&[Outage::GoAway]).with_depth(2).run(async |ctrl| {
            runs.set(runs.get() + 1);
            MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
            let shop = ShopClient::new(lazy_channel(&MockServer::new(ctrl.transport()).listen()?));
            // It no longer retries when the sweep comes to do something to the retry.
            if place_order(&shop, "a").await.is_err() && runs.get() <= 4 {
                let _ = place_order(&shop, "a").await;
            }
            Ok(())
        });
        return Sweep::new()
            .run(async |ctrl| order_until_placed(&client_expecting_an_order(&ctrl)).await);
    }
    let [stdout, stderr] = output_of(NAME);

    for part in [
        "25 runs over 24 points of 1 call, with up to 1 outage each; not tried: Unavailable, ",
        "ReplicaLost, Silence on streams of replies, 5 messages after the first 20 of a stream\n",
        "  .known_failure(\"ResetStream at *\") accepted 21 failing runs\n",
        "ReplicaLost, 1 run that lost a race on a socket\n",
        "  .known_failure(\"Down at *\") matches no failing run",
        "40 runs over 6 points of 1 call, with up to 1 outage each; not tried: DeadConnection, Overloaded, EarlyEnd, NotUpYet, ProxyDown, ReplicaLost\n",
    ] {
        assert_contains(&stdout, part);
    }
    assert_eq!(stderr, "");
}

fn a_blocked_run_is_named_and_may_still_pass() {
    Sweep::new().only("Down at connection#1").run(async |ctrl| {
        std::thread::sleep(11 * SECOND);
        order_until_placed(&client_expecting_an_order(&ctrl)).await
    });
}

fn a_raised_time_limit_lets_a_run_stop_at_a_breakpoint() {
    Sweep::new().only(LOST_REPLY).run(async |ctrl| {
        let ctrl = ctrl.with_time_limit(3600 * SECOND);
        std::thread::sleep(31 * SECOND);
        order_until_placed(&client_expecting_an_order(&ctrl)).await
    });
}

fn a_thread_that_is_busy_for_a_while_is_not_blocked_and_no_storm() {
    Sweep::new().only("Down at shop.Shop/Place#1 start").run(async |ctrl| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let shop = ShopClient::new(lazy_channel(&MockServer::new(ctrl.transport()).listen()?));
        place_order(&shop, "a").await.unwrap_err();
        tokio::time::sleep(SECOND).await;
        std::thread::sleep(3 * SECOND);
        order_until_placed(&shop).await
    });
}

fn a_run_that_takes_thirty_real_seconds_hangs() {
    let report = failure(&Sweep::new().real_time().only(LOST_REPLY), async |ctrl| {
        place_order(&client_expecting_an_order(&ctrl), "a").await.unwrap_err();
        std::future::pending().await
    });
    assert_contains(&report, "the time limit of 30s has passed in real time");
}

fn a_run_that_does_not_yield_prints_the_earlier_findings() {
    failure(&only_kinds(&[Outage::GoAway, Outage::RefusedStream]), async |ctrl| {
        let outcome = place_order(&client_expecting_an_order(&ctrl), "a").await;
        if outcome.as_ref().is_err_and(|status| status.code() == Code::Unavailable) {
            std::thread::sleep(11 * SECOND);
        }
        Ok(outcome.map(drop).map_err(|_| "an earlier finding")?)
    });
}

fn a_slow_sweep_stops_some_time_after_its_first_failure() {
    let report = failure(&Sweep::new(), async |ctrl| {
        std::thread::sleep(SECOND * 7 / 10);
        Ok(with_timeout(place_order(&client_expecting_an_order(&ctrl), "a")).await.map(drop)?)
    });
    assert_contains(&report, " runs, because 20s had passed since the first failure");
    assert_contains(&report, "?\n");
}

fn one_slow_hang_does_not_take_the_time_of_the_other_runs() {
    let sweep = only_kinds(&[Outage::GoAway, Outage::Silence, Outage::Down]);
    let has_been_slow = std::cell::Cell::new(false);
    let report = failure(&sweep, async |ctrl| {
        let shop = client_expecting_an_order(&ctrl);
        let Ok(outcome) = tokio::time::timeout(SECOND, place_order(&shop, "a")).await else {
            if !has_been_slow.replace(true) {
                std::thread::sleep(21 * SECOND);
            }
            return std::future::pending().await;
        };
        Ok(outcome.map(drop)?)
    });
    assert_contains(
        &report,
        "  Down                   g         g          g         g         g\n",
    );
}

#[test]
fn long_runs_are_named_and_ended_and_long_sweeps_show_their_progress() {
    const NAME: &str = "sweep::long_runs::long_runs";
    if in_a_child_process(NAME).is_some() {
        let cases: [fn(); 7] = [
            one_slow_hang_does_not_take_the_time_of_the_other_runs,
            a_blocked_run_is_named_and_may_still_pass,
            a_raised_time_limit_lets_a_run_stop_at_a_breakpoint,
            a_thread_that_is_busy_for_a_while_is_not_blocked_and_no_storm,
            a_run_that_takes_thirty_real_seconds_hangs,
            a_run_that_does_not_yield_prints_the_earlier_findings,
            a_slow_sweep_stops_some_time_after_its_first_failure,
        ];
        for case in cases.map(std::thread::spawn) {
            case.join().unwrap();
        }
        return;
    }
    let [_, stderr] = output_of(NAME);

    assert_eq!(stderr.matches("it is the run .only(").count(), 5, "{stderr}");
    let mut earlier_findings = stderr.split("before that run, ").skip(1);
    let is_the_one =
        |text: &str| text.split("to run only this").next().unwrap().contains("an earlier finding");
    assert!(earlier_findings.any(is_the_one), "{stderr}");
    assert_contains(&stderr, r#"it is the run .only("Down at connection#1")"#);
    let progress = stderr.lines().filter_map(|line| {
        line.split_once(" has done ")?.1.split_once(" of 40 runs with 1 outage; about ")
    });
    let progress = Vec::from_iter(progress.map(|(done, left)| {
        [done, left.trim_end_matches("s left")].map(|n| n.parse::<f64>().unwrap())
    }));
    assert!(progress.len() >= 2, "{stderr}");
    // Each of those runs takes at least 0.7 seconds.
    assert!(
        progress.iter().all(|[done, left]| *done > 0.0 && left / (40.0 - done) >= 0.6),
        "{stderr}"
    );
}
