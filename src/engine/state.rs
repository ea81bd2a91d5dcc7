//! Everything behind the controller's lock.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::duty::OpenDuty;
use super::failure::Failures;
use super::history::History;
use super::{Count, Limits, Rule, Site};

/// An index into [`State::methods`]: one RPC of one mock.
pub(crate) type MethodId = usize;
/// An index into [`State::nodes`]. Indices, unlike pointers, let a long sequence drop without
/// recursion.
pub(crate) type NodeId = usize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RpcName {
    pub service: &'static str,
    pub method: &'static str,
}

impl fmt::Display for RpcName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.service, self.method)
    }
}

/// In the order in which they are offered a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Never,
    Expectation,
    Stub,
    Delegate,
}

pub(super) type Priority = (Role, usize);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    /// Its builder has no reply yet.
    Draft,
    Live,
    /// Something ordered after it has matched.
    Retired {
        by: NodeId,
    },
    /// Removed by a checkpoint, or never finished.
    Cleared,
}

/// An expectation, a stub, a `never` or a delegate.
pub(super) struct Node {
    pub method: MethodId,
    pub site: Site,
    /// How many checkpoints came before it.
    pub phase: usize,
    pub role: Role,
    pub stage: Stage,
    pub allowed: Count,
    pub calls: usize,
    pub after: Vec<NodeId>,
    pub rule: Option<Arc<dyn Rule>>,
}

impl Node {
    pub fn is_unmet(&self) -> bool {
        self.stage == Stage::Live && self.calls < self.allowed.min
    }
}

pub(super) struct Method {
    pub name: RpcName,
    /// Only the nodes that can still take a call, so that used ones cost later calls nothing.
    pub candidates: BTreeMap<Priority, NodeId>,
    pub history: History,
}

#[derive(Default)]
pub(super) struct State {
    pub limits: Limits,
    pub has_ended: bool,
    /// How many checkpoints there have been.
    pub phase: usize,
    pub methods: Vec<Method>,
    pub nodes: Vec<Node>,
    /// How many nodes are drafts or unmet.
    pub unmet: usize,
    pub duties: BTreeMap<u64, OpenDuty>,
    pub next_duty: u64,
    pub runs_owed: usize,
    pub failures: Failures,
    /// The last report that was raised, so that none of it is printed twice.
    pub shown: Failures,
    /// Whether a task may be waiting for a change.
    pub is_watched: bool,
    /// What the layers above keep about each mock.
    pub mocks: Vec<Arc<dyn Any + Send + Sync>>,
}

impl State {
    pub fn is_satisfied(&self) -> bool {
        self.unmet == 0 && self.runs_owed == 0 && self.duties.is_empty() && self.failures.is_empty()
    }

    pub fn rpc_of(&self, node: NodeId) -> RpcName {
        self.methods[self.nodes[node].method].name
    }

    /// The oldest expectation comes first, but the newest stub.
    fn priority(&self, id: NodeId) -> Priority {
        match self.nodes[id].role {
            role @ (Role::Never | Role::Expectation) => (role, id),
            role @ (Role::Stub | Role::Delegate) => (role, usize::MAX - id),
        }
    }

    pub fn offer(&mut self, id: NodeId) {
        let priority = self.priority(id);
        self.methods[self.nodes[id].method].candidates.insert(priority, id);
    }

    pub fn withdraw(&mut self, id: NodeId) {
        let priority = self.priority(id);
        self.methods[self.nodes[id].method].candidates.remove(&priority);
    }

    /// Returns the rule, for the caller to drop once the lock is released.
    pub fn clear(&mut self, id: NodeId) -> Option<Arc<dyn Rule>> {
        self.withdraw(id);
        let node = &mut self.nodes[id];
        self.unmet -= usize::from(node.is_unmet() || node.stage == Stage::Draft);
        node.stage = Stage::Cleared;
        node.rule.take()
    }
}
