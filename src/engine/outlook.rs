//! What a controller that makes no progress is waiting for.

use std::time::Duration;

use super::core::Core;
use super::failure::Failure;
use crate::text::{counted, indented};

/// How many open calls are listed, and how many unmet expectations.
const SHOWN: usize = 10;

impl Core {
    pub(super) fn outlook(&self) -> Vec<String> {
        let lines = self.awaited();
        if lines.is_empty() {
            vec!["no call is open, and none is expected".to_owned()]
        } else {
            lines
        }
    }

    /// The test's waits, the open calls and the unmet expectations.
    pub fn awaited(&self) -> Vec<String> {
        let _secrets = self.hide_secrets();
        let state = self.lock();
        let mut waits: Vec<&str> = state.waits.values().copied().flatten().collect();
        let unmet = state.unmet_nodes();
        drop(state);
        waits.dedup();

        let calls = self.ongoing();
        let left_out = calls.len().saturating_sub(SHOWN) + unmet.len().saturating_sub(SHOWN);
        let mut lines = Vec::from_iter(waits.iter().map(|wait| format!("the test awaits {wait}")));
        lines.extend(calls.iter().take(SHOWN).flat_map(|call| call.outlook()));
        for failure in unmet.into_iter().take(SHOWN).map(|unmet| self.missing(unmet)) {
            lines.push(failure.headline());
            lines.extend(indented(failure.body()));
        }
        lines.extend((left_out > 0).then(|| format!(".. and {}", counted(left_out, "other"))));

        lines
    }

    /// Records the failure, which ends each wait, and ends each call.
    pub(super) fn run_out_of_time(&self, limit: Duration) {
        let outlook = self.outlook();
        let mut state = self.lock();
        if state.is_closed() {
            return;
        }
        state.is_out_of_time = true;
        state.record(Failure::OutOfTime { limit, outlook });
        self.publish(state);
        self.ongoing().into_iter().for_each(|call| call.cut_off());
        self.run_epilogues();
    }
}
