//! What a controller asks of its supervisor, and what follows once a test has passed.

use std::mem;
use std::sync::Arc;

use crate::engine::reporting::report::Report;
use crate::engine::rule::NodeId;
use crate::engine::state::core::Core;
use crate::engine::state::locked::{Moment, State};
use crate::engine::supervisor::{CallCounts, Incident, Judge, Output, RuleName, Ruling};
use crate::hook::{Hook, Host};

impl Core {
    pub fn host(&self) -> Option<&dyn Host> {
        Some(self.supervisor.as_deref()?)
    }

    pub fn hook(&self) -> Option<Arc<dyn Hook>> {
        self.supervisor.as_ref()?.hook()
    }

    pub fn judge(&self) -> Option<&dyn Judge> {
        self.supervisor.as_ref()?.judge()
    }

    /// Reports `incident`, and returns what is to follow from it.
    pub fn report(&self, incident: Incident<'_>) -> Ruling {
        self.judge().map_or(incident.plain_ruling(), |judge| judge.hear(incident))
    }

    pub fn add_output(&self, output: Output) {
        self.lock().outputs.push(output);
    }

    /// Declares that the test, which has ended, has passed, and returns the files that it would write.
    /// What has waited for a pass may still fail.
    pub fn conclude(&self) -> Result<Vec<Output>, Report> {
        Report::of(self.reach(Moment::Pass))?;
        Ok(mem::take(&mut self.lock().outputs))
    }

    /// Concludes the test, and writes its files.
    pub fn conclude_and_save(&self) -> Result<(), Report> {
        Output::save_all(&self.conclude()?)
    }

    pub fn call_counts(&self) -> CallCounts {
        let state = self.lock();
        let mut calls = CallCounts::new();
        for (id, node) in state.nodes.iter().enumerate().filter(|(_, node)| node.calls > 0) {
            *calls.entry(state.rule_name(id)).or_default() += node.calls;
        }
        calls
    }
}

impl State {
    pub fn rule_name(&self, id: NodeId) -> RuleName {
        (self.rpc_of(id), self.nodes[id].site)
    }
}
