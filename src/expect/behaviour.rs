//! An expectation with its types erased: what it asks of a call, and how it answers.

use std::any::Any;
use std::sync::Arc;

use protomock_match::__private::{Explanation, Hashing};

use super::checks::Check;
use crate::call::{Arrival, Payload, Received, wrong_type};
use crate::engine::{self, KeyScheme, Mismatch, Rule, Verdict};
use crate::reply::{ReplyOptions, Responder};
use crate::text::counted;

type Inspector<T> = Box<dyn Fn(&T) + Send + Sync>;

#[derive(Default)]
pub(crate) struct Behaviour {
    /// Conditions on the metadata. They are checked first, since they can rule a call out before its
    /// request stream has ended.
    pub(super) head_checks: Vec<Box<dyn Check>>,
    /// Conditions on the first message of a request stream, which are checked next for the same reason.
    pub first_checks: Vec<Box<dyn Check>>,
    pub message_checks: Vec<Box<dyn Check>>,
    pub inspectors: Vec<Inspector<Received>>,
    /// The inspectors of a bidirectional call, which see each message as it arrives.
    pub taps: Vec<Inspector<dyn Payload>>,
    pub has_back_pressure: bool,
    pub options: ReplyOptions,
    pub responder: Responder,
}

impl Behaviour {
    /// A behaviour with no conditions, which takes every call.
    pub fn answering(responder: Responder) -> Self {
        Self { responder, ..Self::default() }
    }

    pub fn of(rule: &dyn Rule) -> &Self {
        (rule as &dyn Any).downcast_ref().unwrap_or_else(|| wrong_type())
    }

    /// Whether a closure takes each message of a bidirectional call.
    pub fn reads_each_message(&self) -> bool {
        !self.taps.is_empty() || matches!(self.responder, Responder::EachMessage(_))
    }

    /// Whether a closure takes the whole request.
    pub fn needs_messages(&self) -> bool {
        !self.inspectors.is_empty() || self.responder.needs_messages()
    }
}

impl Rule for Behaviour {
    fn judge(&self, call: &dyn engine::Call) -> Verdict {
        let call = Received::of(call);
        let all_hold = |checks: &[Box<dyn Check>]| checks.iter().all(|check| check.holds(call));
        match call.arrival() {
            _ if !all_hold(&self.head_checks) => Verdict::Miss,
            _ if !self.first_checks.is_empty() && call.first().is_none() => Verdict::TooEarly,
            _ if !all_hold(&self.first_checks) => Verdict::Miss,
            _ if self.message_checks.is_empty() => Verdict::Match,
            Arrival::Underway => Verdict::TooEarly,
            Arrival::Whole if all_hold(&self.message_checks) => Verdict::Match,
            Arrival::Whole | Arrival::BrokenOff { .. } => Verdict::Miss,
        }
    }

    fn key(&self) -> Option<(Arc<dyn KeyScheme>, u64)> {
        self.message_checks.iter().find_map(|check| check.key())
    }

    fn recognises(&self, stray: &dyn engine::Call, is_same_rpc: bool) -> bool {
        let mut checks = self.message_checks.iter().chain(&self.first_checks).peekable();
        (is_same_rpc || checks.peek().is_some())
            && checks.all(|check| check.understands(Received::of(stray)))
            && self.judge(stray) == Verdict::Match
    }

    fn explain(&self, call: &dyn engine::Call) -> Mismatch {
        let call = Received::of(call);
        let mut explanation = Explanation::default();
        let message_checks = match call.arrival() {
            Arrival::Whole => &self.message_checks[..],
            Arrival::BrokenOff { messages } if !self.message_checks.is_empty() => {
                let sent = counted(messages, "message");
                explanation.push(format_args!("the client broke off its upload after {sent}"));
                &[]
            }
            _ => &[],
        };
        let first_checks = self.first_checks.iter().filter(|_| call.first().is_some());
        let early_checks = self.head_checks.iter().chain(first_checks);
        for check in early_checks.filter(|check| !check.holds(call)).chain(message_checks) {
            explanation.append("", check.why_not(call));
        }
        Mismatch { distance: explanation.distance(), lines: explanation.into_lines() }
    }

    fn describe(&self) -> Vec<String> {
        let checks = self.message_checks.iter().chain(&self.first_checks).chain(&self.head_checks);
        checks.map(|check| check.describe()).collect()
    }

    fn runs_closures(&self) -> bool {
        !self.inspectors.is_empty() || !self.taps.is_empty() || self.responder.runs_closures()
    }
}

impl KeyScheme for Hashing {
    fn name(&self) -> String {
        Hashing::name(self)
    }

    fn key_of(&self, call: &dyn engine::Call) -> Option<u64> {
        let call = Received::of(call);
        let request = call.only_message()?;
        self.of_actual(&call.canonical, &|| request.encoded())
    }
}
