//! What the server does for one call: it reads the upload, polls the answer and keeps the deadline,
//! until the call has a cause to end.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};

use tonic::Status;
use tonic::metadata::MetadataMap;

use super::caller::Caller;
use super::exchange::Exchange;
use super::message::deadline::Deadline;
use super::message::payload::{Boxed, MessageStream};
use super::message::received::Received;
use super::request_reader::{A_FEW, ALL_THAT_IS_READY, Pump, TooLarge};
use super::state::machine::{Cause, State, Upload};
use super::state::shared::{Life, Work};
use super::state::target::Target;
use crate::engine::NodeId;

pub(crate) enum Requests {
    One(Boxed),
    /// An error with `Code::Cancelled` says that the client has reset the call.
    Stream(MessageStream),
}

/// Begins a call, which `answer` ends. It may send `reply_window` bytes ahead of the caller.
pub(crate) fn open<F>(
    target: Target,
    metadata: MetadataMap,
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
    let life = Arc::new(Life::new(target, State::new(source.is_some(), reply_window)));
    let Some(ticket) =
        life.target.core.admit(life.target.id, &request, request.size(), life.clone())
    else {
        return Err(life.target.ended());
    };
    let mut server = Server {
        life: life.clone(),
        pump: source.map(|source| Pump::new(source, request.clone())),
        deadline: Deadline::new(request.timeout()),
        has_begun: false,
    };
    let future = Box::pin(async move {
        let result = {
            let mut answer = pin!(answer(Exchange::new(server.life.clone(), request, ticket)));
            poll_fn(|cx| server.turn(cx, answer.as_mut())).await
        };
        server.end(result).await;
    });
    life.start(Work { future, ticket, runtime: None });
    Ok(Caller::new(life))
}

struct Server {
    life: Arc<Life>,
    pump: Option<Pump>,
    deadline: Deadline,
    has_begun: bool,
}

impl Server {
    /// Ready with the answer's result, or with `None` if something else has ended the call.
    fn turn(
        &mut self,
        cx: &mut Context<'_>,
        answer: Pin<&mut impl Future<Output = Result<(), Status>>>,
    ) -> Poll<Option<Result<(), Status>>> {
        let life = &*self.life;
        // Before the answer, which is too late if it is due at the same instant.
        if self.deadline.has_passed(cx) && life.read(State::awaits_headers) {
            life.interrupt(Cause::Deadline);
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        let mut is_over = !is_first && life.has_ended();
        if let Some(pump) = &mut self.pump {
            let _ =
                pump.pull(life, cx, if is_first || is_over { ALL_THAT_IS_READY } else { A_FEW });
            is_over = life.has_ended();
            if is_over {
                life.update(break_off_upload);
            }
        }
        // Also once more after the end, so that it sees what has arrived and that no more will.
        match answer.poll(cx) {
            Poll::Ready(result) => return Poll::Ready(Some(result)),
            Poll::Pending if is_over => return Poll::Ready(None),
            Poll::Pending if life.read(State::awaits_headers) => self.deadline.start(cx),
            Poll::Pending => {}
        }
        life.read(|state| match &state.upload {
            Upload::BrokenOff(status) => Poll::Ready(Some(Err(status.clone()))),
            Upload::Open | Upload::Closed => Poll::Pending,
        })
    }

    async fn end(self, result: Option<Result<(), Status>>) {
        let (life, mut pump) = (&*self.life, self.pump);
        let Some(result) = result else { return };
        // The client's stream is let go before the client can know, since it may call again at once
        // with the same queue behind it.
        if let Some(mut pump) = pump.take_if(|_| life.target.method.streams_replies) {
            let _ = poll_fn(|cx| Poll::Ready(pump.pull(life, cx, ALL_THAT_IS_READY))).await;
        }
        if let Some(taker) = life.read(|state| taker_of_a_refused_call(state, &result)) {
            life.target.core.give_back(taker);
        }
        let cause = Cause::from(result);
        let is_a_reply = cause.is_the_servers();
        let has_replied = life.update(|state| state.end(cause)) && is_a_reply;
        // An upload that has had an early reply is still recorded.
        if let Some(mut pump) = pump.filter(|_| has_replied) {
            poll_fn(|cx| pump.pull(life, cx, A_FEW)).await;
        }
    }
}

/// The expectation that took a call which the server's size limit then refused.
fn taker_of_a_refused_call(state: &State, result: &Result<(), Status>) -> Option<NodeId> {
    let (Upload::BrokenOff(refusal), Err(status)) = (&state.upload, result) else { return None };
    (TooLarge::is_behind(refusal) && status.code() == refusal.code()).then_some(state.terms?.id)
}

fn break_off_upload(state: &mut State) {
    if let Some(status) = state.cause().and_then(Cause::status) {
        state.end_upload(Upload::BrokenOff(status));
    }
}
