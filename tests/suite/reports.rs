//! Whole reports. The docs may show only what one of these snapshots holds.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use protomock_fixtures::bank::teller_client::{MockTellerClient, TellerApi};
use protomock_fixtures::bank::{Account, Application};

use crate::prelude::*;
use crate::support::{
    assert_contains, drain, line, note, on_every_route, order, panic_message, parse, place,
    poll_once, receipt, renumbered, report, requests, send, shop, shop_under, with_metadata,
};

macro_rules! assert_report {
    ($ctrl:expr) => {
        insta::assert_snapshot!(renumbered(&report($ctrl)))
    };
}

#[test]
fn near_miss() {
    let (ctrl, shop) = shop();
    let basket = |count| Order { lines: vec![line("tea", 1), line("jam", count)], ..order("a") };
    shop.expect_place().with(proto_eq(basket(41))).times(..=1).returns(receipt(1));
    shop.expect_place().with(proto_eq(order("b"))).returns(receipt(2));

    poll_once(place(&shop, "b")).unwrap();
    poll_once(send(&shop, Request::new(basket(42)))).unwrap_err();

    assert_report!(ctrl);
}

#[test]
fn near_miss_of_the_readme() {
    let ctrl = Controller::new();
    let greeter = MockGreeterClient::new(&ctrl);
    let request = |name: &str| HelloRequest { name: name.into() };
    greeter.expect_say_hello().with(proto_eq(request("ada"))).returns(HelloReply::default());

    poll_once(greeter.say_hello(Request::new(request("Ada")))).unwrap_err();

    assert_report!(ctrl);
}

#[test]
fn missing_and_shadowed_calls() {
    let (ctrl, shop) = shop();
    shop.expect_place().times(..).returns(receipt(1));
    shop.expect_place().with(proto_eq(order("a"))).returns(receipt(2));

    poll_once(place(&shop, "a")).unwrap();

    assert_report!(ctrl);
}

#[test]
fn shadowing_is_suspected_when_the_history_is_cut() {
    let (ctrl, shop) = shop_under(Controller::new().with_history_limit(0));
    shop.expect_place().times(1..).returns(receipt(1));
    shop.expect_place().times(2..=3).returns(receipt(2));

    poll_once(place(&shop, "a")).unwrap();

    assert_report!(ctrl);
}

#[test]
fn only_an_unlimited_expectation_that_has_had_calls_of_that_rpc_is_suspected() {
    let (ctrl, shop) = shop_under(Controller::new().with_history_limit(0));
    shop.expect_restock().times(..).returns(receipt(1));
    shop.expect_place().with(proto_eq(order("unused"))).times(..).returns(receipt(1));
    shop.expect_place().returns(receipt(1));
    shop.expect_place().returns(receipt(2));

    poll_once(shop.restock(requests([]))).unwrap();
    poll_once(place(&shop, "a")).unwrap();

    assert!(!report(ctrl).contains("shadowed"));
}

#[test]
fn a_stub_outlives_a_checkpoint_and_so_do_the_calls_that_it_took() {
    let (ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    poll_once(place(&shop, "a")).unwrap();
    ctrl.checkpoint();

    shop.expect_place().returns(receipt(2));

    assert_contains(&report(ctrl), "a matching call went to the stub");
}

#[test]
fn near_miss_that_a_stub_hid() {
    let (ctrl, shop) = shop();
    shop.stub_place().returns(receipt(1));
    shop.expect_place().with(proto_eq(order("a"))).returns(receipt(2));

    poll_once(place(&shop, "A")).unwrap();

    assert_report!(ctrl);
}

#[test]
fn wrong_order_and_forbidden_call() {
    let (ctrl, shop) = shop();
    let tracked = shop.expect_track().returns([]);
    shop.expect_place().after(&tracked).times(..).returns(receipt(1));
    shop.expect_place().with(proto_eq(order("free"))).never();

    poll_once(place(&shop, "a")).unwrap_err();
    poll_once(place(&shop, "free")).unwrap_err();

    assert_report!(ctrl);
}

#[test]
fn metadata_deadline_and_closure() {
    let (ctrl, shop) = shop();
    shop.stub_place()
        .withf(|order| order.id.is_empty())
        .with_metadata("x-tenant", "acme")
        .with_metadata_bin("x-trace-bin", [1])
        .without_metadata("x-debug")
        .with_deadline(predicate::le(Duration::from_secs(1)))
        .returns(receipt(1));

    let entries = [("x-trace-bin", "Ag"), ("x-debug", "1"), ("x-debug", "2")];
    poll_once(send(&shop, with_metadata(order("new\nline \u{1b}[31m \u{202e}"), &entries)))
        .unwrap_err();

    assert_report!(ctrl);
}

#[test]
fn a_runaway_loop_folds_and_stays_within_the_limit() {
    let (ctrl, shop) = shop_under(Controller::new().with_failure_limit(2));
    for id in ["a", "b", "c", "d", "e", "f", "g"] {
        shop.stub_place().with(proto_eq(order(id))).returns(receipt(1));
    }

    (0..50).for_each(|_| _ = poll_once(place(&shop, "same")));
    (0..1000).for_each(|id| _ = poll_once(place(&shop, &id.to_string())));

    assert_report!(ctrl);
}

#[tokio::test]
async fn script_miss() {
    let (ctrl, shop) = shop();
    let script = Script::new().expect(proto_eq(note("hello")));
    shop.expect_chat().script(script.send(note("hi")).expect(proto_eq(note("bye"))));

    let replies = shop.chat(requests([note("hello"), note("ciao")])).await.unwrap();
    drain(replies.into_inner()).await;

    assert_report!(ctrl);
}

#[tokio::test]
async fn upload_miss_reads_the_same_on_every_route() {
    on_every_route(async |ctrl, shop, client| {
        let expected = messages([proto_eq(line("tea", 1)), proto_eq(line("jam", 2))]);
        shop.expect_restock().with(expected).returns(receipt(1));
        let mut request = requests([line("tea", 1), line("jam", 3)]);
        request.metadata_mut().insert("x-depot", "north".parse().unwrap());

        client.restock(request).await.unwrap_err();

        insta::allow_duplicates!(insta::assert_snapshot!("upload_miss", renumbered(&report(ctrl))));
    })
    .await;
}

#[tokio::test]
async fn secrets_are_never_printed() {
    let application = |secret: &str| -> Application {
        let text = format!(
            "login {{ password: '{secret}' }} recovery_answers {{ key: '{secret}' value: '{secret}' }}"
        );
        parse("bank.Application", &text)
    };
    let [wanted, sent] = ["SECRET-1", "SECRET-2"].map(application);
    let password = || {
        field(
            |a: &Application| a.login.as_ref().unwrap().password.as_str(),
            predicate::eq("SECRET-1"),
        )
    };
    let matchers = [
        proto_eq(wanted.clone()).boxed(),
        proto_eq(sent.clone()).not().boxed(),
        predicate::eq(wanted.clone()).boxed(),
        predicate::eq(wanted.clone()).or(proto_eq(wanted.clone())).boxed(),
        password().boxed(),
        field(|a: &Application| &a.login, predicate::eq(wanted.login.clone())).boxed(),
        field(|a: &Application| &a.recovery_answers["SECRET-2"], predicate::eq(String::new()))
            .boxed(),
        show_wanted("fine", predicate::eq(wanted.clone())).boxed(),
        show_got(|_| "fine".into(), predicate::eq(wanted.clone())).boxed(),
    ];
    for matcher in matchers {
        let ctrl = Controller::new();
        let teller = MockTellerClient::new(&ctrl);
        let expectation =
            teller.expect_open().with(matcher).with_metadata("authorization", "SECRET-3");
        expectation
            .with_metadata_matching("cookie", predicate::eq("SECRET-4"))
            .returns(Account::default());
        teller
            .expect_open_many()
            .with(predicate::eq(vec![wanted.clone()]).or(each(password())))
            .returns(Account::default());

        let request =
            with_metadata(sent.clone(), &[("authorization", "SECRET-5"), ("cookie", "SECRET-6")]);
        let status = teller.open(request).await.unwrap_err();
        teller.open_many(requests([sent.clone()])).await.unwrap_err();

        let printed = format!("{status} {}", report(ctrl));
        assert!(printed.contains("[redacted]") && !printed.contains("SECRET"), "{printed}");
    }
}

#[test]
fn a_checkpoint_names_the_shadow_but_a_later_phase_does_not() {
    let (ctrl, shop) = shop();
    shop.expect_place().times(..).returns(receipt(1));
    shop.expect_place().returns(receipt(2));
    poll_once(place(&shop, "a")).unwrap();

    assert_contains(&panic_message(|| ctrl.checkpoint()), "a matching call went to");
    shop.expect_place().returns(receipt(3));

    assert_eq!(report(ctrl).matches("a matching call went to").count(), 1);
}

#[test]
fn a_miss_is_rendered_only_when_a_report_needs_it() {
    static IS_RENDERED: AtomicBool = AtomicBool::new(false);
    let render = |order: &Order| {
        IS_RENDERED.store(true, Ordering::SeqCst);
        order.id.clone()
    };
    let (ctrl, shop) = shop();
    shop.expect_place().with(show_got(render, proto_eq(order("a")))).times(..).returns(receipt(1));
    shop.expect_place().returns(receipt(2));

    assert_eq!((poll_once(place(&shop, "b")), IS_RENDERED.load(Ordering::SeqCst)), (Ok(2), false));
    poll_once(place(&shop, "b")).unwrap_err();

    assert!(IS_RENDERED.load(Ordering::SeqCst) && ctrl.finish().is_err());
}

#[test]
fn requests_that_print_alike_stay_apart() {
    let (ctrl, shop) = shop();
    let long = |end: &str| order(&format!("{}{end}", "one more word ".repeat(10)));
    let paid = |card: &str| Order { card_number: card.into(), ..order("a") };
    shop.stub_place().withf(|_| false).returns(receipt(1));

    for order in [long("salt"), long("rice"), long("rice"), paid("SECRET-1"), paid("SECRET-2")] {
        poll_once(send(&shop, Request::new(order))).unwrap_err();
    }

    assert_report!(ctrl);
}

#[test]
fn a_report_stays_small_for_a_request_of_100_mb() {
    let (ctrl, shop) = shop();
    let huge = |sku: &str| Order { lines: vec![line(&sku.repeat(100_000), 1); 1000], ..order("a") };
    shop.expect_place().with(proto_eq(huge("a"))).times(2).returns(receipt(1));

    let status = poll_once(shop.place(Request::new(huge("b")))).unwrap_err();

    let report = report(ctrl);
    assert_contains(&report, ".. and 990 more differences");
    assert!(report.len() < 20_000 && status.message().len() < 1000, "{report}");
}

#[test]
fn a_missing_call_shows_each_of_its_conditions() {
    let (ctrl, shop) = shop();
    let lines = |count| (0..count).map(|count| proto_eq(line("tea", count)));
    let is_short = field(|note: &Note| note.text.as_str(), predicate::eq("hi"));
    let head = shop.expect_place().with_metadata("x-depot", "north").without_metadata("x-debug");
    head.with_deadline(predicate::le(Duration::from_secs(5))).returns(receipt(1));
    shop.expect_track().with(proto_text("id: 'a'").partially()).returns([]);
    shop.expect_chat().with_first(show_got(|_| String::new(), is_short)).returns([]);
    shop.expect_restock().with(messages(lines(3))).returns(receipt(1));
    shop.expect_restock().with(in_any_order(lines(4))).returns(receipt(1));
    shop.expect_restock().with(each(proto_eq(line("jam", 1)))).returns(receipt(1));

    assert_report!(ctrl);
}

#[test]
fn a_used_up_expectation_that_matches_is_closer_than_one_that_does_not() {
    let (ctrl, shop) = shop();
    shop.expect_place().with(proto_eq(order("b"))).times(..).returns(receipt(1));
    shop.expect_place().with(proto_eq(order("a"))).returns(receipt(1));

    assert_eq!([(); 2].map(|()| poll_once(place(&shop, "a"))), [Ok(1), Err(Code::Internal)]);

    let report = report(ctrl);
    assert!(
        report.find("already called").unwrap() < report.find("also tried").unwrap(),
        "{report}"
    );
}

#[test]
fn calls_that_differ_in_secret_metadata_name_its_key_and_not_its_value() {
    let (ctrl, shop) = shop();
    shop.stub_place().with_metadata_bin("x-key-bin", b"a").returns(receipt(1));
    let signed = |secret: &str| {
        let mut value = http::HeaderValue::from_str(secret).unwrap();
        let mut request = with_metadata(order("a"), &[("x-same", "1")]);
        value.set_sensitive(true);
        request.metadata_mut().as_mut().insert("x-key-bin", value);
        request
    };

    for secret in ["SECRET 1", "SECRET 2"] {
        poll_once(send(&shop, signed(secret))).unwrap_err();
    }

    assert_report!(ctrl);
}

#[test]
fn the_differences_that_are_left_out_are_counted_over_all_messages_of_an_upload() {
    let basket = |count| Order { lines: vec![line("tea", count); 30], ..order("a") };

    let miss = panic_message(|| assert_that!(vec![basket(2); 2], each(proto_eq(basket(1)))));

    assert_contains(&miss, ".. and 50 more differences");
}
