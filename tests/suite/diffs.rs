//! How differences read.

use protomock_fixtures::equality::{Item, Lists, Scalars, WellKnown};

use crate::prelude::*;
use crate::support::{
    assert_contains, everything, line, lines_of, order, panic_message, parse, paths,
};

fn diff(expected: &str, actual: &str) -> String {
    let mut lines = lines_of(&proto_eq(everything(expected)), &everything(actual));
    lines.dedup();
    lines.join("\n")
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
fn a_large_message_is_indented_up_to_sixty_lines() {
    let basket = |size| {
        let lines = (0..size).map(|count| line("a long name for a product", count)).collect();
        proto_eq(Order { lines, discount: 0.5, card_number: "SECRET".into(), ..order("a") })
            .to_string()
    };

    insta::assert_snapshot!(basket(4));
    let long = basket(1000);
    assert_eq!(long.lines().count(), 60);
    assert_contains(&long, "    .. 948 more items\n  ]\n  discount: 0.5\n");
}

#[test]
fn well_known_types_print_once_in_their_json_form() {
    let known = |json: &str| proto_json::<WellKnown>(json);
    let expected = known(
        r#"{"at": "2026-01-01T00:00:00.5Z", "took": "1.5s", "doc": {"a": "x", "b": [1, {"c": null}]},
            "mask": "a,b", "wInt32": 0, "wString": "tea", "json": {"k": [true]}}"#,
    );
    let actual: WellKnown = parse(
        "equality.WellKnown",
        "at { seconds: 1 } took { seconds: 2 } mask { paths: ['b', 'c', 'd'] } w_int32 { value: 7 }
         doc { fields { key: 'a' value { number_value: 1 } } }",
    );

    let miss = panic_message(|| assert_that!(actual, expected.clone()));

    insta::assert_snapshot!(format!("{expected}\n{miss}"));
}

#[test]
fn members_are_named_by_key_or_called_missing() {
    let actual =
        "lists { items { id: 2 name: 'x' } items { id: 4 } r_string: ['a', 'b'] r_int32: [2, 3] }";
    let matcher = proto_text(
        "lists { items { id: 1 } items { id: 2 name: 'y' } r_string: 'red' r_int32: [1, 2] }",
    );
    let matcher =
        matcher.unordered(["lists.r_string", "lists.r_int32"]).allowing_extra(["lists.r_string"]);
    let loose = matcher.clone().unordered(["lists.items"]).allowing_extra(["lists.items"]);

    let [keyed, loose] = [matcher.keyed_by("lists.items", "id"), loose.only(["lists"])]
        .map(|matcher| lines_of(&matcher, &everything(actual)).join("\n"));

    insta::assert_snapshot!(format!("{keyed}\n\n{loose}"));
}

#[test]
fn a_secret_key_is_not_printed() {
    use protomock_fixtures::bank::Login;
    let list = |user: &str| {
        let login = Login { user: user.into(), password: "SECRET".into() };
        Lists { r_bytes: vec![prost::Message::encode_to_vec(&login)], ..Lists::default() }
    };
    let matcher =
        proto_eq(list("a")).decoding::<Login>(["r_bytes"]).keyed_by("r_bytes", "password");

    assert_eq!(
        lines_of(&matcher, &list("b")),
        [r#"r_bytes[0].user: expected "a", got "b" (at password [redacted])"#]
    );
}

#[test]
fn bytes_show_the_offset_and_a_window_in_hex() {
    let blob = |middle: u8| [vec![0xee; 617], vec![middle], vec![0xee; 382]].concat();

    insta::assert_snapshot!(lines_of(&proto_eq(blob(1)), &blob(2)).join("\n"));
}

#[test]
fn text_is_cut_between_words_and_never_inside_an_escape() {
    for shift in 0..12 {
        let query = |test: &str| {
            format!(
                "{} {}{test}{}",
                "x".repeat(shift),
                "SELECT EVERY WHERE ".repeat(20),
                " ORDER BY".repeat(40)
            )
        };
        let escapes = |last: char| format!("{}{}{last}", "x".repeat(shift), "\u{1b}".repeat(100));
        let words = lines_of(&proto_eq(query("OPEN")), &query("CLOSED")).concat()
            + &panic_message(|| assert_that!(query("CLOSED"), predicate::eq(query("OPEN"))));
        let escaped = panic_message(|| assert_that!(escapes('a'), predicate::eq(escapes('b'))));

        let mut shown =
            words.split(|c: char| !c.is_ascii_uppercase()).filter(|word| !word.is_empty());
        let whole = query("OPEN CLOSED");
        assert!(shown.all(|word| whole.split(' ').any(|whole| whole == word)), "{words}");
        assert!(!escaped.replace(r"\u{1b}", "").contains(['\\', '{', '}']), "{escaped}");
    }
}

#[test]
fn long_fields_share_the_lines_of_a_message_and_what_is_left_out_is_counted() {
    let items = "items { name: 'a name that is much too long to share one line with its tags and its size' \
        tags: ['red', 'round'] size { width: 1 } }".repeat(30);
    let tags = format!("tags: '{}'", "x".repeat(60)).repeat(50);
    let deep = format!("label: '{}' next {{", "x".repeat(90)).repeat(12) + &"}".repeat(12);

    let matcher = proto_eq(everything(&format!(
        "lists {{ {items} }} item {{ {tags} }} tree {{ {deep} }} last: 1"
    )));

    insta::assert_snapshot!(matcher.to_string());
}

#[test]
fn odd_values_of_well_known_types_print_as_what_they_are() {
    for (text, printed) in [
        ("took { seconds: -1 }", "took: -1s"),
        ("took { nanos: -500000000 }", "took: -0.5s"),
        ("took { nanos: 500000000 }", "took: 0.5s"),
        ("took { nanos: 1000000000 }", "took: { nanos: 1000000000 }"),
        ("mask { paths: 'a,b' }", r#"mask: { paths: [ "a,b" ] }"#),
        ("mask { paths: '' }", r#"mask: { paths: [ "" ] }"#),
    ] {
        assert_eq!(proto_text::<WellKnown>(text).to_string(), format!("{{ {printed} }}"));
    }
}

#[test]
fn two_json_values_are_compared_by_member_only_if_they_are_of_one_kind() {
    let json = |value: &str| format!(r#"{{"json": {value}}}"#);
    let actual: WellKnown =
        parse("equality.WellKnown", "json { list_value { values { number_value: 2 } } }");

    let [list, object] =
        ["[1]", r#"{"a": 1}"#].map(|value| lines_of(&proto_json(&json(value)), &actual).remove(0));

    assert_eq!(list, "json.list_value.values[0]: expected 1.0, got 2.0");
    assert_eq!(object, r#"json: expected { "a": 1.0 }, got [ 2.0 ]"#);
}

#[test]
fn long_bytes_print_their_start_and_long_text_keeps_its_start_while_the_difference_is_near() {
    assert_contains(&proto_eq(vec![0xee_u8; 200]).to_string(), "ee\" (bytes 0..33 of 200)");
    for (shared, start) in [(59, 0), (60, 40)] {
        let text = |middle| format!("{}{middle}{}", "x".repeat(shared), "x".repeat(100));

        assert_contains(
            &lines_of(&proto_eq(text('a')), &text('b'))[0],
            &format!("(bytes {start}.."),
        );
    }
}

#[test]
fn the_differences_of_an_unordered_list_come_in_the_order_of_the_expected_elements() {
    let matcher = proto_text(
        "lists { items { id: 1 name: 'a' } items { id: 2 name: 'b' } items { id: 3 name: 'c' } }",
    );
    let actual = everything("lists { items { id: 3 } items { id: 2 } }");

    assert_eq!(
        paths(&matcher.unordered(["lists.items"]), &actual),
        ["lists.items[0]", "lists.items[1].name", "lists.items[2].name"]
    );
}

#[test]
fn an_element_with_no_partner_is_called_missing_wherever_its_place_does_not_count() {
    let matcher = proto_text("lists { items { id: 1 } }");
    let items = ["lists.items"];
    for matcher in [
        matcher.clone().unordered(items),
        matcher.clone().allowing_extra(items),
        matcher.keyed_by(items[0], "id"),
    ] {
        assert_eq!(
            lines_of(&matcher, &everything("lists {}")),
            ["lists.items[0]: missing { id: 1 }"]
        );
    }
}
