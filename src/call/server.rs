//! Builds the server task of a call. That reads the request stream, polls the answer and keeps the
//! deadline, until the call ends.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};

use tonic::Status;
use tonic::metadata::MetadataMap;

use super::caller::Caller;
use super::exchange::Exchange;
use super::message::deadline::Deadline;
use super::message::marker::Marker;
use super::message::payload::{Boxed, MessageStream};
use super::message::received::Received;
use super::request_reader::{MESSAGES_AT_START_AND_END, MESSAGES_PER_TURN, RequestReader};
use super::state::machine::{Cause, RequestState, State};
use super::state::shared::{ServerTask, SharedCall};
use super::state::target::Target;
use crate::engine::{CallId, NodeId};

/// What a client sends before its requests.
pub(crate) struct RequestHead {
    pub metadata: MetadataMap,
    /// A call on the trait has none.
    pub uri: Option<http::Uri>,
}

pub(crate) enum Requests {
    One(Boxed),
    /// An error with `Code::Cancelled` says that the client has reset the call.
    Stream(MessageStream),
}

/// Begins a call, which ends when `answer` does. Replies may run `reply_window` bytes ahead of the
/// caller.
pub(crate) fn open<F>(
    target: Target,
    RequestHead { metadata, uri }: RequestHead,
    requests: Requests,
    reply_window: usize,
    answer: impl FnOnce(Exchange) -> F + Send + 'static,
) -> Result<Caller, Status>
where
    F: Future<Output = Result<(), Status>> + Send + 'static,
{
    let (request, source) = match requests {
        Requests::One(message) => (Arc::new(Received::single(metadata, message)), None),
        Requests::Stream(source) => (Arc::new(Received::stream(metadata)), Some(source)),
    };
    let shared = Arc::new(SharedCall::new(target, State::new(source.is_some(), reply_window)));
    let Target { core, id: method, .. } = &shared.target;
    let authority = uri.as_ref().and_then(http::Uri::authority).map(|host| host.as_str());
    let Some(call_id) = core.admit(*method, &request, request.size(), authority, shared.clone())
    else {
        return Err(shared.target.ended());
    };
    let mut server = Server {
        shared: shared.clone(),
        reader: source.map(|source| RequestReader::new(source, request.clone())),
        deadline: Deadline::new(request.timeout()),
        has_begun: false,
    };
    let future = Box::pin(async move {
        let result = {
            let exchange = Exchange::new(server.shared.clone(), request, uri, call_id);
            let mut answer = pin!(answer(exchange));
            poll_fn(|cx| server.turn(cx, answer.as_mut())).await
        };
        server.end(call_id, result).await;
    });
    shared.start(ServerTask { future, call_id, runtime: None });
    Ok(Caller::new(shared))
}

struct Server {
    shared: Arc<SharedCall>,
    reader: Option<RequestReader>,
    deadline: Deadline,
    has_begun: bool,
}

impl Server {
    /// Polls the deadline, the request stream and the answer. Resolves to the answer's result, or to
    /// `None` if something else has ended the call.
    fn turn(
        &mut self,
        cx: &mut Context<'_>,
        answer: Pin<&mut impl Future<Output = Result<(), Status>>>,
    ) -> Poll<Option<Result<(), Status>>> {
        let shared = &*self.shared;
        // The deadline comes first, so that it beats an answer that is due at the same instant.
        if self.deadline.has_passed(cx) && shared.read(State::awaits_headers) {
            shared.interrupt(Cause::Deadline);
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let mut is_over = !is_first && shared.has_ended();
        if let Some(reader) = &mut self.reader {
            let limit =
                if is_first || is_over { MESSAGES_AT_START_AND_END } else { MESSAGES_PER_TURN };
            let _ = reader.pull(shared, cx, limit);
            is_over = shared.has_ended();
            if is_over {
                shared.update(break_off_upload);
            }
        }
        // The answer is polled once more after the end, to see the last messages and that no more will
        // come.
        match answer.poll(cx) {
            Poll::Ready(result) => return Poll::Ready(Some(result)),
            Poll::Pending if is_over => return Poll::Ready(None),
            Poll::Pending if shared.read(State::awaits_headers) => self.deadline.start(cx),
            Poll::Pending => {}
        }
        shared.read(|state| match &state.upload {
            RequestState::BrokenOff(status) => Poll::Ready(Some(Err(status.clone()))),
            RequestState::Open | RequestState::Closed => Poll::Pending,
        })
    }

    async fn end(self, call_id: CallId, result: Option<Result<(), Status>>) {
        let shared = &*self.shared;
        let mut reader = self.reader;
        let Some(result) = result else { return };
        // The client's stream is dropped before the client learns of the end, since it may call again
        // at once with the same queue behind it.
        if let Some(mut reader) = reader.take_if(|_| shared.target.method.streams_replies) {
            let _ =
                poll_fn(|cx| Poll::Ready(reader.pull(shared, cx, MESSAGES_AT_START_AND_END))).await;
        }
        if let Some(taker) = shared.read(|state| taker_of_a_rejected_call(state, &result)) {
            shared.target.core.give_back(call_id, taker);
        }
        let cause = Cause::from(result);
        let is_a_reply = cause.is_the_servers();
        let has_replied = shared.update(|state| state.end(cause)) && is_a_reply;
        // An upload that has had an early reply is still recorded.
        if let Some(mut reader) = reader.filter(|_| has_replied) {
            poll_fn(|cx| reader.pull(shared, cx, MESSAGES_PER_TURN)).await;
        }
    }
}

/// The expectation that took a call which the server's size limit then rejected.
fn taker_of_a_rejected_call(state: &State, result: &Result<(), Status>) -> Option<NodeId> {
    let RequestState::BrokenOff(rejection) = &state.upload else { return None };
    let ends_with_it = result.as_ref().is_err_and(|status| status.code() == rejection.code());
    (Marker::TooLarge.is_on(rejection) && ends_with_it).then_some(state.chosen?.id)
}

fn break_off_upload(state: &mut State) {
    if let Some(status) = state.cause().and_then(Cause::status) {
        state.end_upload(RequestState::BrokenOff(status));
    }
}
