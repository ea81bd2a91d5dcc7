//! Calls that reach a stub or a delegate only because an expectation has taken all that it allows.
//!
//! By default that is allowed, since "fail twice, then the stub" relies on it. But it also hides an
//! order that is sent twice, so a controller with exact counts rejects it. One without them reports a
//! repeat that reaches a delegate to its judge, if it has one.

use std::sync::Arc;

use super::choice::NoChoice;
use crate::engine::rule::{Call, MethodId, Role, Site};
use crate::engine::state::core::Core;
use crate::engine::supervisor::{Incident, RuleName, Ruling};

impl Core {
    /// Whether it matters if a rule of this role takes a repeat. Finding one runs more matchers.
    pub(super) fn checks_repeats(&self, role: Role) -> bool {
        match role {
            Role::Never | Role::Expectation => false,
            Role::Stub => self.lock().has_exact_counts,
            Role::Delegate => self.judge().is_some() || self.lock().has_exact_counts,
        }
    }

    /// Decides whether the stub or the delegate at `site` may take `call`, which it matches.
    pub(super) fn check_repeat(
        &self,
        method: MethodId,
        role: Role,
        site: Site,
        call: &Arc<dyn Call>,
    ) -> Result<(), NoChoice> {
        let repeated = self.used_up_matches(method, &**call)?;
        if repeated.is_empty() {
            return Ok(());
        }
        let failure = if self.lock().has_exact_counts {
            let taker = role.noun();
            let remedy = format!(
                "with exact counts, the {taker} at {site} takes no call that a used-up expectation \
                 matches; if the repeat is right, raise that expectation's `times`"
            );
            self.missed_up_to(Role::Expectation, method, call, || Some(remedy))
        } else {
            match self.report(Incident::RepeatToDelegate { used_up: &repeated }) {
                Ruling::Excused => return Ok(()),
                Ruling::Failure => self.unexpected(method, call),
            }
        };
        Err(NoChoice::Rejected(self.fail(failure)))
    }

    /// The used-up expectations that match `call`.
    fn used_up_matches(
        &self,
        method: MethodId,
        call: &dyn Call,
    ) -> Result<Vec<RuleName>, NoChoice> {
        let state = self.lock();
        let used_up = state.methods[method].used_up.iter();
        let used_up = Vec::from_iter(
            used_up.filter_map(|id| Some((state.rule_name(*id), state.nodes[*id].rule.clone()?))),
        );
        drop(state);

        let mut matching = Vec::new();
        for (name @ (_, site), rule) in used_up {
            if self.matches(method, site, &*rule, call)? {
                matching.push(name);
            }
        }
        Ok(matching)
    }
}
