//! Everything behind the controller's lock.

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::candidates::{Candidates, Priority};
use super::history::History;
use super::limits::Limits;
use crate::engine::open_call::ActiveCall;
use crate::engine::reporting::failure::Failure;
use crate::engine::reporting::report::Failures;
use crate::engine::rule::{MethodId, NodeId, Requirement, Role, RpcName, Rule, SetUpName, Site};
use crate::engine::supervisor::Output;
use crate::engine::times::Count;

/// A moment in a controller's life that the layers above can wait for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Moment {
    /// The test demands, before its end, that all expectations be met.
    FullVerification,
    /// The controller takes no more calls.
    End,
    /// The test has passed.
    Pass,
}

pub(in crate::engine) type Action = Box<dyn FnOnce() -> Option<Failure> + Send>;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::engine) enum Stage {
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
pub(in crate::engine) struct Node {
    pub method: MethodId,
    pub site: Site,
    /// How many checkpoints came before it.
    pub phase: usize,
    pub role: Role,
    /// Whether it stands behind what the test has set itself, as a recorded call does. It then comes
    /// after the others of its role, however old it is, and a checkpoint leaves it alone.
    pub is_background: bool,
    pub stage: Stage,
    pub allowed: Count,
    pub calls: usize,
    /// Whether the closure that reads its request stream has run for some call.
    pub has_run_closure: bool,
    pub after: Vec<NodeId>,
    pub rule: Option<Arc<dyn Rule>>,
}

impl Node {
    /// A retired node is unmet only if one of its calls has been given back.
    pub fn is_unmet(&self) -> bool {
        matches!(self.stage, Stage::Live | Stage::Retired { .. }) && self.calls < self.allowed.min
    }

    pub fn is_used_up(&self) -> bool {
        self.calls >= self.allowed.max
    }
}

/// What makes up for a call that ended before its checks could run.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum MadeUpBy {
    /// A call for which the expectation's closure does run.
    ItsClosure,
    /// A call that starts its script over, or resumes it under another rule.
    ARetry,
}

#[derive(Clone)]
pub(in crate::engine) struct Skipped {
    pub calls: usize,
    /// How many calls the expectation had taken when the last of these ended.
    pub calls_by_then: usize,
    pub made_up_by: MadeUpBy,
    pub failure: Failure,
}

pub(in crate::engine) struct Method {
    pub name: RpcName,
    /// Where its mock was made.
    pub site: Site,
    pub set_up: SetUpName,
    /// Only the nodes that can still take a call, so that used ones cost later calls nothing.
    pub candidates: Candidates,
    /// The expectations that take no more calls, because they are used up or retired.
    pub finished: BTreeSet<NodeId>,
    pub history: History,
}

#[derive(Default)]
pub(in crate::engine) struct State {
    pub limits: Limits,
    pub has_ended: bool,
    pub is_out_of_time: bool,
    /// Whether a stub or a delegate is denied the calls that an expectation matches.
    pub has_exact_counts: bool,
    /// Whether an alarm is set for the time limit or for a silence.
    pub is_waiting_timed: bool,
    /// Whether the first failure has been noticed.
    pub has_failed: bool,
    pub has_had_a_late_call: bool,
    /// How many changes there have been. The watchdog notices when it stands still.
    pub events: u64,
    /// What is waiting, with the name of each wait that is the test's own.
    pub waits: BTreeMap<u64, Option<&'static str>>,
    pub requirements: Vec<Requirement>,
    /// The delegate of each RPC that has none of its own, also of those whose mocks are made later.
    pub default_delegate: Option<(Site, Arc<dyn Rule>)>,
    /// The services and RPCs that may be called though they have no mock.
    pub unserved: Vec<String>,
    /// The bytes in all histories.
    pub history_size: usize,
    /// Why connections failed before their first call. That may explain a missing one.
    pub failed_connections: Vec<String>,
    /// The expectations whose calls have all ended before their closure could run.
    pub skipped: BTreeMap<NodeId, Skipped>,
    /// How many checkpoints there have been.
    pub phase: usize,
    pub methods: Vec<Method>,
    pub nodes: Vec<Node>,
    /// How many nodes are drafts or unmet.
    pub unmet: usize,
    /// The calls whose server tasks have not finished, by their number.
    pub active_calls: BTreeMap<usize, Arc<dyn ActiveCall>>,
    pub calls_begun: usize,
    pub failures: Failures,
    /// The last report that a panic printed, so that none of it is printed twice.
    pub printed: Failures,
    /// Whether a task may be waiting for a change.
    pub is_watched: bool,
    pub actions: Vec<(Moment, Action)>,
    pub outputs: Vec<Output>,
    /// What the layers above keep about each mock.
    pub mocks: Vec<Arc<dyn Any + Send + Sync>>,
}

impl State {
    pub fn is_met(&self) -> bool {
        self.unmet == 0 && self.failures.is_empty()
    }

    /// Whether it takes no more calls.
    pub fn is_closed(&self) -> bool {
        self.has_ended || self.is_out_of_time
    }

    pub fn record(&mut self, failure: Failure) {
        self.failures.add(failure, self.limits.failures);
    }

    /// Counts a call or a streamed message of `size` bytes. Returns false if the history has no room
    /// for it.
    pub fn admit_to_history(&mut self, method: MethodId, size: usize) -> bool {
        let history = &mut self.methods[method].history;
        let is_admitted = history.admit(self.history_size.saturating_add(size), self.limits);
        self.history_size += if is_admitted { size } else { 0 };
        is_admitted
    }

    pub fn rpc_of(&self, node: NodeId) -> RpcName {
        self.methods[self.nodes[node].method].name
    }

    /// The oldest expectation comes first, but the newest stub.
    fn priority(&self, id: NodeId) -> Priority {
        let Node { role, is_background, .. } = self.nodes[id];
        let half = usize::MAX / 2;
        let place = match role {
            Role::Never | Role::Expectation => id,
            Role::Stub | Role::Delegate => half - id,
        };
        (role, if is_background { half + place } else { place })
    }

    pub fn offer(&mut self, id: NodeId) {
        let priority = self.priority(id);
        let method = &mut self.methods[self.nodes[id].method];
        method.candidates.unsorted.insert(priority, id);
        method.finished.remove(&id);
    }

    /// Withdraws a node that is used up or retired.
    pub fn finish(&mut self, id: NodeId) {
        self.withdraw(id);
        let node = &self.nodes[id];
        if node.role == Role::Expectation {
            self.methods[node.method].finished.insert(id);
        }
    }

    fn withdraw(&mut self, id: NodeId) {
        let priority = self.priority(id);
        self.methods[self.nodes[id].method].candidates.remove(priority);
    }

    /// Returns the rule, for the caller to drop once the lock is released.
    pub fn clear(&mut self, id: NodeId) -> Option<Arc<dyn Rule>> {
        self.withdraw(id);
        self.skipped.remove(&id);
        self.methods[self.nodes[id].method].finished.remove(&id);
        let node = &mut self.nodes[id];
        self.unmet -= usize::from(node.is_unmet() || node.stage == Stage::Draft);
        node.stage = Stage::Cleared;
        node.rule.take()
    }
}
