//! The client's half of a call.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::runtime::Handle;
use tokio::task::coop;
use tokio_stream::Stream;
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::message::payload::{Boxed, success};
use super::state::machine::{Cause, Head, State};
use super::state::shared::Life;

/// Bounds the turns that one poll gives the work where no task could give it the next.
const TURNS_WITHOUT_A_RUNTIME: usize = 4096;

/// Dropping it is the client leaving. As a stream it gives the replies after the head, and then the
/// status as an `Err`, with `Code::Ok` for a success with trailers, as a tonic server's stream does.
pub(crate) struct Caller {
    life: Arc<Life>,
    has_read_the_end: bool,
}

/// All that a call with one reply has sent.
pub(crate) struct Whole {
    pub head: Option<Head>,
    pub message: Option<Boxed>,
    /// `None` for a success with no trailers.
    pub status: Option<Status>,
}

impl Caller {
    pub(super) fn new(life: Arc<Life>) -> Self {
        Self { life, has_read_the_end: false }
    }

    #[cfg(feature = "transport")]
    pub fn breaker(&self) -> Breaker {
        Breaker(Arc::downgrade(&self.life))
    }

    pub fn has_ended(&self) -> bool {
        self.has_read_the_end || self.life.has_ended()
    }

    /// Whether the server has yet to send them. It does not matter whether they have been read.
    pub fn awaits_headers(&self) -> bool {
        self.life.read(State::awaits_headers)
    }

    /// Whether anything, such as the client's stream, has woken the server since its last turn.
    pub fn is_work_due(&self) -> bool {
        self.life.is_due()
    }

    /// The head, or the status of a reply that is trailers only.
    pub fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<Result<Head, Status>> {
        self.wait(cx, |state| match state.head.take() {
            Some(head) => Some(Ok(head)),
            None => {
                Some(Err(state.cause()?.status().unwrap_or_else(|| success(MetadataMap::new()))))
            }
        })
    }

    pub fn poll_whole(&mut self, cx: &mut Context<'_>) -> Poll<Whole> {
        let whole = self.wait(cx, |state| {
            let status = state.cause()?.status();
            Some(Whole { head: state.head.take(), message: state.replies.pop(), status })
        });
        self.has_read_the_end = whole.is_ready();
        whole
    }

    fn wait<T>(&self, cx: &mut Context<'_>, take: impl Fn(&mut State) -> Option<T>) -> Poll<T> {
        let mut turns = 0;
        loop {
            let taken = self.life.poll_update(cx, &take);
            let has_had_enough = || match Handle::try_current() {
                Ok(_) => turns > 0,
                Err(_) => turns > TURNS_WITHOUT_A_RUNTIME,
            };
            if taken.is_ready() || has_had_enough() || !self.life.drive(cx) {
                return taken;
            }
            turns += 1;
        }
    }
}

impl Stream for Caller {
    type Item = Result<Boxed, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.has_read_the_end {
            return Poll::Ready(None);
        }
        // An endless stream must not keep the other tasks, or a timeout, from running.
        let budget = ready!(coop::poll_proceed(cx));
        let next = ready!(self.wait(cx, |state| match state.replies.pop() {
            Some(reply) => Some(Some(Ok(reply))),
            None => Some(state.cause()?.status().map(Err)),
        }));
        budget.made_progress();
        self.has_read_the_end = !matches!(next, Some(Ok(_)));
        Poll::Ready(next)
    }
}

impl Drop for Caller {
    fn drop(&mut self) {
        if !self.has_read_the_end {
            self.life.interrupt(Cause::ClientLeft);
        }
    }
}

/// Ends a call when its connection is cut.
#[cfg(feature = "transport")]
#[derive(Clone)]
pub(crate) struct Breaker(std::sync::Weak<Life>);

#[cfg(feature = "transport")]
impl Breaker {
    pub fn is_live(&self) -> bool {
        self.0.strong_count() > 0
    }

    pub fn cut(&self, status: &Status) {
        if let Some(life) = self.0.upgrade() {
            life.interrupt(Cause::Broken(status.clone()));
        }
    }
}
