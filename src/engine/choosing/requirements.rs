//! Checks each call against what its controller requires.

use super::misses::explained;
use crate::engine::guard::guarded;
use crate::engine::reporting::failure::{Failure, Rejection};
use crate::engine::rule::{Call, Requirement, RpcName, Verdict};
use crate::engine::state::core::Core;
use crate::engine::state::locked::State;
use crate::text::nearest;

impl Core {
    pub fn require(&self, requirement: Requirement) {
        self.lock().requirements.push(requirement);
    }

    pub fn check_requirements(&self, rpc: RpcName, call: &dyn Call) -> Result<(), Rejection> {
        let requirements = self.lock().requirements.clone();
        for Requirement { site, rule, .. } in requirements.iter().filter(|own| own.applies_to(rpc))
        {
            if guarded(|| rule.judge(call)) != Ok(Verdict::Match) {
                let lines = explained(&**rule, call).lines;
                return Err(self.fail(Failure::Lacking { rpc, site: *site, lines }));
            }
        }
        Ok(())
    }
}

impl State {
    /// A failure for each requirement whose scope has no mock, since a misspelt name would check
    /// nothing. A controller's delegate serves any name, so with one nothing can be said.
    pub(in crate::engine) fn requirements_with_no_mock(&self) -> Vec<Failure> {
        let rpcs = || self.methods.iter().map(|method| method.name);
        let mut failures = Vec::new();
        for requirement in &self.requirements {
            let Some(scope) = &requirement.scope else { continue };
            if self.default_delegate.is_some() || rpcs().any(|rpc| requirement.applies_to(rpc)) {
                continue;
            }
            let names = rpcs().flat_map(|rpc| [rpc.service.to_owned(), rpc.to_string()]);
            failures.push(Failure::UnknownScope {
                scope: scope.clone(),
                site: requirement.site,
                nearest: nearest(scope, names),
            });
        }
        failures
    }
}
