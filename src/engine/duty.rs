//! Work that a call still owes the test. The controller is not satisfied while any is open, and a
//! controller that ends meanwhile reports it.

use std::sync::Arc;

use super::state::{RpcName, State};
use super::{Core, Failure, Rule, Site};

#[derive(Clone)]
pub(super) enum OpenDuty {
    /// An upload must end before an expectation can be chosen.
    Undecided(RpcName),
    /// A call has failed, and its report is being written.
    Refusing(RpcName),
    Steps {
        rpc: RpcName,
        site: Site,
        rule: Arc<dyn Rule>,
        progress: usize,
    },
}

impl OpenDuty {
    /// The failure that it is to stop here.
    pub fn failure(&self) -> Option<Failure> {
        Some(match self {
            Self::Undecided(rpc) => Failure::Undecided { rpc: *rpc },
            Self::Refusing(rpc) => Failure::Unserved {
                rpc: rpc.to_string(),
                cause: "it was not expected, and came too late for details; await `ctrl.failed()`"
                    .into(),
            },
            Self::Steps { rpc, site, rule, progress } => {
                Failure::Script { rpc: *rpc, site, lines: vec![rule.unfinished(*progress)?] }
            }
        })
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
            Owed::Steps => Some(Self::open(
                core,
                state,
                OpenDuty::Steps { rpc, site, rule: rule.clone(), progress: 0 },
            )),
        }
    }

    pub fn undecided(core: &Arc<Core>, rpc: RpcName) -> Self {
        Self::open(core, &mut core.lock(), OpenDuty::Undecided(rpc))
    }

    pub(super) fn refusing(core: &Arc<Core>, state: &mut State, rpc: RpcName) -> Self {
        Self::open(core, state, OpenDuty::Refusing(rpc))
    }

    fn open(core: &Arc<Core>, state: &mut State, duty: OpenDuty) -> Self {
        state.next_duty += 1;
        state.duties.insert(state.next_duty, duty);
        Self { core: core.clone(), key: Some(state.next_duty) }
    }

    pub fn advance(&self, step: usize) {
        let mut state = self.core.lock();
        if let Some(OpenDuty::Steps { progress, .. }) =
            self.key.and_then(|key| state.duties.get_mut(&key))
        {
            *progress = step;
        }
    }
}

impl Drop for Duty {
    fn drop(&mut self) {
        let duty = self.key.and_then(|key| self.core.lock().duties.get(&key).cloned());
        // Recorded before the duty goes, so that nobody sees a moment with neither.
        let steps = duty.as_ref().filter(|duty| matches!(duty, OpenDuty::Steps { .. }));
        if let Some(failure) = steps.and_then(OpenDuty::failure) {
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
