//! An expectation with its types erased: what it asks of a call, and how it answers.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use tonic::Status;
use tonic::metadata::MetadataMap;

use super::BoxFuture;
use super::call::Call;
use super::checks::Check;
use super::message::{Payload, wrong_type};
use super::mock::Target;
use super::outcome::Outcome;
use super::script::Steps;
use super::upload::Inbox;
use crate::engine::{self, Duty, Mismatch, Rule, Site, Verdict};
use crate::matcher::Explanation;
use crate::text::counted;

#[derive(Default)]
pub(super) struct Behaviour {
    /// Conditions on the metadata, which come first: they can rule an upload out before it ends.
    pub head_checks: Vec<Box<dyn Check>>,
    pub message_checks: Vec<Box<dyn Check>>,
    pub inspectors: Vec<Box<dyn Fn(&Call) + Send + Sync>>,
    /// The inspectors of a bidirectional call, which see each message as it arrives.
    pub taps: Vec<Box<dyn Fn(&dyn Payload) + Send + Sync>>,
    pub delay: Option<Duration>,
    pub headers: MetadataMap,
    pub trailers: MetadataMap,
    pub responder: Responder,
}

#[derive(Default)]
pub(super) enum Responder {
    /// Answers without waiting for anything but the request. It gets the number of earlier calls.
    Plain(Needs, Box<dyn Fn(&Call, usize) -> Outcome + Send + Sync>),
    Script(Steps),
    Handler(Box<dyn Fn(Exchange) -> BoxFuture<Outcome> + Send + Sync>),
    #[default]
    Hang,
}

/// How much of the request a plain responder waits for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Needs {
    Nothing,
    ItsEnd,
    /// The responder is the user's closure, and takes all of it.
    Messages,
}

/// All that a responder gets for one call.
pub(super) struct Exchange {
    pub target: Target,
    pub site: Site,
    pub call: Arc<Call>,
    pub inbox: Inbox,
}

impl Behaviour {
    pub fn of(rule: &dyn Rule) -> &Self {
        (rule as &dyn Any).downcast_ref().unwrap_or_else(|| wrong_type())
    }

    pub fn needs_messages(&self) -> bool {
        !self.inspectors.is_empty()
            || matches!(self.responder, Responder::Plain(Needs::Messages, _))
    }

    /// Runs the inspectors. On a panic it gives the caller's status.
    pub fn inspect(
        &self,
        call: &Call,
        panicked: impl FnOnce(String) -> Status,
    ) -> Result<(), Status> {
        engine::guarded(|| self.inspectors.iter().for_each(|inspect| inspect(call)))
            .map_err(panicked)
    }

    /// Only a script keeps its duty while it waits: `satisfied` must not wait for a slow reply.
    pub fn keeps(&self, duty: Option<Duty>) -> Option<Duty> {
        duty.filter(|_| matches!(self.responder, Responder::Script(_)))
    }
}

/// How much of a call's request the matchers can see.
enum Arrival {
    Whole,
    Underway,
    BrokenOff { messages: usize },
}

fn arrival(call: &Call) -> Arrival {
    match call.streamed().map(|streamed| streamed.collected.get()) {
        Some(None) => Arrival::Underway,
        Some(Some(upload)) if !upload.is_complete => {
            Arrival::BrokenOff { messages: upload.messages.len() }
        }
        _ => Arrival::Whole,
    }
}

impl Rule for Behaviour {
    fn judge(&self, call: &dyn engine::Call) -> Verdict {
        let call = Call::of(call);
        let all_hold = |checks: &[Box<dyn Check>]| checks.iter().all(|check| check.holds(call));
        match arrival(call) {
            _ if !all_hold(&self.head_checks) => Verdict::Miss,
            _ if self.message_checks.is_empty() => Verdict::Match,
            Arrival::Underway => Verdict::TooEarly,
            Arrival::Whole if all_hold(&self.message_checks) => Verdict::Match,
            Arrival::Whole | Arrival::BrokenOff { .. } => Verdict::Miss,
        }
    }

    fn explain(&self, call: &dyn engine::Call) -> Mismatch {
        let call = Call::of(call);
        let mut explanation = Explanation::default();
        let message_checks = match arrival(call) {
            Arrival::Whole => &self.message_checks[..],
            Arrival::BrokenOff { messages } if !self.message_checks.is_empty() => {
                let sent = counted(messages, "message");
                explanation.push(format_args!("the client broke off its upload after {sent}"));
                &[]
            }
            _ => &[],
        };
        for check in
            self.head_checks.iter().chain(message_checks).filter(|check| !check.holds(call))
        {
            explanation.append("", check.why_not(call));
        }
        Mismatch { distance: explanation.distance(), lines: explanation.into_lines() }
    }

    fn describe(&self) -> Vec<String> {
        self.message_checks.iter().chain(&self.head_checks).map(|check| check.describe()).collect()
    }

    fn has_duty(&self) -> bool {
        self.needs_messages()
            || matches!(self.responder, Responder::Script(_) | Responder::Handler(_))
    }

    fn unfinished(&self, progress: usize) -> Option<String> {
        match &self.responder {
            Responder::Script(steps) => steps.unmet_from(progress),
            _ => None,
        }
    }
}
