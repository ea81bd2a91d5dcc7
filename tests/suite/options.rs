//! Each option of `proto_eq`: what it lets pass, and what it still catches.

use std::time::Duration;

use protomock_fixtures::equality::{Everything, Item, Lists};

use crate::prelude::*;
use crate::support::everything;

pub fn expected(text: &str) -> ProtoEq<Everything> {
    proto_text(text)
}

/// Each row is an actual message, and the paths at which it must differ.
#[track_caller]
pub fn check(matcher: ProtoEq<Everything>, rows: &[(&str, &[&str])]) {
    for (actual, paths) in rows {
        let message = everything(actual);
        let found = crate::support::paths(&matcher, &message);
        assert_eq!(matcher.eval(&message), found.is_empty(), "the verdict and the diff disagree");
        assert_eq!(found, *paths, "against {actual}");
    }
}

#[test]
fn ignoring_takes_fields_every_element_one_index_or_one_key() {
    let matcher = expected(
        "last: 1 lists { items { id: 1 } items { id: 2 } } item { counts { key: 'a' value: 1 } }",
    );
    check(
        matcher.ignoring(["last", "lists.items.name", "lists.items[1].id", "item.counts[\"b\"]"]),
        &[
            (
                "lists { items { id: 1 name: 'x' } items { id: 9 } } item { counts: [{ key: 'a' value: 1 }, { key: 'b' }] }",
                &[],
            ),
            (
                "lists { items { id: 9 } items { id: 2 } } item {}",
                &["lists.items[0].id", "item.counts[\"a\"]"],
            ),
        ],
    );
}

#[test]
fn only_compares_the_named_fields_also_at_zero() {
    check(
        expected("item { id: 1 tags: ['a', 'b'] }").only([
            "item.id",
            "item.tags[1]",
            "scalars.s_int32",
        ]),
        &[
            (
                "item { id: 1 name: 'x' tags: ['z', 'b', 'c'] } last: 5 scalars { s_bool: true }",
                &[],
            ),
            (
                "item { id: 1 tags: ['z', 'a', 'b'] } scalars { s_int32: 1 }",
                &["scalars.s_int32", "item.tags[1]"],
            ),
            ("", &["item"]),
        ],
    );
}

#[test]
fn only_inside_an_any_still_checks_its_type() {
    check(
        expected("well_known { any { [x/equality.Item] { id: 1 } } }")
            .only(["well_known.any.value.id"]),
        &[
            ("well_known { any { [x/equality.Item] { id: 1 name: 'n' } } }", &[]),
            ("well_known { any { [x/bank.Account] { number: 1 } } }", &["well_known.any.type_url"]),
        ],
    );
}

#[test]
fn partially_compares_what_the_expected_message_sets() {
    check(
        expected("item { id: 1 size {} } optionals { o_int32: 0 } lists { items { id: 1 } }")
            .partially(),
        &[
            (
                "item { id: 1 name: 'x' size { width: 1 } } optionals { o_int32: 0 } lists { items { id: 1 name: 'n' } } last: 1",
                &[],
            ),
            (
                "item { id: 1 } optionals {} lists { items { id: 1 } items {} }",
                &["optionals.o_int32", "lists.items[1]", "item.size"],
            ),
        ],
    );
}

#[test]
fn partially_compares_timestamps_and_wrappers_whole() {
    check(
        expected("well_known { at { seconds: 5 } w_int32 { value: 0 } }").partially(),
        &[(
            "well_known { at { seconds: 5 nanos: 1 } w_int32 { value: 7 } }",
            &["well_known.at.nanos", "well_known.w_int32.value"],
        )],
    );
}

#[test]
fn including_insists_on_a_zero_in_either_order() {
    let paths = ["last", "item.size.width"];
    for matcher in
        [expected("").partially().including(paths), expected("").including(paths).partially()]
    {
        check(
            matcher,
            &[
                ("item { id: 1 size { height: 1 } }", &[]),
                ("item { size { width: 1 } } last: 1", &["item.size.width", "last"]),
            ],
        );
    }
}

#[test]
fn unordered_finds_the_best_pairing_not_the_first() {
    for text in ["lists { r_double: [1.4, 1.0] }", "lists { r_double: [1.0, 1.4] }"] {
        check(
            expected(text).unordered(["lists.r_double"]).float_tolerance(0.5),
            &[("lists { r_double: [1.2, 1.8] }", &[]), ("lists { r_double: [1.8, 1.2] }", &[])],
        );
    }
}

#[test]
fn unordered_counts_duplicates() {
    check(
        expected("lists { r_int32: [1, 1, 2] }").unordered(["lists.r_int32"]),
        &[
            ("lists { r_int32: [2, 1, 1] }", &[]),
            ("lists { r_int32: [1, 2, 2] }", &["lists.r_int32[1]"]),
        ],
    );
}

#[test]
fn unordered_nests_and_pairs_without_ignored_fields() {
    check(
        expected("lists { items { id: 1 tags: ['a', 'b'] } items { id: 2 tags: ['c'] } }")
            .unordered(["lists.items", "lists.items.tags"])
            .ignoring(["lists.items.id"]),
        &[("lists { items { id: 1 tags: ['c'] } items { id: 2 tags: ['b', 'a'] } }", &[])],
    );
}

#[test]
fn unordered_pairs_partial_elements() {
    check(
        expected("lists { items { id: 1 } items { id: 1 name: 'a' } }")
            .partially()
            .unordered(["lists.items"]),
        &[("lists { items { id: 1 name: 'a' } items { id: 1 name: 'b' } }", &[])],
    );
}

#[test]
fn a_long_reversed_list_is_paired_without_the_pairwise_limit() {
    let items = (0..3000).map(|id| Item { id, ..Item::default() });
    let [forward, reversed] = [items.clone().collect(), items.rev().collect()]
        .map(|items| Lists { items, ..Lists::default() });

    assert!(proto_eq(forward.clone()).unordered(["items"]).eval(&reversed));
    assert!(
        proto_eq(forward).keyed_by("items", "id").partially().float_tolerance(1.0).eval(&reversed)
    );
}

#[test]
fn keyed_by_never_pairs_across_keys() {
    check(
        expected("lists { items { size { width: 1 } name: 'a' } items { name: 'b' } }")
            .keyed_by("lists.items", "size.width"),
        &[
            ("lists { items { name: 'b' } items { size { width: 1 } name: 'a' } }", &[]),
            (
                "lists { items { name: 'a' } items { size { width: 1 } name: 'b' } }",
                &["lists.items[0].name", "lists.items[1].name"],
            ),
            (
                "lists { items { name: 'b' } items { name: 'b' } }",
                &["lists.items[0]", "lists.items[1]"],
            ),
        ],
    );
}

#[test]
fn allowing_extra_keeps_the_order_unless_unordered() {
    let matcher = expected("item { tags: ['a', 'b'] counts { key: 'a' value: 1 } }")
        .allowing_extra(["item.tags", "item.counts"]);
    let reversed = "item { tags: ['b', 'x', 'a'] counts { key: 'a' value: 1 } }";
    check(
        matcher.clone(),
        &[
            (
                "item { tags: ['x', 'a', 'y', 'b'] counts: [{ key: 'a' value: 1 }, { key: 'b' }] }",
                &[],
            ),
            ("item { tags: ['a'] }", &["item.tags[1]", "item.counts[\"a\"]"]),
        ],
    );
    assert!(!matcher.eval(&everything(reversed)));
    check(matcher.unordered(["item.tags"]), &[(reversed, &[])]);
}

#[test]
fn a_tolerance_reads_an_unset_float_as_zero_unless_it_has_presence() {
    check(
        expected("scalars {} optionals {}").float_tolerance(1e-9),
        &[
            ("scalars { s_double: 1e-12 } optionals {}", &[]),
            (
                "scalars { s_double: 1e-6 } optionals { o_double: 1e-12 }",
                &["scalars.s_double", "optionals.o_double"],
            ),
        ],
    );
}

#[test]
fn a_relative_tolerance_scales_but_never_reaches_infinity_or_nan() {
    check(
        expected("lists { r_double: [1000, 1] }").relative_float_tolerance(0.01),
        &[
            ("lists { r_double: [1009, 1.009] }", &[]),
            ("lists { r_double: [1009, 1.02] }", &["lists.r_double[1]"]),
            ("lists { r_double: [inf, nan] }", &["lists.r_double[0]", "lists.r_double[1]"]),
        ],
    );
}

#[test]
fn a_time_tolerance_spans_the_second_boundary() {
    check(
        expected("well_known { at { seconds: 10 } took {} }")
            .time_tolerance(Duration::from_millis(1)),
        &[
            ("well_known { at { seconds: 9 nanos: 999000000 } took { nanos: -1000000 } }", &[]),
            ("well_known { at { seconds: 10 nanos: 1000001 } took {} }", &["well_known.at.nanos"]),
        ],
    );
}

#[test]
fn unset_as_default_uses_the_declared_default() {
    use protomock_fixtures::legacy::Record;
    let retries = |retries| Record { retries, ..Record::default() };
    let matcher = proto_eq(retries(None)).unset_as_default();

    assert!(matcher.eval(&retries(Some(3))) && !matcher.eval(&retries(Some(0))));
    check(
        expected("").unset_as_default(),
        &[
            ("optionals { o_int32: 0 } item { size {} }", &[]),
            ("item { size { width: 1 } }", &["item.size.width"]),
        ],
    );
}

#[test]
fn a_key_may_lie_in_a_map_of_the_element() {
    let item = |key: i32, name: &str| {
        format!("items {{ name: '{name}' counts {{ key: 'k' value: {key} }} }}")
    };
    let lists = |first: String, second: String| format!("lists {{ {first} {second} }}");
    check(
        expected(&lists(item(1, "a"), item(2, "b"))).keyed_by("lists.items", r#"counts["k"]"#),
        &[
            (&lists(item(2, "b"), item(1, "a")), &[]),
            (&lists(item(2, "a"), item(1, "a")), &["lists.items[1].name"]),
        ],
    );
}

#[test]
fn ignoring_the_type_url_compares_payloads_of_two_types_as_bytes() {
    let any = |payload: &str| format!("well_known {{ any {{ {payload} }} }}");
    let matcher = expected(&any("[x/equality.Item] { id: 1 }"));
    let other = any("[x/bank.Account] { number: 2 }");
    check(matcher.clone(), &[(&other, &["well_known.any.type_url", "well_known.any.value"])]);
    check(
        matcher.ignoring(["well_known.any.type_url"]),
        &[
            (&any("[y/equality.Item] { id: 1 }"), &[]),
            (&any("[x/bank.Account] { number: 1 }"), &[]),
            (&other, &["well_known.any.value"]),
            (&any(""), &["well_known.any.value"]),
        ],
    );
}

#[test]
fn a_tolerance_at_a_path_replaces_the_general_one_there_alone() {
    check(
        expected("scalars { s_double: 1 s_float: 1 } lists { r_double: [1, 5] }")
            .float_tolerance_at(["scalars"], 0.5)
            .float_tolerance_at(["scalars.s_float"], 0.1)
            .relative_float_tolerance(0.25)
            .unordered(["lists.r_double"]),
        &[
            ("scalars { s_double: 1.4 s_float: 1.05 } lists { r_double: [6, 1.2] }", &[]),
            (
                "scalars { s_double: 1.6 s_float: 1.2 } lists { r_double: [5, 1.4] }",
                &["scalars.s_double", "scalars.s_float", "lists.r_double[0]"],
            ),
        ],
    );
    check(
        expected("well_known { at { seconds: 10 } took { seconds: 10 } }")
            .time_tolerance_at(["well_known.at"], Duration::from_secs(1)),
        &[("well_known { at { seconds: 11 } took { seconds: 11 } }", &["well_known.took.seconds"])],
    );
}

#[test]
fn options_reach_into_the_elements_of_an_unordered_list() {
    let unordered = |text| expected(text).unordered(["lists.items"]);
    let items = "lists { items { id: 1 tags: ['a', 'b'] } items { id: 2 tags: ['c', 'd'] } }";
    check(
        unordered(items).allowing_extra(["lists.items.tags"]),
        &[(
            "lists { items { id: 2 tags: ['c', 'd', 'x'] } items { id: 1 tags: ['a', 'b', 'y'] } }",
            &[],
        )],
    );
    check(
        unordered(items).ignoring(["lists.items.tags[1]"]),
        &[("lists { items { id: 2 tags: ['c', 'x'] } items { id: 1 tags: ['a', 'y'] } }", &[])],
    );
    check(
        unordered("lists { items { id: 1 size {} } items { id: 2 } }").unset_as_default(),
        &[("lists { items { id: 2 size {} } items { id: 1 } }", &[])],
    );
    check(
        expected("lists { r_double: [0, nan, 1] }").unordered(["lists.r_double"]),
        &[("lists { r_double: [1, -0.0, -nan] }", &[])],
    );
}

#[test]
fn times_and_payloads_in_an_unordered_list_keep_their_options() {
    let list = |items: [(u32, &str); 2]| {
        let any = |(id, name)| {
            format!("any_list {{ [a.b/equality.Item] {{ id: {id} name: '{name}' }} }}")
        };
        format!("well_known {{ {} }}", items.map(any).concat())
    };
    let matcher = expected(&list([(1, "a"), (2, "b")])).unordered(["well_known.any_list"]);
    check(
        matcher.ignoring(["well_known.any_list.value.name"]),
        &[(&list([(2, "x"), (1, "y")]), &[])],
    );

    let times = |seconds: [u32; 2]| {
        let any = |seconds| {
            format!("any_list {{ [a.b/google.protobuf.Duration] {{ seconds: {seconds} }} }}")
        };
        format!("well_known {{ {} }}", seconds.map(any).concat())
    };
    let matcher = expected(&times([10, 20])).unordered(["well_known.any_list"]);
    check(matcher.time_tolerance(Duration::from_secs(1)), &[(&times([21, 11]), &[])]);
}

#[test]
fn a_partial_match_asks_for_the_type_of_an_any_only_if_it_names_that() {
    let matcher = || expected("well_known { any {} }").partially();
    let actual = "well_known { any { type_url: 'a/b' } }";

    check(matcher(), &[(actual, &[])]);
    check(matcher().including(["well_known.any.value"]), &[(actual, &["well_known.any.type_url"])]);
    check(matcher().only(["well_known.any.value"]), &[(actual, &["well_known.any.type_url"])]);
}

#[test]
fn a_key_may_be_one_element_of_a_list_or_one_entry_of_a_map() {
    let item = |id, key| {
        format!("items {{ id: {id} tags: ['x', '{key}'] counts {{ key: 'k' value: {key} }} }}")
    };
    let list = |items: [(u32, u32); 2]| {
        format!("lists {{ {} }}", items.map(|(id, key)| item(id, key)).concat())
    };
    for key in ["tags[1]", r#"counts["k"]"#] {
        let matcher = expected(&list([(1, 7), (2, 8)])).keyed_by("lists.items", key);

        check(
            matcher,
            &[
                (&list([(2, 8), (1, 7)]), &[]),
                (&list([(1, 8), (2, 7)]), &["lists.items[0].id", "lists.items[1].id"]),
            ],
        );
    }
}

#[test]
fn only_one_index_compares_by_position_and_a_bool_is_a_key() {
    check(
        expected("lists { r_int32: [1, 2, 3] }").only(["lists.r_int32[1]"]),
        &[("lists { r_int32: [9, 2] }", &[]), ("lists { r_int32: [2, 3] }", &["lists.r_int32[1]"])],
    );
    check(
        expected("maps {}").ignoring(["maps.by_bool[true]"]),
        &[("maps { by_bool { key: true } by_bool { key: false } }", &["maps.by_bool[false]"])],
    );
}

#[test]
fn a_type_that_only_an_any_holds_can_be_ignored() {
    let packed = |id| format!("well_known {{ any {{ [a.b/bank.Account] {{ number: {id} }} }} }}");

    check(expected(&packed(1)).ignoring_fields("bank.Account", ["number"]), &[(&packed(2), &[])]);
}

#[test]
fn an_ignored_index_stays_where_it_is_although_the_lists_line_up_with_a_shift() {
    let matcher = expected("lists { r_int32: [1, 2, 2, 2] }").ignoring(["lists.r_int32[0]"]);

    check(
        matcher,
        &[
            ("lists { r_int32: [2, 2, 2, 2] }", &[]),
            ("lists { r_int32: [1, 2, 2, 3] }", &["lists.r_int32[3]"]),
        ],
    );
}
