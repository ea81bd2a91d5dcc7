//! How an expectation answers.

use std::future::{pending, poll_fn};

use tokio_stream::StreamExt;
use tonic::Status;

use super::by_hand::{Handing, hand_over};
use super::each_message::{EachMessage, converse};
use super::options::ReplyOptions;
use super::relay::Relay;
use super::response::Reply;
use super::script::play;
use super::steps::Steps;
use crate::call::{BoxFuture, Exchange, Fault, Inbox, Outbox, PendingCheck, Received};
use crate::engine::{Choice, either, unmetered};

/// A reply that is computed from the request and the number of earlier calls.
type Make = dyn Fn(&Received, usize) -> Result<Reply, Status> + Send + Sync;
pub(crate) type Handle =
    Box<dyn Fn(&Received, Option<Inbox>) -> BoxFuture<Result<Reply, Status>> + Send + Sync>;

#[derive(Default)]
pub(crate) enum Responder {
    /// A canned reply, or a closure that waits for nothing.
    Ready(Needs, Box<Make>),
    EachMessage(Box<EachMessage>),
    Script(Steps),
    Fault(Fault),
    Handler(Handle),
    /// Passes the call on to a delegate. A verification does not wait for that, as it does for the
    /// test's closures.
    Delegate(Handle),
    Relay(Relay),
    ByHand(Handing),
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

impl Responder {
    pub fn needs_messages(&self) -> bool {
        matches!(self, Self::Ready(Needs::Messages, _))
    }

    /// Whether it runs a closure or a service of the test's.
    pub fn runs_closures(&self) -> bool {
        match self {
            Self::Ready(needs, _) => *needs == Needs::Messages,
            Self::Script(steps) => steps.runs_closures(),
            Self::EachMessage(_) | Self::Handler(_) | Self::Delegate(_) | Self::Relay(_) => true,
            Self::Fault(_) | Self::ByHand(_) | Self::Hang => false,
        }
    }

    /// Whether it passes calls on, and does not record them.
    pub fn is_a_delegate(&self) -> bool {
        matches!(self, Self::Delegate(_) | Self::Relay(Relay { observe: None, .. }))
    }

    /// What a report calls it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Script(_) => "the script",
            _ => "the responder",
        }
    }

    /// Answers the call. The test's closures run before the delay, so that a verification need not wait
    /// for it.
    pub async fn respond(
        &self,
        exchange: &mut Exchange,
        options: &ReplyOptions,
        choice: &Choice,
    ) -> Result<(), Status> {
        let reply = match self {
            Self::Ready(needs, make) => {
                if let Some(mut inbox) = exchange.inbox.take().filter(|_| *needs == Needs::ItsEnd) {
                    while inbox.next().await.transpose()?.is_some() {}
                }
                unmetered(|| make(&exchange.request, choice.ordinal))
            }
            Self::Handler(handle) => {
                exchange.set_pending_check(PendingCheck::EachMessage);
                let reply = unmetered(|| handle(&exchange.request, exchange.inbox.take()));
                with_a_last_turn(reply, &exchange.outbox).await
            }
            Self::Delegate(handle) => {
                let reply = handle(&exchange.request, exchange.inbox.take());
                Box::pin(unless_ended(reply, exchange)).await
            }
            Self::Relay(relay) => {
                let reply = relay.begin(exchange);
                with_a_last_turn(reply, &exchange.outbox).await
            }
            Self::EachMessage(respond) => {
                return Box::pin(converse(&**respond, exchange, options)).await;
            }
            Self::Script(steps) => return Box::pin(play(steps, exchange, options, choice)).await,
            Self::Fault(fault) => {
                exchange.inbox = None;
                options.hold(&exchange.outbox).await;
                return Err(options.fault(&exchange.outbox, fault));
            }
            Self::ByHand(test) => return Box::pin(hand_over(test, exchange, options)).await,
            Self::Hang => return Box::pin(hang(exchange, options)).await,
        };
        options.hold(&exchange.outbox).await;
        reply?.send(exchange, options, choice.site).await
    }
}

/// As on a tonic server, `reply` is polled once more when its call has ended, unless by its deadline.
async fn with_a_last_turn(
    mut reply: BoxFuture<Result<Reply, Status>>,
    outbox: &Outbox,
) -> Result<Reply, Status> {
    poll_fn(|cx| {
        outbox.check_deadline()?;
        reply.as_mut().poll(cx)
    })
    .await
}

/// A call that has ended is dropped at once, since the trait's request stream cannot show a delegate
/// that it was cut.
async fn unless_ended(
    reply: BoxFuture<Result<Reply, Status>>,
    exchange: &mut Exchange,
) -> Result<Reply, Status> {
    let ended = async {
        exchange.outbox.closed().await;
        Err(Status::cancelled("the call has ended"))
    };
    either(ended, reply).await
}

async fn hang(exchange: &mut Exchange, options: &ReplyOptions) -> Result<(), Status> {
    exchange.inbox = None;
    if exchange.target().method.streams_replies && !options.headers.is_empty() {
        options.open(&exchange.outbox).await;
    }
    pending().await
}
