//! What a controller asks of its supervisor, and what follows once a test has passed.

use std::collections::HashMap;
use std::sync::Arc;

use crate::engine::reporting::report::Report;
use crate::engine::rule::NodeId;
use crate::engine::state::core::Core;
use crate::engine::state::locked::{Moment, State};
use crate::engine::supervisor::{Baseline, Output, RuleName, Usage};
use crate::hook::Hook;

impl Core {
    pub fn hook(&self) -> Option<Arc<dyn Hook>> {
        Some(self.supervisor.as_ref()?.hook())
    }

    pub fn baseline(&self) -> Option<&Baseline> {
        self.supervisor.as_ref()?.baseline()
    }

    /// Whether a supervisor has broken anything yet.
    pub fn is_disturbed(&self) -> bool {
        self.supervisor.as_ref().is_some_and(|supervisor| supervisor.has_interfered())
    }

    pub fn add_output(&self, output: Output) {
        self.lock().outputs.push(output);
    }

    /// Gives the word that the test, which has ended, has passed. What waits for that may still fail.
    pub fn conclude(&self) -> Result<Baseline, Report> {
        let failures = self.reach(Moment::Pass);
        Report::of(failures)?;
        let state = &mut *self.lock();
        let usage = Usage { calls: state.calls_by_rule(), overflowed: state.overflowed.clone() };
        Ok(Baseline { outputs: std::mem::take(&mut state.outputs), usage })
    }
}

impl State {
    pub fn rule_name(&self, id: NodeId) -> RuleName {
        (self.rpc_of(id), self.nodes[id].site)
    }

    pub fn calls_by_rule(&self) -> HashMap<RuleName, usize> {
        let mut calls = HashMap::new();
        for (id, node) in self.nodes.iter().enumerate().filter(|(_, node)| node.calls > 0) {
            *calls.entry(self.rule_name(id)).or_default() += node.calls;
        }
        calls
    }
}
