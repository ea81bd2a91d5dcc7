//! A sweep never passes what it did not try, and never hangs in silence.

use std::cell::Cell;

use super::*;

async fn buys(ctrl: &Controller, orders: usize) -> Outcome {
    MockShopClient::new(ctrl).stub_place().returns(receipt(1));
    let shop = ShopClient::new(ctrl.channel());
    for _ in 0..orders {
        retrying(|| buy(&shop, "a")).await;
    }
    Ok(())
}

#[tokio::test]
async fn inside_a_runtime() {
    assert_contains(&refusal(|| Sweep::new().run(async |_| Ok(()))), "use #[test]");
}

#[test]
fn with_no_call_or_a_failure_of_its_own() {
    assert_contains(&failure(&Sweep::new(), async |_| Ok(())), "no call");
    assert_contains(
        &failure(&Sweep::new().surviving(0), async |_| Err("bad".into())),
        "fails with no outage",
    );
}

#[test]
fn a_call_that_has_no_connection() {
    for is_trait in [true, false] {
        let report = failure(&Sweep::new(), async |ctrl| {
            let shop = MockShopClient::new(&ctrl);
            let _ = if is_trait { buy(&shop, "a").await } else { buy(&shop.client(), "a").await };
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
        ("RefusedStream at shop.Shop/Place#1 status", "no real RefusedStream"),
    ] {
        assert_contains(&refusal(|| Sweep::new().only(plan)), cause);
    }
    let stale = Sweep::new().only("Down at shop.Shop/Place#2 start");
    assert_contains(
        &failure(&stale, async |ctrl| buys(&ctrl, 1).await),
        "never reached shop.Shop/Place#2",
    );
    assert_contains(&refusal(|| Sweep::new().with_depth(0)), "1 or more");
}

#[test]
fn a_test_that_takes_another_path() {
    for orders in [[1, 2, 2], [2, 1, 1], [2, 2, 1]] {
        let run = Cell::new(0);
        let report = failure(&Sweep::new(), async |ctrl| {
            buys(&ctrl, orders[run.replace(run.get() + 1).min(2)]).await
        });
        assert_contains(&report, "takes another path each time");
    }
}

#[test]
fn too_many_runs_are_refused_before_the_deep_rounds() {
    let runs = Cell::new(0);
    let report = failure(&Sweep::new().with_depth(5), async |ctrl| {
        runs.set(runs.get() + 1);
        buys(&ctrl, 1).await
    });
    assert_contains(&report, "limit of 100000");
    assert!(runs.get() < 50);
}

#[test]
fn runs_grow_linearly_with_the_calls() {
    let [one, two, five] = [1, 2, 5].map(|orders| {
        let runs = Cell::new(0);
        Sweep::new().run(async |ctrl| {
            runs.set(runs.get() + 1);
            buys(&ctrl, orders).await
        });
        runs.get()
    });
    assert_eq!(five - one, 4 * (two - one));
}
