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
use super::state::machine::{Cause, ResponseHead, State};
use super::state::shared::SharedCall;

/// How often one poll of the caller polls the server task, where there is no runtime to go on with it.
const TURNS_WITHOUT_A_RUNTIME: usize = 4096;

/// The client's handle on a call. To drop it is to drop the call. As a stream it yields the replies,
/// and then the status as an `Err`. That has `Code::Ok` for a success with trailers, as in a tonic
/// server's stream.
pub(crate) struct Caller {
    shared: Arc<SharedCall>,
    has_read_the_end: bool,
}

/// All that a call with one reply has sent.
pub(crate) struct UnaryResponse {
    pub head: Option<ResponseHead>,
    pub message: Option<Boxed>,
    /// It is `None` for a success with no trailers.
    pub status: Option<Status>,
}

impl Caller {
    pub(super) fn new(shared: Arc<SharedCall>) -> Self {
        Self { shared, has_read_the_end: false }
    }

    #[cfg(feature = "transport")]
    pub fn cut_handle(&self) -> CutHandle {
        CutHandle(Arc::downgrade(&self.shared))
    }

    pub fn has_ended(&self) -> bool {
        self.has_read_the_end || self.shared.has_ended()
    }

    /// Whether the server has yet to send the response's headers.
    pub fn awaits_headers(&self) -> bool {
        self.shared.read(State::awaits_headers)
    }

    /// Whether anything, such as the client's stream, has woken the server since its last turn.
    pub fn is_server_woken(&self) -> bool {
        self.shared.is_due()
    }

    /// Resolves to the response's headers, or to the status of a trailers-only response.
    pub fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<Result<ResponseHead, Status>> {
        self.wait(cx, |state| match state.head.take() {
            Some(head) => Some(Ok(head)),
            None => {
                Some(Err(state.cause()?.status().unwrap_or_else(|| success(MetadataMap::new()))))
            }
        })
    }

    pub fn poll_whole(&mut self, cx: &mut Context<'_>) -> Poll<UnaryResponse> {
        let whole = self.wait(cx, |state| {
            let status = state.cause()?.status();
            Some(UnaryResponse { head: state.head.take(), message: state.replies.pop(), status })
        });
        self.has_read_the_end = whole.is_ready();
        whole
    }

    fn wait<T>(&self, cx: &mut Context<'_>, take: impl Fn(&mut State) -> Option<T>) -> Poll<T> {
        let mut turns = 0;
        loop {
            let taken = self.shared.poll_update(cx, &take);
            if taken.is_ready() {
                return taken;
            }
            let has_a_runtime = Handle::try_current().is_ok();
            let most_turns = if has_a_runtime { 1 } else { TURNS_WITHOUT_A_RUNTIME };
            if turns == most_turns || !self.shared.drive(cx) {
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
            self.shared.interrupt(Cause::ClientLeft);
        }
    }
}

/// Ends a call when its connection is cut.
#[cfg(feature = "transport")]
#[derive(Clone)]
pub(crate) struct CutHandle(std::sync::Weak<SharedCall>);

#[cfg(feature = "transport")]
impl CutHandle {
    pub fn is_live(&self) -> bool {
        self.0.strong_count() > 0
    }

    pub fn cut(&self, status: &Status) {
        if let Some(shared) = self.0.upgrade() {
            shared.interrupt(Cause::Broken(status.clone()));
        }
    }
}
