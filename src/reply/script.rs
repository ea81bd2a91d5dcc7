//! Plays the steps of a script.

use std::sync::Arc;
use std::time::Duration;

use tokio_stream::StreamExt;
use tonic::{Code, Status};

use super::framing::Framing;
use super::transcript::{Sender, Transcript};
use crate::call::{Boxed, CUT, Exchange, Fault, Owed, Payload, printed, typed};
use crate::engine::{Choice, Failure, Refusal, Role, Site, guarded, unmetered};
use crate::matcher::{Explanation, Matcher, Secrecy, describe, explain};
use crate::text::indented;

#[derive(Clone, Default)]
pub(crate) struct Steps(Arc<Vec<(Site, Step)>>);

#[derive(Clone)]
pub(crate) enum Step {
    Expect(Arc<dyn MessageMatcher>),
    ExpectEnd,
    Send(Arc<dyn Canned>),
    Wait(Duration),
    Fail(Status),
    Fault(Fault),
    Hang,
}

/// A reply that stays with the script when it is sent.
pub(crate) trait Canned: Payload {
    fn copy(&self) -> Boxed;
}

impl<T: Payload + Clone> Canned for T {
    fn copy(&self) -> Boxed {
        Box::new(self.clone())
    }
}

pub(crate) trait MessageMatcher: Send + Sync {
    fn why_not(&self, message: &dyn Payload) -> Option<Explanation>;
    fn describe(&self) -> String;
}

impl<Req: 'static> MessageMatcher for Box<dyn Matcher<Req>> {
    fn why_not(&self, message: &dyn Payload) -> Option<Explanation> {
        let message = typed::<Req>(message);
        (!self.eval(message)).then(|| explain(&**self, message, Secrecy::of::<Req>()))
    }

    fn describe(&self) -> String {
        describe(&**self, Secrecy::of::<Req>())
    }
}

impl Step {
    fn is_expectation(&self) -> bool {
        matches!(self, Self::Expect(_) | Self::ExpectEnd)
    }

    fn is_a_proxys(&self) -> bool {
        matches!(self, Self::Fault(fault) if fault.proxys_status().is_some())
    }

    fn wanted(&self) -> String {
        match self {
            Self::Expect(matcher) => guarded(|| matcher.describe()).unwrap_or_default(),
            _ => "the end of the stream".to_owned(),
        }
    }
}

impl Steps {
    /// Refuses a step that could never run.
    pub fn push(&mut self, site: Site, step: Step) -> Result<(), &'static str> {
        if matches!(self.0.last(), Some((_, Step::Fail(_) | Step::Fault(_) | Step::Hang))) {
            return Err(
                "the script has ended with `fail`, `fault` or `hang`; put this step before that",
            );
        }
        if step.is_a_proxys() && self.0.iter().any(|(_, step)| matches!(step, Step::Send(_))) {
            return Err(
                "a proxy's answer cannot follow a reply; use `Fault::reset` or `Fault::disconnect`",
            );
        }
        let last = || self.0.iter().rfind(|(_, step)| step.is_expectation());
        if step.is_expectation() && matches!(last(), Some((_, Step::ExpectEnd))) {
            return Err(
                "nothing can come from the client after `expect_end`; put this step before it",
            );
        }
        Arc::make_mut(&mut self.0).push((site, step));
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn fault(&self) -> Option<&Fault> {
        match self.0.last() {
            Some((_, Step::Fault(fault))) => Some(fault),
            _ => None,
        }
    }

    pub fn expects_anything(&self) -> bool {
        self.0.iter().any(|(_, step)| step.is_expectation())
    }

    /// A client that has left may have sent more before, so the script goes on to its expectations.
    pub(super) async fn play(
        &self,
        exchange: &mut Exchange,
        framing: &Framing,
        choice: &Choice,
    ) -> Result<(), Status> {
        let mut player =
            Player { exchange, choice, received: 0, transcript: Transcript::default() };
        self.await_next(&mut player, 0);
        match self.0.iter().any(|(_, step)| step.is_a_proxys()) {
            true => framing.hold(&player.exchange.outbox).await,
            false => framing.open(&player.exchange.outbox).await,
        }
        for (index, (site, step)) in self.0.iter().enumerate() {
            let outbox = &player.exchange.outbox;
            match step {
                Step::Expect(_) | Step::ExpectEnd => {
                    if !player.expect(*site, step).await? {
                        break;
                    }
                    self.await_next(&mut player, index + 1);
                }
                Step::Send(reply) => {
                    if outbox.send(reply.copy()).await {
                        player.transcript.add(Sender::Mock, reply.clone());
                    }
                }
                Step::Wait(duration) => outbox.wait(*duration).await,
                Step::Fail(status) => return Err(status.clone()),
                Step::Fault(fault) => return Err(framing.fault(outbox, fault)),
                Step::Hang => outbox.closed().await,
            }
        }
        Ok(())
    }

    /// Owes the first expectation from step `start` on. After the last, messages are only recorded.
    fn await_next(&self, player: &mut Player<'_>, start: usize) {
        let (exchange, transcript) = (&mut *player.exchange, player.transcript.clone());
        let Some((site, step)) = self.0[start..].iter().find(|(_, s)| s.is_expectation()).cloned()
        else {
            exchange.inbox = None;
            return exchange.owe(Owed::Nothing);
        };
        exchange.owe(Owed::Step(Arc::new(move || {
            let (site, wanted) = (site, step.wanted());
            [vec![format!("the step at {site} is still waiting for {wanted}")], transcript.lines()]
                .concat()
        })));
    }
}

struct Player<'a> {
    exchange: &'a mut Exchange,
    choice: &'a Choice,
    received: usize,
    transcript: Transcript,
}

impl Player<'_> {
    /// False if the script is a stub's, and the client has left it unfinished.
    async fn expect(&mut self, site: Site, step: &Step) -> Result<bool, Status> {
        let Some(inbox) = &mut self.exchange.inbox else { return Ok(false) };
        let got =
            |got: &str| Explanation::of(format_args!("expected {}, got {got}", step.wanted()));
        let miss = match (step, inbox.next().await) {
            (Step::Expect(matcher), Some(Ok(message))) => {
                let miss = unmetered(|| matcher.why_not(&*message));
                if miss.is_none() {
                    self.transcript.add(Sender::Client, message);
                }
                miss
            }
            (_, Some(Ok(message))) => Some(got(&printed(&*message))),
            (Step::ExpectEnd, None) => None,
            (Step::ExpectEnd, Some(Err(status))) if status.code() == Code::Cancelled => None,
            (_, None) if self.choice.role == Role::Stub => return Ok(false),
            (_, None) => Some(got("the end of the stream")),
            (_, Some(Err(status))) if self.choice.role == Role::Stub || is_recorded(&status) => {
                return Err(status);
            }
            (_, Some(Err(status))) => Some(got(&broken_off(&status))),
        };
        let index = self.received;
        self.received += 1;
        let Some(miss) = miss else { return Ok(true) };
        let mut lines = vec![format!("message {index}, at the step at {}:", site)];
        lines.extend(indented(miss.into_lines()));
        let target = self.exchange.target();
        Err(target.fail(Failure::Script {
            rpc: target.rpc,
            site: self.choice.site,
            lines,
            before: self.transcript.lines(),
        }))
    }
}

fn is_recorded(status: &Status) -> bool {
    status.message().starts_with(Refusal::PREFIX)
}

/// In words that do not depend on the route.
fn broken_off(status: &Status) -> String {
    let cause = match status.code() {
        Code::Cancelled => "the client gave up the call",
        Code::Unknown if status.message().starts_with(CUT) => status.message(),
        _ => "the connection or the client's stream failed",
    };
    format!("a stream that broke off: {cause}")
}
