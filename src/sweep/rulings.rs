//! Judges what a controller reports in the middle of a run, from the outages so far and from the run
//! with no outage.

use std::collections::HashSet;

use crate::engine::{CallCounts, Incident, Output, RpcName, RuleName, Ruling};

/// What the test did with its controller in the run with no outage.
#[derive(Default)]
pub(super) struct Baseline {
    /// The files that it would write.
    pub outputs: Vec<Output>,
    pub calls: CallCounts,
    /// The used-up expectations that matched a call which a delegate then took.
    pub repeated: HashSet<RuleName>,
}

/// `struck` outages have come so far. Returns `None` if the ruling needs a baseline, and there is none.
pub(super) fn rule(
    incident: Incident<'_>,
    struck: usize,
    baseline: Option<&Baseline>,
) -> Option<Ruling> {
    if struck == 0 {
        return Some(incident.plain_ruling());
    }
    let is_excused = match incident {
        // An outage cuts calls, and after one a client may leave its other calls to start over.
        Incident::UnfinishedCall => true,
        // A delegate must not hide a repeat that an outage has provoked.
        Incident::RepeatToDelegate { used_up } => {
            let repeated = &baseline?.repeated;
            used_up.iter().any(|name| repeated.contains(name))
        }
        // A retry differs from an unrelated call in that the test does not make it with no outage.
        Incident::NotStartedOver { rpc, skipped, calls } => {
            extra_calls(rpc, calls, &baseline?.calls) >= skipped
        }
    };
    Some(if is_excused { Ruling::Excused } else { Ruling::Failure })
}

fn extra_calls(rpc: RpcName, calls: &CallCounts, usual: &CallCounts) -> usize {
    let of_this_rpc = calls.iter().filter(|((own, _), _)| *own == rpc);
    of_this_rpc
        .map(|(name, calls)| calls.saturating_sub(usual.get(name).copied().unwrap_or(0)))
        .sum()
}
