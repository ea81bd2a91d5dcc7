//! Gathers the recorded failures and all that is still unmet.

use std::sync::Arc;

use super::choice::explained;
use super::duty::OpenDuty;
use super::failure::Failures;
use super::history::Record;
use super::state::{Node, NodeId, Role, Stage, State};
use super::{Core, Count, Failure, RpcName, Rule, Site, Verdict, guarded};
use crate::text::file_and_line;

/// How many answered calls are compared in full with an unmet expectation.
const SEARCHED_CALLS: usize = 200;

/// What else to do, in the same step as the verification.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Then {
    Continue,
    ClearExpectations,
    End,
}

/// An unmet expectation, copied out so that its matchers can run without the lock.
struct Unmet {
    id: NodeId,
    rpc: RpcName,
    site: Site,
    allowed: Count,
    calls: usize,
    /// `None` for a draft.
    rule: Option<Arc<dyn Rule>>,
}

impl Core {
    pub(super) fn verify(&self, then: Then) -> Failures {
        let mut state = self.lock();
        state.has_ended |= then == Then::End;
        let limit = state.limits.failures;
        let mut failures = state.failures.clone();
        let unmet = state.unmet_nodes();
        // A refusal stands in for its report, and only where there is no other failure to show.
        let is_reported =
            |duty: &&OpenDuty| failures.is_empty() || !matches!(duty, OpenDuty::Refusing(_));
        let duties: Vec<_> = state.duties.values().filter(is_reported).cloned().collect();
        let cleared =
            if then == Then::ClearExpectations { state.clear_expectations() } else { Vec::new() };
        self.publish(state);

        for unmet in unmet {
            if !failures.has_room(limit) {
                failures.omit();
                continue;
            }
            let is_draft = unmet.rule.is_none();
            let failure = self.missing(unmet);
            // It is gone from the state now, and a caught panic must not make it pass.
            if then == Then::ClearExpectations && !is_draft {
                self.fail(failure.clone());
            }
            failures.add(failure, limit);
        }
        duties
            .iter()
            .filter_map(|duty| duty.failure())
            .for_each(|failure| failures.add(failure, limit));
        drop(cleared);
        failures
    }

    fn missing(&self, Unmet { id, rpc, site, allowed, calls, rule }: Unmet) -> Failure {
        let Some(rule) = rule else { return Failure::NoReply { rpc, site } };
        let mut details = guarded(|| rule.describe()).unwrap_or_default();
        details.extend(self.where_calls_went(id, &*rule));
        Failure::Missing { rpc, site, allowed, calls, details }
    }

    /// Names what took a call that `id` would have taken, or else the nearest miss that a stub or
    /// the delegate hid.
    fn where_calls_went(&self, id: NodeId, rule: &dyn Rule) -> Vec<String> {
        let mut guard = self.lock();
        let state = &mut *guard;
        let Node { method, phase, .. } = state.nodes[id];
        let history = &mut state.methods[method].history;
        let taken_by_other = |record: &Record| {
            let other = &state.nodes[record.answered_by.filter(|other| *other != id)?];
            // A call from before an earlier checkpoint was never this expectation's to take.
            let is_current = other.role > Role::Expectation || other.phase == phase;
            is_current.then(|| (record.call.clone(), other.role, other.site))
        };
        let answered: Vec<_> = history.records().iter().filter_map(taken_by_other).collect();
        let mut older =
            state.nodes[..id].iter().filter(|node| node.method == method && node.calls > 0);
        let suspect =
            older.find(|node| node.role == Role::Expectation && node.allowed.is_unlimited());
        let suspect = suspect.filter(|_| history.is_cut).map(|node| node.site);
        drop(guard);

        let name = |role: Role, site: Site| {
            let noun = match role {
                Role::Stub => "stub",
                Role::Delegate => "delegate",
                Role::Expectation | Role::Never => "expectation",
            };
            format!("the {noun} at {}", file_and_line(site))
        };
        let matches = |call| guarded(|| rule.judge(call)) == Ok(Verdict::Match);
        if let Some((_, role, site)) = answered.iter().find(|(call, ..)| matches(&**call)) {
            return vec![format!("a matching call went to {}", name(*role, site))];
        }
        if let Some(site) = suspect {
            return vec![format!("it may be shadowed by {}", name(Role::Expectation, site))];
        }
        let hidden = answered.iter().filter(|(_, role, _)| *role != Role::Expectation);
        let misses = hidden
            .take(SEARCHED_CALLS)
            .map(|(call, role, site)| (explained(rule, &**call), role, site));
        let Some((miss, role, site)) = misses.min_by_key(|(miss, ..)| miss.distance) else {
            return Vec::new();
        };
        let heading = format!("the closest call went to {}:", name(*role, site));
        [heading].into_iter().chain(miss.lines.iter().map(|line| format!("  {line}"))).collect()
    }
}

impl State {
    fn unmet_nodes(&self) -> Vec<Unmet> {
        let nodes = self.nodes.iter().enumerate();
        let unmet = nodes.filter(|(_, node)| node.is_unmet() || node.stage == Stage::Draft);
        let copy = |(id, node): (NodeId, &Node)| Unmet {
            id,
            rpc: self.rpc_of(id),
            site: node.site,
            allowed: node.allowed,
            calls: node.calls,
            rule: node.rule.clone(),
        };
        unmet.take(self.unmet).map(copy).collect()
    }

    /// Stubs and delegates stay: they are a fixture, not something to verify.
    fn clear_expectations(&mut self) -> Vec<Arc<dyn Rule>> {
        self.phase += 1;
        let is_expectation = |state: &Self, id: NodeId| {
            state.nodes[id].role <= Role::Expectation && state.nodes[id].rule.is_some()
        };
        (0..self.nodes.len())
            .filter_map(|id| is_expectation(self, id).then(|| self.clear(id))?)
            .collect()
    }
}
