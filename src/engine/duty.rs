//! Work that a call still owes the test: an upload with no expectation yet, a responder that has not
//! run, or the `expect` steps of a script. The controller is not satisfied while any is open.

use std::sync::Arc;

use super::state::{RpcName, State};
use super::{Core, Failure, Rule, Site};

#[derive(Clone)]
pub(super) struct OpenDuty {
    rpc: RpcName,
    /// `None` while no expectation has been chosen.
    owner: Option<(Site, Arc<dyn Rule>)>,
    progress: usize,
}

impl OpenDuty {
    /// The failure that it is to stop here.
    pub fn failure(&self) -> Option<Failure> {
        let Some((site, rule)) = &self.owner else {
            return Some(Failure::Undecided { rpc: self.rpc });
        };
        Some(Failure::Script { rpc: self.rpc, site, lines: vec![rule.unfinished(self.progress)?] })
    }
}

/// Dropping it ends the duty, with a failure if its rule expects more.
pub(crate) struct Duty {
    core: Arc<Core>,
    key: u64,
}

impl Duty {
    pub(super) fn open(
        core: &Arc<Core>,
        state: &mut State,
        rpc: RpcName,
        owner: Option<(Site, Arc<dyn Rule>)>,
    ) -> Self {
        state.next_duty += 1;
        state.duties.insert(state.next_duty, OpenDuty { rpc, owner, progress: 0 });
        Self { core: core.clone(), key: state.next_duty }
    }

    pub fn undecided(core: &Arc<Core>, rpc: RpcName) -> Self {
        Self::open(core, &mut core.lock(), rpc, None)
    }

    pub fn advance(&self, progress: usize) {
        if let Some(duty) = self.core.lock().duties.get_mut(&self.key) {
            duty.progress = progress;
        }
    }
}

impl Drop for Duty {
    fn drop(&mut self) {
        let duty = self.core.lock().duties.get(&self.key).cloned();
        // Recorded before the duty goes, so that nobody sees a moment with neither.
        let owned = duty.as_ref().filter(|duty| duty.owner.is_some());
        if let Some(failure) = owned.and_then(OpenDuty::failure) {
            self.core.fail(failure);
        }
        let mut state = self.core.lock();
        state.duties.remove(&self.key);
        self.core.publish(state);
    }
}
