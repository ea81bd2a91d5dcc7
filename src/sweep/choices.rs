//! Which outages can follow those of a run, given what the test's calls are like with none.

use super::kind::Kind;
use super::plan::Injection;
use super::spec::Circumstances;
use super::trace::{Call, PassedPoint, Trace, Upload};
use crate::hook::Step;

/// What a sweep is set to try.
#[derive(Clone)]
pub(super) struct Repertoire {
    pub kinds: Vec<Kind>,
    pub tries_idle_streams: bool,
}

impl Repertoire {
    /// Whether the point is one for this sweep. A later release may add points to a trace, and those must
    /// not matter to a sweep that does not try them.
    pub fn covers(&self, passed: &PassedPoint) -> bool {
        (self.tries_idle_streams || passed.point.step() != Some(Step::Idle))
            && self.kinds.iter().any(|kind| passed.point.admits(*kind))
    }
}

pub(super) struct Choices<'c> {
    pub repertoire: Repertoire,
    /// The run with no outage.
    pub clean: &'c Trace,
}

impl Choices<'_> {
    /// Each outage that could follow those of the run which gave `trace`.
    pub fn after(&self, trace: &Trace) -> Vec<Injection> {
        let mut injections = Vec::new();
        for passed in trace.points.iter().filter(|passed| self.repertoire.covers(passed)) {
            let point = &passed.point;
            let circumstances = self.circumstances(trace, passed);
            let idle_call = trace.call_at(passed).filter(|_| point.step() == Some(Step::Idle));
            for &kind in &self.repertoire.kinds {
                if point.admits(kind) && (kind.spec().suits)(&circumstances) {
                    let replies_before_idle = idle_call.map(|call| call.replies);
                    injections.push(Injection { kind, point: point.clone(), replies_before_idle });
                }
            }
        }
        injections
    }

    fn circumstances(&self, trace: &Trace, passed: &PassedPoint) -> Circumstances {
        let has_another_replica = passed.has_another_replica;
        let Some(call) = trace.call_at(passed) else {
            return Circumstances { has_another_replica, ..Circumstances::default() };
        };
        // After an outage, a call's number no longer says which of the clean calls it stands for.
        let mut stands_for = self
            .clean_calls_like(call)
            .filter(|clean| trace.struck > 0 || clean.number == call.number)
            .peekable();
        Circumstances {
            step: passed.point.step(),
            has_headers: passed.has_headers,
            is_upload_open: !passed.has_upload_ended && self.streams_requests(call),
            streams_replies: self.streams_replies(call),
            never_ends: stands_for.peek().is_some()
                && stands_for.all(|clean| clean.has_headers && clean.end.is_none()),
            has_another_replica,
        }
    }

    /// An RPC with no mock counts as streaming its replies, unless each of its clean calls has ended with
    /// one reply at most.
    pub fn streams_replies(&self, call: &Call) -> bool {
        if let Some(kind) = call.kind {
            return kind.streams_replies;
        }
        let mut clean = self.clean_calls_like(call).peekable();
        clean.peek().is_none() || clean.any(|clean| clean.replies > 1 || clean.end.is_none())
    }

    /// An RPC with no mock counts as streaming its requests, unless each of its clean calls has sent one
    /// request and ended its upload at once.
    pub fn streams_requests(&self, call: &Call) -> bool {
        if let Some(kind) = call.kind {
            return kind.streams_requests;
        }
        let mut clean = self.clean_calls_like(call);
        clean.any(|clean| clean.requests != 1 || clean.upload != Upload::EndedAtOnce)
    }

    fn clean_calls_like(&self, call: &Call) -> impl Iterator<Item = &Call> {
        self.clean.calls().filter(|clean| clean.rpc == call.rpc)
    }
}
