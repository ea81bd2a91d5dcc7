//! Runs that do not end by themselves: storms and hangs.

use super::*;

/// The report, if `callers` that each pause for `pause` make a storm within `attempts` each.
fn storm(callers: usize, pause: Duration, attempts: usize) -> Option<String> {
    let sweep = || {
        Sweep::new().only("Down at connection#1").run(async |ctrl| {
            let (shop, mut set) = (counted(&ctrl), tokio::task::JoinSet::new());
            for shop in vec![shop; callers] {
                set.spawn(async move {
                    for _ in 0..attempts {
                        if buy(&shop, "a").await.is_err() && !pause.is_zero() {
                            tokio::time::sleep(pause).await;
                        }
                    }
                });
            }
            set.join_all().await;
            Err("it gives up".into())
        })
    };
    panic_if_any(sweep)
}

#[test]
fn a_storm_is_a_thousand_attempts_for_each_caller_with_no_lull() {
    let ms = Duration::from_millis;
    for (callers, pause, attempts) in
        [(1, ms(0), 999), (3, ms(1), 999), (1, ms(26), 1100), (35, SECOND, 30)]
    {
        assert_eq!(storm(callers, pause, attempts), None);
    }
    for (callers, pause) in [(1, ms(0)), (1, ms(1)), (3, ms(1)), (1, ms(25))] {
        let report = storm(callers, pause, 1000).unwrap();
        assert_contains(&report, &format!("a retry storm: the client tried {callers}000 times"));
    }
}

fn hang(plan: &str, test: impl AsyncFn(Controller) -> Outcome) -> String {
    let report = failure(&Sweep::new().only(plan), test);
    report.lines().find(|line| line.starts_with("the test hangs")).unwrap().to_owned()
}

#[test]
fn a_hang_names_its_likely_cause() {
    const SILENCE: &str = "Silence at shop.Shop/Place#1 start";
    const REFUSAL: &str = "Unavailable at shop.Shop/Place#1 start";
    let in_the_background = async |ctrl: Controller, keeps_trying| {
        let shop = counted(&ctrl);
        MockGreeterClient::new(&ctrl).stub_say_hello().fails(Status::aborted(""));
        let greeter = GreeterClient::new(ctrl.channel());
        tokio::spawn(async move {
            let _ = buy(&shop, "a").await;
            while keeps_trying
                && greeter.say_hello(Request::new(HelloRequest::default())).await.is_err()
            {
                tokio::time::sleep(3600 * SECOND).await;
            }
        });
        ctrl.satisfied().await;
        Ok(())
    };
    let on_the_other_clock = async |ctrl: Controller| {
        let start = std::time::Instant::now();
        buy(&counted(&ctrl), "a").await.unwrap_err();
        while start.elapsed() < 600 * SECOND {
            tokio::time::sleep(60 * SECOND).await;
        }
        Ok(())
    };
    let pinged = async |ctrl: Controller| {
        counted(&ctrl);
        let endpoint = Endpoint::from_static("http://shop").http2_keep_alive_interval(60 * SECOND);
        let channel = MockServer::new(ctrl.transport()).channel_with(endpoint);
        Ok(buy(&ShopClient::new(channel), "a").await.map(drop)?)
    };
    let timed_out = async |ctrl: Controller| {
        timed(buy(&counted(&ctrl), "a")).await.unwrap_err();
        ctrl.satisfied().await;
        Ok(())
    };
    let turned_away = async |ctrl: Controller| {
        buy(&counted(&ctrl), "a").await.unwrap_err();
        let standby = MockServer::new(ctrl.transport());
        standby.stop();
        while buy(&ShopClient::new(standby.channel()), "a").await.is_err() {
            tokio::time::sleep(60 * SECOND).await;
        }
        Ok(())
    };

    assert_contains(&hang(SILENCE, timed_out), "given up");
    assert_contains(&hang(REFUSAL, turned_away), "a way out");
    assert_contains(&hang(REFUSAL, async |ctrl| in_the_background(ctrl, false).await), "given up");
    assert_contains(&hang(REFUSAL, async |ctrl| in_the_background(ctrl, true).await), "a way out");
    assert_contains(&hang(SILENCE, async |ctrl| in_the_background(ctrl, false).await), "a timeout");
    assert_contains(&hang(REFUSAL, on_the_other_clock), "std's `Instant`");
    assert_contains(&hang(SILENCE, pinged), "a timeout");
}

#[test]
fn a_run_may_take_up_to_a_day() {
    let test = async |ctrl: Controller, seconds: u32| {
        buy(&counted(&ctrl), "a").await.unwrap_err();
        tokio::time::sleep(seconds * SECOND).await;
        Ok(())
    };
    Sweep::new().only(LOST_REPLY).run(async |ctrl| test(ctrl, 86_399).await);
    assert_contains(&hang(LOST_REPLY, async |ctrl| test(ctrl, 86_401).await), "a day has passed");
}
