//! Diffs for the sets and settings under which a schema could go missing.

use protomock::{ProtoEq, ProtoMessage, proto_eq, proto_json, proto_text};

fn diff<T: ProtoMessage>(matcher: ProtoEq<T>, actual: T) -> String {
    Vec::from_iter(matcher.diff(&actual).iter().map(ToString::to_string)).join("\n")
}

#[test]
fn look_alike_names_keep_their_json_names_and_have_no_presence() {
    use crate::similar_field_names::accounts::Account;
    let actual = Account { username: "b".into(), ..Account::default() };

    assert_eq!(
        diff(proto_json(r#"{"userName": "a", "username": ""}"#), actual),
        "user_name: expected \"a\", got \"\"\nusername: expected \"\", got \"b\""
    );
}

#[test]
fn beside_look_alike_names_an_optional_field_keeps_its_presence_and_a_list_its_elements() {
    use crate::similar_field_names::accounts::Account;
    let actual = Account { age: Some(0), tags: vec!["a".into(), "b".into()], ..Account::default() };

    assert_eq!(
        diff(proto_json(r#"{"tags": ["x", "b"]}"#), actual),
        "age: expected unset, got 0\ntags[0]: expected \"x\", got \"a\""
    );
}

#[test]
fn fields_with_one_json_name_go_by_their_proto_names() {
    use crate::proto2_json_names::mail::Address;

    assert_eq!(
        diff(proto_json(r#"{"line1": "a", "line_1": "Yg=="}"#), Address::default()),
        "line1: expected \"a\", got unset\nline_1: expected b\"b\", got unset"
    );
}

#[test]
fn public_imports_shared_option_numbers_and_message_sets() {
    use crate::public_import_chain::{money::Amount, orders::Order};
    use crate::{message_set::bag::Marble, shared_option_number::staff::Employee};
    let order = Order { total: Some(Amount { cents: 2 }) };

    assert_eq!(diff(proto_text("total { cents: 1 }"), order), "total.cents: expected 1, got 2");
    assert_eq!(diff(proto_text("id: 'a'"), Employee::default()), r#"id: expected "a", got """#);
    assert!(diff(proto_text("colour: 'a'"), Marble::default()).starts_with("colour: "));
}

#[test]
fn extern_types_inside_extern_types_have_schemas() {
    use crate::foreign::price::{Tax, quote::Line};
    let tax = |percent| Tax { percent, region: None };

    assert_eq!(diff(proto_eq(tax(1)).ignoring(["region"]), tax(2)), "percent: expected 1, got 2");
    assert_eq!(diff(proto_text("sku: 'a'"), Line::default()), r#"sku: expected "a", got """#);
}

#[test]
fn a_type_whose_cfg_holds_keeps_its_schema() {
    use crate::absent_types::lab::Sample;

    assert_eq!(diff(proto_text("id: 'a'"), Sample::default()), r#"id: expected "a", got """#);
}

#[test]
fn a_schema_whose_import_is_missing_says_so() {
    #[derive(Clone, PartialEq, prost::Message)]
    struct Orphan {
        #[prost(int32, tag = "1")]
        id: i32,
    }
    use protomock::__private::{Schema, submit};
    // The descriptor has a name and one import.
    const FILE: &[u8] = b"\x0a\x0corphan.proto\x1a\x0cgone.proto#1";
    submit!(Schema::new("orphan.proto", FILE, &[("Orphan", std::any::TypeId::of::<Orphan>)], &[]));

    let diff = diff(proto_eq(Orphan { id: 1 }), Orphan { id: 2 });

    assert!(diff.contains("because it imports gone.proto, which is not registered"), "{diff}");
}

#[test]
fn a_nested_extern_type_has_a_schema_though_its_module_is_never_named() {
    use prost_types::descriptor_proto::ExtensionRange;

    assert_eq!(
        diff(proto_text("start: 1"), ExtensionRange::default()),
        "start: expected 1, got unset"
    );
}
