//! The steps of a script, and which may follow which.

use std::sync::Arc;
use std::time::Duration;

use protomock_match::__private::{Explanation, Secrecy, TypeKey, describe, explain};
use protomock_match::Matcher;
use tonic::Status;

use crate::call::{BoxFuture, Boxed, Fault, Payload, typed};
use crate::engine::{Site, guarded};

#[derive(Clone)]
pub(crate) enum Step {
    Expect(Arc<dyn MessageMatcher>),
    ExpectEnd,
    ReadToEnd,
    /// Like `ExpectEnd`, but the end need never come.
    ExpectNoMore,
    SendHeaders,
    Send(Arc<dyn Canned>),
    SendWith(Arc<Compose>),
    /// Sends a reply that may have to wait for something outside this call.
    SendWhenReady(Arc<dyn Fn() -> BoxFuture<Arc<dyn Canned>> + Send + Sync>),
    SendAll {
        replies: Arc<Listing>,
        period: Option<Duration>,
        is_endless: bool,
    },
    Wait(Duration),
    Fail(Status),
    Fault(Fault),
    Hang,
}

type Compose = dyn Fn(&dyn Payload) -> Arc<dyn Canned> + Send + Sync;
type Listing = dyn Fn() -> Box<dyn Iterator<Item = Arc<dyn Canned>> + Send> + Send + Sync;

/// A reply that is cloned for each call.
pub(crate) trait Canned: Send + Sync {
    fn copy(&self) -> Boxed;
    fn shared(self: Arc<Self>) -> Arc<dyn Payload>;
}

impl<T: Payload + Clone> Canned for T {
    fn copy(&self) -> Boxed {
        Box::new(self.clone())
    }

    fn shared(self: Arc<Self>) -> Arc<dyn Payload> {
        self
    }
}

/// A matcher of one message, with its type erased.
pub(crate) trait MessageMatcher: Send + Sync {
    /// Whether `message` is of its type. Only such a one may be given to the other methods.
    fn takes(&self, message: &dyn Payload) -> bool;
    fn matches(&self, message: &dyn Payload) -> bool;
    /// Like `matches`, for a script's step, which takes the message if it does.
    fn accept(&self, message: &dyn Payload) -> bool {
        self.matches(message)
    }
    /// It is empty for a message that matches.
    fn why_not(&self, message: &dyn Payload) -> Explanation;
    fn describe(&self) -> String;
}

impl<Req: 'static> MessageMatcher for Box<dyn Matcher<Req>> {
    fn takes(&self, message: &dyn Payload) -> bool {
        message.rust_type() == TypeKey::of::<Req>()
    }

    fn matches(&self, message: &dyn Payload) -> bool {
        self.eval(typed(message))
    }

    fn why_not(&self, message: &dyn Payload) -> Explanation {
        explain(&**self, typed::<Req>(message), Secrecy::of::<Req>())
    }

    fn describe(&self) -> String {
        describe(&**self, Secrecy::of::<Req>())
    }
}

impl Step {
    pub(super) fn reads(&self) -> bool {
        matches!(self, Self::Expect(_) | Self::ExpectEnd | Self::ReadToEnd | Self::ExpectNoMore)
    }

    fn sends(&self) -> bool {
        matches!(
            self,
            Self::Send(_) | Self::SendWith(_) | Self::SendWhenReady(_) | Self::SendAll { .. }
        )
    }

    /// What a step that reads is waiting for.
    pub(super) fn wanted(&self) -> String {
        match self {
            Self::Expect(matcher) => guarded(|| matcher.describe()).unwrap_or_default(),
            Self::ExpectNoMore => "no further message".to_owned(),
            _ => "the end of the stream".to_owned(),
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Steps {
    pub(super) list: Arc<Vec<(Site, Step)>>,
    /// Whether the headers wait for a step that sends them.
    pub holds_headers: bool,
    runs_closures: bool,
    has_sent: bool,
    has_read: bool,
    has_read_the_end: bool,
    /// A `send_with` that comes before any step that takes a message.
    premature: Option<Site>,
}

impl Steps {
    /// Rejects a step that could never run.
    pub fn push(&mut self, site: Site, step: Step) -> Result<(), &'static str> {
        self.check_next(&step).map_or(Ok(()), Err)?;
        match &step {
            Step::SendHeaders => self.holds_headers = true,
            Step::Fault(fault) => self.holds_headers |= fault.proxys_status().is_some(),
            Step::SendWith(_) if !self.has_read => self.premature = self.premature.or(Some(site)),
            _ => {}
        }
        self.runs_closures |= matches!(step, Step::SendWith(_));
        self.has_sent |= step.sends();
        self.has_read |= matches!(step, Step::Expect(_) | Step::ReadToEnd);
        self.has_read_the_end |= matches!(step, Step::ExpectEnd | Step::ReadToEnd);
        Arc::make_mut(&mut self.list).push((site, step));
        Ok(())
    }

    fn check_next(&self, step: &Step) -> Option<&'static str> {
        let has_begun = self.has_sent || self.holds_headers;
        Some(match (self.list.last().map(|(_, last)| last), step) {
            (Some(Step::Fail(_) | Step::Fault(_) | Step::Hang), _) => {
                "the script has ended with `fail`, `fault` or `hang`; put this step before that"
            }
            (Some(Step::SendAll { is_endless: true, .. }), _) => {
                "the replies of the previous step never end, so this one could not run; move it up, or shorten them with `take`"
            }
            _ if step.reads() && self.has_read_the_end => {
                "nothing can come from the client after `expect_end` or `read_to_end`; \
                 put this step before it"
            }
            (_, Step::SendHeaders) if has_begun => {
                "headers are sent once, before any reply; move this step up, or remove it"
            }
            (_, Step::Fault(fault)) if has_begun && fault.proxys_status().is_some() => {
                "a proxy's answer cannot follow a reply or the headers; \
                 use `Fault::reset` or `Fault::disconnect`"
            }
            _ => return None,
        })
    }

    /// Rejects steps that do not suit the kind of RPC.
    pub fn check_kind(&self, streams_requests: bool) -> Result<(), String> {
        match self.premature {
            Some(site) if streams_requests => Err(format!(
                "the `send_with` at {site} comes before any request; put an `expect` before it"
            )),
            _ if !streams_requests && (self.has_read || self.has_read_the_end) => Err(
                "a server-streaming call has one request, so its script cannot `expect`; use `with`"
                    .to_owned(),
            ),
            _ => Ok(()),
        }
    }

    pub fn runs_closures(&self) -> bool {
        self.runs_closures
    }

    pub fn len(&self) -> usize {
        self.list.len()
    }

    pub fn fault(&self) -> Option<&Fault> {
        match self.list.last() {
            Some((_, Step::Fault(fault))) => Some(fault),
            _ => None,
        }
    }
}
