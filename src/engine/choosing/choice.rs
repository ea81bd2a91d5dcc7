//! Chooses the rule that answers a call.

use std::ops::Bound;
use std::sync::{Arc, MutexGuard};

use super::misses::NoChoice;
use super::repeats::Fallback;
use crate::engine::guard::guarded;
use crate::engine::reporting::failure::{CallSnapshot, Failure};
use crate::engine::rule::{Call, MethodId, NodeId, Role, Rule, Site, Verdict};
use crate::engine::state::core::{CallId, Core};
use crate::engine::state::locked::{Stage, State};

/// How many rules a call may miss before they are put into buckets. Hashing costs more than a few
/// comparisons.
const MISSES_BEFORE_SORTING: usize = 4;

pub(crate) struct Choice {
    pub id: NodeId,
    pub rule: Arc<dyn Rule>,
    pub site: Site,
    /// How many calls the rule had taken before this one.
    pub ordinal: usize,
    pub role: Role,
}

impl Core {
    /// Offers `call` to each candidate in the order of their priorities, and counts it for the first
    /// that takes it.
    pub fn choose(&self, call_id: CallId, call: &Arc<dyn Call>) -> Result<Choice, NoChoice> {
        let method = call_id.method;
        let mut tried = Bound::Unbounded;
        let mut keys = Vec::new();
        let mut misses = 0;
        // The `never`s that were passed over, because their turn had not come.
        let mut waiting_nevers = Vec::new();
        let mut has_matched_an_expectation = false;

        let mut state = self.lock();
        loop {
            let candidates = &state.methods[method].candidates;
            if misses >= MISSES_BEFORE_SORTING && !candidates.unsorted.is_empty() {
                state = self.sort_candidates(state, method);
                continue;
            }
            if let Some((_, scheme)) = candidates.schemes.get(keys.len()).cloned() {
                drop(state);
                keys.push(scheme.key_of(&**call));
                state = self.lock();
                continue;
            }
            let Some((priority, id)) = candidates.next(tried, &keys) else { break };
            tried = Bound::Excluded(priority);
            let role = priority.0;
            let site = state.nodes[id].site;
            if role == Role::Never && !state.has_its_turn(id) {
                waiting_nevers.push(id);
                continue;
            }
            let Some(rule) = state.nodes[id].rule.clone() else { continue };
            drop(state);

            if !self.matches(method, site, &*rule, &**call)? {
                misses += 1;
            } else if role == Role::Never {
                return Err(self.forbid(id, call));
            } else {
                if role == Role::Expectation {
                    has_matched_an_expectation = true;
                } else {
                    let follows_a_match = has_matched_an_expectation;
                    self.check_fallback(method, &Fallback { role, site, follows_a_match }, call)?;
                }
                // Other calls may have changed the counts and the order while the matchers ran.
                let mut state = self.lock();
                if waiting_nevers.iter().any(|never| state.has_its_turn(*never)) {
                    waiting_nevers.clear();
                    tried = Bound::Unbounded;
                } else if let Some(ordinal) = state.claim(id) {
                    if let Some(record) = state.record_of(call_id) {
                        record.set_answered_by(Some(id));
                    }
                    self.publish(state);
                    return Ok(Choice { id, rule, site, ordinal, role });
                }
            }
            drop(rule);
            state = self.lock();
        }
        drop(state);
        Err(NoChoice::Rejected(self.fail(self.unexpected(method, call))))
    }

    /// Runs the matchers of the rule that is set at `site`. A panic in one is a failure.
    pub(super) fn matches(
        &self,
        method: MethodId,
        site: Site,
        rule: &dyn Rule,
        call: &dyn Call,
    ) -> Result<bool, NoChoice> {
        match guarded(|| rule.judge(call)) {
            Ok(Verdict::Match) => Ok(true),
            Ok(Verdict::Miss) => Ok(false),
            Ok(Verdict::TooEarly) => Err(NoChoice::TooEarly),
            Err(message) => {
                let rpc = self.lock().methods[method].name;
                let failure = Failure::Panicked { rpc, site, part: "a matcher", message };
                Err(NoChoice::Rejected(self.fail(failure)))
            }
        }
    }

    fn forbid(&self, never: NodeId, call: &Arc<dyn Call>) -> NoChoice {
        let mut state = self.lock();
        state.nodes[never].calls += 1;
        let rpc = state.rpc_of(never);
        let site = state.nodes[never].site;
        drop(state);
        let failure = Failure::Forbidden { rpc, site, call: CallSnapshot::new(call) };
        NoChoice::Rejected(self.fail(failure))
    }

    /// Undoes all that followed from `id` taking this call.
    pub fn give_back(&self, call_id: CallId, id: NodeId) {
        let mut state = self.lock();
        if let Some(record) = state.record_of(call_id) {
            record.set_answered_by(None);
        }
        state.unclaim(id);
        self.publish(state);
    }

    /// Asks the rules for their keys, with the lock released.
    fn sort_candidates(
        &self,
        state: MutexGuard<'_, State>,
        method: MethodId,
    ) -> MutexGuard<'_, State> {
        let unsorted = state.methods[method].candidates.unsorted.iter();
        let rules =
            Vec::from_iter(unsorted.map(|(place, id)| (*place, state.nodes[*id].rule.clone())));
        drop(state);
        let keys = Vec::from_iter(
            rules.into_iter().map(|(place, rule)| (place, rule.and_then(|rule| rule.key()))),
        );
        let mut state = self.lock();
        for (place, key) in keys {
            state.methods[method].candidates.sort(place, key);
        }
        state
    }
}

impl State {
    /// Counts a call for `id` if it can take one, and returns its count before.
    fn claim(&mut self, id: NodeId) -> Option<usize> {
        if self.nodes[id].is_used_up() || !self.has_its_turn(id) {
            return None;
        }
        self.retire_all_before(id, id);

        let node = &mut self.nodes[id];
        let before = node.calls;
        node.calls += 1;
        if node.calls == node.allowed.min {
            self.unmet -= 1;
        }
        if node.is_used_up() {
            self.finish(id);
        }
        Some(before)
    }

    fn unclaim(&mut self, id: NodeId) {
        let node = &mut self.nodes[id];
        let was_unmet = node.is_unmet();
        let was_used_up = node.is_used_up();
        node.calls -= 1;
        if node.is_unmet() && !was_unmet {
            self.unmet += 1;
        }
        if was_used_up && node.stage == Stage::Live {
            self.offer(id);
        }
        if self.nodes[id].calls == 0 {
            self.bring_back_all_retired_by(id);
        }
    }
}
