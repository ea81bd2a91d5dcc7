//! `after` and sequences, as a graph in which each node points at its prerequisites.
//!
//! A search stops at a retired node, since all before it were met and retired with it. So a
//! sequence that is used in order costs constant time for each call.

use std::collections::HashSet;

use crate::engine::rule::{NodeId, Role};
use crate::engine::state::locked::{Stage, State};

impl State {
    /// A prerequisite of `id`, however indirect, that has not reached its minimum.
    pub(in crate::engine) fn blocker(&self, id: NodeId) -> Option<NodeId> {
        let mut seen = HashSet::new();
        let mut pending = self.nodes[id].after.clone();
        while let Some(earlier) = pending.pop() {
            let node = &self.nodes[earlier];
            if node.is_unmet() {
                return Some(earlier);
            }
            if node.stage == Stage::Live {
                let live = node.after.iter().filter(|id| self.nodes[**id].stage == Stage::Live);
                pending.extend(live.filter(|id| seen.insert(**id)));
            }
        }
        None
    }

    /// Whether all its prerequisites are met, and nothing that comes after it has been called.
    pub(super) fn has_its_turn(&self, id: NodeId) -> bool {
        let node = &self.nodes[id];
        node.stage == Stage::Live && (node.after.is_empty() || self.blocker(id).is_none())
    }

    /// Retires each prerequisite of `id`, however indirect, because `by` has been called.
    pub(super) fn retire_all_before(&mut self, id: NodeId, by: NodeId) {
        let mut pending = self.nodes[id].after.clone();
        while let Some(earlier) = pending.pop() {
            let node = &mut self.nodes[earlier];
            if node.stage == Stage::Live {
                node.stage = Stage::Retired { by };
                pending.extend(&node.after);
                self.finish(earlier);
            }
        }
    }

    /// Undoes the retirements that the calls of `id` have caused, now that it has none.
    pub(super) fn bring_back_all_retired_by(&mut self, id: NodeId) {
        for earlier in 0..self.nodes.len() {
            let node = &mut self.nodes[earlier];
            if node.stage == (Stage::Retired { by: id }) {
                node.stage = Stage::Live;
                if node.role == Role::Never || !node.is_used_up() {
                    self.offer(earlier);
                }
            }
        }
        // Some of those also come before another rule that has been called.
        for later in 0..self.nodes.len() {
            let node = &self.nodes[later];
            match node.stage {
                Stage::Retired { by } => self.retire_all_before(later, by),
                Stage::Live if node.calls > 0 && node.role != Role::Never => {
                    self.retire_all_before(later, later);
                }
                Stage::Live | Stage::Draft | Stage::Cleared => {}
            }
        }
    }
}
