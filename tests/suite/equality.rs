//! Default equality.

use prost::Message;
use prost_types::Any;
use protomock_fixtures::equality::*;
use protomock_fixtures::{bank, legacy};

use crate::prelude::*;
use crate::support::{assert_contains, everything, lines_of, paths, pool, set_up_panic};

pub struct Case {
    pub name: String,
    pub type_name: String,
    pub sides: [Vec<u8>; 2],
    pub equal: bool,
    pub differs_at: Vec<String>,
}

/// 600 generated pairs, whose verdicts agree with Go's protocmp under `EquateNaNs`.
pub fn cases() -> Vec<Case> {
    let parse = |line: &str| {
        let json: serde_json::Value = serde_json::from_str(line).unwrap();
        let text = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
        let bytes = |hex: String| {
            (0..hex.len())
                .step_by(2)
                .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
                .collect()
        };
        Case {
            name: text(&json["name"]),
            type_name: text(&json["type"]),
            sides: ["left_hex", "right_hex"].map(|side| bytes(text(&json[side]))),
            equal: json["equal"].as_bool().unwrap(),
            differs_at: json["differs_at"].as_array().unwrap().iter().map(text).collect(),
        }
    };
    include_str!("data/cases.jsonl").lines().map(parse).collect()
}

impl Case {
    pub fn messages<T: ProtoMessage>(&self) -> [T; 2] {
        self.sides.each_ref().map(|bytes| T::decode(bytes.as_slice()).unwrap())
    }
}

/// Calls the generic function `$check` with the case's message type.
macro_rules! with_its_type {
    ($check:ident($case:expr)) => {
        with_its_type!($check, $case, "equality.Scalars" equality::Scalars, "equality.Optionals" equality::Optionals,
            "equality.Lists" equality::Lists, "equality.Maps" equality::Maps, "equality.Item" equality::Item,
            "equality.Choice" equality::Choice, "equality.Tree" equality::Tree,
            "equality.WellKnown" equality::WellKnown, "equality.Everything" equality::Everything,
            "legacy.Record" legacy::Record)
    };
    ($check:ident, $case:expr, $($name:literal $package:ident::$message:ident),+) => {
        match $case.type_name.as_str() {
            $($name => $check::<protomock_fixtures::$package::$message>($case),)+
            other => panic!("no Rust type for {other}"),
        }
    };
}
pub(crate) use with_its_type;

#[test]
fn every_pair_of_the_oracle_gets_its_verdict_and_its_paths() {
    /// Returns whether prost's `==` is wrong about it.
    fn check<T: ProtoMessage>(case: &Case) -> bool {
        let [left, right] = case.messages::<T>();
        let matcher = proto_eq(left.clone());
        let mut paths = paths(&matcher, &right);
        assert_eq!(
            (matcher.eval(&right), paths.is_empty()),
            (case.equal, case.equal),
            "{}",
            case.name
        );
        let is_list = |name: &str| {
            let mut fields =
                pool().all_messages().filter_map(|message| message.get_field_by_name(name));
            fields.any(|field| field.is_list())
        };
        let has_list = |path: &String| {
            path.split('.').any(|step| {
                step.split_once('[')
                    .is_some_and(|(name, key)| is_list(name) && !key.starts_with('"'))
            })
        };
        if !case.differs_at.iter().any(has_list) {
            paths.sort();
            assert_eq!(paths, case.differs_at, "{}", case.name);
        }
        (left == right) != case.equal
    }
    let cases = cases();

    let wrong_by_eq = cases.iter().filter(|case| with_its_type!(check(case))).count();

    assert_eq!((cases.len(), wrong_by_eq), (600, 80));
}

fn packed(name: &str, value: Vec<u8>) -> Any {
    Any { type_url: format!("type.googleapis.com/{name}"), value }
}

#[test]
fn an_any_of_another_package_is_unpacked_in_lists_maps_and_other_anys() {
    let build = |number: u64| {
        let account =
            packed("bank.Account", bank::Account { number, ..Default::default() }.encode_to_vec());
        WellKnown {
            any: Some(packed("google.protobuf.Any", account.encode_to_vec())),
            any_list: vec![account.clone()],
            any_map: [("k".to_owned(), account)].into(),
            ..WellKnown::default()
        }
    };

    assert_eq!(
        lines_of(&proto_eq(build(1)), &build(2)),
        [
            "any.value.value.number: expected 1, got 2",
            "any_list[0].value.number: expected 1, got 2",
            "any_map[\"k\"].value.number: expected 1, got 2",
        ]
    );
}

#[test]
fn unknown_fields_in_a_payload_count_and_can_be_ignored() {
    let matcher = proto_eq(packed("bank.Account", vec![8, 1]));
    let actual = packed("bank.Account", vec![8, 1, 56, 5]);

    assert_eq!(lines_of(&matcher, &actual), [r#"value.7: expected unset, got b"8\x05""#]);
    assert!(matcher.ignoring(["value.7"]).eval(&actual));
}

#[test]
fn a_payload_that_does_not_parse_is_compared_as_bytes() {
    let matcher = proto_eq(packed("bank.Account", vec![8]));

    assert_eq!(
        lines_of(&matcher, &packed("bank.Account", vec![16])),
        [r#"value: expected b"\x08", got b"\x10""#]
    );
    assert_eq!(matcher.diff(&packed("bank.Account", vec![8, 1]))[0].path(), "value");
}

#[test]
fn a_message_nested_too_deeply_misses_and_says_where() {
    let nested = |label: &str| {
        let leaf = Tree { label: label.into(), ..Tree::default() };
        (0..150).fold(leaf, |next, _| Tree { next: Some(Box::new(next)), ..Tree::default() })
    };
    let matcher = proto_eq(nested("a")).ignoring(["label"]);

    let differences = matcher.diff(&nested("b"));

    assert!(matcher.eval(&nested("a")) && !matcher.eval(&nested("b")));
    assert_eq!(differences[0].path(), vec!["next"; 101].join("."));
    assert_contains(
        &differences[0].to_string(),
        "the comparison stopped here: it is nested deeper than 100 levels",
    );
}

#[test]
fn anys_nested_without_end_are_compared_as_bytes_from_some_depth() {
    let nested = |number: u64| {
        let account =
            packed("bank.Account", bank::Account { number, ..Default::default() }.encode_to_vec());
        (0..500).fold(account, |inner, _| packed("google.protobuf.Any", inner.encode_to_vec()))
    };

    assert_eq!(proto_eq(nested(1)).diff(&nested(2)).len(), 1);
}

#[test]
fn a_type_with_no_schema_falls_back_to_its_bytes_and_says_so() {
    #[derive(Clone, PartialEq, prost::Message)]
    #[prost(skip_debug)]
    struct Handmade {
        #[prost(float, tag = "1")]
        ratio: f32,
    }
    let matcher = proto_eq(Handmade { ratio: f32::NAN });

    assert!(matcher.eval(&Handmade { ratio: f32::NAN }));
    assert_contains(&lines_of(&matcher, &Handmade { ratio: 1.0 })[0], "Handmade has no schema");
}

#[test]
fn the_assertion_takes_any_message_a_reference_or_a_matcher() {
    assert_proto_eq!((), ());
    assert_proto_eq!(&legacy::Part::default(), &legacy::Part::default());
    assert_proto_eq!(
        item::Size { width: 1, height: 2 },
        proto_text::<item::Size>("width: 1").partially()
    );

    let message = set_up_panic(|| assert_proto_eq!("b".to_owned(), "a".to_owned(), "row {}", 3));

    assert_eq!(message, "row 3:\n  value: expected \"a\", got \"b\"");
}

#[test]
fn text_and_json_work_as_people_save_them() {
    let expected =
        everything("well_known { w_int32 { value: 1 } any { [a.b/bank.Account] { number: 2 } } }");
    let text = "\u{feff}# a comment\r\nwell_known {\r\n  w_int32 { value: 1 } # another\r\n  any { [a.b/bank.Account] { number: 2 } }\r\n}\r\n";
    let json = "\u{feff}{\r\n\"wellKnown\": {\"w_int32\": 1, \"any\": {\"@type\": \"a.b/bank.Account\", \"number\": \"2\"}}}\r\n";

    assert_that!(expected, proto_text(text).and(proto_json(json)));
}

#[test]
fn a_list_of_messages_needs_no_colon() {
    let lists = everything("lists { items { id: 1 } items { id: 2 } }");

    assert_that!(lists, proto_text("lists { items [{ id: 1 }] items[{ id: 2 }] }"));
}
