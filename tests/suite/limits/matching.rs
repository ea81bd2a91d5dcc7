//! How much a matcher compares, and how much of that it prints.

use protomock_fixtures::equality::{Lists, Tree};

use crate::prelude::*;
use crate::support::{assert_contains, line, lines_of, order, panic_message, parse, set_up_panic};

fn numbers(values: impl IntoIterator<Item = i32>) -> Lists {
    Lists { r_int32: values.into_iter().collect(), ..Lists::default() }
}

fn miss<T: std::fmt::Debug + 'static>(actual: T, matcher: impl Matcher<T>) -> String {
    panic_message(|| assert_that!(actual, matcher))
}

#[test]
fn a_thousand_elements_are_compared_each_with_each() {
    let matches =
        |count| in_any_order((0..count).map(predicate::eq)).eval(&Vec::from_iter((0..count).rev()));

    assert!(matches(1000));
    assert_contains(&panic_message(|| matches(1001)), "the limit is 1000 by 1000");
}

#[test]
fn a_change_of_order_is_looked_for_in_a_thousand_elements() {
    for count in [1000, 1001] {
        let swapped = Vec::from_iter([1, 0].into_iter().chain(2..count));

        let of_a_field = miss(numbers(swapped.clone()), proto_eq(numbers(0..count)));
        let of_a_stream = miss(swapped, messages((0..count).map(predicate::eq)));

        assert_eq!(of_a_field.contains("unordered"), count == 1000, "{of_a_field}");
        assert_eq!(of_a_stream.contains("in_any_order"), count == 1000, "{of_a_stream}");
    }
}

#[test]
fn options_reach_down_a_hundred_levels() {
    let nested = |levels, label: &str| {
        let leaf = Tree { label: label.into(), ..Tree::default() };
        (0..levels).fold(leaf, |next, _| Tree { next: Some(Box::new(next)), ..Tree::default() })
    };
    let matches = |levels| {
        let matcher = proto_eq(nested(levels, "a")).ignoring_fields("equality.Tree", ["label"]);
        matcher.eval(&nested(levels, "b"))
    };

    assert!(matches(100) && !matches(101));
}

#[test]
fn a_changed_stretch_of_five_thousand_elements_is_lined_up() {
    let differences = |count| proto_eq(numbers(0..count)).diff(&numbers(1..=count)).len();

    assert_eq!((differences(5000), differences(5001)), (2, 5001));
}

#[test]
fn ten_differences_are_printed() {
    for count in [10, 11] {
        let printed = miss(numbers(100..100 + count), proto_eq(numbers(0..count)));

        assert_eq!(printed.matches(": expected ").count(), 10);
        assert_eq!(printed.contains(".. and 1 more difference"), count == 11);
    }
}

#[test]
fn sixty_lines_of_a_message_are_printed_and_twenty_of_one_side() {
    let basket = |size| Order { lines: vec![line(&"x".repeat(60), 1); size], ..Order::default() };
    let whole = |size| proto_eq(basket(size)).to_string();
    let leaf = Tree { label: "x".repeat(60), ..Tree::default() };
    let side = |size| {
        let next = Tree { children: vec![leaf.clone(); size], ..Tree::default() };
        let actual = Tree { next: Some(Box::new(next)), ..Tree::default() };
        lines_of(&proto_eq(Tree::default()), &actual).concat()
    };

    // The brackets take four lines.
    for (printed, lines, is_cut) in
        [(whole(56), 60, false), (whole(57), 60, true), (side(16), 20, false), (side(17), 20, true)]
    {
        assert_eq!((printed.lines().count(), printed.contains("more items")), (lines, is_cut));
    }
}

#[test]
fn a_hundred_bytes_of_text_are_printed_and_sixteen_in_hex() {
    let text = |length| lines_of(&proto_eq(order("")), &order(&"x".repeat(length))).concat();
    let hex = |length| lines_of(&proto_eq(vec![0xfe; length]), &vec![0xff; length]).concat();

    assert!(text(100).ends_with(&format!("\"{}\"", "x".repeat(100))));
    assert_contains(&text(101), "(bytes 0..100 of 101)");
    assert_eq!((hex(16).matches(" ff").count(), hex(16).contains("(bytes")), (15, false));
    assert_contains(&hex(17), "(bytes 0..16 of 17)");
}

#[test]
fn a_message_with_no_schema_is_shown_by_its_fields_up_to_a_mebibyte() {
    #[derive(Clone, PartialEq, prost::Message)]
    struct Letter {
        #[prost(string, tag = "1")]
        words: String,
    }
    let _mock = Controller::new().unary::<Letter, ()>("/post.Office/Send");
    // The tag and the length take four bytes.
    let names_its_field = |bytes: usize| {
        let actual = Letter { words: "x".repeat(bytes - 4) };
        lines_of(&proto_eq(Letter::default()), &actual)[0].starts_with("words:")
    };

    assert!(names_its_field(1 << 20) && !names_its_field((1 << 20) + 1));
}

#[test]
fn field_finds_its_name_while_size_times_values_is_under_eight_mebibytes() {
    // Each of the 18 fields is a value, and so is each of the 7 elements.
    let names_its_field = |bytes: usize| {
        let lists = Lists { r_string: vec!["x".repeat(bytes / 25 / 7); 7], ..Lists::default() };
        miss(lists, field(|lists: &Lists| &lists.r_string, len(0))).contains("r_string: expected")
    };

    assert!(names_its_field(8_380_000) && !names_its_field(8_390_000));
}

#[test]
fn text_is_nested_a_hundred_levels() {
    let text = |levels| "next {".repeat(levels) + &"}".repeat(levels);

    let _deepest = proto_text::<Tree>(&text(100));

    assert_contains(
        &set_up_panic(|| proto_text::<Tree>(&text(101))),
        "column 606: it is nested deeper",
    );
}

/// Pairing more than a thousand elements each with each would panic.
#[test]
fn a_long_unordered_list_is_paired_by_what_must_be_equal() {
    fn reversed(name: &str, element: fn(usize) -> String) -> [String; 2] {
        let elements = (1..=1001).map(|number| format!("{name} {} ", element(number)));
        [elements.clone().collect(), elements.rev().collect()]
    }
    let [ids, actual] = reversed("items", |id| format!("{{ id: {id} }}"));
    let actual = actual.replace('}', "name: 'x' }");
    let matcher = proto_text::<Lists>(&ids);
    assert!(
        matcher.unordered(["items"]).partially().eval(&parse::<Lists>("equality.Lists", &actual))
    );

    for (name, [expected, actual]) in [
        ("r_double", reversed("r_double", |n| format!(": {n}.5"))),
        ("items", reversed("items", |n| format!("{{ tags: '{n}' }}"))),
    ] {
        let matcher = proto_text::<Lists>(&expected).unordered([name]);
        assert!(matcher.eval(&parse::<Lists>("equality.Lists", &actual)));
    }
}
