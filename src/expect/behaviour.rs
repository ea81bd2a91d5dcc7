//! An expectation with its types erased: what it asks of a call, and how it answers.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use tonic::Status;
use tonic::metadata::MetadataMap;

use super::checks::Check;
use super::script::Steps;
use crate::call::BoxFuture;
use crate::call::message::{Boxed, Payload, wrong_type};
use crate::call::received::Call;
use crate::call::upload::Inbox;
use crate::engine::{self, Duty, Mismatch, Owed, Rule, Site, Verdict, guarded};
use crate::matcher::Explanation;
use crate::mock::service::Target;
use crate::reply::outcome::Outcome;
use crate::text::counted;

/// The part of an expectation that panicked, and the message.
pub(crate) type Panic = (&'static str, String);

type Inspector<T> = Box<dyn Fn(&T) + Send + Sync>;

pub(crate) const RESPONDER: &str = "the responder";

#[derive(Default)]
pub(crate) struct Behaviour {
    /// Conditions on the metadata, which come first: they can rule an upload out before it ends.
    pub head_checks: Vec<Box<dyn Check>>,
    pub message_checks: Vec<Box<dyn Check>>,
    pub inspectors: Vec<Inspector<Call>>,
    /// The inspectors of a bidirectional call, which see each message as it arrives.
    pub taps: Vec<Inspector<dyn Payload>>,
    pub delay: Option<Duration>,
    pub headers: MetadataMap,
    pub trailers: MetadataMap,
    pub responder: Responder,
    is_inert: bool,
}

#[derive(Default)]
pub(crate) enum Responder {
    /// Clones one message or status. It gets the number of earlier calls.
    Canned(Needs, Box<dyn Fn(usize) -> Result<Boxed, Status> + Send + Sync>),
    /// Any other reply that waits for nothing.
    Plain(Needs, Box<dyn Fn(&Call) -> Outcome + Send + Sync>),
    Script(Steps),
    Handler(Box<dyn Fn(Exchange) -> BoxFuture<Outcome> + Send + Sync>),
    #[default]
    Hang,
}

/// How much of the request a responder waits for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Needs {
    Nothing,
    ItsEnd,
    /// The responder is the user's closure, and takes all of it.
    Messages,
}

/// All that a responder gets for one call.
pub(crate) struct Exchange {
    pub target: Target,
    pub site: Site,
    pub call: Arc<Call>,
    pub inbox: Inbox,
}

impl Behaviour {
    #[inline]
    pub fn of(rule: &dyn Rule) -> &Self {
        (rule as &dyn Any).downcast_ref().unwrap_or_else(|| wrong_type())
    }

    /// Completes the behaviour.
    pub fn answering_with(self, responder: Responder) -> Self {
        let is_bare = self.delay.is_none() && self.headers.is_empty() && self.trailers.is_empty();
        let is_canned = is_bare && matches!(responder, Responder::Canned(..));
        let mut checks = self.head_checks.iter().chain(&self.message_checks);
        let is_inert =
            is_canned && self.inspectors.is_empty() && checks.all(|check| check.is_inert());
        Self { responder, is_inert, ..self }
    }

    /// Whether it may wait for anything but the request.
    pub fn may_wait(&self) -> bool {
        self.delay.is_some()
            || !matches!(self.responder, Responder::Canned(..) | Responder::Plain(..))
    }

    /// Runs the inspectors. A panic is returned as the part that raised it and its message.
    pub fn inspect(&self, call: &Call) -> Result<(), Panic> {
        let inspected = guarded(|| self.inspectors.iter().for_each(|inspect| inspect(call)));
        inspected.map_err(|message| ("`inspect`", message))
    }

    /// The message of an inert behaviour. Unlike an [`Outcome`], it travels in registers.
    #[inline]
    pub fn bare_reply(&self, ordinal: usize) -> Option<Boxed> {
        let Responder::Canned(_, reply) = &self.responder else { return None };
        reply(ordinal).ok()
    }

    /// The reply of a responder that does not wait.
    pub fn reply(&self, call: &Call, ordinal: usize) -> Result<Outcome, Panic> {
        let outcome = guarded(|| match &self.responder {
            Responder::Canned(_, reply) => reply(ordinal).map(Outcome::message).into(),
            Responder::Plain(_, respond) => respond(call),
            _ => unreachable!("this responder waits"),
        });
        outcome.map_err(|message| (RESPONDER, message))
    }

    pub fn needs_messages(&self) -> bool {
        !self.inspectors.is_empty()
            || matches!(self.responder, Responder::Plain(Needs::Messages, _))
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
            self.head_checks.iter().filter(|check| !check.holds(call)).chain(message_checks)
        {
            explanation.append("", check.why_not(call));
        }
        Mismatch { distance: explanation.distance(), lines: explanation.into_lines() }
    }

    fn describe(&self) -> Vec<String> {
        self.message_checks.iter().chain(&self.head_checks).map(|check| check.describe()).collect()
    }

    fn is_inert(&self) -> bool {
        self.is_inert
    }

    fn owes(&self) -> Owed {
        match self.responder {
            Responder::Script(_) => Owed::Steps,
            Responder::Handler(_) => Owed::ARun,
            _ if self.needs_messages() => Owed::ARun,
            _ => Owed::Nothing,
        }
    }

    fn unfinished(&self, progress: usize) -> Option<String> {
        match &self.responder {
            Responder::Script(steps) => steps.unmet_from(progress),
            _ => None,
        }
    }
}
