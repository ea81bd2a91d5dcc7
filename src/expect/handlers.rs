//! Replies that come from async code: a handler of the test's, or a delegate.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio_stream::{Stream, StreamExt};
use tonic::metadata::MetadataMap;
use tonic::{Code, Extensions, Request, Response, Status, Streaming};

use super::behaviour::{Exchange, Responder};
use super::builder::ExpectationBuilder;
use super::draft::Draft;
use super::kind::{Bidirectional, ClientStreaming, ServerStreaming, Unary};
use crate::call::message::{Payload, typed};
use crate::call::metadata::forwarded;
use crate::call::streaming::streaming_from;
use crate::engine::{Expectation, Role, unmetered};
use crate::matcher::ProtoMessage;
use crate::mock::service::Mock;
use crate::reply::exclusive::Exclusive;
use crate::reply::outcome::{Outcome, success};
use crate::reply::reply_stream::erased;
use crate::route::direct::{ReplyFuture, Requests};

/// `request` and `reply` convert to and from the types of `handle`.
fn handler<In: 'static, Out: 'static, Fut>(
    request: fn(Exchange) -> Request<In>,
    handle: impl FnMut(Request<In>) -> Fut + Send + 'static,
    reply: fn(Out) -> Outcome,
) -> Responder
where
    Fut: Future<Output = Result<Response<Out>, Status>> + Send + 'static,
{
    let handle = Exclusive::new(handle);
    Responder::Handler(Box::new(move |exchange| {
        let response = unmetered(|| handle.run(|handle| handle(request(exchange))));
        Box::pin(async move {
            let parts = response.await.map(Response::into_parts);
            parts.map(|(headers, body, _)| reply(body).with_headers(&headers)).into()
        })
    }))
}

fn single_request<Req: ProtoMessage>(Exchange { call, .. }: Exchange) -> Request<Req> {
    Request::from_parts(call.metadata().clone(), Extensions::new(), call.message::<Req>().clone())
}

fn streamed_request<Req: ProtoMessage>(
    Exchange { call, inbox, .. }: Exchange,
) -> Request<Streaming<Req>> {
    // tonic shows a handler a cancelled upload as one that has ended.
    let inbox =
        inbox.take_while(|item| !matches!(item, Err(status) if status.code() == Code::Cancelled));
    let messages = inbox.map(|item| item.map(|message| typed::<Req>(&*message).clone()));
    Request::from_parts(call.metadata().clone(), Extensions::new(), streaming_from(messages))
}

fn single_reply(message: impl Payload) -> Outcome {
    Outcome::message(Box::new(message))
}

fn streamed_reply<Resp: Payload>(
    stream: impl Stream<Item = Result<Resp, Status>> + Send + 'static,
) -> Outcome {
    Outcome::stream(erased(stream))
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<Unary, Req, Resp> {
    /// Answers with `handle`, which is shaped like the method of a tonic server. Calls overlap.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_place().returning_async(|request| async move {
    ///     tokio::task::yield_now().await;
    ///     Ok(tonic::Response::new(Receipt { number: request.metadata().len() as u64 }))
    /// });
    /// ```
    #[track_caller]
    pub fn returning_async<Fut>(
        self,
        handle: impl FnMut(Request<Req>) -> Fut + Send + 'static,
    ) -> Expectation
    where
        Fut: Future<Output = Result<Response<Resp>, Status>> + Send + 'static,
    {
        self.draft.activate(handler(single_request, handle, single_reply))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<ServerStreaming, Req, Resp> {
    /// Answers with `handle`, which is shaped like the method of a tonic server.
    #[track_caller]
    pub fn returning_async<Fut, S>(
        self,
        handle: impl FnMut(Request<Req>) -> Fut + Send + 'static,
    ) -> Expectation
    where
        Fut: Future<Output = Result<Response<S>, Status>> + Send + 'static,
        S: Stream<Item = Result<Resp, Status>> + Send + 'static,
    {
        self.draft.activate(handler(single_request, handle, streamed_reply))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<ClientStreaming, Req, Resp> {
    /// Answers with `handle`, which is shaped like the method of a tonic server.
    #[track_caller]
    pub fn returning_async<Fut>(
        self,
        handle: impl FnMut(Request<Streaming<Req>>) -> Fut + Send + 'static,
    ) -> Expectation
    where
        Fut: Future<Output = Result<Response<Resp>, Status>> + Send + 'static,
    {
        self.draft.activate(handler(streamed_request, handle, single_reply))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<Bidirectional, Req, Resp> {
    /// Answers with `handle`, which is shaped like the method of a tonic server.
    #[track_caller]
    pub fn returning_async<Fut, S>(
        self,
        handle: impl FnMut(Request<Streaming<Req>>) -> Fut + Send + 'static,
    ) -> Expectation
    where
        Fut: Future<Output = Result<Response<S>, Status>> + Send + 'static,
        S: Stream<Item = Result<Resp, Status>> + Send + 'static,
    {
        self.draft.activate(handler(streamed_request, handle, streamed_reply))
    }
}

/// One method of the trait, on the delegate `D`.
type Forward<D, In, Out> = for<'a> fn(&'a D, Request<In>) -> ReplyFuture<'a, Out>;

// The four parts of `delegate_to`.
impl Mock {
    /// Delegates a unary RPC.
    #[track_caller]
    pub fn delegate_unary<D: Send + Sync + 'static, Req: ProtoMessage, Resp: Payload>(
        &self,
        index: usize,
        delegate: &Arc<D>,
        forward: Forward<D, Req, Resp>,
    ) {
        self.delegate(index, delegate, forward, single_request, single_reply);
    }

    /// Delegates a server-streaming RPC.
    #[track_caller]
    pub fn delegate_server_streaming<D: Send + Sync + 'static, Req: ProtoMessage, Resp: Payload>(
        &self,
        index: usize,
        delegate: &Arc<D>,
        forward: Forward<D, Req, Streaming<Resp>>,
    ) {
        self.delegate(index, delegate, forward, single_request, relayed_replies);
    }

    /// Delegates a client-streaming RPC.
    #[track_caller]
    pub fn delegate_client_streaming<D: Send + Sync + 'static, Req: ProtoMessage, Resp: Payload>(
        &self,
        index: usize,
        delegate: &Arc<D>,
        forward: Forward<D, Requests<Req>, Resp>,
    ) {
        self.delegate(index, delegate, forward, relayed_requests, single_reply);
    }

    /// Delegates a bidirectional RPC.
    #[track_caller]
    pub fn delegate_bidirectional<D: Send + Sync + 'static, Req: ProtoMessage, Resp: Payload>(
        &self,
        index: usize,
        delegate: &Arc<D>,
        forward: Forward<D, Requests<Req>, Streaming<Resp>>,
    ) {
        self.delegate(index, delegate, forward, relayed_requests, relayed_replies);
    }

    #[track_caller]
    fn delegate<D: Send + Sync + 'static, In: Send + 'static, Out: 'static>(
        &self,
        index: usize,
        delegate: &Arc<D>,
        forward: Forward<D, In, Out>,
        request: fn(Exchange) -> Request<In>,
        reply: fn(Out) -> Outcome,
    ) {
        let delegate = delegate.clone();
        let handle = move |mut request: Request<In>| {
            let delegate = delegate.clone();
            strip_hop(request.metadata_mut());
            async move {
                let mut response = forward(&delegate, request).await;
                strip_hop(
                    response.as_mut().map_or_else(Status::metadata_mut, Response::metadata_mut),
                );
                response
            }
        };
        Draft::new(self.target(index), Role::Delegate).activate(handler(request, handle, reply));
    }
}

fn strip_hop(metadata: &mut MetadataMap) {
    *metadata = forwarded(std::mem::take(metadata));
}

fn relayed_requests<Req: ProtoMessage>(exchange: Exchange) -> Request<Requests<Req>> {
    streamed_request(exchange).map(|messages| Box::pin(messages.map_while(Result::ok)) as _)
}

fn relayed_replies<Resp: Payload>(replies: Streaming<Resp>) -> Outcome {
    streamed_reply(WithTrailers(replies))
}

/// Yields a client's stream, and at its end its trailers, in the form that a server sends them.
struct WithTrailers<T>(Streaming<T>);

impl<T> Stream for WithTrailers<T> {
    type Item = Result<T, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(item) = ready!(Pin::new(&mut self.0).poll_next(cx)) {
            return Poll::Ready(Some(item));
        }
        let trailers = ready!(std::pin::pin!(self.0.trailers()).poll(cx));
        Poll::Ready(Some(trailers.and_then(|trailers| Err(success(trailers.unwrap_or_default())))))
    }
}
