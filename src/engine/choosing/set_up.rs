//! Adds rules. An expectation is a *draft* until it has its reply, and then a candidate for calls.

use std::sync::Arc;

use super::handles::Sequence;
use crate::engine::reporting::failure::Failure;
use crate::engine::rule::{MethodId, NodeId, Role, RpcName, Rule, Site};
use crate::engine::state::core::Core;
use crate::engine::state::locked::{Node, Stage, State};
use crate::engine::times::Count;

/// All that a builder has gathered, to go live in one step.
pub(crate) struct ExpectationSpec {
    pub role: Role,
    pub is_background: bool,
    pub allowed: Count,
    pub after: Vec<NodeId>,
    pub sequences: Vec<Sequence>,
    pub rule: Arc<dyn Rule>,
}

impl Core {
    /// Reserves a node, which no call can see until [`activate`](Self::activate).
    pub fn draft(&self, method: MethodId, site: Site) -> Result<NodeId, String> {
        let mut state = self.lock();
        if state.has_ended {
            return Err(too_late(state.methods[method].name));
        }
        state.unmet += 1;
        Ok(state.add_node(method, site))
    }

    /// Makes `rule` the delegate of each RPC that has none of its own.
    pub fn set_default_delegate(&self, site: Site, rule: Arc<dyn Rule>) {
        let mut state = self.lock();
        let _dropped_unlocked = state.default_delegate.replace((site, rule));
        for method in 0..state.methods.len() {
            state.add_default_delegate(method);
        }
        self.publish(state);
    }

    pub fn has_default_delegate(&self) -> bool {
        self.lock().default_delegate.is_some()
    }

    pub fn activate(&self, id: NodeId, spec: ExpectationSpec) -> Result<(), String> {
        let ExpectationSpec { role, is_background, allowed, mut after, sequences, rule } = spec;
        let mut state = self.lock();
        if state.has_ended {
            return Err(too_late(state.rpc_of(id)));
        }
        after.extend(sequences.iter().filter_map(|sequence| sequence.append(id)));
        after.retain(|earlier| *earlier != id);
        let node = &mut state.nodes[id];
        *node = Node {
            role,
            is_background,
            stage: Stage::Live,
            allowed,
            after,
            rule: Some(rule),
            ..*node
        };
        state.unmet -= usize::from(allowed.min == 0);
        state.offer(id);
        self.publish(state);
        Ok(())
    }

    /// Gives up a draft. That is a failure, unless a panic has already said what went wrong.
    pub fn abandon(&self, id: NodeId) {
        let mut state = self.lock();
        if state.nodes[id].stage == Stage::Draft {
            state.clear(id);
            if !std::thread::panicking() {
                let failure =
                    Failure::NoReply { rpc: state.rpc_of(id), site: state.nodes[id].site };
                state.record(failure);
            }
            self.publish(state);
        }
    }
}

impl State {
    /// Adds a draft.
    fn add_node(&mut self, method: MethodId, site: Site) -> NodeId {
        self.nodes.push(Node {
            phase: self.phase,
            method,
            site,
            role: Role::Expectation,
            is_background: false,
            stage: Stage::Draft,
            allowed: Count::ANY,
            calls: 0,
            has_run_closure: false,
            after: Vec::new(),
            rule: None,
        });
        self.nodes.len() - 1
    }

    /// Does nothing if the controller has none.
    pub(in crate::engine) fn add_default_delegate(&mut self, method: MethodId) {
        let Some((site, rule)) = self.default_delegate.clone() else { return };
        let id = self.add_node(method, site);
        let node = &mut self.nodes[id];
        node.role = Role::Delegate;
        node.is_background = true;
        node.stage = Stage::Live;
        node.rule = Some(rule);
        self.offer(id);
    }
}

fn too_late(rpc: RpcName) -> String {
    format!(
        "{rpc} was set up after its controller ended, so nothing would verify it; \
         keep the controller in a variable until the end of the test"
    )
}
