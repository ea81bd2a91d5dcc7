//! A run is judged once, whichever features its test combines.

use std::cell::Cell;
use std::path::Path;

use super::support::{
    LOST_REPLY, SECOND, chat, client_expecting_an_order, failure, lazy_channel, old_file,
    order_until_placed, place_order, report_of_the_bug, retrying, with_timeout,
};
use crate::prelude::*;
use crate::support::{
    Fake, assert_contains, drain, in_a_child_process, line, note, open_requests, order,
    panic_if_any, receipt, requests, run_in_a_child_process, shop,
};

fn recording(file: &Path, live: &MockShopClient, mode: RecordingMode) -> Recording {
    Recording::new(file).upstream(live.transport()).mode(mode).polling(["shop.Shop/Place"])
}

fn backend() -> (Controller, MockShopClient) {
    let (ctrl, live) = shop();
    live.stub_place().returns(receipt(7));
    (ctrl, live)
}

#[test]
fn what_a_verification_finds_stands_even_if_the_client_may_give_up() {
    let verifications: [fn(Controller); 4] =
        [|c| c.verify(), |c| c.checkpoint(), |c| c.reset(), |c| drop(c.finish())];
    for verify in verifications {
        let report =
            report_of_the_bug(Sweep::new().only("Down at connection#1"), async |ctrl, has_bug| {
                let outcome = place_order(&client_expecting_an_order(&ctrl), "a").await;
                if has_bug {
                    verify(ctrl);
                }
                Ok(outcome.map(drop)?)
            });
        assert_contains(&report, "missing call to shop.Shop/Place");
    }
}

#[test]
fn a_failed_verification_ends_its_run() {
    let report = failure(&Sweep::new().only("Down at connection#1"), async |ctrl| {
        let _ = place_order(&client_expecting_an_order(&ctrl), "a").await;
        ctrl.checkpoint();
        std::future::pending().await
    });
    assert!(report.contains("missing call") && !report.contains("hangs"), "{report}");
}

#[test]
fn a_recording_is_saved_only_when_the_whole_sweep_has_passed() {
    let (_folder, file) = old_file();
    let (_backend, live) = backend();
    for ending in ["error", "hang", "panic", "no retry", "pass"] {
        let sweep = || {
            Sweep::new().run(async |ctrl| {
                MockShopClient::new(&ctrl);
                recording(&file, &live, RecordingMode::Record).attach(&ctrl)?;
                let shop = ShopClient::new(ctrl.channel());
                if ending == "no retry" {
                    return Ok(with_timeout(place_order(&shop, "a")).await.map(drop)?);
                }
                assert_eq!(retrying(|| place_order(&shop, "a")).await, receipt(7));
                drop(ctrl);
                match ending {
                    "error" => Err(ending.into()),
                    "hang" => std::future::pending().await,
                    "panic" => panic!(),
                    _ => Ok(()),
                }
            })
        };
        let has_passed = panic_if_any(sweep).is_none();
        let is_saved = std::fs::read_to_string(&file).unwrap() != "OLD";
        assert_eq!([has_passed, is_saved], [ending == "pass"; 2], "{ending}");
    }
}

#[test]
fn a_recording_that_cannot_be_saved_fails_the_sweep() {
    let (folder, _) = old_file();
    let (_backend, live) = backend();
    let report = failure(&Sweep::new().only(LOST_REPLY), async |ctrl| {
        MockShopClient::new(&ctrl);
        recording(folder.path(), &live, RecordingMode::Record).attach(&ctrl)?;
        order_until_placed(&ShopClient::new(ctrl.channel())).await
    });
    assert_contains(&report, "cannot save the recording");
}

#[test]
fn a_remote_upstream_needs_real_time_and_one_in_memory_does_not() {
    let (_folder, file) = old_file();
    let (_backend, live) = shop();
    live.stub_place().delay(SECOND / 50).returns(receipt(7));
    let url = MockServer::new(live.transport()).listen().unwrap();
    let test = async |ctrl: Controller, is_remote| {
        MockShopClient::new(&ctrl);
        let upstream = if is_remote { lazy_channel(&url) } else { live.channel() };
        recording(&file, &live, RecordingMode::Record).upstream(upstream).attach(&ctrl)?;
        let shop = ShopClient::new(ctrl.channel());
        while with_timeout(place_order(&shop, "a")).await.is_err() {}
        Ok(())
    };
    let sweep = Sweep::new().only(LOST_REPLY);

    let report = failure(&sweep, async |ctrl| test(ctrl, true).await);

    assert_contains(&report, "the client left for no real reason; call `real_time()`");
    assert_eq!(std::fs::read_to_string(&file).unwrap(), "OLD");
    for (sweep, is_remote) in [(sweep.clone(), false), (sweep.real_time(), true)] {
        sweep.run(async |ctrl| test(ctrl, is_remote).await);
        assert_eq!(std::fs::read_to_string(&file).unwrap().matches("call ").count(), 1);
    }
}

#[test]
fn only_still_checks_a_recording_and_otherwise_makes_one_run() {
    let (_folder, file) = old_file();
    let (_backend, live) = backend();
    let runs = Cell::new(0);
    let call = "call shop.Shop/Place\nrequest { id: 'a' }\nreply { number: 1 }\nstatus OK";
    std::fs::write(&file, format!("protomock recording 1\n{call}\nend\n")).unwrap();
    let test = async |ctrl: Controller, mode| {
        runs.set(runs.get() + 1);
        MockShopClient::new(&ctrl);
        recording(&file, &live, mode).attach(&ctrl)?;
        order_until_placed(&ShopClient::new(ctrl.channel())).await
    };
    let sweep = Sweep::new().only(LOST_REPLY);

    sweep.run(async |ctrl| test(ctrl, RecordingMode::Replay).await);
    assert_eq!(runs.get(), 1);

    let report = failure(&sweep, async |ctrl| test(ctrl, RecordingMode::Check).await);
    assert_contains(&report, "number: expected 1, got 7");
}

#[test]
fn a_retry_may_bring_a_new_key_only_if_the_recorded_rounds_did() {
    let (_folder, file) = old_file();
    let (_backend, live) = backend();
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        MockShopClient::new(&ctrl);
        recording(&file, &live, RecordingMode::Record)
            .varying("shop.Order", ["id"])
            .attach(&ctrl)?;
        let shop = ShopClient::new(ctrl.channel());
        let keys = Cell::new(1);
        for _round in 0..if has_bug { 1 } else { 2 } {
            retrying(|| async {
                place_order(&shop, &keys.replace(keys.get() + 1).to_string()).await
            })
            .await;
        }
        Ok(())
    });
    assert_contains(&report, r#"id: expected "1", got "2""#);
}

#[test]
fn a_stub_gets_a_repeat_only_without_exact_counts() {
    let test = async |ctrl: Controller| {
        let mock = MockShopClient::new(&ctrl);
        mock.stub_place().returns(receipt(1));
        mock.expect_place().returns(receipt(7));
        order_until_placed(&ShopClient::new(ctrl.channel())).await
    };
    let sweep = Sweep::new().only(LOST_REPLY);

    sweep.run(test);
    let report = failure(&sweep, async |ctrl| test(ctrl.with_exact_counts()).await);

    assert_contains(&report, "already called 1 of 1 times");
}

#[test]
fn a_delegate_gets_a_repeat_only_if_it_does_with_no_outage() {
    for is_the_mocks_own in [true, false] {
        let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
            let (_backend, live) = backend();
            let shop = MockShopClient::new(&ctrl);
            if is_the_mocks_own {
                shop.delegate_to(Fake(7))
            } else {
                ctrl.delegate_to(live.transport())
            }
            shop.expect_place().with(proto_eq(order("a"))).returns(receipt(1));
            let client = ShopClient::new(ctrl.channel());
            for id in ["a", if has_bug { "b" } else { "a" }] {
                retrying(|| place_order(&client, id)).await;
            }
            Ok(())
        });
        assert_contains(&report, "already called 1 of 1 times");
    }
}

#[test]
fn a_delegate_does_not_hide_a_repeated_upload() {
    let report =
        failure(&Sweep::new().only("Disconnect at shop.Shop/Restock#1 status"), async |ctrl| {
            let (_backend, live) = shop();
            live.stub_restock().returns(receipt(1));
            ctrl.delegate_to(live.transport());
            MockShopClient::new(&ctrl).expect_restock().with(len(1)).returns(receipt(1));
            let shop = ShopClient::new(ctrl.channel());
            retrying(|| shop.restock(requests([line("a", 1)]))).await;
            Ok(())
        });
    assert_contains(&report, "already called 1 of 1 times");
}

#[test]
fn only_a_call_that_the_outage_has_caused_makes_up_for_a_cut_script() {
    for is_a_stub in [true, false] {
        let cut = Sweep::new().only("ResetStream at shop.Shop/Chat#1 request 2");
        let report = report_of_the_bug(cut, async |ctrl, has_bug| {
            let shop = MockShopClient::new(&ctrl);
            let both = Script::new().expect(proto_eq(note("a"))).expect(proto_eq(note("b")));
            shop.expect_chat().with_first(proto_eq(note("a"))).script(both);
            if is_a_stub { shop.stub_chat() } else { shop.expect_chat().times(1..) }.returns([]);
            let client = ShopClient::new(ctrl.channel());
            if chat(&client).await.is_err() && !has_bug {
                client.chat(requests([note("b")])).await?.into_inner().trailers().await?;
            }
            client.chat(requests([note("unrelated")])).await?.into_inner().trailers().await?;
            Ok(())
        });
        assert_contains(&report, "no call to shop.Shop/Chat was checked");
    }
}

#[test]
fn before_any_outage_no_later_call_makes_up_for_a_script_that_the_client_leaves() {
    let report = failure(&Sweep::new(), async |ctrl| {
        let both = Script::new().expect(proto_eq(note("a"))).expect(proto_eq(note("b")));
        MockShopClient::new(&ctrl).expect_chat().times(1..).script(both);
        let client = ShopClient::new(ctrl.channel());
        drain(client.chat(requests([note("a")])).await?.into_inner()).await;
        Ok(chat(&client).await.map(drop)?)
    });
    assert!(report.contains("fails with no outage") && !report.contains("was checked"), "{report}");
}

#[test]
fn a_second_cut_script_needs_its_own_retry() {
    let cut = Sweep::new().only("ResetStream at shop.Shop/Chat#2 request 2");
    report_of_the_bug(cut, async |ctrl, has_bug| {
        let both = Script::new().expect(proto_eq(note("a"))).expect(proto_eq(note("b")));
        MockShopClient::new(&ctrl).expect_chat().times(1..).script(both);
        let client = ShopClient::new(ctrl.channel());
        chat(&client).await?;
        if chat(&client).await.is_err() && !has_bug {
            chat(&client).await?;
        }
        Ok(())
    });
}

#[test]
fn a_client_may_drop_its_other_calls_and_start_over_but_must_start_over() {
    let case = async |ctrl: Controller, has_bug: bool| {
        let mock = MockShopClient::new(&ctrl);
        let shop = ShopClient::new(ctrl.channel());
        mock.stub_place().returns(receipt(1));
        mock.expect_restock().times(1..).with(len(0)).returns(receipt(1));
        mock.expect_chat()
            .times(1..)
            .script(Script::new().send(note("?")).expect(proto_eq(note("a"))));
        let session = async || {
            let (notes, chat) = open_requests();
            let (lines, upload) = open_requests();
            let mut replies = shop.chat(chat).await?.into_inner();
            let order = async {
                place_order(&shop, "a").await?;
                drop(lines);
                Ok(())
            };
            tokio::try_join!(biased; shop.restock(upload), order)?;
            let _ = notes.send(note("a")).await;
            replies.trailers().await
        };
        while with_timeout(session()).await.is_err() {
            if has_bug {
                retrying(|| shop.restock(requests([]))).await;
                break;
            }
            tokio::time::sleep(SECOND).await;
        }
        Ok(())
    };
    Sweep::new().run(async |ctrl| case(ctrl, false).await);

    let report =
        report_of_the_bug(Sweep::new().only("ResetStream at shop.Shop/Place#1 start"), case);

    assert_contains(&report, "no call to shop.Shop/Chat was checked");
}

#[test]
fn a_panic_in_any_task_is_seen_whatever_hook_the_process_sets() {
    const NAME: &str = "sweep::verdicts::a_panic_in_any_task";
    if in_a_child_process(NAME).is_none() {
        return drop(run_in_a_child_process(NAME, ""));
    }
    let set_hook = || std::panic::set_hook(Box::new(|_| ()));
    let mut kept_hooks = Vec::new();
    for hook in ["none", "replaced", "put aside", "set in each run"] {
        match hook {
            "replaced" => set_hook(),
            "put aside" => kept_hooks.push(std::panic::take_hook()),
            _ => {}
        }
        for is_blocking in [false, true] {
            let report = failure(&Sweep::new().only(LOST_REPLY), async |ctrl| {
                (hook == "set in each run").then(set_hook);
                let outcome = place_order(&client_expecting_an_order(&ctrl), "a").await;
                let _ = match is_blocking {
                    true => tokio::task::spawn_blocking(|| outcome.unwrap()).await,
                    false => tokio::spawn(async { outcome.unwrap() }).await,
                };
                Ok(())
            });
            assert_contains(&report, "a spawned task panicked at tests/suite/sweep/verdicts.rs");
        }
    }
}
