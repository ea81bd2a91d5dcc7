//! Plays the steps of a script.

use std::error::Error;
use std::sync::Arc;
use std::time::Duration;

use protomock_match::__private::Explanation;
use tokio_stream::StreamExt;
use tonic::{Code, Status};

use super::options::ReplyOptions;
use super::response::Pace;
use super::steps::{Canned, Step, Steps};
use super::transcript::{Sender, Transcript};
use crate::call::{Exchange, Marker, Payload, PendingCheck, ResponseHead, printed};
use crate::engine::{
    Choice, Failure, Incident, MadeUpBy, Rejection, Role, Ruling, Site, either, unmetered,
};
use crate::text::indented;

/// Plays the script. It goes on after the client has left, since messages that were sent before must
/// still be checked.
pub(super) async fn play(
    steps: &Steps,
    exchange: &mut Exchange,
    options: &ReplyOptions,
    choice: &Choice,
) -> Result<(), Status> {
    let transcript = Transcript::default();
    let mut player = Player { exchange, choice, received: 0, last: None, transcript };
    player.await_first_of(&steps.list);
    if steps.holds_headers {
        options.hold(&player.exchange.outbox).await;
    } else {
        options.open(&player.exchange.outbox).await;
    }
    for (index, (site, step)) in steps.list.iter().enumerate() {
        let outbox = &player.exchange.outbox;
        match step {
            Step::Expect(_) | Step::ExpectEnd | Step::ReadToEnd | Step::ExpectNoMore => {
                if !player.read(*site, step).await? {
                    break;
                }
                player.await_first_of(&steps.list[index + 1..]);
            }
            Step::SendHeaders => outbox.send_headers(options.head(ResponseHead::default())),
            Step::Send(reply) => drop(player.send(reply.clone()).await),
            Step::SendWith(compose) => {
                let last = player.last.as_deref().or(player.exchange.request.only_message());
                let Some(last) = last else {
                    let cause = "`send_with` needs a message, and the stream has ended with none";
                    return Err(player.fail(*site, Explanation::of(cause), true));
                };
                player.send(unmetered(|| compose(last))).await;
            }
            Step::SendWhenReady(prepare) => {
                let ended = async {
                    outbox.closed().await;
                    None
                };
                if let Some(reply) = either(async { Some(prepare().await) }, ended).await {
                    player.send(reply).await;
                }
            }
            Step::SendAll { replies, period, .. } => player.send_all(replies(), *period).await,
            Step::Wait(duration) => outbox.wait(*duration).await,
            Step::Fail(status) => return Err(status.clone()),
            Step::Fault(fault) => return Err(options.fault(outbox, fault)),
            Step::Hang => outbox.closed().await,
        }
    }
    Ok(())
}

struct Player<'a> {
    exchange: &'a mut Exchange,
    choice: &'a Choice,
    received: usize,
    last: Option<Arc<dyn Payload>>,
    transcript: Transcript,
}

impl Player<'_> {
    /// Makes the first of `steps` that reads the call's pending check. If none reads, messages are only
    /// recorded.
    fn await_first_of(&mut self, steps: &[(Site, Step)]) {
        let Some((site, step)) = steps.iter().find(|(_, step)| step.reads()).cloned() else {
            self.exchange.inbox = None;
            return self.exchange.set_pending_check(PendingCheck::Nothing);
        };
        if matches!(step, Step::ExpectNoMore) {
            return self.exchange.set_pending_check(PendingCheck::Nothing);
        }
        let transcript = self.transcript.clone();
        self.exchange.set_pending_check(PendingCheck::Step(Arc::new(move || {
            let waiting = format!("the step at {site} is still waiting for {}", step.wanted());
            [vec![waiting], transcript.lines()].concat()
        })));
    }

    /// Returns false if the call has ended.
    async fn send(&self, reply: Arc<dyn Canned>) -> bool {
        let is_sent = self.exchange.outbox.send(reply.copy()).await;
        if is_sent {
            self.transcript.add(Sender::Mock, reply.shared());
        }
        is_sent
    }

    async fn send_all(
        &self,
        replies: impl Iterator<Item = Arc<dyn Canned>>,
        period: Option<Duration>,
    ) {
        let mut pace = Pace::default();
        for reply in replies {
            if let Some(period) = period {
                self.exchange.outbox.wait(period).await;
            }
            if !self.send(reply).await {
                return;
            }
            std::future::poll_fn(|cx| pace.poll(cx)).await;
        }
    }

    /// Returns false if the script is a stub's, and the client has left it unfinished.
    async fn read(&mut self, site: Site, step: &Step) -> Result<bool, Status> {
        let got =
            |got: &str| Explanation::of(format_args!("expected {}, got {got}", step.wanted()));
        let is_stub = self.choice.role == Role::Stub;
        let core = self.exchange.target().core.clone();
        let is_excused = || core.report(Incident::UnfinishedCall) == Ruling::Excused;
        let takes_the_end = !matches!(step, Step::Expect(_));
        let is_awaited = !matches!(step, Step::ExpectNoMore);
        let lack = loop {
            let Some(inbox) = &mut self.exchange.inbox else { return Ok(false) };
            let next = if is_awaited {
                core.watched(None, inbox.next()).await
            } else {
                inbox.next().await
            };
            let message = match next {
                Some(Ok(message)) => message,
                None if takes_the_end || is_stub => return Ok(takes_the_end),
                None if self.exchange.outbox.has_client_left() => {
                    break got("the end of the stream, and then the client reset the call");
                }
                None => break got("the end of the stream"),
                Some(Err(status)) if takes_the_end && status.code() == Code::Cancelled => {
                    return Ok(true);
                }
                Some(Err(status)) if Marker::TooLarge.is_on(&status) => return Err(status),
                Some(Err(status)) if Marker::Cut.is_on(&status) && is_excused() => {
                    if is_awaited && !is_stub {
                        core.note_skipped(self.choice.id, status.message(), MadeUpBy::ARetry);
                    }
                    return Err(status);
                }
                Some(Err(status)) if is_stub || !is_awaited || Marker::Reported.is_on(&status) => {
                    return Err(status);
                }
                Some(Err(status)) => break got(&broken_off(&status)),
            };
            let miss = match step {
                Step::Expect(matcher) => {
                    unmetered(|| (!matcher.accept(&*message)).then(|| matcher.why_not(&*message)))
                }
                Step::ReadToEnd => None,
                _ => Some(got(&printed(&*message))),
            };
            if let Some(miss) = miss {
                return Err(self.fail(site, miss, false));
            }
            self.transcript.add(Sender::Client, message.clone());
            self.received += 1;
            self.last = Some(message);
            if !takes_the_end {
                return Ok(true);
            }
        };
        if is_excused() {
            let cause = format!("the step at {site} {}", lack.into_lines().join(" "));
            core.note_skipped(self.choice.id, &cause, MadeUpBy::ARetry);
            return Err(Status::internal(format!("{}{cause}", Rejection::PREFIX)));
        }
        Err(self.fail(site, lack, true))
    }

    /// `is_unfinished` says that a message is missing, and not wrong.
    fn fail(&self, site: Site, why_not: Explanation, is_unfinished: bool) -> Status {
        let mut lines = vec![format!("message {}, at the step at {site}:", self.received)];
        lines.extend(indented(why_not.into_lines()));
        let target = self.exchange.target();
        target.fail(Failure::Script {
            rpc: target.rpc,
            site: self.choice.site,
            step: Some(site),
            lines,
            before: self.transcript.lines(),
            is_unfinished,
        })
    }
}

/// Says how the request stream ended, in words that are the same on every route.
fn broken_off(status: &Status) -> String {
    let h2_error = status.source().and_then(|source| source.downcast_ref::<h2::Error>());
    let cause = match status.code() {
        Code::Cancelled => "the client gave up the call, and reset it",
        _ if h2_error.is_some_and(h2::Error::is_reset) => "the client reset the call with an error",
        _ if Marker::Cut.is_on(status) => status.message(),
        _ => "the connection or the client's stream failed",
    };
    format!("a stream that broke off: {cause}")
}
