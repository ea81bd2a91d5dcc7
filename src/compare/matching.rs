//! Maximum bipartite matching.

use petgraph::graph::{NodeIndex, UnGraph};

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
