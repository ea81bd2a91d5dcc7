//! A partial match checks a written zero in its own element, wherever a normalizer moves that.

use protomock_fixtures::equality::Maps;

use crate::prelude::*;
use crate::support::{assert_contains, line, order, panic_message, parse, seeds};

fn lowered_and_sorted(order: &mut Order) {
    for line in order.lines.iter_mut() {
        line.sku.make_ascii_lowercase();
    }
    order.lines.sort_by(|a, b| a.sku.cmp(&b.sku));
}

#[test]
fn a_zero_stays_with_an_element_that_is_changed_and_moved() {
    for seed in seeds(50) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut written =
            Vec::from_iter(('a'..='e').take(rng.usize(1..=5)).map(|sku| (sku, rng.bool())));
        let changed = rng.usize(..written.len());
        let is_checked = written[changed].1;
        let lines = written
            .iter()
            .enumerate()
            .map(|(index, (sku, _))| line(&sku.to_string(), (index == changed).into()));
        let actual = Order { lines: lines.collect(), ..Order::default() };
        rng.shuffle(&mut written);
        let text = String::from_iter(written.iter().map(|(sku, has_zero)| {
            let sku = if rng.bool() { sku.to_ascii_uppercase() } else { *sku };
            format!("lines {{ sku: '{sku}' {} }}", if *has_zero { "count: 0" } else { "" })
        }));

        for matcher in [
            proto_text(&text).partially().normalizing(lowered_and_sorted),
            proto_text(&text).normalizing(lowered_and_sorted).partially(),
        ] {
            assert_eq!(matcher.eval(&actual), !is_checked, "{text} against {actual:?}");
        }
    }
}

#[test]
fn a_zero_stays_with_an_entry_whose_key_is_changed() {
    let entry = |key: &str, fields: &str| format!("items {{ key: '{key}' value {{ {fields} }} }}");
    let matcher = proto_text(&(entry("B", "id: 0") + &entry("a", ""))).partially().normalizing(
        |own: &mut Maps| {
            own.items = std::mem::take(&mut own.items)
                .into_iter()
                .map(|(key, item)| (key.to_lowercase(), item))
                .collect();
        },
    );

    assert!(
        matcher.eval(&parse::<Maps>("equality.Maps", &(entry("a", "id: 1") + &entry("b", ""))))
    );
    assert!(
        !matcher.eval(&parse::<Maps>("equality.Maps", &(entry("a", "") + &entry("b", "id: 1"))))
    );
}

#[test]
fn more_than_a_hundred_unlike_elements_that_all_change_are_rejected() {
    let matcher = |count: usize| {
        let rest = String::from_iter((1..count).map(|n| format!("lines {{ sku: 'A{n}' }}")));
        proto_text(&format!("lines {{ sku: 'B' count: 0 }} {rest}")).normalizing(lowered_and_sorted)
    };
    assert!(!matcher(100).partially().eval(&Order::default()));
    assert!(!matcher(101).eval(&Order::default()));
    assert_contains(
        &panic_message(|| matcher(101).partially().eval(&Order::default())),
        "which element",
    );
}

#[test]
fn any_number_of_changed_elements_keep_their_zeros_if_they_all_name_the_same_fields() {
    let text = String::from_iter((100..250).map(|n| format!("lines {{ sku: 'A{n}' count: 0 }}")));
    let matcher = proto_text(&text).partially().normalizing(lowered_and_sorted);
    let basket = |count| Order {
        lines: (100..250).map(|n| line(&format!("a{n}"), count)).collect(),
        ..order("")
    };

    assert!(matcher.eval(&basket(0)) && !matcher.eval(&basket(1)));
}

#[test]
fn elements_that_name_other_fields_are_not_taken_for_alike() {
    use protomock_fixtures::equality::Tree;
    let lowered = |tree: &mut Tree| {
        tree.children.iter_mut().for_each(|child| child.label.make_ascii_lowercase())
    };
    let tree = |[one, other]: [&str; 2]| {
        format!("children {{ label: 'A' {one} }} children {{ label: 'B' {other} }}")
    };
    for (written, actual) in [
        (["next {}", "next { label: '' }"], ["next {}", "next { label: 'x' }"]),
        (["children {}", "children { label: '' }"], ["children {}", "children { label: 'x' }"]),
        (["named: []", "children: []"], ["", "children {}"]),
    ] {
        let matcher = proto_text(&tree(written)).partially().normalizing(lowered);
        let matches = |fields| matcher.eval(&parse::<Tree>("equality.Tree", &tree(fields)));

        assert!(matches(written) && !matches(actual), "{written:?}");
    }
}
