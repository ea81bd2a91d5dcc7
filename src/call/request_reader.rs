//! Reads a client's request stream. Each message goes into the history, past any `inspect` closure, and
//! into the inbox from which the answer reads.

use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::runtime::Handle;
use tonic::{Code, Status};

use super::message::payload::{MessageStream, Shared};
use super::message::received::Received;
use super::state::machine::{Cause, Reader, RequestState, SERVER_WINDOW};
use super::state::queue::wire_size;
use super::state::shared::SharedCall;
use crate::engine::guarded;

/// How many messages one poll reads before it lets other tasks run.
pub(super) const MESSAGES_PER_TURN: usize = 128;
/// How many messages the first and the last poll of a call read. A stream may be endless.
pub(super) const MESSAGES_AT_START_AND_END: usize = 16_384;

pub(super) struct RequestReader {
    /// It is `None` once the upload has ended.
    source: Option<MessageStream>,
    request: Arc<Received>,
    /// The bytes that neither the history nor the answer wanted. As on a server, they keep the window
    /// full.
    unwanted: usize,
}

impl RequestReader {
    pub fn new(source: MessageStream, request: Arc<Received>) -> Self {
        Self { source: Some(source), request, unwanted: 0 }
    }

    /// Reads what the client has ready. Resolves once no more will be read.
    pub fn pull(&mut self, shared: &SharedCall, cx: &mut Context<'_>, limit: usize) -> Poll<()> {
        let mut was_due = false;
        let mut has_more = true;
        for _ in 0..limit {
            // The flag is cleared so that it shows a stream which only yields, and so wakes at once.
            was_due |= shared.set_due(false);
            has_more = self.pull_one(shared, cx);
            if !has_more {
                break;
            }
        }
        if was_due || has_more {
            cx.waker().wake_by_ref();
        }
        let is_pointless = shared.read(|state| {
            state.cause().is_some() && (self.unwanted > 0 || state.has_back_pressure)
        });
        if self.source.is_none() || is_pointless { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Handles what the stream has yielded, and returns whether to read on.
    fn pull_one(&mut self, shared: &SharedCall, cx: &mut Context<'_>) -> bool {
        let Some(source) = self.source.as_mut().filter(|_| self.unwanted < SERVER_WINDOW) else {
            return false;
        };
        if shared.poll_until(cx, |state| state.inbox.has_room()).is_pending() {
            return false;
        }
        let error = match guarded(|| source.as_mut().poll_next(cx)) {
            Ok(Poll::Ready(Some(Ok(message)))) => match self.deliver(shared, message.into()) {
                Ok(()) => return true,
                Err(status) => Some(status),
            },
            Ok(Poll::Ready(end)) => end.and_then(Result::err),
            Ok(Poll::Pending) if shared.is_due() => return true,
            Ok(Poll::Pending) if Handle::try_current().is_ok() => return false,
            Ok(Poll::Pending) => {
                Some(shared.target.unserved(
                    "a stream that has to wait needs a tokio runtime; use #[tokio::test]",
                ))
            }
            Err(panic) => Some(
                shared.target.unserved(format!("the client's request stream panicked: {panic}")),
            ),
        };
        self.source = None;
        if let Some(status) = error.as_ref().filter(|status| status.code() == Code::Cancelled) {
            shared.interrupt(Cause::Cancelled(status.clone()));
        }
        shared.update(|state| {
            state.end_upload(error.map_or(RequestState::Closed, RequestState::BrokenOff))
        });
        false
    }

    fn deliver(&mut self, shared: &SharedCall, message: Shared) -> Result<(), Status> {
        self.request.note_first(Some(&message));
        let size = wire_size(&*message);
        let is_recorded = shared.target.core.admit_message(shared.target.id, size);
        if is_recorded {
            self.request.record(message.clone());
        }
        let tap = shared.read(|state| state.tap.clone());
        if let Some(tap) = &tap {
            tap(&*message)?;
        }
        shared.update(|state| match state.reader {
            Reader::Busy | Reader::Waiting => state.inbox.push(message, size),
            Reader::Gone if state.has_back_pressure => state.inbox.push(message, size),
            Reader::Gone if is_recorded || tap.is_some() => {}
            Reader::Gone => self.unwanted += size,
        });
        Ok(())
    }
}
