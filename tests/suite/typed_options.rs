//! The options that name a type: `ignoring_type`, `ignoring_fields` and `decoding`.

use prost::Message;
use protomock_fixtures::bank::Login;
use protomock_fixtures::equality::{Item, Lists, Scalars};

use crate::options::{check, expected};
use crate::prelude::*;
use crate::support::{assert_contains, lines_of, paths};

#[test]
fn ignoring_type_reaches_every_depth_and_into_an_any() {
    let message = |width: u8, id: u8| {
        let item = format!("id: {id} size {{ width: {width} }}");
        format!(
            "item {{ {item} }} lists {{ items {{ {item} }} }} \
             well_known {{ any {{ [x/equality.Item] {{ {item} }} }} }}"
        )
    };
    check(
        expected(&message(1, 1)).ignoring_type("equality.Item.Size").unordered(["lists.items"]),
        &[
            (&message(2, 1), &[]),
            (&message(1, 2), &["lists.items[0].id", "item.id", "well_known.any.value.id"]),
        ],
    );
}

#[test]
fn ignoring_type_takes_an_enum_in_a_field_a_list_or_a_map() {
    check(
        expected("scalars {} lists {} maps {}").ignoring_type(".equality.Shade"),
        &[(
            "scalars { s_enum: 1 s_bool: true } lists { r_enum: 1 } maps { by_sint64 { value: 1 } }",
            &["scalars.s_bool"],
        )],
    );
}

#[test]
fn ignoring_the_type_of_a_payload_still_checks_which_type_it_is() {
    let any = |payload: &str| format!("well_known {{ any {{ {payload} }} }}");
    check(
        expected(&any("[x/bank.Account] { number: 1 }")).ignoring_type("bank.Account"),
        &[
            (&any("[x/bank.Account] { number: 2 }"), &[]),
            (&any("[x/equality.Item] { id: 1 }"), &["well_known.any.type_url"]),
        ],
    );
}

#[test]
fn ignoring_fields_applies_in_each_message_of_a_recursive_type() {
    check(
        expected("tree { next { children {} } } item { name: 'a' }")
            .ignoring_fields("equality.Tree", ["label", r#"named["x"]"#]),
        &[
            (
                "tree { label: 'a' next { children { label: 'b' named { key: 'x' } } } } item { name: 'a' }",
                &[],
            ),
            (
                "tree { next { children { named { key: 'y' } } } } item {}",
                &["item.name", r#"tree.next.children[0].named["y"]"#],
            ),
        ],
    );
}

fn holding(id: i32, tags: [&str; 2]) -> Vec<u8> {
    Item { id, tags: tags.map(Into::into).into(), ..Item::default() }.encode_to_vec()
}

#[test]
fn decoding_combines_with_paths_into_the_bytes_in_either_order() {
    let blob = |s_bytes| Scalars { s_bytes, ..Scalars::default() };
    let matcher = || proto_eq(blob(holding(1, ["a", "b"])));
    for matcher in [
        matcher().decoding::<Item>(["s_bytes"]).unordered(["s_bytes.tags"]),
        matcher().unordered(["s_bytes.tags"]).decoding::<Item>(["s_bytes"]),
    ] {
        assert!(matcher.eval(&blob(holding(1, ["b", "a"]))));
        assert_eq!(
            lines_of(&matcher, &blob(holding(2, ["b", "a"]))),
            ["s_bytes.id: expected 1, got 2"]
        );
        assert_eq!(paths(&matcher, &blob(vec![]))[0], "s_bytes.id");
        assert_contains(&lines_of(&matcher, &blob(vec![8]))[0], "which is no equality.Item");
    }
}

#[test]
fn decoded_elements_can_be_keyed() {
    let list = |r_bytes: [Vec<u8>; 2]| Lists { r_bytes: r_bytes.into(), ..Lists::default() };
    let matcher = proto_eq(list([holding(1, ["a", "b"]), holding(2, ["c", "d"])]));
    let matcher = matcher.keyed_by("r_bytes", "id").decoding::<Item>(["r_bytes"]);

    assert_eq!(
        lines_of(&matcher, &list([holding(2, ["c", "x"]), holding(1, ["a", "b"])])),
        [r#"r_bytes[1].tags[1]: expected "d", got "x" (at id 2)"#]
    );
}

#[test]
fn decoded_bytes_keep_their_secrets() {
    let login =
        |password: &str| Login { user: "ada".into(), password: password.into() }.encode_to_vec();
    let matcher = proto_eq(login("SECRET-1")).decoding::<Login>(["value"]);

    let printed = format!("{matcher} {:?}", lines_of(&matcher, &login("SECRET-2")));

    assert!(printed.contains("value.password") && !printed.contains("SECRET"), "{printed}");
}

#[test]
fn one_element_or_one_entry_can_be_decoded() {
    use protomock_fixtures::equality::Maps;
    let list = |id| Lists { r_bytes: vec![holding(id, ["a", "b"]); 2], ..Lists::default() };
    let map = |id| Maps {
        by_uint64: [0, 1].map(|key| (key, holding(id, ["a", "b"]))).into(),
        ..Maps::default()
    };

    let in_the_list = paths(&proto_eq(list(1)).decoding::<Item>(["r_bytes[1]"]), &list(2));
    let in_the_map = paths(&proto_eq(map(1)).decoding::<Item>(["by_uint64[1]"]), &map(2));

    assert_eq!(in_the_list, ["r_bytes[0]", "r_bytes[1].id"]);
    assert_eq!(in_the_map, ["by_uint64[0]", "by_uint64[1].id"]);
}
