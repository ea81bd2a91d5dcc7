//! Chooses what answers a call, and explains it when nothing does.

use std::ops::Bound;
use std::sync::{Arc, MutexGuard};

use crate::engine::guard::guarded;
use crate::engine::reporting::failure::{CallSnapshot, Candidate, Failure, Refusal};
use crate::engine::rule::{Call, MethodId, Mismatch, NodeId, Role, RpcName, Rule, Site, Verdict};
use crate::engine::state::core::{CallId, Core};
use crate::engine::state::locked::{Stage, State};
use crate::text::one_line;

/// How many candidates a report shows.
const SHOWN_CANDIDATES: usize = 5;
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

pub(crate) enum NoChoice {
    Refused(Refusal),
    /// No choice can be made until more of the request stream has arrived.
    TooEarly,
}

impl Core {
    pub fn require(&self, site: Site, rule: Arc<dyn Rule>) {
        self.lock().requirements.push((site, rule));
    }

    pub fn check_requirements(&self, rpc: RpcName, call: &dyn Call) -> Result<(), Refusal> {
        let requirements = self.lock().requirements.clone();
        let is_unmet = |rule: &dyn Rule| guarded(|| rule.judge(call)) != Ok(Verdict::Match);
        let Some((site, rule)) = requirements.into_iter().find(|(_, rule)| is_unmet(&**rule))
        else {
            return Ok(());
        };
        Err(self.fail(Failure::Lacking { rpc, site, lines: explained(&*rule, call).lines }))
    }

    /// Offers `call` to each candidate in the order of their priorities, and counts it for the first
    /// that takes it.
    pub fn choose(&self, call_id: CallId, shared: &Arc<dyn Call>) -> Result<Choice, NoChoice> {
        let call = &**shared;
        let (mut state, method) = (self.lock(), call_id.method);
        let rpc = state.methods[method].name;
        let refuse = |failure: Failure| Err(NoChoice::Refused(self.fail(failure)));
        let (mut tried, mut keys, mut misses) = (Bound::Unbounded, Vec::new(), 0);
        loop {
            let candidates = &state.methods[method].candidates;
            if misses >= MISSES_BEFORE_SORTING && !candidates.unsorted.is_empty() {
                state = self.sort_candidates(state, method);
                continue;
            }
            if let Some((_, scheme)) = candidates.schemes.get(keys.len()).cloned() {
                drop(state);
                keys.push(scheme.key_of(call));
                state = self.lock();
                continue;
            }
            let Some((priority, id)) = candidates.next(tried, &keys) else { break };
            tried = Bound::Excluded(priority);
            let (site, Some(rule)) = (state.nodes[id].site, state.nodes[id].rule.clone()) else {
                continue;
            };
            drop(state);

            match guarded(|| rule.judge(call)) {
                Err(message) => {
                    return refuse(Failure::Panicked { rpc, site, part: "a matcher", message });
                }
                Ok(Verdict::TooEarly) => return Err(NoChoice::TooEarly),
                Ok(Verdict::Match) if priority.0 == Role::Never => {
                    self.lock().nodes[id].calls += 1;
                    return refuse(Failure::Forbidden {
                        rpc,
                        site,
                        call: CallSnapshot::new(shared),
                    });
                }
                Ok(Verdict::Match) => {
                    if priority.0 == Role::Delegate && self.supervisor.is_some() {
                        self.check_overflow(method, shared)?;
                    }
                    // Counts and order may have changed while the matchers ran.
                    let mut state = self.lock();
                    if let Some(ordinal) = state.claim(id) {
                        if let Some(record) = state.methods[method].history.record(call_id.record) {
                            record.answered_by = Some(id);
                        }
                        self.publish(state);
                        return Ok(Choice { id, rule, site, ordinal, role: priority.0 });
                    }
                }
                Ok(Verdict::Miss) => misses += 1,
            }
            drop(rule);
            state = self.lock();
        }
        drop(state);
        refuse(self.unexpected(method, shared))
    }

    /// Records that no expectation takes `call`, though a delegate has. Returns the closest.
    pub fn report_unexpected(&self, call_id: CallId, call: &Arc<dyn Call>) -> Option<NodeId> {
        let failure = self.unexpected(call_id.method, call);
        let closest = failure.closest_candidate();
        self.fail(failure);
        closest
    }

    /// Records `call` as unexpected if its RPC has an expectation or a stub, which it has missed.
    pub fn refuse_if_set_up(&self, call_id: CallId, call: &Arc<dyn Call>) -> Result<(), Refusal> {
        if self.lock().contenders(call_id.method).is_empty() {
            return Ok(());
        }
        Err(self.fail(self.unexpected(call_id.method, call)))
    }

    pub(super) fn unexpected(&self, method: MethodId, shared: &Arc<dyn Call>) -> Failure {
        let (state, call) = (self.lock(), &**shared);
        let (rpc, has_room) =
            (state.methods[method].name, state.failures.has_room(state.limits.failures));
        // Past the limit the failure is only counted, so a runaway loop is spared the diffs.
        let contenders = if has_room { state.contenders(method) } else { Vec::new() };
        drop(state);
        let (candidates, more) = closest(contenders, call);
        let remedy = has_room.then(|| self.remedy(method, call)).flatten();
        let call = has_room.then(|| CallSnapshot::new(shared));
        Failure::Unexpected { rpc, call, candidates, more, remedy }
    }

    /// Takes back the count of a call that `id` has taken.
    pub fn give_back(&self, id: NodeId) {
        let mut state = self.lock();
        let node = &mut state.nodes[id];
        let (calls, allowed) = (node.calls, node.allowed);
        node.calls -= 1;
        if node.stage == Stage::Live {
            state.unmet += usize::from(calls == allowed.min);
            if calls == allowed.max {
                state.offer(id);
            }
        }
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
            rules.into_iter().map(|(place, rule)| (place, rule.and_then(|r| r.key()))),
        );
        let mut state = self.lock();
        keys.into_iter().for_each(|(place, key)| state.methods[method].candidates.sort(place, key));
        state
    }
}

/// A rule that did not take a call, and what else than a mismatch stood in its way.
struct Contender {
    id: NodeId,
    rule: Arc<dyn Rule>,
    site: Site,
    role: Role,
    is_used_up: bool,
    obstacle: Option<String>,
}

impl State {
    /// Counts a call for `id` if it can take one, and returns its count before.
    fn claim(&mut self, id: NodeId) -> Option<usize> {
        let node = &self.nodes[id];
        let (before, allowed) = (node.calls, node.allowed);
        if node.stage != Stage::Live || before >= allowed.max {
            return None;
        }
        if !node.after.is_empty() {
            if self.blocker(id).is_some() {
                return None;
            }
            self.retire_all_before(id);
        }
        self.nodes[id].calls += 1;
        self.unmet -= usize::from(before + 1 == allowed.min);
        if before + 1 == allowed.max {
            self.withdraw(id);
        }
        Some(before)
    }

    fn contenders(&self, method: MethodId) -> Vec<Contender> {
        let nodes = self.nodes.iter().enumerate();
        let nodes = nodes.filter(|(_, node)| {
            node.method == method && matches!(node.role, Role::Expectation | Role::Stub)
        });
        let contenders = nodes.filter_map(|(id, node)| {
            let (site, role) = (node.site, node.role);
            Some(Contender {
                id,
                rule: node.rule.clone()?,
                site,
                role,
                is_used_up: node.calls >= node.allowed.max,
                obstacle: self.obstacle(id),
            })
        });
        contenders.collect()
    }

    fn obstacle(&self, id: NodeId) -> Option<String> {
        let name = |id: NodeId| format!("{} at {}", self.rpc_of(id), self.nodes[id].site);
        let node = &self.nodes[id];
        if node.calls >= node.allowed.max {
            return Some(format!("already called {} of {} times", node.calls, node.allowed.max));
        }
        if let Stage::Retired { by } = node.stage {
            return Some(format!("too late: it comes before {}, which has been called", name(by)));
        }
        let blocker = self.blocker(id)?;
        let (calls, needed) = (self.nodes[blocker].calls, self.nodes[blocker].allowed.min);
        Some(format!(
            "too early: it comes after {}, called {calls} of {needed} times",
            name(blocker)
        ))
    }
}

/// The candidates to show, closest first, and the number of others.
fn closest(contenders: Vec<Contender>, call: &dyn Call) -> (Vec<Candidate>, usize) {
    let mut ranked = Vec::with_capacity(contenders.len());
    for Contender { id, rule, site, role, is_used_up, obstacle } in contenders {
        let Mismatch { lines, distance } = explained(&*rule, call);
        // A rule that matched, and was kept out only by its count or its order, is the best guess at
        // what was meant.
        let rank = (distance > 0, obstacle.is_some(), distance);
        let mut reasons: Vec<String> = obstacle.into_iter().chain(lines).collect();
        if reasons.is_empty() {
            reasons.push("it matches now, but did not when the call came".to_owned());
        }
        let (is_stub, is_repeated) = (role == Role::Stub, is_used_up && distance == 0);
        ranked.push((rank, Candidate { id, site, is_stub, is_repeated, reasons }));
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    let more = ranked.len().saturating_sub(SHOWN_CANDIDATES);
    (ranked.into_iter().take(SHOWN_CANDIDATES).map(|(_, candidate)| candidate).collect(), more)
}

pub(in crate::engine) fn explained(rule: &dyn Rule, call: &dyn Call) -> Mismatch {
    guarded(|| rule.explain(call)).unwrap_or_else(|message| Mismatch {
        lines: vec![format!("a matcher panicked: {}", one_line(&message))],
        distance: usize::MAX,
    })
}

/// How many expectations of other RPCs and mocks are offered the call.
const SEARCHED: usize = 200;

impl Core {
    pub(in crate::engine) fn remedy(&self, method: MethodId, call: &dyn Call) -> Option<String> {
        let state = self.lock();
        let own = &state.methods[method];
        let rpc = own.name;
        let nodes = state.nodes.iter().filter(|node| {
            node.method != method
                && state.methods[node.method].name.service == rpc.service
                && matches!(node.role, Role::Expectation | Role::Stub)
                && node.calls < node.allowed.max
        });
        let elsewhere: Vec<_> = nodes
            .filter_map(|node| {
                Some((node.rule.clone()?, node.site, state.methods[node.method].name))
            })
            .take(SEARCHED)
            .collect();
        let is_set_up = state.nodes.iter().any(|node| node.method == method && node.rule.is_some());
        let (mock, set_up) = (own.site, (own.set_up)(rpc));
        drop(state);

        let meant = elsewhere
            .iter()
            .find(|(rule, _, other)| guarded(|| rule.recognises(call, *other == rpc)) == Ok(true));
        match meant.map(|(_, site, other)| (site, *other)) {
            Some((site, other)) if other == rpc => Some(format!(
                "it matches what is set at {site}, but on another mock; this one was made at {mock}"
            )),
            Some((site, other)) => {
                Some(format!("it matches what is set at {site}, but for {other}"))
            }
            None if is_set_up => None,
            None => Some(format!("to allow it, call `{set_up}` on the mock made at {mock}")),
        }
    }
}
