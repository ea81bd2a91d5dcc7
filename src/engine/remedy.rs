//! What to do about an unexpected call, where that is certain.

use super::core::Core;
use super::guard::guarded;
use super::names::{MethodId, Role};
use super::rule::Call;

/// How many expectations of other RPCs and mocks are offered the call.
const SEARCHED: usize = 200;

impl Core {
    pub(super) fn remedy(&self, method: MethodId, call: &dyn Call) -> Option<String> {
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
