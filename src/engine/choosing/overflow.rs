//! Calls that reach a delegate only because an expectation has taken all that it allows.
//!
//! In a plain test that is how a delegate is used. Under a supervisor it would hide a repeat that the
//! supervisor has provoked, so it is allowed only where the undisturbed test does it too.

use std::sync::Arc;

use super::choice::NoChoice;
use crate::engine::guard::guarded;
use crate::engine::rule::{Call, MethodId, Role, Verdict};
use crate::engine::state::core::Core;

impl Core {
    /// Decides whether a delegate may have `call`.
    pub(super) fn check_overflow(
        &self,
        method: MethodId,
        call: &Arc<dyn Call>,
    ) -> Result<(), NoChoice> {
        let state = self.lock();
        let used_up = state.nodes.iter().enumerate().filter(|(_, node)| {
            node.method == method
                && node.role == Role::Expectation
                && node.calls >= node.allowed.max
        });
        let used_up = Vec::from_iter(
            used_up.filter_map(|(id, node)| Some((state.rule_name(id), node.rule.clone()?))),
        );
        drop(state);

        let mut overflowing = Vec::new();
        for (name, rule) in used_up {
            match guarded(|| rule.judge(&**call)) {
                Ok(Verdict::TooEarly) => return Err(NoChoice::TooEarly),
                Ok(Verdict::Match) => overflowing.push(name),
                Ok(Verdict::Miss) | Err(_) => {}
            }
        }
        if !overflowing.is_empty()
            && self.is_disturbed()
            && let Some(baseline) = self.baseline()
            && !overflowing.iter().any(|name| baseline.usage.overflowed.contains(name))
        {
            return Err(NoChoice::Refused(self.fail(self.unexpected(method, call))));
        }
        self.lock().overflowed.extend(overflowing);
        Ok(())
    }
}
