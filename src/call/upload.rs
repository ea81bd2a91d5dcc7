//! Reads a client's stream of requests into the history and on to the responder.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::sync::oneshot;
use tokio::task::coop;
use tokio_stream::{Stream, StreamExt};
use tonic::Status;

use super::message::{MessageStream, Shared};
use super::received::{Call, Collected};
use super::task::AbortOnDrop;
use super::window::{self, Receiver, Sender};
use crate::engine::{Rule, Site, guarded, guarded_future, lock};
use crate::expect::behaviour::Behaviour;
use crate::mock::service::Target;

/// The streamed requests that a responder has not read yet.
#[derive(Default)]
pub(crate) struct Inbox {
    buffered: VecDeque<Shared>,
    rest: Option<Receiver<Shared>>,
}

impl Inbox {
    /// Waits for the end of the upload, and gives all of it to `call`. It can still be read after.
    pub async fn collect(&mut self, target: &Target, call: &Call) -> Result<(), Status> {
        let limit = target.core.limits().upload;
        while let Some(rest) = &mut self.rest {
            match rest.next().await.transpose()? {
                Some(_) if self.buffered.len() == limit => {
                    return Err(target.unserved(format!(
                        "its upload is needed whole, and has more than {limit} messages; \
                         raise `Controller::with_upload_limit`, or read it in `returning_async`"
                    )));
                }
                Some(message) => self.buffered.push_back(message),
                None => self.rest = None,
            }
        }
        self.hand_over(call);
        Ok(())
    }

    /// Gives `call` what has been collected so far.
    pub fn hand_over(&self, call: &Call) {
        if let Some(streamed) = call.streamed() {
            let messages = || self.buffered.iter().cloned().collect();
            streamed.collected.get_or_init(|| Collected {
                messages: messages(),
                is_complete: self.rest.is_none(),
            });
        }
    }

    /// Waits for the end of the upload, and keeps none of it.
    pub async fn skip_to_end(&mut self) -> Result<(), Status> {
        while self.next().await.transpose()?.is_some() {}
        Ok(())
    }
}

impl Stream for Inbox {
    type Item = Result<Shared, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        match (self.buffered.pop_front(), &mut self.rest) {
            (None, Some(rest)) => Pin::new(rest).poll_next(cx),
            (message, _) => Poll::Ready(message.map(Ok)),
        }
    }
}

/// Moves messages from the client to the history and the inbox.
pub(crate) struct Pump {
    pub target: Target,
    pub call: Arc<Call>,
    /// The expectation, if it is already known, for its taps.
    pub chosen: Option<(Site, Arc<dyn Rule>)>,
}

impl Pump {
    pub fn start(
        self,
        source: MessageStream,
        broken_off: oneshot::Sender<Status>,
    ) -> (Inbox, AbortOnDrop) {
        let (sender, receiver) = window::channel("the client broke off its upload");
        let task = self.target.clone().run(async move {
            let result =
                guarded_future(self.pump(source, &sender)).await.unwrap_or_else(|message| {
                    Err(self
                        .target
                        .unserved(format!("the client's request stream panicked: {message}")))
                });
            if let Err(status) = &result {
                let _ = broken_off.send(status.clone());
            }
            sender.end(result);
        });
        (Inbox { buffered: VecDeque::new(), rest: Some(receiver) }, AbortOnDrop(task))
    }

    /// Goes on after the responder has stopped reading, for as long as the history has room.
    async fn pump(&self, mut source: MessageStream, inbox: &Sender<Shared>) -> Result<(), Status> {
        while let Some(message) = source.next().await.transpose()? {
            let message = Shared::from(message);
            let is_recorded = self.target.core.admit_message(self.target.id);
            if let Some(streamed) = self.call.streamed().filter(|_| is_recorded) {
                lock(&streamed.recorded).push(message.clone());
            }
            let is_tapped = self.tap(&message)?;
            if !inbox.send(message).await && !is_recorded && !is_tapped {
                break;
            }
            coop::consume_budget().await;
        }
        Ok(())
    }

    fn tap(&self, message: &Shared) -> Result<bool, Status> {
        let Some((site, rule)) = &self.chosen else { return Ok(false) };
        let taps = &Behaviour::of(&**rule).taps;
        guarded(|| taps.iter().for_each(|tap| tap(&**message)))
            .map_err(|panic| self.target.panicked(site, ("`inspect`", panic)))?;
        Ok(!taps.is_empty())
    }
}
