//! The server's half of a call.

use std::future::poll_fn;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio_stream::Stream;
use tonic::{Code, Status};

use super::message::payload::{Boxed, Shared};
use super::message::received::Received;
use super::state::machine::{
    Cause, Chosen, PendingCheck, Reader, RequestState, ResponseHead, State, Tap,
};
use super::state::queue::wire_size;
use super::state::shared::SharedCall;
use super::state::target::Target;
use crate::engine::{CallId, Choice, Incident, Limits, NoChoice, NodeId, Ruling, either};

/// The server's handle on a call, through which an answer reads requests and sends replies.
pub(crate) struct Exchange {
    /// The whole request, or the beginning of an upload that has not been collected.
    pub request: Arc<Received>,
    /// It is `None` for a call with one request. An answer that will not read it drops it.
    pub inbox: Option<Inbox>,
    pub outbox: Outbox,
    /// The URI of the HTTP request, unless the call came on the trait.
    pub uri: Option<http::Uri>,
    call_id: CallId,
}

impl Exchange {
    pub(super) fn new(
        shared: Arc<SharedCall>,
        request: Arc<Received>,
        uri: Option<http::Uri>,
        call_id: CallId,
    ) -> Self {
        let inbox = shared.target.method.streams_requests.then(|| Inbox::new(shared.clone()));
        Self { request, inbox, outbox: Outbox(shared), uri, call_id }
    }

    pub fn target(&self) -> &Target {
        &self.outbox.0.target
    }

    /// Checks the request against what the controller requires of every call.
    pub fn check_requirements(&self) -> Result<(), Status> {
        Ok(self.target().core.check_requirements(self.target().rpc, &*self.request)?)
    }

    /// Offers the request to the RPC's candidates.
    pub fn choose(&self) -> Result<Choice, NoChoice> {
        let choice = self.target().core.choose(self.call_id, &(self.request.clone() as _));
        self.request.canonical.forget();
        let choice = choice?;
        self.outbox.0.lock().state.choose(Chosen {
            id: choice.id,
            site: choice.site,
            role: choice.role,
            runs_closures: choice.rule.runs_closures(),
        });
        Ok(choice)
    }

    /// Records the call as unexpected, though a delegate answers it. Returns the closest expectation.
    pub fn report_unexpected(&self) -> Option<NodeId> {
        self.target().core.report_unexpected(self.call_id, &(self.request.clone() as _))
    }

    /// For a call that its delegate does not implement. It is a failure if the RPC has been set up.
    pub fn reject_if_set_up(&self) -> Result<(), Status> {
        Ok(self.target().core.reject_if_set_up(self.call_id, &(self.request.clone() as _))?)
    }

    /// Reads no further ahead of the answer than a server's window.
    pub fn apply_back_pressure(&self) {
        self.outbox.0.lock().state.has_back_pressure = true;
    }

    /// Sets which of the test's checks has yet to run for this call.
    pub fn set_pending_check(&self, pending_check: PendingCheck) {
        let _dropped_unlocked =
            mem::replace(&mut self.outbox.0.lock().state.pending_check, pending_check);
    }

    /// Shows `tap` each message, those that have arrived first. An error breaks off the upload.
    pub fn tap(&self, tap: Tap) {
        let shared = &self.outbox.0;
        let arrived: Vec<Shared> = shared.read(|state| state.inbox.iter().cloned().collect());
        match arrived.iter().try_for_each(|message| tap(&**message)) {
            Ok(()) => shared.update(|state| state.tap = Some(tap)),
            Err(status) => shared.update(|state| {
                state.inbox.clear();
                state.upload = RequestState::BrokenOff(status);
            }),
        }
    }

    /// Waits for the first message. If that has come already, waits for the whole upload.
    pub async fn read_on(&mut self) -> Result<(), Status> {
        if self.request.first().is_some() {
            return self.collect().await;
        }
        self.await_upload(|state| state.inbox.len() > 0).await?;
        self.request.note_first(None);
        Ok(())
    }

    /// Waits until the inbox `is_enough`, or the request stream has ended or broken off.
    async fn await_upload(&self, is_enough: impl Fn(&State) -> bool) -> Result<(), Status> {
        let shared = &self.outbox.0;
        let arrival =
            poll_fn(|cx| shared.poll_until(cx, |state| !state.is_uploading() || is_enough(state)));
        shared.target.core.watched(None, arrival).await;

        let broken_off = shared.read(|state| match &state.upload {
            RequestState::BrokenOff(status) if !is_enough(state) => Some(status.clone()),
            _ => None,
        });
        let Some(status) = broken_off else { return Ok(()) };
        // An upload that its client has cancelled is checked as far as it has come, unless that is
        // excused. It then counts as cut.
        let is_checked = status.code() == Code::Cancelled
            && shared.target.core.report(Incident::UnfinishedCall) == Ruling::Failure;
        if is_checked { Ok(()) } else { Err(status) }
    }

    /// Waits for the end of the upload, and makes `request` all of it. The inbox keeps its messages.
    pub async fn collect(&mut self) -> Result<(), Status> {
        if !self.request.is_underway() {
            return Ok(());
        }
        let shared = &self.outbox.0;
        let limits = self.target().core.limits();
        let limit = limits.upload;
        // A small history must not make an ordinary upload fail.
        let size_limit = limits.history_size.max(Limits::default().history_size);
        shared.update(|state| state.inbox.window = usize::MAX);
        self.await_upload(|state| state.inbox.len() > limit || state.inbox.size() > size_limit)
            .await?;
        if shared.read(|state| state.inbox.size() > size_limit) {
            return Err(self.target().unserved(format!(
                "its upload is needed whole, and has more than {size_limit} bytes; \
                 raise `Controller::with_history_size_limit`, or read it in `returning_async`"
            )));
        }
        let messages = shared.read(|state| Vec::from_iter(state.inbox.iter().cloned()));
        let is_complete = shared.read(|state| matches!(state.upload, RequestState::Closed));
        if messages.len() > limit {
            return Err(self.target().unserved(format!(
                "its upload is needed whole, and has more than {limit} messages; \
                 raise `Controller::with_upload_limit`, or read it in `returning_async`"
            )));
        }
        self.request = Arc::new(self.request.with_upload(messages, is_complete));
        self.target().core.complete_record(self.call_id, self.request.clone());
        Ok(())
    }
}

/// The streamed requests. An upload that is broken off ends with an error, which is
/// `Code::Cancelled` if the client gave up.
pub(crate) struct Inbox {
    shared: Arc<SharedCall>,
    has_ended: bool,
}

impl Inbox {
    fn new(shared: Arc<SharedCall>) -> Self {
        Self { shared, has_ended: false }
    }
}

impl Stream for Inbox {
    type Item = Result<Shared, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let (next, is_last) = ready!(self.shared.poll_update(cx, |state| {
            let next = match (state.inbox.pop(), &state.upload) {
                (Some(message), _) => Some(Some(Ok(message))),
                (None, RequestState::Open) => None,
                (None, RequestState::Closed) => Some(None),
                (None, RequestState::BrokenOff(status)) => Some(Some(Err(status.clone()))),
            };
            state.reader = if next.is_some() { Reader::Busy } else { Reader::Waiting };
            Some((next?, state.inbox.len() == 0))
        }));
        // The reader may be a task of its own, whose progress the server task does not see.
        if is_last {
            self.shared.target.core.note_progress();
        }
        self.has_ended = !matches!(next, Some(Ok(_)));
        Poll::Ready(next)
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.shared.update(|state| {
            state.reader = Reader::Gone;
            if !state.has_back_pressure {
                state.inbox.clear();
            }
            if matches!(state.pending_check, PendingCheck::EachMessage) {
                state.pending_check = PendingCheck::Nothing;
            }
        });
        self.shared.target.core.note_progress();
    }
}

/// Sends replies to the client. Whatever is sent after the call has ended is dropped.
#[derive(Clone)]
pub(crate) struct Outbox(Arc<SharedCall>);

impl Outbox {
    /// Sends the response's headers, unless they have been sent.
    pub fn send_headers(&self, head: ResponseHead) {
        self.0.update(|state| state.send_headers(head));
    }

    /// Sends the one reply of a call.
    pub fn send_only(&self, head: ResponseHead, reply: Boxed) {
        self.0.update(|state| {
            state.send_headers(head);
            state.send(reply, 0);
        });
    }

    /// Waits for room in the client's window. Returns false if the call has ended.
    pub async fn send(&self, reply: Boxed) -> bool {
        let size = wire_size(&*reply);
        let may_send = |state: &State| state.replies.has_room() || state.cause().is_some();
        poll_fn(|cx| self.0.poll_until(cx, may_send)).await;
        self.0.update(|state| state.send(reply, size))
    }

    /// Whether more replies are of use: to the client, or to let a closure read what has arrived.
    pub fn is_wanted(&self) -> bool {
        self.0.read(|state| {
            let is_owed =
                matches!(state.pending_check, PendingCheck::EachMessage) && state.inbox.len() > 0;
            state.cause().is_none() || is_owed
        })
    }

    /// Fails if the deadline has ended the call. A tonic server then drops its handler as it stands,
    /// where a client that leaves gives it a last turn.
    pub fn check_deadline(&self) -> Result<(), Status> {
        self.0.read(|state| match state.cause() {
            Some(cause @ Cause::Deadline) => cause.status().map_or(Ok(()), Err),
            _ => Ok(()),
        })
    }

    /// Whether the client has dropped or cancelled the call.
    pub fn has_client_left(&self) -> bool {
        self.0.read(|state| matches!(state.cause(), Some(Cause::ClientLeft | Cause::Cancelled(_))))
    }

    /// The status with which the call has ended, or with which its request stream broke off.
    pub fn interruption(&self) -> Option<Status> {
        self.0.read(|state| match &state.upload {
            RequestState::BrokenOff(status) => Some(status.clone()),
            RequestState::Open | RequestState::Closed => state.cause()?.status(),
        })
    }

    /// The status with which an outage has cut the call, if one has.
    pub fn outage(&self) -> Option<Status> {
        self.0.read(|state| state.cause().filter(|c| matches!(c, Cause::Broken(_)))?.status())
    }

    /// Waits until the call has ended.
    pub async fn closed(&self) {
        poll_fn(|cx| self.0.poll_until(cx, |state| state.cause().is_some())).await;
    }

    /// Waits on tokio's clock, unless the call ends first.
    pub async fn wait(&self, duration: Duration) {
        Box::pin(either(self.closed(), async { tokio::time::sleep(duration).await })).await;
    }
}
