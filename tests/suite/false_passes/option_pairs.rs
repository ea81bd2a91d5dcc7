//! Under any options of `proto_eq`, a field that is written or named, and not excused, is checked.

use std::time::Duration;

use fastrand::Rng;
use protomock_fixtures::equality::{Everything, Item};

use crate::prelude::*;
use crate::support::{everything, lines_of, seeds};

const EXPECTED: &str = r#"
    scalars { s_int32: 0 s_string: "a" s_double: 1.5 s_float: 0 s_bytes: "" }
    item { id: 0 name: "n" tags: ["a", "b"] size { width: 0 } }
    lists { items { id: 1 name: "" } items { id: 2 name: "y" } r_int32: [] }
    maps { by_string { key: "k" value: "v" } }
    well_known { at { seconds: 100 } any { type_url: "x/equality.Item" value: "" } }"#;

#[derive(Clone, Copy, PartialEq)]
enum Expected {
    Set,
    /// Only a text can write it.
    Zero,
    Unwritten,
}

/// A field, how the expected message has it, and the edit of the text that changes it.
const MISTAKES: [(&str, Expected, &str, &str); 18] = [
    ("scalars.s_int32", Expected::Zero, "s_int32: 0", "s_int32: 9"),
    ("scalars.s_string", Expected::Set, r#"s_string: "a""#, ""),
    ("scalars.s_double", Expected::Set, "1.5", "9"),
    ("scalars.s_float", Expected::Zero, "s_float: 0", "s_float: 9"),
    ("scalars.s_bytes", Expected::Zero, r#"s_bytes: """#, r#"s_bytes: "\x08\x09""#),
    ("scalars.s_bool", Expected::Unwritten, "s_int32: 0", "s_bool: true"),
    ("item.id", Expected::Zero, "id: 0", "id: 9"),
    ("item.name", Expected::Set, r#""n""#, r#""m""#),
    ("item.tags", Expected::Set, r#""b"]"#, r#""c"]"#),
    ("item.size.width", Expected::Zero, "width: 0", "width: 9"),
    ("lists.items.id", Expected::Set, "id: 2", "id: 9"),
    ("lists.items.name", Expected::Zero, r#"name: """#, r#"name: "x""#),
    ("lists.r_int32", Expected::Zero, "[]", "[9]"),
    ("maps.by_string", Expected::Set, r#""v""#, r#""w""#),
    ("well_known.at", Expected::Set, "100", "900"),
    ("well_known.any.value", Expected::Zero, r#"value: "" }"#, r#"value: "\x08\x09" }"#),
    ("tree.label", Expected::Unwritten, "maps {", r#"tree { label: "x" } maps {"#),
    ("last", Expected::Unwritten, "maps {", "last: 9 maps {"),
];

/// What the manual says that an option does to the fields above.
#[derive(Clone, Copy, PartialEq)]
enum Effect {
    None,
    Partial,
    Excuses(&'static str),
    Includes(&'static [&'static str]),
    Only(&'static [&'static str]),
}

type Matcher = ProtoEq<Everything>;
type Choice = (Effect, fn(Matcher) -> Matcher);

const ZEROS: &[&str] =
    &["scalars.s_int32", "scalars.s_bytes", "lists.items.name", "lists.r_int32", "last"];
const OTHERS: &[&str] = &["item.name", "item.size.width", "tree", "well_known.any.value"];
const SECOND: Duration = Duration::from_secs(1);

const OPTIONS: [Choice; 18] = [
    (Effect::Partial, |m| m.partially()),
    (Effect::Only(ZEROS), |m| m.only(ZEROS)),
    (Effect::Only(OTHERS), |m| m.only(OTHERS)),
    (Effect::Includes(ZEROS), |m| m.partially().including(ZEROS)),
    (Effect::Includes(OTHERS), |m| m.partially().including(OTHERS)),
    (Effect::Excuses("item.id"), |m| m.ignoring(["item.id"])),
    (Effect::Excuses("well_known.at"), |m| m.ignoring_type("google.protobuf.Timestamp")),
    (Effect::Excuses("item.tags"), |m| m.ignoring_fields("equality.Item", ["tags"])),
    (Effect::Excuses("lists.r_int32"), |m| m.allowing_extra(["lists.r_int32", "lists.items"])),
    (Effect::None, |m| m.unordered(["lists.items"])),
    (Effect::None, |m| m.keyed_by("lists.items", "id")),
    (Effect::None, |m| m.float_tolerance(0.1)),
    (Effect::None, |m| m.relative_float_tolerance(0.1)),
    (Effect::None, |m| m.float_tolerance_at(["scalars"], 0.1)),
    (Effect::None, |m| m.time_tolerance(SECOND)),
    (Effect::None, |m| m.time_tolerance_at(["well_known"], SECOND)),
    (Effect::None, |m| m.decoding::<Item>(["scalars.s_bytes"])),
    (Effect::None, |m| m.unset_as_default()),
];

fn must_be_checked(field: &str, is_written: bool, effects: &[Effect]) -> bool {
    let covers = |paths: &[&str]| paths.iter().any(|path| field.starts_with(path));
    let any = |test: &dyn Fn(Effect) -> bool| effects.iter().any(|effect| test(*effect));
    let is_partial = any(&|effect| matches!(effect, Effect::Partial | Effect::Includes(_)));
    let is_named =
        any(&|effect| matches!(effect, Effect::Only(p) | Effect::Includes(p) if covers(p)));
    let is_selected = !any(&|effect| matches!(effect, Effect::Only(_)))
        || any(&|effect| matches!(effect, Effect::Only(paths) if covers(paths)));
    is_selected
        && !effects.iter().any(|e| matches!(e, Effect::Excuses(path) if *path == field))
        && (is_written || is_named || !is_partial)
}

/// False if the options contradict each other, which is refused at set-up.
fn check(options: &[usize], is_text: bool, wrong: &[Everything]) -> bool {
    let plain = if is_text { proto_text(EXPECTED) } else { proto_eq(everything(EXPECTED)) };
    let build = || options.iter().fold(plain, |matcher, index| OPTIONS[*index].1(matcher));
    let Ok(matcher) = std::panic::catch_unwind(std::panic::AssertUnwindSafe(build)) else {
        return false;
    };
    let effects = Vec::from_iter(options.iter().map(|index| OPTIONS[*index].0));
    assert!(matcher.eval(&everything(EXPECTED)), "{matcher} refuses the right message");
    for ((field, expected, ..), wrong) in MISTAKES.iter().zip(wrong) {
        let is_written = *expected == Expected::Set || (*expected == Expected::Zero && is_text);
        if must_be_checked(field, is_written, &effects) {
            assert!(
                !lines_of(&matcher, wrong).is_empty(),
                "{field} passes {matcher} (text: {is_text})"
            );
        }
    }
    true
}

fn wrong_messages() -> Vec<Everything> {
    Vec::from_iter(
        MISTAKES.map(|(_, _, right, wrong)| everything(&EXPECTED.replacen(right, wrong, 1))),
    )
}

#[test]
fn every_pair_of_options_checks_what_it_does_not_excuse() {
    let wrong = wrong_messages();
    let all = 0..OPTIONS.len();
    let pairs = all.clone().flat_map(|a| all.clone().map(move |b| [a, b]));
    let cases = Vec::from_iter(pairs.flat_map(|pair| [(pair, true), (pair, false)]));

    let accepted = cases.iter().filter(|(pair, is_text)| check(pair, *is_text, &wrong)).count();

    assert!(accepted > cases.len() * 3 / 4, "{accepted} of {}", cases.len());
}

#[test]
fn so_do_longer_chains_of_options() {
    let wrong = wrong_messages();
    let accepted = seeds(200).filter(|seed| {
        let mut rng = Rng::with_seed(*seed);
        let options = Vec::from_iter((0..rng.usize(3..6)).map(|_| rng.usize(..OPTIONS.len())));
        check(&options, rng.bool(), &wrong)
    });

    assert!(accepted.count() > 50);
}
