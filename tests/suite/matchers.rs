//! The matchers besides `proto_eq`, and how each explains a miss.

use crate::prelude::*;
use crate::support::{assert_contains, everything, line, note, order, panic_message, renumbered};

/// The lines of the explanation, once `good` has matched.
#[track_caller]
fn why_not<T: 'static>(matcher: impl Matcher<T>, good: T, bad: T) -> String {
    assert_that!(good, matcher);
    let message = panic_message(|| assert_that!(bad, matcher, "-"));
    renumbered(&message.replace("-:\n  ", "").replace("\n  ", "\n"))
}

#[test]
fn mockalls_predicates_explain_themselves() {
    assert_eq!(
        why_not(predicate::eq(note("a")), note("a"), note("b")),
        r#"expected Note { text: "a" }, got Note { text: "b" }"#
    );
}

#[test]
fn a_diff_survives_and_or_not_and_boxed() {
    let [a, b, c] = ["a", "b", "c"].map(note);
    let is = |note: &Note| proto_eq(note.clone());

    assert_eq!(
        why_not(predicate::always().and(is(&a)).boxed(), a.clone(), b.clone()),
        r#"text: expected "a", got "b""#
    );
    assert_eq!(
        why_not(is(&a).not(), b.clone(), a.clone()),
        r#"expected anything but { text: "a" }"#
    );
    assert_eq!(
        why_not(is(&a).or(is(&b)), b, c),
        "text: expected \"a\", got \"c\"\nor text: expected \"b\", got \"c\""
    );
}

#[test]
fn satisfies_prints_its_description() {
    let matcher = satisfies("a short note", |note: &Note| note.text.len() < 2);

    assert_eq!(why_not(matcher, note("a"), note("abc")), "expected a short note");
}

#[test]
fn field_finds_the_name_of_the_field_that_it_reads() {
    let with_count = |count| Order { lines: vec![line("a", 1), line("b", count)], ..order("") };
    let placed = Order { placed_at: Some(Default::default()), ..order("") };
    let labelled =
        Order { labels: [("a".into(), "1".into()), ("b".into(), "2".into())].into(), ..order("") };

    let count = field(|order: &Order| &order.lines[1].count, predicate::gt(1));
    assert_eq!(why_not(count, with_count(2), with_count(0)), "lines[1].count: expected > 1, got 0");
    let id = field(|order: &Order| order.id.as_str(), predicate::str::is_match("^a+$").unwrap());
    assert_eq!(why_not(id, order("aa"), order("ab")), "id: expected is_match(^a+$), got ab");
    let lines = field(|order: &Order| &order.lines, len(0));
    assert_eq!(why_not(lines, order(""), with_count(1)), "lines: expected length 0, got 2");
    let labels = field(|order: &Order| &order.labels, len(0));
    assert_eq!(why_not(labels, order(""), labelled), "labels: expected length 0, got 2");
    let unset = field(|order: &Order| &order.placed_at, predicate::eq(None));
    assert_contains(&why_not(unset, order(""), placed), "placed_at: expected None");
}

#[test]
fn the_wrappers_change_only_how_a_miss_prints() {
    let hex = |mask: &u32| format!("{mask:#x}");

    assert_eq!(
        why_not(show_wanted("a dozen", predicate::eq(12)), 12, 13),
        "expected a dozen, got 13"
    );
    assert_eq!(why_not(show_got(hex, predicate::eq(255)), 255, 254), "expected 255, got 0xfe");
    assert_eq!(
        why_not(show_wanted("hello", proto_eq(note("a"))), note("a"), note("b")),
        r#"expected hello: text: expected "a", got "b""#
    );
}

fn notes(texts: &str) -> Vec<Note> {
    texts.chars().map(|text| note(&text.to_string())).collect()
}

#[test]
fn messages_names_the_index_and_the_field() {
    let matcher = || messages(notes("ab").into_iter().map(proto_eq));

    assert_eq!(
        why_not(matcher(), notes("ab"), notes("ax")),
        r#"message 1: text: expected "b", got "x""#
    );
    assert_eq!(
        why_not(matcher(), notes("ab"), notes("a")),
        "expected 2 messages, got 1\nmissing: { text: \"b\" }"
    );
    assert_eq!(why_not(matcher(), notes("ab"), notes("abc")), "expected 2 messages, got 3");
}

#[test]
fn in_any_order_gives_each_element_to_one_matcher() {
    let matcher = in_any_order([predicate::always().boxed(), proto_eq(note("a")).boxed()]);
    let twice = in_any_order(notes("aab").into_iter().map(proto_eq));

    assert_eq!(
        why_not(matcher, notes("ab"), notes("a")).lines().next(),
        Some("expected 2 messages, got 1")
    );
    assert!(!twice.eval(&notes("abb")));
    assert_eq!(
        why_not(twice, notes("baa"), notes("xba")),
        r#"message 0: text: expected "a", got "x""#
    );
}

#[test]
fn each_names_every_element_that_misses() {
    let matcher = each(proto_eq(note("a")));

    assert_eq!(why_not(matcher, notes("aa"), notes("xay")).matches("message").count(), 2);
}

#[test]
fn a_long_value_in_mockalls_eq_is_cut_around_the_difference() {
    let long = |middle: &str| note(&format!("{}{middle}{}", "a".repeat(500), "z".repeat(500)));

    let line = why_not(predicate::eq(long("ONE")), long("ONE"), long("TWO"));

    assert!(line.contains("aONEz") && line.contains("aTWOz") && line.len() < 250, "{line}");
}

#[test]
fn a_predicate_reads_without_the_name_of_its_variable() {
    let between = predicate::gt(5).and(predicate::lt(9)).not();
    let word = predicate::str::contains("var > 1");

    assert_contains(
        &panic_message(|| assert_that!(7, show_got(|_| "it".into(), between))),
        "(! (> 5 && < 9))",
    );
    assert_contains(
        &panic_message(|| assert_that!(*"a", word)),
        "expected contains(var > 1), got a",
    );
}

#[test]
fn field_finds_a_field_of_each_kind_whatever_its_value() {
    use protomock_fixtures::equality::Everything;
    macro_rules! assert_named {
        ($($field:ident: $values:expr,)+) => {$(
            for value in $values {
                let matcher = field(|own: &Everything| &own.scalars.as_ref().unwrap().$field, predicate::never());
                let actual = everything(&format!("scalars {{ {}: {value} }}", stringify!($field)));
                let miss = panic_message(|| assert_that!(actual, matcher));
                assert_contains(&miss, concat!("scalars.", stringify!($field), ": "));
            }
        )+};
    }
    assert_named! {
        s_bool: [false, true], s_int32: [0, 1], s_int64: [0, 1], s_uint32: [0, 1], s_uint64: [0, 1],
        s_float: [1, 2], s_double: [1, 2],
    }
    let actual = everything("item { counts { key: 'a' } }");
    let entry = field(|own: &Everything| &own.item.as_ref().unwrap().counts["a"], predicate::gt(0));
    assert_contains(&panic_message(|| assert_that!(actual, entry)), r#"item.counts["a"]: "#);
}

#[test]
fn a_long_value_is_cut_around_its_difference_with_a_mark_at_each_cut() {
    let text =
        |before, middle, after| format!("{}{middle}{}", "so ".repeat(before), " on".repeat(after));
    for (before, after, marks) in
        [(0, 100, [false, true]), (100, 0, [true, false]), (100, 100, [true; 2])]
    {
        let good = text(before, "A", after);
        let bad = text(before, "B", after);

        let miss = why_not(predicate::eq(good.clone()), good, bad);

        let got = miss.split_once(", got ").unwrap().1;
        assert_eq!([got.starts_with(".."), got.ends_with("..")], marks, "{miss}");
    }
}

#[test]
fn a_request_is_explained_as_its_message_is() {
    let [good, bad] = ["a", "b"].map(|text| Request::new(note(text)));

    assert_eq!(why_not(proto_eq(note("a")), good, bad), r#"text: expected "a", got "b""#);
}

#[test]
fn a_long_description_keeps_its_start_and_its_end() {
    let matcher = satisfies("a".repeat(200) + &"z".repeat(200), |note: &Note| note.text.is_empty());

    assert_eq!(
        why_not(matcher, note(""), note("a")),
        format!("expected {} .. {}", "a".repeat(150), "z".repeat(50))
    );
}

#[test]
fn field_names_a_secret_map_and_not_its_key() {
    use protomock_fixtures::bank::Application;
    let answers = |answer: &str| Application {
        recovery_answers: [("pet".into(), answer.into())].into(),
        ..Default::default()
    };
    let matcher =
        field(|own: &Application| own.recovery_answers["pet"].as_str(), predicate::eq("cat"));

    assert_eq!(
        why_not(matcher, answers("cat"), answers("dog")),
        "recovery_answers: [redacted] does not match"
    );
}
