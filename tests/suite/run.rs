//! `Controller::run`: an ordinary test that cannot hang in silence.

use std::error::Error;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tonic::transport::Channel;

use crate::prelude::*;
use crate::support::{
    ROUTES, assert_contains, call_infos, order, panic_message, place, receipt, renumbered,
    set_up_panic, shop,
};

const SECOND: Duration = Duration::from_secs(1);

#[track_caller]
fn failure(test: impl AsyncFnOnce(Controller) -> Result<(), Box<dyn Error>>) -> String {
    let report = panic_message(|| Controller::run(test));
    assert!(!report.contains("sweep"), "{report}");
    report
}

fn by_url(ctrl: &Controller) -> ShopClient<Channel> {
    let url = MockServer::new(ctrl.transport()).listen().unwrap();
    ShopClient::new(Channel::from_shared(url).unwrap().connect_lazy())
}

#[test]
fn a_test_needs_no_call_and_may_own_its_captures() {
    let text = String::from("moved");
    let has_run = std::cell::Cell::new(false);

    Controller::run(async |_| {
        drop(text);
        has_run.set(true);
        Ok(())
    });

    assert!(has_run.get());
}

#[test]
fn time_is_exact_on_every_route() {
    for route in ROUTES {
        Controller::run(async |ctrl| {
            let shop = MockShopClient::new(&ctrl);
            shop.expect_place().times(2).delay(SECOND).fails(Status::unavailable("busy"));
            shop.expect_place().returns(receipt(1));
            let (client, _listener) = route.to(&shop).await;
            let start = Instant::now();

            while timeout(5 * SECOND, place(&*client, "a")).await?.is_err() {
                sleep(600 * SECOND).await;
            }

            let calls = call_infos(&shop.calls_to_place());
            let times = Vec::from_iter(calls.iter().map(|call| (call.time() - start).as_millis()));
            assert_eq!(times, [0, 601_000, 1_202_000], "{route:?}");
            Ok(())
        });
    }
}

#[test]
#[cfg(target_os = "linux")]
fn two_hundred_callers_connect_at_once() {
    Controller::run(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().times(200).returns(receipt(1));
        let url = MockServer::new(ctrl.transport()).listen()?;
        let start = Instant::now();

        let caller = |_| {
            let connect = ShopClient::connect(url.clone());
            async { place(&connect.await.unwrap(), "a").await.unwrap() }
        };
        tokio::task::JoinSet::from_iter((0..200).map(caller)).join_all().await;

        assert_eq!(start.elapsed(), Duration::ZERO);
        Ok(())
    });
}

#[test]
fn a_wrong_call_ends_a_test_whose_client_retries_for_ever_with_or_without_a_pause() {
    for (route, pause) in ROUTES.into_iter().flat_map(|route| [(route, true), (route, false)]) {
        let report = failure(async |ctrl| {
            let shop = MockShopClient::new(&ctrl);
            shop.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
            let (client, _listener) = route.to(&shop).await;
            while place(&*client, "b").await.is_err() {
                if pause {
                    sleep(SECOND).await;
                }
            }
            Ok(())
        });

        assert!(
            report.contains(r#"expected "a", got "b""#) && !report.contains("hangs"),
            "{report}"
        );
    }
}

#[test]
fn a_wait_for_a_call_that_never_comes_says_which() {
    let report = failure(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
        ctrl.satisfied().await;
        Ok(())
    });

    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn the_returned_error_comes_before_the_call_that_it_has_left_missing() {
    let report = failure(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
        Err("no settings".into())
    });

    insta::assert_snapshot!(renumbered(&report));
}

#[test]
fn a_wrong_call_comes_before_the_panic_that_it_has_caused() {
    let report = failure(async |ctrl| {
        place(&MockShopClient::new(&ctrl), "a").await.unwrap();
        Ok(())
    });

    assert!(report.starts_with("unexpected call to shop.Shop/Place"), "{report}");
    assert_contains(&report, "the test panicked at tests/suite/run.rs");
}

#[test]
fn a_panic_in_any_kind_of_task_fails_the_test() {
    for kind in ["spawn", "spawn_blocking", "spawn_local"] {
        let report = failure(async |_| {
            let local = tokio::task::LocalSet::new();
            let task = match kind {
                "spawn" => tokio::spawn(async { panic!("unseen") }),
                "spawn_blocking" => tokio::task::spawn_blocking(|| panic!("unseen")),
                _ => local.spawn_local(async { panic!("unseen") }),
            };
            let _ = local.run_until(task).await;
            Ok(())
        });

        assert!(
            report.starts_with("a spawned task panicked") && report.ends_with("unseen"),
            "{report}"
        );
    }
}

#[test]
fn the_controller_outlives_a_fixture_that_drops_it() {
    let fixture = |ctrl: Controller| {
        let shop = MockShopClient::new(&ctrl);
        shop.expect_place().times(2).fails(Status::aborted("declined"));
        shop
    };
    let test = async |ctrl, calls| {
        let shop = fixture(ctrl);
        for _ in 0..calls {
            assert_eq!(place(&shop, "a").await, Err(Code::Aborted));
        }
        Ok(())
    };

    Controller::run(async |ctrl| test(ctrl, 2).await);

    assert_contains(&failure(async |ctrl| test(ctrl, 1).await), "missing call");
}

#[test]
fn nothing_that_the_test_does_with_its_controller_hides_a_failure() {
    let endings: [fn(Controller); 5] = [
        drop,
        std::mem::forget,
        |ctrl| ctrl.reset(),
        |ctrl| drop(ctrl.finish()),
        |ctrl| drop(ctrl.with_reporter(|_| ())),
    ];
    for end in endings {
        let report = failure(async |ctrl| {
            MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
            end(ctrl);
            Ok(())
        });

        assert_contains(&report, "missing call");
    }
}

#[test]
fn the_time_limit_frees_a_thread_that_is_blocked_on_its_own_url() {
    let report = failure(async |ctrl| {
        let ctrl = ctrl.with_time_limit(SECOND / 2);
        let server = MockServer::new(ctrl.transport());
        server.listen()?;
        let mut socket = std::net::TcpStream::connect(server.local_addr())?;
        std::io::Read::read_to_end(&mut socket, &mut Vec::new())?;
        Ok(())
    });

    assert_contains(&report, "the time limit of 500ms has passed");
    assert_contains(&report, "use `Controller::new()` in a #[tokio::test]");
}

#[test]
fn a_client_that_the_clock_has_outrun_is_reported_although_its_call_would_succeed() {
    let report = failure(async |ctrl| {
        MockShopClient::new(&ctrl).expect_place().returns(receipt(1));
        let server = MockServer::new(ctrl.transport());
        let url = server.listen()?;
        let (has_connected, connected) = std::sync::mpsc::channel();
        let (go_on, may_go_on) = std::sync::mpsc::channel();
        let client = std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(async {
                let shop = ShopClient::connect(url).await.ok()?;
                has_connected.send(()).ok()?;
                may_go_on.recv().ok()?;
                place(&shop, "a").await.ok()
            })
        });
        connected.recv()?;

        sleep(SECOND).await;
        go_on.send(())?;
        while !client.is_finished() {
            sleep(SECOND / 1000).await;
        }
        Ok(())
    });

    assert_contains(&report, "the paused clock does not wait for it");
    assert_contains(&report, "use `Controller::new()` in a #[tokio::test]");
}

#[test]
fn a_recording_is_saved_only_if_the_test_passes() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shop.txt");
    let (_backend, live) = shop();
    live.stub_place().returns(receipt(7));
    let test = async |ctrl: Controller, result: Result<(), &str>| {
        MockShopClient::new(&ctrl);
        Recording::new(&file)
            .upstream(live.transport())
            .mode(RecordingMode::Record)
            .attach(&ctrl)?;
        place(&by_url(&ctrl), "a").await.unwrap();
        Ok(result?)
    };

    failure(async |ctrl| test(ctrl, Err("it fails")).await);
    assert!(!file.exists());

    Controller::run(async |ctrl| test(ctrl, Ok(())).await);
    assert_contains(&std::fs::read_to_string(&file).unwrap(), "number: 7");
}

#[tokio::test]
async fn inside_a_runtime_it_says_what_to_write() {
    assert_contains(&set_up_panic(|| Controller::run(async |_| Ok(()))), "use #[test]");
}
