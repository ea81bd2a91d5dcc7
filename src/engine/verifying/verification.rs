//! Gathers the recorded failures and all that is still unmet.

use std::sync::Arc;

use crate::engine::choosing::misses::explained;
use crate::engine::guard::guarded;
use crate::engine::open_call::{CallProgress, Patience};
use crate::engine::reporting::failure::Failure;
use crate::engine::reporting::report::Failures;
use crate::engine::rule::{NodeId, Role, RpcName, Rule, Site, Verdict};
use crate::engine::state::core::Core;
use crate::engine::state::history::Record;
use crate::engine::state::locked::{Moment, Node, Stage, State};
use crate::engine::times::Count;
use crate::text::indented;

/// How many answered calls are compared in full with an unmet expectation.
const SEARCHED_CALLS: usize = 200;

/// What else to do, in the same step as the verification.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::engine) enum AfterVerifying {
    /// Does nothing more. The test has failed already, and what is unmet now may yet be met.
    Forget,
    /// Keeps what was found, so that a caught panic cannot make the test pass.
    Remember,
    ClearExpectations,
    /// Clears all that the test has set on its mocks, and their history.
    Reset,
    End,
}

/// An unmet expectation, copied out so that its matchers can run without the lock.
pub(in crate::engine) struct Unmet {
    id: NodeId,
    rpc: RpcName,
    site: Site,
    allowed: Count,
    calls: usize,
    /// It is `None` for a draft.
    rule: Option<Arc<dyn Rule>>,
}

impl Core {
    pub(in crate::engine) fn verify(&self, then: AfterVerifying) -> Failures {
        let _secrets = self.hide_secrets();
        let mut progresses = if then == AfterVerifying::End {
            self.end_calls()
        } else {
            self.review(Patience::full())
        };
        let mut state = self.lock();
        if then == AfterVerifying::End {
            for failure in state.requirements_with_no_mock() {
                state.record(failure);
            }
        }
        let limit = state.limits.failures;
        let mut unmet = state.unmet_nodes();
        if then == AfterVerifying::ClearExpectations {
            unmet.retain(|unmet| !state.nodes[unmet.id].is_background);
            progresses.retain(|progress| !state.is_in_the_background(progress));
        }
        let _dropped_unlocked = state.remove_rules(then);
        self.publish(state);

        // To describe a missing call needs the history, so that is forgotten only afterwards.
        let found = self.describe_all(unmet, progresses, limit);
        let mut state = self.lock();
        if then == AfterVerifying::Reset {
            state.forget_histories();
        }
        let mut failures = state.failures.clone();
        failures.merge(found, limit);
        if then != AfterVerifying::Forget {
            state.failures = failures.clone();
        }
        self.publish(state);
        if then == AfterVerifying::End {
            self.reach(Moment::End);
            return self.lock().failures.clone();
        }
        failures
    }

    /// Makes a failure of each unmet expectation and each unfinished call, and keeps up to `limit`.
    fn describe_all(
        &self,
        unmet: Vec<Unmet>,
        progresses: Vec<CallProgress>,
        limit: usize,
    ) -> Failures {
        let mut found = Failures::default();
        for unmet in unmet {
            if found.has_room(limit) {
                found.add(self.missing(unmet), limit);
            } else {
                found.omit();
            }
        }
        for progress in progresses {
            if let CallProgress::Unfinished(Some(failure)) = progress {
                found.add(failure, limit);
            }
        }
        found
    }

    /// Ends the open calls, and returns the progress that each had made.
    fn end_calls(&self) -> Vec<CallProgress> {
        // A closure that has yet to run may itself call a mock, so it runs while calls are still
        // admitted.
        let patience = Patience::full();
        self.review(patience);
        self.lock().has_ended = true;
        let progresses = self.review(patience);
        self.cut_off_calls(patience);
        progresses
    }

    pub fn cut_off_calls(&self, patience: Patience) {
        for call in self.active_calls() {
            call.cut_off(patience);
        }
    }

    pub(in crate::engine) fn missing(
        &self,
        Unmet { id, rpc, site, allowed, calls, rule }: Unmet,
    ) -> Failure {
        let Some(rule) = rule else { return Failure::NoReply { rpc, site } };
        let mut details = guarded(|| rule.describe()).unwrap_or_default();
        details.extend(self.where_calls_went(id, &*rule));
        let causes = self.lock().failed_connections.clone();
        details.extend(
            causes.iter().map(|cause| format!("a connection failed before any call: {cause}")),
        );
        Failure::Missing { rpc, site, allowed, calls, details }
    }

    /// Names what took a call that `id` would have taken, or else the nearest miss that a stub or
    /// the delegate hid.
    fn where_calls_went(&self, id: NodeId, rule: &dyn Rule) -> Vec<String> {
        let state = self.lock();
        let Node { method, phase, .. } = state.nodes[id];
        let history = &state.methods[method].history;
        let taken_by_other = |record: &Record| {
            let other = &state.nodes[record.answered_by().filter(|other| *other != id)?];
            // A call from before an earlier checkpoint was never this expectation's to take.
            let is_current = other.role > Role::Expectation || other.phase == phase;
            is_current.then(|| (record.call.clone(), other.role, other.site))
        };
        let answered: Vec<_> = history.records.iter().filter_map(taken_by_other).collect();
        let mut older =
            state.nodes[..id].iter().filter(|node| node.method == method && node.calls > 0);
        let suspect =
            older.find(|node| node.role == Role::Expectation && node.allowed.is_unlimited());
        let suspect = suspect.filter(|_| history.cut.is_some()).map(|node| node.site);
        drop(state);

        let name = |role: Role, site: Site| format!("the {} at {site}", role.noun());
        let matches = |call| guarded(|| rule.judge(call)) == Ok(Verdict::Match);
        if let Some((_, role, site)) = answered.iter().find(|(call, ..)| matches(&**call)) {
            return vec![format!("a matching call went to {}", name(*role, *site))];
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
        let heading = format!("the closest call went to {}:", name(*role, *site));
        [heading].into_iter().chain(indented(miss.lines)).collect()
    }
}

impl State {
    /// Leaves out those whose missing calls are reported already, as near misses.
    pub(in crate::engine) fn unmet_nodes(&self) -> Vec<Unmet> {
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
        let is_news = |(id, node): &(NodeId, &Node)| {
            node.stage == Stage::Draft
                || node.calls + self.failures.near_misses_of(*id) < node.allowed.min
        };
        unmet.take(self.unmet).filter(is_news).map(copy).collect()
    }

    /// Whether an open call is unfinished only because a recording's script has steps left.
    fn is_in_the_background(&self, progress: &CallProgress) -> bool {
        let mut recorded =
            self.nodes.iter().filter(|node| node.is_background && node.role == Role::Expectation);
        match progress {
            CallProgress::Unfinished(Some(Failure::Script { site, .. })) => {
                recorded.any(|node| node.site == *site)
            }
            CallProgress::Unfinished(Some(Failure::Undecided { rpc })) => {
                recorded.any(|node| self.methods[node.method].name == *rpc)
            }
            _ => false,
        }
    }

    /// Removes the rules that do not outlast this verification, and returns them. The caller drops them
    /// once the lock is released.
    fn remove_rules(&mut self, then: AfterVerifying) -> Vec<Arc<dyn Rule>> {
        let mut removed = Vec::new();
        match then {
            AfterVerifying::Forget | AfterVerifying::Remember => return removed,
            AfterVerifying::ClearExpectations | AfterVerifying::Reset => self.phase += 1,
            // Rules may hold mocks, which hold the controller's state.
            AfterVerifying::End => {
                removed.extend(self.requirements.drain(..).map(|requirement| requirement.rule));
            }
        }
        for id in 0..self.nodes.len() {
            let node = &self.nodes[id];
            let is_an_own_expectation = node.role <= Role::Expectation && !node.is_background;
            let is_to_go = match then {
                AfterVerifying::ClearExpectations => node.rule.is_some() && is_an_own_expectation,
                AfterVerifying::Reset => node.rule.is_some(),
                _ => true,
            };
            if is_to_go {
                removed.extend(self.clear(id));
            }
        }
        if then != AfterVerifying::ClearExpectations
            && let Some((_, delegate)) = self.default_delegate.take()
        {
            removed.push(delegate);
        }
        removed
    }

    fn forget_histories(&mut self) {
        for method in &mut self.methods {
            method.history.forget();
        }
        self.history_size = 0;
    }
}
