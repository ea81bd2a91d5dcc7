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

    pub(in crate::engine) fn retire_all_before(&mut self, id: NodeId) {
        let mut pending = self.nodes[id].after.clone();
        while let Some(earlier) = pending.pop() {
            let node = &mut self.nodes[earlier];
            if node.stage == Stage::Live {
                node.stage = Stage::Retired { by: id };
                pending.extend(&node.after);
                if node.role != Role::Never {
                    self.withdraw(earlier);
                }
            }
        }
    }
}
