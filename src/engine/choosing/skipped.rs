//! Calls that were counted, but ended before the test's checks could run. Unless a retry makes up for
//! such a call, its expectation has checked nothing, and that is a failure.

use crate::engine::reporting::failure::Failure;
use crate::engine::rule::{MethodId, NodeId};
use crate::engine::state::core::Core;
use crate::engine::state::locked::{MadeUpBy, Skipped, State};

impl Core {
    pub fn note_closure_ran(&self, id: NodeId) {
        let mut state = self.lock();
        state.nodes[id].has_run_closure = true;
        state.skipped.remove(&id);
        self.publish(state);
    }

    /// Notes that `cause` has ended a call which `id` took.
    pub fn note_skipped(&self, id: NodeId, cause: &str, made_up_by: MadeUpBy) {
        let mut state = self.lock();
        let node = &state.nodes[id];
        if node.has_run_closure || node.allowed.min == 0 || node.rule.is_none() {
            return;
        }
        let failure =
            Failure::NeverRan { rpc: state.rpc_of(id), site: node.site, cause: cause.into() };
        let most_calls = node.allowed.max;
        let skipped = state.skipped.entry(id).or_insert(Skipped { calls: 0, made_up_by, failure });
        skipped.calls += 1;
        // With no call left to take, there is nothing for `satisfied()` to wait for.
        if skipped.calls == most_calls
            && made_up_by == MadeUpBy::ItsClosure
            && let Some(Skipped { failure, .. }) = state.skipped.remove(&id)
        {
            state.record(failure);
        }
        self.publish(state);
    }
}

impl State {
    /// Notes that a call to `method` has been taken.
    pub(in crate::engine) fn note_later_call(&mut self, method: MethodId) {
        let nodes = &self.nodes;
        self.skipped.retain(|id, skipped| {
            skipped.made_up_by == MadeUpBy::ItsClosure || nodes[*id].method != method
        });
    }
}
