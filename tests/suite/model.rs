//! The engine against a naive model of the five rules.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::prelude::*;
use crate::support::{Fake, Seen, call_infos, order, place, poll_once, receipt, shop};

const IDS: [&str; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];
const DELEGATE: u64 = 1000;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Role {
    Never,
    Expectation,
    Stub,
}

#[derive(Debug)]
struct Entry {
    role: Role,
    mock: usize,
    id: Option<&'static str>,
    min: usize,
    max: usize,
    /// Every prerequisite, however indirect.
    before: BTreeSet<usize>,
    calls: usize,
    is_retired: bool,
}

#[derive(Debug, Default)]
struct Model {
    entries: Vec<Entry>,
    delegating_mock: Option<usize>,
    has_exact_counts: bool,
    has_failed: bool,
}

impl Model {
    fn call(&mut self, mock: usize, id: &str) -> Result<u64, Code> {
        let entries = &self.entries;
        let matching = |role: Role| {
            let fits = move |e: &Entry| {
                e.role == role && e.mock == mock && e.id.is_none_or(|own| own == id)
            };
            (0..entries.len()).filter(move |index| fits(&entries[*index]))
        };
        let is_ready = |index: &usize| {
            let entry = &entries[*index];
            let may_start =
                entry.before.iter().all(|earlier| entries[*earlier].calls >= entries[*earlier].min);
            entry.calls < entry.max && !entry.is_retired && may_start
        };
        let expectation = matching(Role::Expectation).find(is_ready);
        let is_extra = expectation.is_none() && matching(Role::Expectation).next().is_some();
        let is_forbidden = matching(Role::Never).any(|index| is_ready(&index))
            || (self.has_exact_counts && is_extra);
        let chosen = expectation.or(matching(Role::Stub).rfind(is_ready));
        match chosen {
            Some(index) if !is_forbidden => {
                self.entries[index].calls += 1;
                for earlier in self.entries[index].before.clone() {
                    self.entries[earlier].is_retired = true;
                }
                Ok(index as u64)
            }
            None if !is_forbidden && self.delegating_mock == Some(mock) => Ok(DELEGATE),
            _ => {
                self.has_failed = true;
                Err(Code::Internal)
            }
        }
    }

    fn is_satisfied(&self) -> bool {
        !self.has_failed && self.entries.iter().all(|entry| entry.calls >= entry.min)
    }
}

struct World {
    rng: Rng,
    /// How many of the ids are in use. With many, candidates miss often enough to be indexed.
    ids: usize,
    model: Model,
    mocks: [MockShopClient; 2],
    handles: Vec<Expectation>,
    sequence: (Sequence, Option<usize>),
}

impl World {
    fn add_entry(&mut self) {
        let Self { rng, ids, model, mocks, handles, sequence } = self;
        let index = handles.len();
        let role = [Role::Never, Role::Stub, Role::Stub]
            .get(rng.usize(..12))
            .copied()
            .unwrap_or(Role::Expectation);
        let mock = rng.usize(..2);
        let id = IDS[..*ids].get(rng.usize(..=*ids)).copied();
        let (min, max) = match role {
            Role::Expectation => {
                [(1, 1), (0, 1), (1, 2), (2, 2), (0, usize::MAX), (1, usize::MAX)][rng.usize(..6)]
            }
            _ => (0, usize::MAX),
        };
        let mut builder = match role {
            Role::Expectation => mocks[mock].expect_place().times(min..=max),
            Role::Never => mocks[mock].expect_place(),
            Role::Stub => mocks[mock].stub_place(),
        };
        if let Some(id) = id {
            // Each form but the closure has keys of its own in the index.
            builder = match rng.u8(..5) {
                0 => builder.withf(move |order| order.id == id),
                1 => builder
                    .with(proto_eq(Order { discount: 1.0, ..order(id) }).ignoring(["discount"])),
                2 => builder.with(proto_text(&format!("id: '{id}' lines: []")).partially()),
                _ => builder.with(proto_eq(order(id))),
            };
        }
        let mut direct: Vec<usize> =
            (0..index).filter(|_| rng.usize(..2 * *ids + index) == 0).collect();
        for earlier in &direct {
            builder = builder.after(&handles[*earlier]);
        }
        if rng.u8(..3) == 0 {
            builder = builder.in_sequence(&sequence.0);
            direct.extend(sequence.1.replace(index));
        }
        handles.push(if role == Role::Never {
            builder.never()
        } else {
            builder.returns(receipt(index as u64))
        });
        let indirect = direct.iter().flat_map(|earlier| model.entries[*earlier].before.clone());
        let before = indirect.chain(direct.clone()).collect();
        model.entries.push(Entry { role, mock, id, min, max, before, calls: 0, is_retired: false });
    }
}

#[test]
fn the_engine_agrees_with_a_naive_model() {
    let mut passes = 0;
    for seed in 0..800 {
        let has_exact_counts = seed % 3 == 0;
        let ctrl = Controller::new();
        let ctrl = if has_exact_counts { ctrl.with_exact_counts() } else { ctrl };
        let mocks = [(); 2].map(|()| MockShopClient::new(&ctrl));
        let mut world = World {
            rng: Rng::with_seed(seed),
            ids: if seed % 4 == 0 { 8 } else { 3 },
            model: Model { has_exact_counts, ..Model::default() },
            mocks,
            handles: Vec::new(),
            sequence: Default::default(),
        };
        if world.rng.bool() {
            world.mocks[0].delegate_to(Fake(DELEGATE));
            world.model.delegating_mock = Some(0);
        }
        let most = if world.ids == 8 { 60 } else { 7 };
        (0..world.rng.usize(1..most)).for_each(|_| world.add_entry());

        for _ in 0..world.rng.usize(..most + 5) {
            if world.rng.u8(..8) == 0 {
                world.add_entry();
            }
            let mock = world.rng.usize(..2);
            let id = IDS[world.rng.usize(..world.ids)];
            let answer = poll_once(place(&world.mocks[mock], id));
            assert_eq!(answer, world.model.call(mock, id), "seed {seed}: {:#?}", world.model);
            let info = call_infos(&world.mocks[mock].calls_to_place()).pop().unwrap();
            let taker = world.handles.iter().position(|handle| info.was_taken_by(handle));
            let answered_by = answer.ok().filter(|number| *number != DELEGATE);
            assert_eq!(taker.map(|index| index as u64), answered_by, "seed {seed}");
            assert_eq!(ctrl.is_satisfied(), world.model.is_satisfied(), "seed {seed}");
        }

        assert_eq!(ctrl.finish().is_ok(), world.model.is_satisfied(), "seed {seed}");
        passes += usize::from(world.model.is_satisfied());
    }
    assert!((20..780).contains(&passes), "{passes} runs pass, so one verdict is hardly tested");
}

#[test]
fn a_call_out_of_order_meets_only_a_few_of_many_expectations() {
    let (_ctrl, shop) = shop();
    let met = Seen::default();
    for id in 0..200 {
        let met = met.clone();
        let counting = satisfies("", move |_: &Order| {
            met.push(id);
            true
        });
        let exact = proto_eq(order(&id.to_string())).ignoring(["discount"]);
        shop.expect_place().with(counting).with(exact).returns(receipt(id));
    }

    (0..200).rev().for_each(|id| assert_eq!(poll_once(place(&shop, &id.to_string())), Ok(id)));

    assert!(met.all().len() < 210, "{} candidates were tried", met.all().len());
}
