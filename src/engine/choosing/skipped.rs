//! Calls that were counted, but ended before the test's checks could run. Unless a retry makes up for
//! such a call, its expectation has checked nothing, and that is a failure.

use crate::engine::reporting::failure::Failure;
use crate::engine::rule::{MethodId, NodeId};
use crate::engine::state::core::Core;
use crate::engine::state::locked::{MadeUpBy, Skipped, State};
use crate::engine::supervisor::Baseline;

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
        let (most_calls, calls_by_then) = (node.allowed.max, node.calls);
        let first = Skipped { calls: 0, calls_by_then, made_up_by, failure };
        let skipped = state.skipped.entry(id).or_insert(first);
        (skipped.calls, skipped.calls_by_then) = (skipped.calls + 1, calls_by_then);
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
        let is_made_up = |id: NodeId, skipped: &Skipped| {
            let node = &state.nodes[id];
            let has_started_over = node.calls > skipped.calls_by_then
                && node.calls >= node.allowed.min + skipped.calls;
            let has_extra_calls =
                |baseline| state.has_a_call_for_each_skipped(node.method, baseline);
            skipped.made_up_by == MadeUpBy::ARetry
                && (has_started_over || self.baseline().is_some_and(has_extra_calls))
        };
        let unchecked = state.skipped.iter().filter(|(id, skipped)| !is_made_up(**id, skipped));
        unchecked.map(|(_, skipped)| skipped.failure.clone()).collect()
    }
}

impl State {
    /// A retry may resume under another rule. It is told from an unrelated call in that the undisturbed
    /// test does not make it.
    fn has_a_call_for_each_skipped(&self, method: MethodId, baseline: &Baseline) -> bool {
        let rpc = self.methods[method].name;
        let rules = self.calls_by_rule().into_iter().filter(|((own, _), _)| *own == rpc);
        let extra = rules.map(|(name, calls)| {
            calls.saturating_sub(baseline.usage.calls.get(&name).copied().unwrap_or(0))
        });
        let skipped = self.skipped.iter().filter(|(id, _)| self.rpc_of(**id) == rpc);
        extra.sum::<usize>() >= skipped.map(|(_, skipped)| skipped.calls).sum()
    }
}
