//! How an expectation goes from a draft to a candidate.

use std::sync::Arc;

use super::core::Core;
use super::failure::Failure;
use super::handles::Sequence;
use super::names::{MethodId, NodeId, Role, RpcName, Site};
use super::rule::Rule;
use super::state::{Node, Stage};
use super::times::Count;

/// All that a builder has gathered, to go live in one step.
pub(crate) struct Plan {
    pub role: Role,
    pub gives_way: bool,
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
        let phase = state.phase;
        state.nodes.push(Node {
            phase,
            method,
            site,
            role: Role::Expectation,
            gives_way: false,
            stage: Stage::Draft,
            allowed: Count::ANY,
            calls: 0,
            has_run_closure: false,
            after: Vec::new(),
            rule: None,
        });
        Ok(state.nodes.len() - 1)
    }

    pub fn activate(&self, id: NodeId, plan: Plan) -> Result<(), String> {
        let Plan { role, gives_way, allowed, mut after, sequences, rule } = plan;
        let mut state = self.lock();
        if state.has_ended {
            return Err(too_late(state.rpc_of(id)));
        }
        after.extend(sequences.iter().filter_map(|sequence| sequence.append(id)));
        after.retain(|earlier| *earlier != id);
        let node = &mut state.nodes[id];
        *node =
            Node { role, gives_way, stage: Stage::Live, allowed, after, rule: Some(rule), ..*node };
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

fn too_late(rpc: RpcName) -> String {
    format!(
        "{rpc} was set up after its controller ended, so nothing would verify it; \
         keep the controller in a variable until the end of the test"
    )
}
