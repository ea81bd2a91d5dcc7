use std::fmt;
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use tokio_stream::StreamExt;
use tonic::Status;

use super::behaviour::Exchange;
use super::replies::refuse_ok;
use crate::call::message::{Boxed, Payload, Shared, typed};
use crate::call::received::printed;
use crate::call::window::{self, Sender};
use crate::engine::{Duty, Failure, Site, either, guarded, guarded_future, unmetered};
use crate::matcher::{
    Explanation, Matcher, ProtoMessage, Secrecy, describe, explain, refuse_if_flawed,
};
use crate::reply::outcome::Outcome;
use crate::text::file_and_line;

/// The server's part in a stream, step by step. Without [`fail`](Self::fail) it ends with success.
///
/// A message that misses its step is a failure, and so is a step that is still unmet when the
/// controller verifies.
///
/// ```
/// use protomock::{Controller, Script, demo::*, proto_text};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let note = |text: &str| Note { text: text.into() };
/// let ctrl = Controller::new();
/// let shop = MockShopClient::new(&ctrl);
/// shop.expect_chat().script(
///     Script::new()
///         .expect(proto_text("text: 'hello'"))
///         .send(note("welcome"))
///         .wait(std::time::Duration::from_secs(60))
///         .expect_end()
///         .fail(tonic::Status::unavailable("closing time")),
/// );
///
/// let notes = tonic::Request::new(Box::pin(tokio_stream::iter([note("hello")])) as _);
/// let mut replies = shop.chat(notes).await.unwrap().into_inner();
/// assert_eq!(replies.message().await.unwrap(), Some(note("welcome")));
/// assert_eq!(replies.message().await.unwrap_err().message(), "closing time");
/// # }
/// ```
///
/// # Panics
/// Adding a step that could never run panics: any after `fail` or `hang`, and an `expect` after
/// `expect_end`.
#[must_use = "a script does nothing until it is given to `script`"]
pub struct Script<Req, Resp> {
    pub(crate) steps: Steps,
    types: PhantomData<fn(Req) -> Resp>,
}

#[derive(Clone, Default)]
pub(crate) struct Steps(Arc<Vec<(Site, Step)>>);

#[derive(Clone)]
enum Step {
    Expect(Arc<dyn MessageMatcher>),
    ExpectEnd,
    Send(Arc<dyn Fn() -> Boxed + Send + Sync>),
    Wait(Duration),
    Fail(Status),
    Hang,
}

trait MessageMatcher: Send + Sync {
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

impl<Req: ProtoMessage, Resp: ProtoMessage> Script<Req, Resp> {
    /// A script with no steps.
    pub fn new() -> Self {
        Self { steps: Steps::default(), types: PhantomData }
    }

    /// Waits for the client's next message, which must match.
    #[track_caller]
    pub fn expect(self, matcher: impl Matcher<Req>) -> Self {
        refuse_if_flawed(&matcher);
        self.then(Step::Expect(Arc::new(Box::new(matcher) as Box<dyn Matcher<Req>>)))
    }

    /// Waits for the client to close its stream. Without this step, further messages are only recorded.
    #[track_caller]
    pub fn expect_end(self) -> Self {
        self.then(Step::ExpectEnd)
    }

    /// Sends `reply`.
    #[track_caller]
    pub fn send(self, reply: Resp) -> Self {
        self.then(Step::Send(Arc::new(move || Box::new(reply.clone()))))
    }

    /// Waits on tokio's clock.
    #[track_caller]
    pub fn wait(self, duration: Duration) -> Self {
        self.then(Step::Wait(duration))
    }

    /// Ends the stream with `status`.
    #[track_caller]
    pub fn fail(self, status: Status) -> Self {
        refuse_ok(&status);
        self.then(Step::Fail(status))
    }

    /// Leaves the stream open and silent, until the client drops it.
    #[track_caller]
    pub fn hang(self) -> Self {
        self.then(Step::Hang)
    }

    #[track_caller]
    fn then(mut self, step: Step) -> Self {
        self.steps.push(step);
        self
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> Default for Script<Req, Resp> {
    fn default() -> Self {
        Self::new()
    }
}

impl<Req, Resp> Clone for Script<Req, Resp> {
    fn clone(&self) -> Self {
        Self { steps: self.steps.clone(), types: PhantomData }
    }
}

impl<Req, Resp> fmt::Debug for Script<Req, Resp> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Script").field("steps", &self.steps.0.len()).finish()
    }
}

impl Step {
    fn is_expectation(&self) -> bool {
        matches!(self, Self::Expect(_) | Self::ExpectEnd)
    }

    fn wanted(&self) -> String {
        match self {
            Self::Expect(matcher) => guarded(|| matcher.describe()).unwrap_or_default(),
            _ => "the end of the stream".to_owned(),
        }
    }
}

impl Steps {
    #[track_caller]
    fn push(&mut self, step: Step) {
        let is_over = matches!(self.0.last(), Some((_, Step::Fail(_) | Step::Hang)));
        assert!(!is_over, "the script has ended with `fail` or `hang`; put this step before that");
        if step.is_expectation() {
            let last = self.0.iter().rfind(|(_, step)| step.is_expectation());
            let is_closed = matches!(last, Some((_, Step::ExpectEnd)));
            assert!(
                !is_closed,
                "nothing can come from the client after `expect_end`; put this step before it"
            );
        }
        Arc::make_mut(&mut self.0).push((Location::caller(), step));
    }

    pub fn expects_anything(&self) -> bool {
        self.0.iter().any(|(_, step)| step.is_expectation())
    }

    /// Describes the first expectation from step `start` on.
    pub fn unmet_from(&self, start: usize) -> Option<String> {
        let (site, step) = self.0.iter().skip(start).find(|(_, step)| step.is_expectation())?;
        Some(format!("the step at {} is still waiting for {}", file_and_line(site), step.wanted()))
    }

    pub fn play(&self, exchange: Exchange, duty: Option<Duty>) -> Outcome {
        let (outbox, replies) = window::channel(window::CONTROLLER_ENDED);
        let target = exchange.target.clone();
        let mut player = Player { steps: self.clone(), exchange, outbox, duty, received: 0 };
        target.run(async move {
            let result = guarded_future(player.play()).await.unwrap_or_else(|panic| {
                Err(player.exchange.target.panicked(player.exchange.site, ("the script", panic)))
            });
            // Whatever stopped the script has been recorded.
            player.duty.take().inspect(|duty| duty.advance(usize::MAX));
            player.outbox.end(result);
        });
        Outcome::stream(Box::pin(replies))
    }
}

struct Player {
    steps: Steps,
    exchange: Exchange,
    outbox: Sender<Boxed>,
    duty: Option<Duty>,
    received: usize,
}

impl Player {
    /// A client that stops reading may still be sending, so the script goes on to its expectations.
    async fn play(&mut self) -> Result<(), Status> {
        let steps = self.steps.0.clone();
        let last_expectation = steps.iter().rposition(|(_, step)| step.is_expectation());
        for (index, (site, step)) in steps.iter().enumerate() {
            self.duty.as_ref().inspect(|duty| duty.advance(index));
            self.duty.take_if(|_| last_expectation.is_none_or(|last| index > last));
            match step {
                Step::Expect(_) | Step::ExpectEnd => self.expect(site, step).await?,
                Step::Send(reply) => drop(self.outbox.send(reply()).await),
                Step::Wait(duration) => {
                    either(tokio::time::sleep(*duration), self.outbox.closed()).await
                }
                Step::Fail(status) => return Err(status.clone()),
                Step::Hang => self.outbox.closed().await,
            }
        }
        Ok(())
    }

    async fn expect(&mut self, site: Site, step: &Step) -> Result<(), Status> {
        let next: Option<Result<Shared, Status>> = self.exchange.inbox.next().await;
        let got =
            |got: &str| Explanation::of(format_args!("expected {}, got {got}", step.wanted()));
        let miss = match (step, next) {
            (Step::Expect(matcher), Some(Ok(message))) => unmetered(|| matcher.why_not(&*message)),
            (Step::Expect(_), None) => Some(got("the end of the stream")),
            (_, Some(Ok(message))) => Some(got(&printed(&*message))),
            (_, Some(Err(_))) => Some(got("a stream that broke off")),
            (_, None) => None,
        };
        let index = self.received;
        self.received += 1;
        let Some(miss) = miss else { return Ok(()) };
        let mut lines = vec![format!("message {index}, at the step at {}:", file_and_line(site))];
        lines.extend(miss.into_lines().iter().map(|line| format!("  {line}")));
        let Exchange { target, site, .. } = &self.exchange;
        Err(target.fail(Failure::Script { rpc: target.rpc, site, lines }))
    }
}
