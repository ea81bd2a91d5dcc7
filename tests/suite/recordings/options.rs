//! `redacting`, `varying` and `polling`.

use RecordingMode::{Check, Record, Replay};
use prost::Message;
use protomock_fixtures::bank::Badge;
use protomock_fixtures::equality::{Item, Lists, WellKnown};

use super::{File, SAMPLE, echoed};
use crate::prelude::*;
use crate::support::{
    assert_contains, call_path, drain, in_a_child_process, line, note, order, place, receipt,
    report, requests, run_in_a_child_process, send, shop, track, update, with_metadata,
};

fn attached(
    file: &File,
    mode: RecordingMode,
    live: &MockShopClient,
    options: impl Fn(Recording) -> Recording,
) -> (Controller, MockShopClient) {
    let (ctrl, shop) = shop();
    options(Recording::new(&file.0).upstream(live.transport()).mode(mode)).attach(&ctrl).unwrap();
    (ctrl, shop)
}

#[tokio::test]
async fn a_redacted_list_goes_whole_and_an_element_leaves_a_zero() {
    let file = File::new();
    let lists = from_text::<Lists>("r_string: ['a', 'b'] r_int32: 7 r_int64: [7, 8]");
    let options =
        |own: Recording| own.redacting("equality.Lists", ["r_string", "r_int32[0]", "r_int64[0]"]);
    echoed(&file, Record, options, lists.clone()).await;

    assert_eq!(
        echoed(&file, Replay, options, lists).await,
        from_text("r_int32: 0 r_int64: [0, 8]")
    );
}

#[tokio::test]
async fn each_element_of_a_varying_list_comes_back_as_the_client_sent_it() {
    let file = File::new();
    let options = |own: Recording| own.varying("equality.Lists", ["r_string"]);
    for (mode, text) in [(Record, "r_string: ['a', 'b']"), (Replay, "r_string: ['x', 'y']")] {
        assert_eq!(echoed::<Lists>(&file, mode, options, from_text(text)).await, from_text(text));
    }
}

#[tokio::test]
async fn a_redacted_field_stays_out_of_the_file_and_of_this_controllers_reports_alone() {
    let file = File::new();
    let (_backend, live) = shop();
    live.stub_place()
        .reply_header("x-pass", "SECRET")
        .reply_trailer("x-pass", "SECRET")
        .returns(receipt(7777));
    let options = |recording: Recording| {
        recording
            .redacting("shop.Order", ["id", r#"labels["key"]"#, "lines.sku"])
            .redacting("shop.Receipt", ["number"])
            .redacting_metadata(["X-Pass"])
    };
    let secret = |text: &str, discount| {
        let labels = [("key", text), ("kept", "plain")]
            .map(|(key, value)| (key.into(), value.into()))
            .into();
        with_metadata(
            Order { labels, lines: vec![line(text, 2)], discount, ..order(text) },
            &[("x-pass", text)],
        )
    };

    let (ctrl, recorded) = attached(&file, Record, &live, options);
    assert_eq!(send(&recorded, secret("SECRET", 0.0)).await, Ok(7777));
    ctrl.finish().unwrap();
    let (ctrl, replayed) = attached(&file, Replay, &live, options);
    assert_eq!(send(&replayed, secret("another", 0.0)).await, Ok(0));
    for text in ["SECRET", "another SECRET"] {
        send(&replayed, secret(text, 0.5)).await.unwrap_err();
    }
    let (other, unrelated) = shop();
    place(&unrelated, "visible").await.unwrap_err();

    assert_eq!(live.calls_to_place()[0].get_ref().id, "SECRET");
    for text in [file.text(), report(ctrl)] {
        assert!(
            !text.contains("SECRET") && !text.contains("7777") && text.contains("count: 2"),
            "{text}"
        );
    }
    assert_contains(&file.text(), "plain");
    assert_contains(&report(other), "visible");
}

#[tokio::test]
async fn also_inside_an_any_and_in_the_details_of_a_status() {
    let file = File::new();
    let backend = Controller::new();
    let ctrl = Controller::new();
    let packed = |url: &str, value| prost_types::Any { type_url: url.into(), value };
    let item = Item { id: 7, name: "SECRET".into(), ..Item::default() }.encode_to_vec();
    let any_list =
        ["a/equality.Item", "https://a/equality.Item"].map(|url| packed(url, item.clone())).into();
    let details = tonic_types::Status {
        details: vec![packed("a/equality.Item", item)],
        ..Default::default()
    };
    let refusal = Status::with_details(Code::Aborted, "", details.encode_to_vec().into());
    backend
        .unary::<Order, WellKnown>("/test.Box/Open")
        .expect()
        .returns_each([Ok(WellKnown { any_list, ..Default::default() }), Err(refusal)]);

    for (ctrl, mode) in [(ctrl, Record), (Controller::new(), Replay)] {
        ctrl.unary::<Order, WellKnown>("/test.Box/Open");
        let recording = Recording::new(&file.0).upstream(backend.transport()).mode(mode);
        recording.redacting("equality.Item", ["name"]).attach(&ctrl).unwrap();
        call_path(ctrl.channel(), "/test.Box/Open", order("a")).await.unwrap();
        let refusal = call_path(ctrl.channel(), "/test.Box/Open", order("a")).await.unwrap_err();
        assert_eq!(String::from_utf8_lossy(refusal.details()).contains("SECRET"), mode == Record);
    }

    assert!(!file.text().contains("SECRET") && file.text().contains("id: 7"), "{}", file.text());
}

#[tokio::test]
async fn a_name_that_suggests_a_secret_gets_one_warning_with_its_remedy() {
    const NAME: &str = "recordings::options::a_name_that_suggests";
    if in_a_child_process(NAME).is_some() {
        let file = File::new();
        let (_backend, live) = shop();
        let keys = ["x-api-key", "x-next-page-token", "x-hidden-token"];
        keys.iter()
            .fold(live.stub_place(), |stub, key| stub.reply_header(key, "a"))
            .returns(receipt(1));
        let (_ctrl, shop) =
            attached(&file, Record, &live, |own| own.redacting_metadata(["x-hidden-token"]));
        assert_eq!([place(&shop, "a").await, place(&shop, "b").await], [Ok(1); 2]);
        let badge =
            "token: 'a' api_key { value: 'b' } token_count { value: 1 } token_holder { user: 'c' }";
        echoed::<Badge>(&File::new(), Record, |own| own, from_text(badge)).await;
        return;
    }
    let warnings = run_in_a_child_process(NAME, "");

    assert_eq!(warnings.matches("may hold secrets").count(), 2);
    assert_eq!(
        Vec::from_iter(warnings.lines().filter_map(|line| line.strip_prefix("  "))),
        [
            r#".redacting("bank.Badge", ["api_key"])"#,
            r#".redacting("bank.Badge", ["token"])"#,
            r#".redacting_metadata(["x-api-key"])"#
        ]
    );
}

#[test]
fn a_misspelt_type_path_key_or_rpc_is_an_error_at_attach() {
    let new = || Recording::new(SAMPLE).mode(Replay);
    for (recording, part) in [
        (
            new().redacting("shop.Ordr", ["id"]),
            r#"redacting("shop.Ordr", ["id"]): there is no such type; did you mean "shop.Order""#,
        ),
        (new().redacting("shop.Line", ["sk"]), "did you mean `sku`?"),
        (new().varying("shop.Receipt", ["numbr"]), "varying(\"shop.Receipt\""),
        (new().varying("bank.Login", ["user"]), "holds no bank.Login"),
        (new().redacting_metadata(["x pass"]), "is not a metadata key"),
        (new().polling(["shop.Shop/Plac"]), r#"did you mean "shop.Shop/Place""#),
    ] {
        assert_contains(&recording.attach(&shop().0).unwrap_err().to_string(), part);
    }
}

/// A receipt's number is the server's to choose, and comes back as a line's count.
fn numbered(recording: Recording) -> Recording {
    recording.varying("shop.Receipt", ["number"]).varying("shop.Line", ["count"])
}

async fn buy_and_restock(shop: &MockShopClient, choose: fn([u64; 2]) -> u64) {
    let numbers = [place(shop, "a").await.unwrap(), place(shop, "b").await.unwrap()];
    let _ = shop.restock(requests([line("tea", choose(numbers) as u32)])).await;
}

#[tokio::test]
async fn a_value_of_the_servers_may_differ_but_the_client_must_send_the_one_it_was_given() {
    let file = File::new();
    let (_backend, live) = shop();
    let mut next = 100;
    live.stub_restock().returns(receipt(0));
    live.stub_place().returning(move |_| {
        next += 1;
        Ok(receipt(next))
    });
    for mode in [Record, Check, Replay] {
        buy_and_restock(&attached(&file, mode, &live, numbered).1, |[first, _]| first).await;
    }
    let mistakes: [fn([u64; 2]) -> u64; 3] = [|[_, second]| second, |_| 999, |_| 0];

    for (mode, mistake) in
        [Check, Replay].into_iter().flat_map(|mode| mistakes.map(|mistake| (mode, mistake)))
    {
        let (ctrl, shop) = attached(&file, mode, &live, numbered);
        buy_and_restock(&shop, mistake).await;
        assert_contains(&report(ctrl), "count: expected 1");
    }
}

fn named(recording: Recording) -> Recording {
    recording.varying("shop.Order", ["id"]).varying("shop.Update", ["place"])
}

#[tokio::test]
async fn a_value_of_the_clients_comes_back_in_a_stream_that_was_opened_before() {
    let file = File::new();
    let (_backend, live) = shop();
    let mut tracking = live.stub_track().interactive();
    live.stub_place().returns(receipt(1));

    for (mode, id) in [(Record, "first"), (Replay, "second"), (Check, "third")] {
        let (_ctrl, shop) = attached(&file, mode, &live, named);
        let mut updates = track(&shop).await;
        place(&shop, id).await.unwrap();
        if mode != Replay {
            let call = tracking.next_call().await;
            call.send(update(id)).await.unwrap();
            call.finish();
        }
        assert_eq!(updates.message().await.unwrap(), Some(update(id)));
        assert_eq!(updates.message().await.unwrap(), None);
    }
}

#[tokio::test]
async fn the_client_must_keep_its_own_values_apart_and_together_as_it_did() {
    let file = File::new();
    let (_backend, live) = shop();
    live.stub_place().returns(receipt(1));
    for (mode, ids, passes) in [
        (Record, ["a", "b", "a"], true),
        (Replay, ["x", "y", "x"], true),
        (Replay, ["x", "x", "x"], false),
        (Replay, ["x", "y", "z"], false),
        (Replay, ["", "y", ""], false),
    ] {
        let (ctrl, shop) = attached(&file, mode, &live, named);
        for id in ids {
            let _ = place(&shop, id).await;
        }
        assert_eq!(ctrl.finish().is_ok(), passes, "{ids:?}");
    }
}

#[tokio::test]
async fn a_poll_may_take_more_or_fewer_rounds_but_must_come_and_end_alike() {
    let file = File::new();
    let (_backend, live) = shop();
    let polling = |recording: Recording| {
        recording.polling(["/shop.Shop/Place"]).varying("shop.Order", ["labels"])
    };
    let poll = async |shop: &MockShopClient, round: usize| {
        let labels = [("request-id".to_owned(), format!("id {round}"))].into();
        send(shop, Request::new(Order { labels, ..order("job") })).await.unwrap()
    };
    for (mode, answers, passes) in [
        (Record, &[1, 1, 2][..], true),
        (Check, &[2], true),
        (Check, &[1, 3, 1, 1, 2], true),
        (Check, &[2, 1], false),
        (Replay, &[1, 1, 2, 2, 2], true),
        (Replay, &[1], true),
        (Replay, &[], false),
    ] {
        if mode != Replay {
            live.expect_place().returns_each(answers.iter().map(|number| Ok(receipt(*number))));
        }
        let (ctrl, shop) = attached(&file, mode, &live, polling);
        for (round, answer) in answers.iter().enumerate() {
            assert_eq!(poll(&shop, round).await, *answer);
        }
        assert_eq!(ctrl.finish().is_ok(), passes, "{mode:?} {answers:?}");
    }
}

#[test]
fn a_polled_recording_lets_a_sweep_retry() {
    let file = File::with(
        "protomock recording 1 call shop.Shop/Place request { id: 'a' } reply {} status OK end",
    );

    Sweep::new().without(Outage::Silence).run(async |ctrl| {
        MockShopClient::new(&ctrl);
        Recording::new(&file.0).mode(Replay).polling(["shop.Shop/Place"]).attach(&ctrl)?;
        while place(&ShopClient::new(ctrl.channel()), "a").await.is_err() {
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        }
        Ok(())
    });
}

#[tokio::test]
async fn the_server_must_repeat_a_value_where_it_did() {
    let file = File::new();
    let (_backend, live) = shop();
    for (mode, places, passes) in
        [(Record, ["a", "a"], true), (Check, ["x", "x"], true), (Check, ["x", "y"], false)]
    {
        live.expect_track().returns(places.map(update));
        let (ctrl, shop) = attached(&file, mode, &live, named);

        drain(track(&shop).await).await;

        assert_eq!(ctrl.finish().is_ok(), passes, "{places:?}");
    }
}

#[tokio::test]
async fn a_poll_must_keep_a_value_that_all_its_recorded_rounds_had() {
    let file = File::new();
    let (_backend, live) = shop();
    live.stub_place().returns(receipt(1));
    for (mode, ids, passes) in
        [(Record, ["a", "a"], true), (Replay, ["x", "x"], true), (Replay, ["x", "y"], false)]
    {
        let (ctrl, shop) =
            attached(&file, mode, &live, |own| named(own).polling(["shop.Shop/Place"]));
        for id in ids {
            let _ = place(&shop, id).await;
        }
        assert_eq!(ctrl.finish().is_ok(), passes, "{ids:?}");
    }
}

#[tokio::test]
async fn many_calls_that_differ_in_a_tied_value_are_found_in_any_order() {
    let file = File::new();
    let (_backend, live) = shop();
    live.stub_place().returns(receipt(0));
    live.stub_track().returning(|request| Ok(vec![update(&format!("depot of {}", request.id))]));
    let options =
        |own: Recording| own.varying("shop.Order", ["id"]).varying("shop.TrackRequest", ["id"]);
    for (mode, prefix) in [(Record, "old"), (Replay, "new")] {
        let (_ctrl, shop) = attached(&file, mode, &live, options);
        for number in 0..20 {
            place(&shop, &format!("{prefix} {number}")).await.unwrap();
        }
        for turn in 0..20 {
            let number = if mode == Record { turn } else { 19 - turn };
            let request = Request::new(TrackRequest { id: format!("{prefix} {number}") });
            let updates = drain(shop.track(request).await.unwrap().into_inner()).await.0;
            assert_eq!(updates, [update(&format!("depot of old {number}"))]);
        }
    }
}

#[tokio::test]
async fn a_value_that_breaks_a_tie_says_what_it_stands_for() {
    let file = File::new();
    let (_backend, live) = shop();
    live.stub_chat().returning(|_| Ok(note("")));
    let options = |own: Recording| own.varying("shop.Note", ["text"]);
    for (mode, texts, part) in [
        (Record, ["a", "a"], None),
        (Replay, ["a", "y"], Some(r#"text: expected "a", got "y""#)),
        (Replay, ["x", "y"], Some(r#"expected "x", which stands for the recorded "a", got "y""#)),
    ] {
        let (ctrl, shop) = attached(&file, mode, &live, options);

        if let Ok(replies) = shop.chat(requests(texts.map(note))).await {
            drain(replies.into_inner()).await;
        }

        part.inspect(|part| assert_contains(&report(ctrl), part));
    }
}

#[tokio::test]
async fn a_client_cannot_know_a_value_before_the_server_has_given_it() {
    let file = File::new();
    let (_backend, live) = shop();
    live.stub_place().returns(receipt(7));
    live.stub_restock().returns(receipt(0));
    buy_and_restock(&attached(&file, Record, &live, numbered).1, |[first, _]| first).await;
    let (ctrl, shop) = attached(&file, Check, &live, numbered);

    let _ = shop.restock(requests([line("tea", 7)])).await;

    assert_contains(&report(ctrl), "a value that the server has yet to give");
}
