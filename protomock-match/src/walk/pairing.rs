//! Pairs the elements of lists whose order does not count, by key or by content.
//!
//! Only the elements that have no match are returned. With `pair_leftovers`, each expected one of those
//! gets the nearest actual one, for a diff to show it against.

use std::collections::HashMap;

use petgraph::graph::{NodeIndex, UnGraph};

use super::align::{Judge, Pair, by_position};
use super::fingerprint;
use super::list_key::key_value;
use crate::options::rules::Rules;
use crate::options::scope::Scope;
use crate::tree::path;
use crate::tree::value::Value;

/// The most distances measured for one list. Later leftovers are paired in order.
const NEAREST_LIMIT: usize = 10_000;

/// Indices into the expected and into the actual list.
type Group = [Vec<usize>; 2];

struct Lists<'a> {
    expected: &'a [Value],
    actual: &'a [Value],
    scope: &'a Scope<'a>,
    pair_leftovers: bool,
    judge: Judge,
}

pub(crate) fn unordered(
    expected: &[Value],
    actual: &[Value],
    scope: &Scope<'_>,
    pair_leftovers: bool,
    judge: Judge,
) -> Vec<Pair> {
    let all = [expected, actual].map(|list| (0..list.len()).collect());
    Lists { expected, actual, scope, pair_leftovers, judge }.pair(&all)
}

pub(crate) fn by_key(
    expected: &[Value],
    actual: &[Value],
    key: &str,
    scope: &Scope<'_>,
    pair_leftovers: bool,
    judge: Judge,
) -> Vec<Pair> {
    let exact = Rules::default();
    let exact = Scope::root(&exact);
    let key = path::parse(key).unwrap_or_default();
    let key_of = |element: &Value| {
        key_value(element, &key).map_or(0, |key| fingerprint::of_value(&key, &exact))
    };
    let keys = [expected, actual].map(|list| list.iter().map(key_of).enumerate());
    let lists = Lists { expected, actual, scope, pair_leftovers, judge };
    let mut pairs: Vec<Pair> = grouped(keys).iter().flat_map(|group| lists.pair(group)).collect();
    pairs.sort_by_key(Pair::place_in_diff);
    pairs
}

/// Groups `(index, label)` by label, in the order in which the labels first appear.
fn grouped(sides: [impl Iterator<Item = (usize, u64)>; 2]) -> Vec<Group> {
    let mut groups: Vec<Group> = Vec::new();
    let mut places = HashMap::new();
    for (side, labelled) in sides.into_iter().enumerate() {
        for (index, label) in labelled {
            let place = *places.entry(label).or_insert_with(|| {
                groups.push(Group::default());
                groups.len() - 1
            });
            groups[place][side].push(index);
        }
    }
    groups
}

impl Lists<'_> {
    fn pair(&self, [left, right]: &Group) -> Vec<Pair> {
        let expected: Vec<&Value> = left.iter().map(|i| &self.expected[*i]).collect();
        let actual: Vec<&Value> = right.iter().map(|i| &self.actual[*i]).collect();
        let [old, new] = fingerprint::of_elements(&expected, &actual, self.scope);
        let mut missing = Vec::new();
        let mut extra = Vec::new();
        for [left, right] in
            grouped([left.iter().copied().zip(old), right.iter().copied().zip(new)])
        {
            let fits = |i: usize, j: usize| {
                (self.judge.same)(&self.expected[left[i]], &self.actual[right[j]], self.scope)
            };
            let mut unpaired: Vec<Option<usize>> = right.iter().copied().map(Some).collect();
            for (index, partner) in left.iter().zip(maximum_matching(left.len(), right.len(), fits))
            {
                match partner {
                    Some(partner) => unpaired[partner] = None,
                    None => missing.push(*index),
                }
            }
            extra.extend(unpaired.into_iter().flatten());
        }
        missing.sort_unstable();
        extra.sort_unstable();
        if self.pair_leftovers {
            return self.with_nearest(missing, extra);
        }
        let mut pairs = by_position(missing.into_iter(), std::iter::empty());
        pairs.extend(by_position(std::iter::empty(), extra.into_iter()));
        pairs
    }

    fn with_nearest(&self, mut missing: Vec<usize>, mut extra: Vec<usize>) -> Vec<Pair> {
        let measured = missing.len().min(NEAREST_LIMIT / extra.len().max(1));
        let mut candidates = Vec::new();
        for &i in &missing[..measured] {
            let to =
                |j: usize| (self.judge.distance)(&self.expected[i], &self.actual[j], self.scope);
            candidates.extend(extra.iter().map(|&j| (to(j), i, j)));
        }
        candidates.sort_unstable();
        let mut pairs: Vec<Pair> = Vec::new();
        for (_, i, j) in candidates {
            if let (Ok(left), Ok(right)) = (missing.binary_search(&i), extra.binary_search(&j)) {
                pairs.push(Pair {
                    expected: Some(missing.remove(left)),
                    actual: Some(extra.remove(right)),
                });
            }
        }
        pairs.extend(by_position(missing.into_iter(), extra.into_iter()));
        pairs.sort_by_key(Pair::place_in_diff);
        pairs
    }
}

/// The most elements on each side, as a geometric mean, that are compared each with each.
pub(crate) const PAIRWISE_LIMIT: usize = 1_000;

/// For each of `left` items, its partner among `right` items, in a matching with the most pairs.
///
/// Panics past [`PAIRWISE_LIMIT`]: a plain miss there would be a false pass under `not` or `never`.
pub(crate) fn maximum_matching(
    left: usize,
    right: usize,
    fits: impl Fn(usize, usize) -> bool,
) -> Vec<Option<usize>> {
    if (0..left.min(right)).all(|index| fits(index, index)) {
        return (0..left).map(|index| (index < right).then_some(index)).collect();
    }
    assert!(
        left.saturating_mul(right) <= PAIRWISE_LIMIT * PAIRWISE_LIMIT,
        "pairing {left} expected with {right} actual elements means comparing each with each, \
         and the limit is {PAIRWISE_LIMIT} by {PAIRWISE_LIMIT}; use `keyed_by`, or sort both lists"
    );
    let mut graph = UnGraph::<(), ()>::default();
    let nodes: Vec<NodeIndex> = (0..left + right).map(|_| graph.add_node(())).collect();
    for i in 0..left {
        for j in (0..right).filter(|j| fits(i, *j)) {
            graph.add_edge(nodes[i], nodes[left + j], ());
        }
    }
    let matching = petgraph::algo::maximum_matching(&graph);
    nodes[..left].iter().map(|node| Some(matching.mate(*node)?.index() - left)).collect()
}
