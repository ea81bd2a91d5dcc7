//! Calls that reach a stub or a delegate only because of an expectation's count or its order.
//!
//! By default that is allowed, since "fail twice, then the stub" relies on it. But it also hides an
//! order that is sent twice, so a controller with exact counts rejects it. One without them reports a
//! repeat that reaches a delegate to its judge, if it has one.

use std::sync::Arc;

use super::misses::NoChoice;
use crate::engine::rule::{Call, MethodId, Role, Site};
use crate::engine::state::core::Core;
use crate::engine::state::locked::Node;
use crate::engine::supervisor::{Incident, RuleName, Ruling};

/// A stub or a delegate that matches a call which no expectation has taken.
pub(super) struct Fallback {
    pub role: Role,
    pub site: Site,
    /// Whether an expectation has matched the call, but could not take it at that moment.
    pub follows_a_match: bool,
}

impl Core {
    /// Decides whether `fallback` may take `call`.
    pub(super) fn check_fallback(
        &self,
        method: MethodId,
        fallback: &Fallback,
        call: &Arc<dyn Call>,
    ) -> Result<(), NoChoice> {
        if self.lock().has_exact_counts {
            self.check_exact_counts(method, fallback, call)
        } else if fallback.role == Role::Delegate && self.judge().is_some() {
            self.report_repeat_to_delegate(method, call)
        } else {
            Ok(())
        }
    }

    fn check_exact_counts(
        &self,
        method: MethodId,
        fallback: &Fallback,
        call: &Arc<dyn Call>,
    ) -> Result<(), NoChoice> {
        if !fallback.follows_a_match && self.finished_matches(method, &**call, |_| true)?.is_empty()
        {
            return Ok(());
        }
        let remedy = format!(
            "with exact counts, the {} at {} takes no call that an expectation matches; if the call is \
             right, change that expectation's `times` or its order",
            fallback.role.noun(),
            fallback.site
        );
        let failure = self.missed_up_to(Role::Expectation, method, call, || Some(remedy));
        Err(NoChoice::Rejected(self.fail(failure)))
    }

    fn report_repeat_to_delegate(
        &self,
        method: MethodId,
        call: &Arc<dyn Call>,
    ) -> Result<(), NoChoice> {
        let used_up = &self.finished_matches(method, &**call, Node::is_used_up)?;
        if used_up.is_empty() {
            return Ok(());
        }
        match self.report(Incident::RepeatToDelegate { used_up }) {
            Ruling::Excused => Ok(()),
            Ruling::Failure => Err(NoChoice::Rejected(self.fail(self.unexpected(method, call)))),
        }
    }

    /// The expectations that take no more calls, pass `filter`, and match `call`.
    fn finished_matches(
        &self,
        method: MethodId,
        call: &dyn Call,
        filter: fn(&Node) -> bool,
    ) -> Result<Vec<RuleName>, NoChoice> {
        let state = self.lock();
        let mut rules = Vec::new();
        for &id in &state.methods[method].finished {
            let node = &state.nodes[id];
            if let Some(rule) = &node.rule
                && filter(node)
            {
                rules.push((state.rule_name(id), rule.clone()));
            }
        }
        drop(state);

        let mut matching = Vec::new();
        for (name @ (_, site), rule) in rules {
            if self.matches(method, site, &*rule, call)? {
                matching.push(name);
            }
        }
        Ok(matching)
    }
}
