//! The path of every call, whichever route it came by: record it, choose, then respond.

use std::future::pending;
use std::sync::Arc;

use tokio::sync::oneshot;
use tonic::Status;

use super::service::{Mock, Target};
use crate::call::BoxFuture;
use crate::call::deadline::within;
use crate::call::message::MessageStream;
use crate::call::received::Call;
use crate::call::upload::{Inbox, Pump};
use crate::engine::{Choice, Duty, NoChoice, Refusal, Rule, Ticket, guarded_future};
use crate::expect::behaviour::{Behaviour, Exchange, Needs, RESPONDER, Responder};
use crate::reply::outcome::Outcome;
use crate::route::cancellation::unless_broken_off;

/// Most calls are answered on the spot, with no future to allocate.
pub(crate) enum Answer {
    Now(Outcome),
    Later(BoxFuture<Outcome>),
}

impl Answer {
    pub async fn outcome(self) -> Outcome {
        match self {
            Self::Now(outcome) => outcome,
            Self::Later(outcome) => outcome.await,
        }
    }
}

impl Mock {
    #[inline]
    pub(crate) fn answer(&self, index: usize, call: Call) -> Answer {
        let bare_reply = |rule: &dyn Rule, ordinal| Behaviour::of(rule).bare_reply(ordinal);
        let at_once = self.core.answer_at_once(self.id(index), call, bare_reply);
        match at_once {
            Ok(message) => Answer::Now(Outcome::message(message)),
            Err(call) => self.choose_and_answer(index, Arc::new(call)),
        }
    }

    #[inline(never)]
    fn choose_and_answer(&self, index: usize, call: Arc<Call>) -> Answer {
        let choice = match self.core.choose(self.id(index), &call, None) {
            Ok(choice) => choice,
            Err(no_choice) => return Answer::Now(refused(no_choice).into()),
        };
        let (behaviour, site) = (Behaviour::of(&*choice.rule), choice.site);
        if !behaviour.may_wait() {
            let reply =
                behaviour.inspect(&call).and_then(|()| behaviour.reply(&call, choice.ordinal));
            let outcome =
                reply.unwrap_or_else(|panic| self.target(index).panicked(site, panic).into());
            return Answer::Now(outcome.completed(behaviour, site, || self.target(index)));
        }
        let timeout = call.timeout();
        let exchange = Exchange {
            target: self.target(index),
            site: choice.site,
            call,
            inbox: Inbox::default(),
        };
        Answer::Later(Box::pin(within(timeout, respond(exchange, choice))))
    }

    pub(crate) fn answer_stream(&self, index: usize, call: Call, source: MessageStream) -> Answer {
        let call = Arc::new(call);
        Answer::Later(Box::pin(within(
            call.timeout(),
            self.target(index).answer_stream(call, source),
        )))
    }
}

impl Target {
    async fn answer_stream(self, call: Arc<Call>, source: MessageStream) -> Outcome {
        let ticket = self.core.remember(self.id, &call);
        let at_start = self.core.choose(self.id, &call, Some(ticket));
        let chosen = at_start.as_ref().ok().map(|choice| (choice.site, choice.rule.clone()));
        let (break_off, broken_off) = oneshot::channel();
        let (mut inbox, pump) =
            Pump { target: self.clone(), call: call.clone(), chosen }.start(source, break_off);
        let choice = match at_start {
            Err(NoChoice::TooEarly) => {
                let duty = Some(Duty::undecided(&self.core, self.rpc));
                Undecided { target: &self, call: &call, ticket, inbox: &mut inbox, duty }
                    .decide()
                    .await
            }
            decided => decided.map_err(refused),
        };
        let outcome = match choice {
            Ok(choice) => {
                unless_broken_off(
                    respond(Exchange { target: self, site: choice.site, call, inbox }, choice),
                    broken_off,
                )
                .await
            }
            Err(status) => status.into(),
        };
        // Until here, dropping this future was the client cancelling. Now the upload may go on.
        pump.release();
        outcome
    }
}

fn refused(no_choice: NoChoice) -> Status {
    match no_choice {
        NoChoice::Refused(refusal) => refusal.into(),
        NoChoice::TooEarly => unreachable!("only an upload that is underway can be too early"),
    }
}

/// An upload that must end before an expectation can be chosen. If the client breaks it off, the
/// choice is made all the same, so that no call escapes the controller.
struct Undecided<'a> {
    target: &'a Target,
    call: &'a Arc<Call>,
    ticket: Ticket,
    inbox: &'a mut Inbox,
    duty: Option<Duty>,
}

impl Undecided<'_> {
    async fn decide(mut self) -> Result<Choice, Status> {
        let collected =
            self.target.core.until_ended(self.inbox.collect(self.target, self.call)).await;
        if let Err(status) = collected.unwrap_or_else(|| Err(self.target.ended())) {
            // One failure is enough for a call that could not be read.
            self.duty.take_if(|_| status.message().starts_with(Refusal::PREFIX));
            return Err(status);
        }
        self.choose()
    }

    fn choose(&mut self) -> Result<Choice, Status> {
        let _until_chosen = self.duty.take();
        self.inbox.hand_over(self.call);
        self.target.core.choose(self.target.id, self.call, Some(self.ticket)).map_err(refused)
    }
}

impl Drop for Undecided<'_> {
    fn drop(&mut self) {
        if self.duty.is_some() {
            let _ = self.choose();
        }
    }
}

async fn respond(exchange: Exchange, choice: Choice) -> Outcome {
    let Choice { rule, site, ordinal, mut duty } = choice;
    let (behaviour, target) = (Behaviour::of(&*rule), exchange.target.clone());
    // The duty is lent, so that it outlasts the recording of a panic.
    let work = guarded_future(perform(behaviour, exchange, ordinal, &mut duty));
    let outcome = match target.core.until_ended(work).await {
        Some(Ok(outcome)) => Outcome::from(outcome),
        Some(Err(message)) => target.panicked(site, (RESPONDER, message)).into(),
        None => target.ended().into(),
    };
    outcome.completed(behaviour, site, || target)
}

async fn perform(
    behaviour: &Behaviour,
    mut exchange: Exchange,
    ordinal: usize,
    duty: &mut Option<Duty>,
) -> Result<Outcome, Status> {
    let Exchange { target, site, call, inbox } = &mut exchange;
    if behaviour.needs_messages() {
        inbox.collect(target, call).await?;
    }
    behaviour.inspect(call).map_err(|panic| target.panicked(site, panic))?;
    if let Responder::Canned(Needs::ItsEnd, _) = behaviour.responder {
        inbox.skip_to_end().await?;
    }
    if let Some(delay) = behaviour.delay {
        *duty = behaviour.keeps(duty.take());
        tokio::time::sleep(delay).await;
    }
    Ok(match &behaviour.responder {
        Responder::Canned(..) | Responder::Plain(..) => {
            behaviour.reply(call, ordinal).map_err(|panic| target.panicked(site, panic))?
        }
        Responder::Script(steps) => steps.play(exchange, duty.take()),
        Responder::Handler(handle) => {
            let mut outcome = handle(exchange);
            // The duty ends at the handler's first wait.
            let first_poll = std::future::poll_fn(|cx| outcome.as_mut().poll(cx).into()).await;
            if let std::task::Poll::Ready(outcome) = first_poll {
                return Ok(outcome);
            }
            *duty = None;
            outcome.await
        }
        Responder::Hang if target.method.streams_replies && !behaviour.headers.is_empty() => {
            Outcome::stream(Box::pin(tokio_stream::pending()))
        }
        Responder::Hang => {
            *duty = None;
            pending().await
        }
    })
}
