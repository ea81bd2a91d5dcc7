//! Which outages can follow those of a run, given what the test's calls are like with none.

use super::outage::{Kind, Outage};
use super::plan::{Injection, Point};
use super::trace::{Call, PassedPoint, Trace};
use crate::hook::Step;

pub(super) struct Choices<'c> {
    pub kinds: Vec<Kind>,
    /// The run with no outage.
    pub clean: &'c Trace,
}

impl Choices<'_> {
    /// Each outage that could follow those of the run which gave `trace`.
    pub fn after(&self, trace: &Trace) -> Vec<Injection> {
        let mut injections = Vec::new();
        for passed @ PassedPoint { point, has_headers, .. } in &trace.points {
            let call = trace.call_at(passed);
            let kinds = self.kinds.iter().filter(|kind| {
                kind.can_strike(point.step(), *has_headers)
                    && call.is_none_or(|call| self.suits(**kind, call, point, trace.struck))
            });
            injections.extend(kinds.map(|kind| Injection { kind: *kind, point: point.clone() }));
        }
        injections
    }

    fn suits(&self, kind: Kind, call: &Call, point: &Point, earlier_outages: usize) -> bool {
        match kind {
            Kind::Outage(Outage::Silence) => !self.streams_replies(call),
            Kind::Outage(Outage::Overloaded) | Kind::Status { .. } => {
                point.step() == Some(Step::Start) || self.streams_replies(call)
            }
            Kind::Outage(Outage::EarlyEnd) => {
                // After an outage, a call's number no longer says which of the clean calls it stands for.
                let mut stands_for = self
                    .clean_calls_like(call)
                    .filter(|clean| earlier_outages > 0 || clean.number == call.number)
                    .peekable();
                self.streams_replies(call)
                    && stands_for.peek().is_some()
                    && stands_for.all(|clean| clean.has_headers && clean.end.is_none())
            }
            Kind::Outage(_) => true,
        }
    }

    /// An RPC with no mock is taken to, unless each of its clean calls has ended with one reply at most.
    pub fn streams_replies(&self, call: &Call) -> bool {
        call.streams_replies.unwrap_or_else(|| {
            let mut clean = self.clean_calls_like(call).peekable();
            clean.peek().is_none() || clean.any(|clean| clean.replies > 1 || clean.end.is_none())
        })
    }

    fn clean_calls_like(&self, call: &Call) -> impl Iterator<Item = &Call> {
        self.clean.calls().filter(|clean| clean.rpc == call.rpc)
    }
}
