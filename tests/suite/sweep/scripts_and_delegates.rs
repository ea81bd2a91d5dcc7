//! The sweep works alike whatever answers, and however the client connects.

use super::support::{
    SECOND, chat, failure, old_file, only_kinds, place_order, report_of_the_bug, retrying,
    with_timeout,
};
use crate::prelude::*;
use crate::support::{Fake, assert_contains, drain, note, receipt, requests, shop, track, update};

fn script() -> Script<Note, Note> {
    Script::new()
        .expect(proto_eq(note("a")))
        .send(note("A"))
        .expect(proto_eq(note("b")))
        .expect_end()
}

#[test]
fn a_script_that_is_cut_needs_a_retry_and_nothing_else() {
    // These two would show the same bug as a missing call.
    let sweep = Sweep::new().without(Outage::ProxyError).without(Outage::NoStatus);
    let report = report_of_the_bug(sweep, async |ctrl, has_bug| {
        ctrl.bidirectional::<Note, Note>("/shop.Shop/Chat").expect().times(1..).script(script());
        let shop = ShopClient::new(ctrl.channel());
        let mut replies =
            retrying(|| shop.chat(requests([note("a"), note("b")]))).await.into_inner();
        if replies.trailers().await.is_err() && !has_bug {
            retrying(|| chat(&shop)).await;
        }
        Ok(())
    });
    assert_contains(&report, "no call to shop.Shop/Chat was checked");
}

#[test]
fn a_delegate_needs_no_types() {
    let report = report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        let (backend, live) = shop();
        live.stub_place().returns(receipt(1));
        live.stub_chat().script(script().send(note("B")));
        ctrl.delegate_to(live.transport());
        let shop = ShopClient::new(ctrl.channel());
        retrying(|| chat(&shop)).await;
        while if has_bug {
            place_order(&shop, "a").await
        } else {
            with_timeout(place_order(&shop, "a")).await
        }
        .is_err()
        {
            tokio::time::sleep(SECOND).await;
        }
        Ok(backend.finish()?)
    });
    assert_contains(&report, "Silence at shop.Shop/Place#1 start");
}

#[test]
fn a_recording_is_made_once_and_then_replayed() {
    let folder = tempfile::tempdir().unwrap();
    let (_backend, live) = shop();
    let file = folder.path().join("shop.txt");
    live.expect_place().returns(receipt(7));

    Sweep::new().surviving(0).run(async |ctrl| {
        MockShopClient::new(&ctrl);
        Recording::new(&file)
            .upstream(live.transport())
            .mode(RecordingMode::Record)
            .attach(&ctrl)?;
        assert_eq!(
            with_timeout(place_order(&ShopClient::new(ctrl.channel()), "a")).await?,
            receipt(7)
        );
        Ok(())
    });

    assert_eq!(std::fs::read_to_string(file).unwrap().matches("call ").count(), 1);
}

#[test]
fn an_endpoints_own_timeout_and_keep_alive_run_on_the_paused_clock() {
    report_of_the_bug(Sweep::new(), async |ctrl, has_bug| {
        MockShopClient::new(&ctrl).stub_place().returns(receipt(1));
        let endpoint = tonic::transport::Endpoint::from_static("http://shop")
            .http2_keep_alive_interval(600 * SECOND);
        let endpoint = if has_bug { endpoint } else { endpoint.timeout(SECOND) };
        let shop = ShopClient::new(MockServer::new(ctrl.transport()).channel_with(endpoint));
        while place_order(&shop, "a").await.is_err() {
            tokio::time::sleep(SECOND).await;
        }
        Ok(())
    });
}

#[test]
fn a_socket_is_swept_in_real_time_too() {
    let report = report_of_the_bug(Sweep::new().real_time(), async |ctrl, has_bug| {
        let most_calls = if has_bug { 1 } else { 2 };
        MockShopClient::new(&ctrl).expect_place().times(1..=most_calls).returns(receipt(1));
        let url = MockServer::new(ctrl.transport()).listen()?;
        let shop = ShopClient::new(tonic::transport::Channel::from_shared(url)?.connect_lazy());
        loop {
            match place_order(&shop, "a").await {
                Err(status) if !status.message().starts_with("protomock") => {
                    tokio::time::sleep(SECOND / 50).await
                }
                _ => return Ok(()),
            }
        }
    });
    assert_contains(&report, "already called 1 of 1 times");
}

#[test]
fn an_rpc_with_no_mock_gets_silence_only_if_each_call_ended_with_one_reply_at_most() {
    let send = |replies| Script::new().send_all(vec![update(""); replies]);
    for (scripts, is_unary) in [
        ([send(1), send(0)], true),
        ([send(1), send(2)], false),
        ([send(1), send(1).hang()], false),
    ] {
        let report = failure(&only_kinds(&[Outage::Silence]), async |ctrl| {
            let (_backend, live) = shop();
            ctrl.delegate_to(live.transport());
            let client = ShopClient::new(ctrl.channel());
            for script in scripts.clone() {
                live.stub_track().script(script);
                let _ = with_timeout(track(&client).await.trailers()).await;
            }
            Ok(())
        });
        assert_contains(&report, if is_unary { "the test hangs" } else { "no outage left" });
    }
}

#[test]
fn a_stream_that_the_client_closes_and_leaves_is_recorded_from_a_channel_in_memory() {
    let (_folder, file) = old_file();
    let (_backend, live) = shop();
    live.stub_chat()
        .script(Script::new().expect(proto_eq(note("a"))).expect_end().send(note("b")).hang());
    Sweep::new().only("RefusedStream at shop.Shop/Chat#1 start").run(async |ctrl| {
        MockShopClient::new(&ctrl);
        let recording = Recording::new(&file).upstream(live.channel()).mode(RecordingMode::Record);
        recording.attach(&ctrl)?;
        let shop = ShopClient::new(ctrl.channel());
        let mut replies = retrying(|| shop.chat(requests([note("a")]))).await.into_inner();
        replies.message().await?;
        with_timeout(replies.message()).await.unwrap_err();
        Ok(())
    });
    assert_contains(&std::fs::read_to_string(&file).unwrap(), "close\n");
}

#[test]
fn a_delegate_may_have_a_call_that_an_expectation_has_matched_and_not_used_up() {
    Sweep::new().only("Unavailable at shop.Shop/Place#1 start").run(async |ctrl| {
        let mock = MockShopClient::new(&ctrl);
        mock.delegate_to(Fake(7));
        let tracked = mock.expect_track().returns([]);
        mock.expect_place().after(&tracked).returns(receipt(1));
        let shop = ShopClient::new(ctrl.channel());
        place_order(&shop, "a").await.unwrap_err();
        assert_eq!(place_order(&shop, "a").await?, receipt(7));
        track(&shop).await;
        Ok(place_order(&shop, "a").await.map(drop)?)
    });
}

#[test]
fn a_mocks_stream_gets_no_silence_although_it_had_one_reply() {
    let report = failure(&only_kinds(&[Outage::Silence]), async |ctrl| {
        MockShopClient::new(&ctrl).stub_track().returns([update("a")]);
        drain(track(&ShopClient::new(ctrl.channel())).await).await;
        Ok(())
    });
    assert_contains(&report, "no outage left to try");
}

#[test]
fn a_cut_script_needs_no_retry_if_it_need_not_be_played_at_all() {
    let cut = Sweep::new().only("Disconnect at shop.Shop/Chat#1 request 1");
    for is_a_stub in [true, false] {
        cut.run(async |ctrl| {
            let shop = MockShopClient::new(&ctrl);
            let script = Script::new().expect(proto_eq(note("a")));
            if is_a_stub { shop.stub_chat() } else { shop.expect_chat().times(..) }.script(script);
            chat(&ShopClient::new(ctrl.channel())).await.unwrap_err();
            Ok(())
        });
    }
}

#[test]
fn a_client_that_starts_over_needs_no_run_with_no_outage_to_show_that() {
    let runs = std::cell::Cell::new(0);
    Sweep::new().only("Disconnect at shop.Shop/Chat#1 request 1").run(async |ctrl| {
        runs.set(runs.get() + 1);
        MockShopClient::new(&ctrl)
            .expect_chat()
            .times(1..)
            .script(Script::new().expect(proto_eq(note("a"))));
        let shop = ShopClient::new(ctrl.channel());
        retrying(|| chat(&shop)).await;
        Ok(())
    });
    assert_eq!(runs.get(), 1);
}

#[test]
fn a_cut_script_does_not_count_among_the_calls_that_must_come() {
    report_of_the_bug(
        Sweep::new().only("Disconnect at shop.Shop/Chat#1 request 1"),
        async |ctrl, has_bug| {
            MockShopClient::new(&ctrl)
                .expect_chat()
                .times(2..)
                .script(Script::new().expect(proto_eq(note("a"))));
            let shop = ShopClient::new(ctrl.channel());
            for _ in 0..2 {
                if chat(&shop).await.is_err() && !has_bug {
                    chat(&shop).await?;
                }
            }
            Ok(())
        },
    );
}
