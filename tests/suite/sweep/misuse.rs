//! A sweep never passes what it did not try, and never hangs in silence.

use std::cell::Cell;

use super::support::{Outcome, failure, old_file, only_kinds, place_order, retrying};
use crate::prelude::*;
use crate::support::{assert_contains, receipt, set_up_panic, shop};

async fn place_orders(ctrl: &Controller, orders: usize) -> Outcome {
    MockShopClient::new(ctrl).stub_place().returns(receipt(1));
    let shop = ShopClient::new(ctrl.channel());
    for _ in 0..orders {
        retrying(|| place_order(&shop, "a")).await;
    }
    Ok(())
}

#[tokio::test]
async fn inside_a_runtime() {
    assert_contains(&set_up_panic(|| Sweep::new().run(async |_| Ok(()))), "use #[test]");
}

#[test]
fn with_no_call_or_a_failure_of_its_own() {
    let report = failure(&Sweep::new(), async |_| Ok(()));
    assert!(report.contains("no call") && !report.contains("real_time"), "{report}");
    assert_contains(
        &failure(&Sweep::new().surviving(0), async |_| Err("bad".into())),
        "fails with no outage",
    );
}

#[test]
fn a_failure_with_no_outage_names_real_time_only_if_the_test_may_wait_for_something_outside() {
    for part in ["nothing", "socket", "delegate", "recording", "hang", "socket in real time"] {
        let sweep =
            if part.ends_with("real time") { Sweep::new().real_time() } else { Sweep::new() };
        let report = failure(&sweep, async |ctrl| {
            match part {
                "nothing" => {}
                "delegate" => ctrl.delegate_to(shop().1.channel()),
                "recording" => {
                    MockShopClient::new(&ctrl);
                    let recording = Recording::new(old_file().1).upstream(shop().1.channel());
                    recording.mode(RecordingMode::Record).attach(&ctrl)?;
                }
                "hang" => std::future::pending().await,
                _ => drop(ctrl.serve().await?),
            }
            Err("bad".into())
        });
        assert_eq!(
            report.contains("`real_time()`"),
            ["socket", "delegate", "recording", "hang"].contains(&part),
            "{report}"
        );
    }
}

#[test]
fn a_call_that_has_no_connection() {
    for is_trait in [true, false] {
        let report = failure(&Sweep::new(), async |ctrl| {
            let shop = MockShopClient::new(&ctrl);
            let _ = if is_trait {
                place_order(&shop, "a").await
            } else {
                place_order(&shop.client(), "a").await
            };
            Ok(())
        });
        assert_contains(&report, "pass a client on `channel()`");
    }
}

#[test]
fn a_bad_plan() {
    for (plan, cause) in [
        ("", "each part names an outage"),
        ("Disconect at connection#1", "the nearest outage is Disconnect"),
        ("Down at shop.Shop/Place#0 start", "malformed"),
        ("Down at link#1", "malformed"),
        ("RefusedStream at shop.Shop/Place#1 status", "no real RefusedStream"),
    ] {
        assert_contains(&set_up_panic(|| Sweep::new().only(plan)), cause);
    }
    let stale = Sweep::new().only("Down at shop.Shop/Place#2 start");
    assert_contains(
        &failure(&stale, async |ctrl| place_orders(&ctrl, 1).await),
        "never reached shop.Shop/Place#2",
    );
    assert_contains(&set_up_panic(|| Sweep::new().with_depth(0)), "1 or more");
}

#[test]
fn a_test_that_takes_another_path() {
    for orders in [[1, 2, 2], [2, 1, 1], [2, 2, 1]] {
        let run = Cell::new(0);
        let report = failure(&Sweep::new(), async |ctrl| {
            place_orders(&ctrl, orders[run.replace(run.get() + 1).min(2)]).await
        });
        assert_contains(&report, "takes another path each time");
    }
}

#[test]
fn more_than_a_hundred_thousand_runs_are_rejected_before_the_deep_rounds() {
    // Each status is tried once on each call, and on each retry.
    for (depth, orders, most) in [(1, 100, 1000), (2, 1, 315), (3, 1, 46), (4, 1, 17)] {
        for statuses in [most, most + 1] {
            let own = std::iter::repeat_n(Status::aborted(""), statuses);
            let sweep = own.fold(only_kinds(&[]), Sweep::with_status).with_depth(depth);
            let runs = Cell::new(0);
            let first_round = if depth == 1 { 0 } else { statuses };

            // A sweep that is not refused is ended by a test that stops making calls.
            let report = failure(&sweep, async |ctrl| {
                runs.set(runs.get() + 1);
                place_orders(&ctrl, if runs.get() <= 2 + first_round { orders } else { 0 }).await
            });

            let cause = if statuses == most { "never reached" } else { "limit of 100000" };
            assert_contains(&report, cause);
            assert!(statuses == most || runs.get() <= 2 + first_round);
        }
    }
}

#[test]
fn runs_grow_linearly_with_the_calls() {
    let [one, two, five] = [1, 2, 5].map(|orders| {
        let runs = Cell::new(0);
        Sweep::new().run(async |ctrl| {
            runs.set(runs.get() + 1);
            place_orders(&ctrl, orders).await
        });
        runs.get()
    });
    assert_eq!(five - one, 4 * (two - one));
}
