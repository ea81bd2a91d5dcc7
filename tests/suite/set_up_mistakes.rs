//! Mistakes in a set-up, each of which panics at the caller's line with its cause.

use std::time::Duration;

use protomock_fixtures::equality::{Everything, Item, Lists};

use crate::prelude::*;
use crate::support::{
    assert_contains, everything, line, note, order, panic_message, receipt, set_up_panic, shop,
};

/// Each row is an expression, and a part of its panic's message.
macro_rules! assert_refused {
    ($($act:expr => $part:expr,)+) => {$(
        assert_contains(&set_up_panic(|| $act), $part);
    )+};
}

#[test]
#[allow(clippy::reversed_empty_ranges)]
fn counts_that_cannot_be_met_or_verified() {
    let (_ctrl, shop) = shop();
    assert_refused! {
        shop.expect_place().times(1..1) => "empty range",
        shop.expect_place().times(3..=2) => "empty range",
        shop.expect_place().times(..0) => "empty range",
    }
    assert_refused! {
        shop.stub_place().times(2) => "use `expect_<rpc>()`",
        shop.stub_place().returns_each([Ok(receipt(1))]) => "use `expect_<rpc>()`",
        shop.expect_place().returns_each([]) => "use `never()`",
    }
    assert_refused! {
        shop.expect_place().times(2).never() => "`never` asks for 0 calls",
        shop.expect_place().times(2).returns_each([Ok(receipt(1))]) => "`times` has asked for 2 calls",
        shop.expect_place().fails(Status::ok("")) => "cannot have `Code::Ok`",
    }
}

#[test]
fn order_across_controllers() {
    let (_one, first) = shop();
    let (_other, second) = shop();
    let sequence = Sequence::new();
    let earlier = first.stub_place().in_sequence(&sequence).returns(receipt(1));
    assert_refused! {
        second.expect_place().after(&earlier) => "another controller",
        second.expect_place().in_sequence(&sequence) => "another controller",
    }
}

#[test]
fn invalid_metadata() {
    let (_ctrl, shop) = shop();
    assert_refused! {
        shop.expect_place().with_metadata("a key", "v") => "\"a key\" is not a metadata key",
        shop.expect_place().with_metadata("k", "line\nbreak") => "not printable ASCII",
        shop.expect_place().with_metadata("k", "größe") => "ends in `-bin`",
    }
    assert_refused! {
        shop.expect_place().with_metadata("k-bin", "v") => "ends in `_bin`",
        shop.expect_place().with_metadata_bin("k", [1]) => "ends in `-bin`",
        shop.expect_place().without_metadata("") => "is not a metadata key",
    }
    assert_refused! {
        shop.expect_place().reply_header("é", "v") => "is not a metadata key",
        shop.expect_place().reply_trailer("grpc-status", "0") => "tonic sets \"grpc-status\" itself",
    }
}

#[test]
fn set_up_after_the_controller_has_ended() {
    let (ctrl, shop) = shop();
    let begun = shop.expect_place();
    ctrl.finish().unwrap_err();

    assert_contains(&set_up_panic(|| begun.returns(receipt(1))), "after its controller ended");
    assert_refused! {
        shop.expect_place() => "after its controller ended",
        shop.delegate_to(shop.clone()) => "after its controller ended",
    }
}

#[test]
fn script_steps_that_could_never_run() {
    let (_ctrl, shop) = shop();
    let script = Script::<Note, Note>::new;
    assert_refused! {
        script().fail(Status::aborted("")).send(note("")) => "has ended",
        script().expect_end().expect(proto_eq(note(""))) => "after `expect_end`",
        shop.expect_track().script(Script::new().expect_end()) => "use `with`",
    }
}

#[test]
fn a_channel_outside_a_runtime() {
    let (_ctrl, shop) = shop();
    assert_refused! {
        shop.channel() => "needs a tokio runtime",
    }
}

fn matcher() -> ProtoEq<Everything> {
    proto_text(
        "item { id: 1 } well_known { any { [type.googleapis.com/equality.Item] { id: 1 } } }",
    )
}

#[test]
fn paths_that_name_nothing() {
    assert_refused! {
        matcher().ignoring(["item.nmae"]) => "equality.Item has no field `nmae`; did you mean `name`?",
        matcher().only(["wellKnown"]) => "did you mean `well_known`?",
        matcher().ignoring(["well_known.any.value.idd"]) => "did you mean `id`?",
    }
    assert_refused! {
        matcher().ignoring(["well_known.any_list.value.id"]) => "packs no known type",
        matcher().ignoring(["choice.pick"]) => "is a oneof of equality.Choice; name its members: number,",
        matcher().ignoring(["item.id.x"]) => "`id` has no fields",
    }
    assert_refused! {
        matcher().ignoring(["item[0]"]) => "not a list or a map",
        matcher().ignoring(["item.tags[-1]"]) => "a number from 0 up",
        matcher().ignoring(["item.counts[1]"]) => "a string in double quotes",
    }
    assert_refused! {
        matcher().ignoring(["item.counts[k]"]) => "malformed at \"[k]\"",
        matcher().ignoring(["item."]) => "malformed",
        matcher().ignoring([""]) => "malformed",
    }
}

#[test]
fn options_on_the_wrong_kind_of_field() {
    assert_refused! {
        matcher().unordered(["item.name"]) => "name a repeated field",
        matcher().unordered(["item.counts"]) => "a map has no order",
        matcher().allowing_extra(["item"]) => "name a repeated field",
    }
    assert_refused! {
        matcher().keyed_by("item.tags", "id") => "not messages",
        matcher().keyed_by("lists.items", "tags") => "a key must be one",
        matcher().keyed_by("lists.items", "di") => "did you mean `id`?",
    }
    assert_refused! {
        proto_eq(Item::default()).float_tolerance(0.1) => "holds no float or double",
        proto_eq(Item::default()).time_tolerance(Duration::ZERO) => "holds no Timestamp or Duration",
        proto_eq(Line::default()).unset_as_default() => "holds no field with presence",
    }
}

#[test]
fn tolerances_that_are_not_amounts() {
    assert_refused! {
        matcher().float_tolerance(-0.1) => "finite number from 0 up",
        matcher().float_tolerance(f64::NAN) => "finite number from 0 up",
        matcher().relative_float_tolerance(f64::INFINITY) => "finite number from 0 up",
    }
}

#[test]
fn options_that_contradict_each_other() {
    assert_refused! {
        matcher().only(["item.id"]).ignoring(["item"]) => "contradicts ignoring([\"item\"])",
        matcher().ignoring(["item.tags"]).unordered(["item.tags"]) => "contradicts",
        matcher().only(["item"]).ignoring(["last"]) => "applies to nothing",
    }
    assert_refused! {
        matcher().keyed_by("lists.items", "id").keyed_by("lists.items", "name") => "contradicts",
        matcher().keyed_by("lists.items", "id").ignoring(["lists.items.id"]) => "contradicts",
        matcher().unordered(["item.tags"]).only(["item.tags[0]"]) => "contradicts",
    }
    assert_refused! {
        matcher().float_tolerance(1.0).float_tolerance(2.0) => "contradicts float_tolerance(1.0)",
        matcher().only([""; 0]) => "would check nothing",
    }
}

#[test]
fn a_matcher_that_would_check_nothing() {
    let (_ctrl, shop) = shop();
    let vacuous = || proto_eq(order("")).partially();
    assert_refused! {
        shop.expect_place().with(vacuous()) => "name such fields in `including([..])`",
        shop.expect_place().with(vacuous().not().or(predicate::never())) => "would check nothing",
        vacuous().diff(&order("")) => "would check nothing",
    }
    assert_refused! {
        shop.expect_restock().with(each(proto_eq(line("", 0)).partially())) => "would check nothing",
        shop.expect_place().with(proto_eq(order("a")).partially().ignoring(["id"])) => "would check nothing",
        shop.expect_place().with(proto_eq(order("a")).including(["id"])) => "without `partially()`",
    }
    assert_contains(&panic_message(|| vacuous().eval(&order(""))), file!());
}

#[test]
fn bad_text_and_json() {
    assert_refused! {
        proto_text::<Item>("id: 1\r\n  nmae: 'é'") => "line 2, column 3: field 'nmae' not found",
        proto_text::<Item>("name: 'é' id: 'x'") => "line 1, column 15: expected an integer",
        proto_text::<Item>("tags ['a'] tags ['b'] di: 1") => "column 23: field 'di' not found for message 'equality.Item'; did you mean `id`?",
    }
    assert_refused! {
        proto_text::<Item>(&"size {".repeat(100_000)) => "nested deeper than 100 levels",
        proto_text::<Item>("size {\n") => "line 2, column 1",
        proto_text::<Item>("name: “é”") => "line 1, column 7: invalid token at the character U+201C",
    }
    assert_refused! {
        proto_json::<Item>("{\n \"nmae\": 1}") => "line 2, column 7: unrecognized field name 'nmae'; did you mean `name`?",
        proto_json::<Item>("{} {}") => "line 1, column 4: trailing characters",
        proto_json::<Item>("{\r\n \"name\": \"é\",\u{a0}}") => "at the character U+00A0",
    }
}

#[test]
fn an_option_on_a_type_with_no_schema() {
    #[derive(Clone, PartialEq, prost::Message)]
    struct Handmade {}
    assert_refused! {
        proto_eq(Handmade {}).ignoring(["id"]) => "use `normalizing`, which needs none",
        proto_text::<Handmade>("") => "use `normalizing`, which needs none",
    }
}

#[test]
fn pairwise_comparison_past_its_limit() {
    let floats = |values: Vec<f64>| Lists { r_double: values, ..Lists::default() };
    let expected = floats((0..1001).map(f64::from).collect());
    let matcher = proto_eq(expected).unordered(["r_double"]).float_tolerance(0.1);

    let message = panic_message(|| matcher.eval(&floats((0..1001).rev().map(f64::from).collect())));

    assert_contains(&message, "the limit is 1000 by 1000; use `keyed_by`");
}

#[test]
fn options_for_a_type_that_is_misspelt_or_absent() {
    let basket = || proto_eq(order("a"));
    assert_refused! {
        basket().ignoring_type("Timestamp") => "did you mean \"google.protobuf.Timestamp\"?",
        basket().ignoring_fields("shop.Lien", ["sku"]) => "did you mean \"shop.Line\"?",
        basket().ignoring_fields("shop.Line", ["skew"]) => "did you mean `sku`?",
    }
    assert_refused! {
        basket().ignoring_type("shop.Receipt") => "shop.Order holds no shop.Receipt",
        basket().ignoring_type("shop.Order") => "nothing would be checked",
        matcher().ignoring_fields("equality.Shade", ["a"]) => "use `ignoring_type`",
    }
    assert_refused! {
        basket().only(["lines.sku"]).ignoring_type("shop.Line") => "contradicts ignoring_type",
        basket().ignoring_fields("shop.Line", ["sku"]).keyed_by("lines", "sku") => "contradicts",
        basket().partially().ignoring_fields("shop.Order", ["id"]).diff(&order("")) => "would check nothing",
    }
}

#[test]
fn tolerances_and_decodings_at_the_wrong_path() {
    let blob = || proto_text::<Everything>("scalars { s_bytes: '\\010' }");
    assert_refused! {
        matcher().float_tolerance_at(["item"], 0.1) => "holds no float or double",
        matcher().time_tolerance_at(["last"], Duration::ZERO) => "holds no Timestamp or Duration",
        matcher().float_tolerance_at(["scalars"], -1.0) => "finite number from 0 up",
    }
    assert_refused! {
        matcher().float_tolerance_at(["lists"], 1.0).float_tolerance_at(["lists"], 2.0) => "contradicts",
        matcher().unordered(["lists.r_float"]).float_tolerance_at(["lists.r_float[0]"], 1.0) => "contradicts",
    }
    assert_refused! {
        matcher().decoding::<Item>(["item.name"]) => "not a `bytes` field",
        blob().decoding::<Item>(["scalars.s_bytes"]) => "the expected bytes are no such message",
        blob().ignoring(["scalars.s_bytes.id"]).diff(&everything("")) => "name its type in `decoding`",
    }
    assert_refused! {
        matcher().ignoring(["scalars.s_bytes.di"]).decoding::<Item>(["scalars.s_bytes"]) => "did you mean `id`?",
    }
}

#[test]
fn a_key_that_is_no_single_plain_value() {
    let matcher = || proto_eq(Lists::default());
    assert_refused! {
        matcher().keyed_by("items", "size") => "a key must be one",
        proto_eq(protomock_fixtures::equality::Tree::default()).keyed_by("children", "children.label") => "a key must be one",
    }
}

#[test]
fn a_script_that_ends_in_a_fault_has_no_trailers() {
    let (_ctrl, shop) = shop();
    let cut = || Script::new().fault(Fault::disconnect());
    assert_refused! {
        shop.stub_track().reply_trailer("x-end", "1").script(cut()) => "no trailers come with a fault",
    }
}

#[test]
fn the_column_of_an_error_is_the_users_also_right_after_a_list_with_no_colon() {
    assert_refused! {
        proto_text::<Lists>("items[] items[] items[] x: 1") => "column 25:",
        proto_text::<Lists>("x: 1 items[] items[]") => "column 1:",
        proto_text::<Lists>("items[] items[] items[] r_int32[x]") => "column 33:",
    }
}
