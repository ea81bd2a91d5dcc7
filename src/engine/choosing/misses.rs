//! Explains why no rule has taken a call.

use std::sync::Arc;

use crate::engine::guard::guarded;
use crate::engine::reporting::failure::{CallSnapshot, Candidate, Failure, Miss, Rejection};
use crate::engine::rule::{Call, MethodId, Mismatch, NodeId, Role, Rule, Site};
use crate::engine::state::core::{CallId, Core};
use crate::engine::state::locked::{Stage, State};
use crate::text::one_line;

/// How many candidates a report shows.
const SHOWN_CANDIDATES: usize = 5;
/// How many expectations of other RPCs and mocks are offered the call, to find the one that was meant.
const SEARCHED_ELSEWHERE: usize = 200;

pub(crate) enum NoChoice {
    Rejected(Rejection),
    /// No choice can be made until more of the request stream has arrived.
    TooEarly,
}

/// A rule that did not take a call.
struct Contender {
    id: NodeId,
    rule: Arc<dyn Rule>,
    site: Site,
    role: Role,
    /// What stands in its way even if the call matches, and the words for that.
    obstacle: Option<(Miss, String)>,
}

impl Core {
    /// Records that no expectation takes `call`, though a delegate has. Returns the closest.
    pub fn report_unexpected(&self, call_id: CallId, call: &Arc<dyn Call>) -> Option<NodeId> {
        let failure = self.unexpected(call_id.method, call);
        let closest = failure.closest_candidate();
        self.fail(failure);
        closest
    }

    /// Records `call` as unexpected if its RPC has an expectation or a stub, which it has missed.
    pub fn reject_if_set_up(&self, call_id: CallId, call: &Arc<dyn Call>) -> Result<(), Rejection> {
        if self.lock().contenders(call_id.method, Role::Stub).is_empty() {
            return Ok(());
        }
        Err(self.fail(self.unexpected(call_id.method, call)))
    }

    pub(super) fn unexpected(&self, method: MethodId, call: &Arc<dyn Call>) -> Failure {
        self.missed_up_to(Role::Stub, method, call, || self.remedy(method, &**call))
    }

    /// The failure of a call that no expectation has taken, nor any stub if `last_role` is that.
    pub(super) fn missed_up_to(
        &self,
        last_role: Role,
        method: MethodId,
        call: &Arc<dyn Call>,
        remedy: impl FnOnce() -> Option<String>,
    ) -> Failure {
        let state = self.lock();
        let rpc = state.methods[method].name;
        if !state.failures.has_room(state.limits.failures) {
            // Past the limit the failure is only counted, so a runaway loop is spared the diffs.
            let candidates = Vec::new();
            return Failure::Unexpected { rpc, call: None, candidates, more: 0, remedy: None };
        }
        let contenders = state.contenders(method, last_role);
        drop(state);

        let mut candidates = closest_first(contenders, &**call);
        let more = candidates.len().saturating_sub(SHOWN_CANDIDATES);
        candidates.truncate(SHOWN_CANDIDATES);
        let remedy = remedy();
        Failure::Unexpected { rpc, call: Some(CallSnapshot::new(call)), candidates, more, remedy }
    }

    fn remedy(&self, method: MethodId, call: &dyn Call) -> Option<String> {
        let state = self.lock();
        let own = &state.methods[method];
        let rpc = own.name;
        let mock = own.site;
        let set_up = (own.set_up)(rpc);
        let nodes = state.nodes.iter().filter(|node| {
            node.method != method
                && state.methods[node.method].name.service == rpc.service
                && matches!(node.role, Role::Expectation | Role::Stub)
                && !node.is_used_up()
        });
        let elsewhere: Vec<_> = nodes
            .filter_map(|node| {
                Some((node.rule.clone()?, node.site, state.methods[node.method].name))
            })
            .take(SEARCHED_ELSEWHERE)
            .collect();
        let is_set_up = state.nodes.iter().any(|node| node.method == method && node.rule.is_some());
        drop(state);

        let meant = elsewhere
            .iter()
            .find(|(rule, _, other)| guarded(|| rule.recognises(call, *other == rpc)) == Ok(true));
        match meant {
            Some((_, site, other)) if *other == rpc => Some(format!(
                "it matches what is set at {site}, but on another mock; this one was made at {mock}"
            )),
            Some((_, site, other)) => {
                Some(format!("it matches what is set at {site}, but for {other}"))
            }
            None if is_set_up => None,
            None => Some(format!("to allow it, call `{set_up}` on the mock made at {mock}")),
        }
    }
}

impl State {
    fn contenders(&self, method: MethodId, last_role: Role) -> Vec<Contender> {
        let mut contenders = Vec::new();
        for (id, node) in self.nodes.iter().enumerate() {
            if node.method == method
                && (Role::Expectation..=last_role).contains(&node.role)
                && let Some(rule) = node.rule.clone()
            {
                let obstacle = self.obstacle(id);
                contenders.push(Contender { id, rule, site: node.site, role: node.role, obstacle });
            }
        }
        contenders
    }

    fn obstacle(&self, id: NodeId) -> Option<(Miss, String)> {
        let name = |id: NodeId| format!("{} at {}", self.rpc_of(id), self.nodes[id].site);
        let node = &self.nodes[id];
        if node.is_used_up() {
            let text = format!("already called {} of {} times", node.calls, node.allowed.max);
            return Some((Miss::Repeated, text));
        }
        if let Stage::Retired { by } = node.stage {
            let text = format!("too late: it comes before {}, which has been called", name(by));
            return Some((Miss::OutOfOrder, text));
        }
        let blocker = self.blocker(id)?;
        let calls = self.nodes[blocker].calls;
        let needed = self.nodes[blocker].allowed.min;
        let text = format!(
            "too early: it comes after {}, called {calls} of {needed} times",
            name(blocker)
        );
        Some((Miss::OutOfOrder, text))
    }
}

fn closest_first(contenders: Vec<Contender>, call: &dyn Call) -> Vec<Candidate> {
    let mut ranked = Vec::with_capacity(contenders.len());
    for Contender { id, rule, site, role, obstacle } in contenders {
        let Mismatch { lines, distance } = explained(&*rule, call);
        // A rule that matched, and was kept out only by its count or its order, is the best guess at
        // what was meant.
        let rank = (distance > 0, obstacle.is_some(), distance);
        let (miss, obstacle) = obstacle.unzip();
        let miss = miss.filter(|_| distance == 0).unwrap_or(Miss::Mismatch);
        let mut reasons: Vec<String> = obstacle.into_iter().chain(lines).collect();
        if reasons.is_empty() {
            reasons.push("it matches now, but did not when the call came".to_owned());
        }
        ranked.push((rank, Candidate { id, site, is_stub: role == Role::Stub, miss, reasons }));
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, candidate)| candidate).collect()
}

pub(in crate::engine) fn explained(rule: &dyn Rule, call: &dyn Call) -> Mismatch {
    guarded(|| rule.explain(call)).unwrap_or_else(|message| Mismatch {
        lines: vec![format!("a matcher panicked: {}", one_line(&message))],
        distance: usize::MAX,
    })
}
