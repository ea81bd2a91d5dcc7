//! `proto_text` and `proto_json` read exactly what is written, and `partially` checks all of it.

use fastrand::Rng;
use prost_reflect::DynamicMessage;
use protomock_fixtures::equality::{Everything, Scalars};
use protomock_fixtures::legacy::Record;

use crate::prelude::*;
use crate::support::{assert_contains, everything, line, lines_of, order, paths, pool};

/// Each row: an expectation in text and in JSON, a message that fits it, and one that does not.
#[test]
fn partially_checks_every_written_zero_and_nothing_else() {
    let any = |fields: &str| format!("well_known {{ any {{ [x/equality.Item] {{ {fields} }} }} }}");
    let entry = |fields: &str| format!("maps {{ items {{ key: 'a\\'}}' value {{ {fields} }} }} }}");
    let doc = |values: &str| {
        format!(
            "well_known {{ doc {{ fields {{ key: 'a' value {{ list_value {{ {values} }} }} }} }} }}"
        )
    };
    let rows: [[&str; 4]; 11] = [
        ["last: 0", r#"{"last": 0}"#, "item {}", "last: 5"],
        ["item < name: '' >", r#"{"item": {"name": ""}}"#, "item { id: 1 }", "item { name: 'a' }"],
        [
            "scalars { s_bool: false # }\n s_enum: SHADE_UNSPECIFIED }",
            r#"{"scalars": {"sBool": false, "s_enum": "SHADE_UNSPECIFIED"}}"#,
            "scalars { s_int32: 1 }",
            "scalars { s_enum: 1 }",
        ],
        [
            "scalars { s_double: -0e-0 }",
            r#"{"scalars": {"sDouble": 0}}"#,
            "scalars { s_float: 1 }",
            "scalars { s_double: 1 }",
        ],
        ["item { tags [] }", r#"{"item": {"tags": []}}"#, "item { id: 1 }", "item { tags: 'a' }"],
        [
            "item { counts: [] }",
            r#"{"item": {"counts": {}}}"#,
            "item { id: 1 }",
            "item { counts {} }",
        ],
        [
            "lists { items {}, items: [{}, { id: 0 }]; }",
            r#"{"lists": {"items": [{}, {}, {"id": 0}]}}"#,
            "lists { items: [{ id: 1 }, { id: 1 }, { name: 'a' }] }",
            "lists { items: [{}, {}, { id: 1 }] }",
        ],
        [
            &entry("id: 0"),
            r#"{"maps": {"items": {"a'}": {"id": 0}}}}"#,
            &entry("name: 'a'"),
            &entry("id: 1"),
        ],
        [
            &any("id: 0"),
            r#"{"wellKnown": {"any": {"@type": "x/equality.Item", "id": 0}}}"#,
            &any("name: 'a'"),
            &any("id: 1"),
        ],
        [
            "well_known { mask {} }",
            r#"{"wellKnown": {"mask": ""}}"#,
            "well_known { mask {} at {} }",
            "well_known { mask { paths: 'a' } }",
        ],
        [
            &doc(""),
            r#"{"wellKnown": {"doc": {"a": []}}}"#,
            &doc(""),
            &doc("values { bool_value: true }"),
        ],
    ];
    for [text, json, right, wrong] in rows {
        for matcher in [proto_text(text).partially(), proto_json(json).partially()] {
            assert_eq!(lines_of(&matcher, &everything(right)), [""; 0], "{matcher}");
            assert_eq!(paths(&matcher, &everything(wrong)).len(), 1, "{matcher}");
        }
    }
}

#[test]
fn a_null_asks_for_an_unset_field() {
    let matcher = proto_json::<Everything>(r#"{"item": null}"#).partially();

    assert!(matcher.eval(&everything("last: 1")));
    assert_eq!(lines_of(&matcher, &everything("item {}")), ["item: expected unset, got {}"]);
}

#[test]
fn a_zero_counts_in_just_the_unordered_element_that_writes_it() {
    let matcher = proto_text("lines { sku: 'tea' count: 0 } lines { sku: 'jam' }");
    let matcher = matcher.partially().unordered(["lines"]);
    let basket = |jam, tea| Order { lines: vec![line("jam", jam), line("tea", tea)], ..order("a") };

    assert!(matcher.eval(&basket(5, 0)) && !matcher.eval(&basket(0, 5)));
}

#[test]
fn a_required_field_is_checked_only_if_written_or_not_partial() {
    let record = |owner: &str| Record { id: 1, owner: owner.into(), ..Record::default() };
    let matcher = proto_text("id: 1");

    assert!(matcher.clone().partially().eval(&record("ada")));
    assert_eq!(paths(&matcher, &record("ada")), ["owner"]);
    assert!(
        matcher.ignoring(["label"]).eval(&Record { label: Some("a".into()), ..record("nobody") })
    );
}

#[test]
fn every_scalar_comes_back_exactly_from_text_and_json() {
    for seed in 0..1000 {
        let rng = &mut Rng::with_seed(seed);
        let scalars = Scalars {
            s_double: if rng.bool() { f64::from_bits(rng.u64(..)) } else { rng.f64() * 100.0 },
            s_float: [f32::from_bits(rng.u32(..)), rng.f32(), f32::MIN_POSITIVE, f32::MAX]
                [rng.usize(..4)],
            s_int32: rng.i32(..),
            s_int64: rng.i64(..),
            s_uint32: rng.u32(..),
            s_uint64: rng.u64(..),
            s_sint32: rng.i32(..),
            s_sint64: rng.i64(..),
            s_fixed32: rng.u32(..),
            s_fixed64: rng.u64(..),
            s_sfixed32: rng.i32(..),
            s_sfixed64: rng.i64(..),
            s_bool: rng.bool(),
            s_string: [rng.char(..), rng.char(..'\u{80}'), rng.char(..'\u{80}')].iter().collect(),
            s_bytes: (0..rng.u8(..5)).map(|_| rng.u8(..)).collect(),
            s_enum: rng.i32(-2..4),
        };
        let mut dynamic =
            DynamicMessage::new(pool().get_message_by_name("equality.Scalars").unwrap());
        dynamic.transcode_from(&scalars).unwrap();

        assert_that!(scalars, proto_text(&dynamic.to_text_format()), "seed {seed}");
        assert_that!(scalars, proto_json(&serde_json::to_string(&dynamic).unwrap()), "seed {seed}");
    }
}

#[test]
fn any_text_is_read_or_rejected_at_a_position() {
    let pieces = [
        "item", "tags", "lists", "items", "{", "}", "<", ">", "[", "]", ":", ",", "'", "\\", "#",
        "\n", "-", "1", "é", "/",
    ];
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let text = Vec::from_iter((0..rng.u8(..12)).map(|_| rng.choice(pieces).unwrap())).join(" ");

        if let Err(panic) = std::panic::catch_unwind(|| proto_text::<Everything>(&text).to_string())
        {
            assert_contains(panic.downcast_ref::<String>().unwrap(), "Everything: line ");
        }
    }
}

#[test]
fn a_zero_that_json_writes_inside_two_anys_is_asked_for() {
    let json = r#"{"wellKnown": {"any": {"@type": "a.b/google.protobuf.Any",
        "value": {"@type": "a.b/equality.Item", "id": 0, "name": "x"}}}}"#;
    let actual = |id| {
        everything(&format!(
            "well_known {{ any {{ [a.b/google.protobuf.Any] {{ [a.b/equality.Item] {{ id: {id} name: 'x' }} }} }} }}"
        ))
    };
    let matcher = proto_json::<protomock_fixtures::equality::Everything>(json).partially();

    assert!(matcher.eval(&actual(0)) && !matcher.eval(&actual(1)));
}
