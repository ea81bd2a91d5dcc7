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

#[derive(Clone, Copy)]
pub(crate) enum Owed {
    Nothing,
    /// The test's closures have yet to run. That is worth waiting for, but never a failure.
    ARun,
    /// See [`Rule::unfinished`].
    Steps,
}

/// Dropping it ends the duty, with a failure if its rule expects more.
pub(crate) struct Duty {
    core: Arc<Core>,
    /// `None` for a run, which is only counted.
    key: Option<u64>,
}

impl Duty {
    pub(super) fn of_match(
        core: &Arc<Core>,
        state: &mut State,
        rpc: RpcName,
        site: Site,
        rule: &Arc<dyn Rule>,
    ) -> Option<Self> {
        match rule.owes() {
            Owed::Nothing => None,
            Owed::ARun => {
                state.runs_owed += 1;
                Some(Self { core: core.clone(), key: None })
            }
            Owed::Steps => Some(Self::open(core, state, rpc, Some((site, rule.clone())))),
        }
    }

    pub fn undecided(core: &Arc<Core>, rpc: RpcName) -> Self {
        Self::open(core, &mut core.lock(), rpc, None)
    }

    fn open(
        core: &Arc<Core>,
        state: &mut State,
        rpc: RpcName,
        owner: Option<(Site, Arc<dyn Rule>)>,
    ) -> Self {
        state.next_duty += 1;
        state.duties.insert(state.next_duty, OpenDuty { rpc, owner, progress: 0 });
        Self { core: core.clone(), key: Some(state.next_duty) }
    }

    pub fn advance(&self, progress: usize) {
        let mut state = self.core.lock();
        if let Some(duty) = self.key.and_then(|key| state.duties.get_mut(&key)) {
            duty.progress = progress;
        }
    }
}

impl Drop for Duty {
    fn drop(&mut self) {
        let duty = self.key.and_then(|key| self.core.lock().duties.get(&key).cloned());
        // Recorded before the duty goes, so that nobody sees a moment with neither.
        let owned = duty.as_ref().filter(|duty| duty.owner.is_some());
        if let Some(failure) = owned.and_then(OpenDuty::failure) {
            self.core.fail(failure);
        }
        let mut state = self.core.lock();
        match self.key {
            Some(key) => drop(state.duties.remove(&key)),
            None => state.runs_owed -= 1,
        }
        self.core.publish(state);
    }
}
