//! A run that a race keeps from its point is tried again, and never passes for one that was made.

use std::cell::Cell;

use super::support::{client_expecting_an_order, failure, lazy_channel, only_kinds, place_order};
use crate::prelude::*;
use crate::support::{assert_contains, panic_if_any, receipt};

const SECOND_CALL: &str = "GoAway at shop.Shop/Place#2 start";
const BOTH_CALLS: &str = "GoAway at shop.Shop/Place#1 start, GoAway at shop.Shop/Place#2 start";

/// The number of runs and the report, for a test that makes a second call from the run `first_with_two` on.
fn run_with_a_race(sweep: Sweep, is_by_url: bool, first_with_two: usize) -> (usize, String) {
    let runs = Cell::new(0);
    let test = async |ctrl: Controller| {
        runs.set(runs.get() + 1);
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let server = MockServer::new(ctrl.transport());
        for _ in 0..1 + usize::from(runs.get() >= first_with_two) {
            let channel =
                if is_by_url { lazy_channel(&server.listen()?) } else { server.channel() };
            let _ = place_order(&ShopClient::new(channel), "a").await;
        }
        Ok(())
    };
    let report = panic_if_any(|| sweep.run(test));
    (runs.get(), report.unwrap_or_default())
}

#[test]
fn on_a_socket_or_in_real_time_a_run_has_five_attempts_to_reach_its_points() {
    let both = Sweep::new().only(BOTH_CALLS);
    for (sweep, is_by_url, cause) in [
        (both.clone(), true, "a race kept the run from its point"),
        (both.real_time(), false, "never reached"),
    ] {
        assert_eq!(run_with_a_race(sweep.clone(), is_by_url, 1), (1, String::new()));
        assert_eq!(run_with_a_race(sweep.clone(), is_by_url, 5), (5, String::new()));
        let (runs, report) = run_with_a_race(sweep, is_by_url, 6);
        assert!(runs == 5 && report.contains(cause), "{runs}: {report}");
    }
}

#[test]
fn there_is_no_race_in_memory_nor_before_the_first_outage() {
    for (plan, is_by_url, attempts) in [(BOTH_CALLS, false, 1), (SECOND_CALL, true, 5)] {
        let (runs, report) = run_with_a_race(Sweep::new().only(plan), is_by_url, 6);

        assert_eq!(runs, attempts);
        assert_contains(&report, "the test takes another path each time");
    }
}

#[test]
fn a_run_that_fails_before_its_last_point_gets_no_second_chance() {
    let runs = Cell::new(0);
    let report = failure(&Sweep::new().real_time().only(BOTH_CALLS), async |ctrl| {
        runs.set(runs.get() + 1);
        Ok(place_order(&client_expecting_an_order(&ctrl), "a").await.map(drop)?)
    });

    assert!(runs.get() == 1 && report.contains("returned an error"), "{report}");
}

#[test]
fn in_real_time_two_runs_with_no_outage_need_not_agree_so_one_is_made() {
    assert_eq!(
        run_with_a_race(only_kinds(&[Outage::GoAway]).real_time(), false, 2),
        (2, String::new())
    );
}
