//! Laws of `proto_eq`, on the oracle's pairs and on seeded random messages with random options.

use std::time::Duration;

use fastrand::Rng;
use prost_types::Timestamp;
use protomock_fixtures::equality::item::Size;
use protomock_fixtures::equality::{Everything, Item, Lists, Optionals, WellKnown};

use crate::equality::{Case, cases, with_its_type};
use crate::prelude::*;
use crate::support::paths;

#[test]
fn on_the_oracle_equality_is_symmetric_and_every_printed_path_can_be_ignored() {
    fn check<T: ProtoMessage>(case: &Case) {
        let [left, right] = case.messages::<T>();
        for (expected, actual) in [(left.clone(), &right), (right.clone(), &left)] {
            let matcher = proto_eq(expected);
            assert_eq!(matcher.eval(actual), case.equal, "{}", case.name);
            assert!(
                matcher.clone().ignoring(paths(&matcher, actual)).eval(actual),
                "{}",
                case.name
            );
        }
    }

    for case in cases().iter() {
        with_its_type!(check(case));
    }
}

// Few values, so that random messages often come close to each other.
fn list<T>(rng: &mut Rng, most: usize, mut element: impl FnMut(&mut Rng) -> T) -> Vec<T> {
    (0..rng.usize(..=most)).map(|_| element(rng)).collect()
}

fn word(rng: &mut Rng) -> String {
    ["", "a", "b"][rng.usize(..3)].to_owned()
}

fn float(rng: &mut Rng) -> f64 {
    [0.0, -0.0, 0.4, 0.8, 1.2, f64::NAN][rng.usize(..6)]
}

fn item(rng: &mut Rng) -> Item {
    Item {
        id: rng.i32(0..2),
        name: word(rng),
        tags: list(rng, 2, word),
        counts: list(rng, 1, |rng| (word(rng), rng.i32(0..2))).into_iter().collect(),
        size: rng.bool().then(|| Size { width: rng.u32(0..2), height: 0 }),
    }
}

fn message(rng: &mut Rng) -> Everything {
    Everything {
        // NaN keeps `==` from answering, so that the walk does.
        optionals: Some(Optionals {
            o_float: Some(f32::NAN),
            o_double: rng.bool().then(|| float(rng)),
            ..Default::default()
        }),
        lists: Some(Lists {
            items: list(rng, 4, item),
            r_double: list(rng, 4, float),
            r_bytes: list(rng, 2, |rng| prost::Message::encode_to_vec(&item(rng))),
            ..Lists::default()
        }),
        well_known: Some(WellKnown {
            at: Some(Timestamp { seconds: rng.i64(0..3), nanos: 0 }),
            ..WellKnown::default()
        }),
        ..Everything::default()
    }
}

fn mutated(rng: &mut Rng, original: &Everything) -> Everything {
    let mut copy = original.clone();
    let other = message(rng);
    let lists = copy.lists.as_mut().unwrap();
    match rng.u8(..7) {
        0 => return other,
        1 => copy.optionals = other.optionals,
        2 => copy.well_known = other.well_known,
        3 => lists.items.insert(rng.usize(..=lists.items.len()), item(rng)),
        4 => lists.r_double = other.lists.unwrap().r_double,
        5 => lists.items.iter_mut().for_each(|own| own.size = item(rng).size),
        _ => lists.items.iter_mut().for_each(|item| rng.shuffle(&mut item.tags)),
    }
    if let Some(lists) = copy.lists.as_mut().filter(|_| rng.bool()) {
        rng.shuffle(&mut lists.items);
        rng.shuffle(&mut lists.r_bytes);
    }
    copy
}

type Matcher = ProtoEq<Everything>;

/// Options that leave the order of `lists.items` alone.
const OPTIONS: [fn(Matcher) -> Matcher; 16] = [
    |m| m.ignoring_type("google.protobuf.Timestamp"),
    |m| m.ignoring_fields("equality.Item", ["name", "counts[\"b\"]"]),
    |m| m.float_tolerance_at(["lists"], 0.45),
    |m| m.float_tolerance_at(["optionals"], 0.9),
    |m| m.decoding::<Item>(["lists.r_bytes"]).unordered(["lists.r_bytes"]),
    |m| m.partially(),
    |m| m.unset_as_default(),
    |m| m.float_tolerance(0.5),
    |m| m.time_tolerance(Duration::from_secs(1)),
    |m| m.ignoring(["lists.items.name"]),
    |m| m.ignoring(["lists.items.counts[\"a\"]", "lists.items.tags[0]"]),
    |m| m.unordered(["lists.items.tags", "lists.r_double"]),
    |m| m.allowing_extra(["lists.items.tags", "lists.r_double"]),
    |m| m.allowing_extra(["lists.items.counts"]),
    |m| m.partially().including(["lists.items.size.width"]),
    |m| m.ignoring(["lists.items.size.width"]).unordered(["lists.r_double"]),
];

fn with_options(rng: &mut Rng, expected: &Everything) -> Matcher {
    // The last two contradict each other.
    let left_out = OPTIONS.len() - rng.usize(1..=2);
    let chosen =
        OPTIONS.iter().enumerate().filter(|(index, _)| *index != left_out && rng.u8(..4) == 0);
    chosen.fold(proto_eq(expected.clone()), |matcher, (_, option)| option(matcher))
}

#[test]
fn the_laws_hold_under_random_options() {
    let mut matches = 0;
    for seed in 0..1500 {
        let rng = &mut Rng::with_seed(seed);
        let expected = message(rng);
        let actual = mutated(rng, &expected);
        let matcher = match (with_options(rng, &expected), rng.u8(..5)) {
            (matcher, 0) => matcher.unordered(["lists.items"]),
            (matcher, 1) => matcher.keyed_by("lists.items", "id"),
            (matcher, 2) => matcher.allowing_extra(["lists.items"]),
            (matcher, _) => matcher,
        };

        let printed = paths(&matcher, &actual);

        assert!(matcher.eval(&expected), "seed {seed}: it must match itself");
        assert_eq!(matcher.eval(&actual), printed.is_empty(), "seed {seed}");
        assert!(matcher.ignoring(&printed).eval(&actual), "seed {seed}: {printed:?}");
        let is_equal = |a: &Everything, b: &Everything| proto_eq(a.clone()).eval(b);
        assert_eq!(is_equal(&expected, &actual), is_equal(&actual, &expected), "seed {seed}");
        matches += usize::from(printed.is_empty());
    }
    assert!((150..1350).contains(&matches), "{matches} match, so one verdict is hardly tested");
}

#[test]
fn unordered_matches_exactly_when_some_permutation_does() {
    fn any_permutation(
        items: &mut Vec<Item>,
        fixed: usize,
        holds: &dyn Fn(&[Item]) -> bool,
    ) -> bool {
        fixed == items.len() && holds(items)
            || (fixed..items.len()).any(|other| {
                items.swap(fixed, other);
                let found = any_permutation(items, fixed + 1, holds);
                items.swap(fixed, other);
                found
            })
    }
    for seed in 0..600 {
        let rng = &mut Rng::with_seed(seed);
        let expected = message(rng);
        let actual = mutated(rng, &expected);
        let ordered = with_options(rng, &expected);
        let lists = actual.lists.clone().unwrap();
        let holds = |items: &[Item]| {
            ordered.eval(&Everything {
                lists: Some(Lists { items: items.into(), ..lists.clone() }),
                ..actual.clone()
            })
        };

        let by_brute_force = any_permutation(&mut lists.items.clone(), 0, &holds);

        assert_eq!(
            ordered.clone().unordered(["lists.items"]).eval(&actual),
            by_brute_force,
            "seed {seed}"
        );
    }
}
