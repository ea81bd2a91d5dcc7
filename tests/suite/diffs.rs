//! How differences read.

use protomock_fixtures::equality::{Item, Lists, Scalars};

use crate::support::*;

fn diff(expected: &str, actual: &str) -> String {
    lines_of(&proto_eq(everything(expected)), &everything(actual)).join("\n")
}

#[test]
fn each_kind_of_value_prints_readably() {
    let expected = r#"
        scalars { s_float: 0.1 s_enum: SHADE_DARK s_bytes: "a\377" s_string: "tab\t\033[31m" }
        optionals { o_int32: 0 }
        maps { by_string: [{ key: "b" value: "1" }, { key: "é" value: "2" }, { key: "a" value: "3" }] }
        item { size { width: 1 } }
        choice { number: 1 }
        well_known { at { seconds: 1700000000 } took { seconds: 1 nanos: 500000000 } }"#;
    let actual = r#"
        scalars { s_float: 0.2 s_enum: 9 s_bytes: "b" }
        optionals {} maps {} item {}
        choice { text: "one" }
        well_known { at { seconds: 1700000060 } took { nanos: -1 } }"#;

    insta::assert_snapshot!(diff(expected, actual));
}

#[test]
fn a_time_that_is_not_valid_prints_as_its_numbers() {
    let diff = diff(
        "well_known { at { seconds: 9223372036854775807 } }",
        "well_known { at { seconds: 1 } }",
    );

    assert_eq!(diff, "well_known.at.seconds: expected 9223372036854775807, got 1");
}

#[test]
fn one_insertion_or_removal_in_a_long_list_is_one_difference() {
    let list = |numbers: Vec<i32>| Lists { r_int32: numbers, ..Lists::default() };
    let mut edited: Vec<i32> = (0..50).collect();
    edited.insert(10, 99);
    let matcher = proto_eq(list((0..50).collect()));
    assert_eq!(
        lines_of(&matcher, &list(edited.clone())),
        ["r_int32[10]: expected nothing, got 99"]
    );

    edited.remove(41);

    assert_eq!(
        lines_of(&matcher, &list(edited)),
        ["r_int32[10]: expected nothing, got 99", "r_int32[40]: expected 40, got nothing"]
    );
}

#[test]
fn an_unordered_leftover_is_shown_against_its_nearest_element() {
    let matcher =
        proto_text("items { id: 1 name: 'a' tags: 'x' } items { id: 2 name: 'b' tags: 'y' }");
    let actual = parse::<Lists>(
        "equality.Lists",
        "items { id: 3 name: 'b' tags: 'y' } items { id: 1 name: 'c' tags: 'x' }",
    );

    assert_eq!(
        lines_of(&matcher.unordered(["items"]), &actual),
        [r#"items[0].name: expected "a", got "c""#, "items[1].id: expected 2, got 3"]
    );
}

#[test]
fn long_strings_and_bytes_show_the_region_that_differs() {
    let scalars = |middle: &str| {
        let text = format!("{}{middle}{}", "é".repeat(500), "z".repeat(1000));
        Scalars { s_bytes: text.replace('é', "ab").into(), s_string: text, ..Scalars::default() }
    };

    insta::assert_snapshot!(lines_of(&proto_eq(scalars("ONE")), &scalars("TWO")).join("\n"));
}

#[test]
fn printing_stops_after_ten_differences_and_counts_the_rest() {
    let item = |tag: &str| Item { tags: vec![tag.to_owned(); 25], ..Item::default() };

    let message = panic_message(|| assert_proto_eq!(item("b"), item("a")));

    assert_eq!(message.lines().count(), 12);
    assert!(message.ends_with(".. and 15 more differences"));
}

#[test]
fn a_large_message_prints_as_its_first_level() {
    let lines = (0..9).map(|count| line("a long name for a product", count)).collect();

    assert_eq!(
        proto_eq(Order { lines, ..order("a") }).to_string(),
        r#"{ id: "a" lines: [ .. 9 items ] }"#
    );
}
