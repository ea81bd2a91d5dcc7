//! Calls that were counted, but ended before the test's checks could run. Unless a retry makes up for
//! such a call, its expectation has checked nothing, and that is a failure.

use crate::engine::reporting::failure::Failure;
use crate::engine::rule::NodeId;
use crate::engine::state::core::Core;
use crate::engine::state::locked::{MadeUpBy, Skipped};
use crate::engine::supervisor::{Incident, Ruling};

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
        let calls_by_then = node.calls;
        let first = Skipped { calls: 0, calls_by_then, made_up_by, failure };
        let skipped = state.skipped.entry(id).or_insert(first);
        skipped.calls += 1;
        skipped.calls_by_then = calls_by_then;
        // With no call left to take, there is nothing for `satisfied()` to wait for.
        if skipped.calls == most_calls
            && made_up_by == MadeUpBy::ItsClosure
            && let Some(Skipped { failure, .. }) = state.skipped.remove(&id)
        {
            state.record(failure);
        }
        self.publish(state);
    }

    /// The failure of each skipped call that nothing has made up for.
    pub(in crate::engine) fn unchecked_calls(&self) -> Vec<Failure> {
        let state = self.lock();
        let mut open_cases = Vec::new();
        for (id, skipped) in &state.skipped {
            let node = &state.nodes[*id];
            let has_started_over = node.calls > skipped.calls_by_then
                && node.calls >= node.allowed.min + skipped.calls;
            if skipped.made_up_by == MadeUpBy::ARetry && has_started_over {
                continue;
            }
            let rpc = state.rpc_of(*id);
            let of_this_rpc =
                state.skipped.iter().filter(|(other, _)| state.rpc_of(**other) == rpc);
            let skipped_calls: usize = of_this_rpc.map(|(_, other)| other.calls).sum();
            open_cases.push((skipped.clone(), rpc, skipped_calls));
        }
        drop(state);

        let mut failures = Vec::new();
        for (Skipped { made_up_by, failure, .. }, rpc, skipped) in open_cases {
            let was_resumed = made_up_by == MadeUpBy::ARetry && {
                let calls = &self.call_counts();
                self.report(Incident::NotStartedOver { rpc, skipped, calls }) == Ruling::Excused
            };
            if !was_resumed {
                failures.push(failure);
            }
        }
        failures
    }
}
