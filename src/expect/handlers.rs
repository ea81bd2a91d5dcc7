//! Replies that come from async code, shaped like the methods of a tonic server.

use protomock_match::ProtoMessage;
use tokio_stream::{Stream, StreamExt};
use tonic::{Code, Extensions, Request, Response, Status, Streaming};

use super::builder::ExpectationBuilder;
use super::kind::{Bidirectional, ClientStreaming, ServerStreaming, Unary};
use crate::call::{Inbox, Received, streaming_from, typed, wrong_type};
use crate::engine::Expectation;
use crate::reply::{Exclusive, Handle, Reply, Responder};

/// Makes the message or the stream of a `Request`.
pub(crate) type Content<In> = fn(&Received, Option<Inbox>) -> In;

/// `content` and `reply` convert to and from the types of `handle`.
pub(crate) fn erased<In: 'static, Out: 'static, Fut>(
    content: Content<In>,
    handle: impl FnMut(Request<In>) -> Fut + Send + 'static,
    reply: fn(Out) -> Reply,
) -> Handle
where
    Fut: Future<Output = Result<Response<Out>, Status>> + Send + 'static,
{
    let handle = Exclusive::new(handle);
    Box::new(move |received, inbox| {
        let metadata = received.metadata().clone();
        let request = Request::from_parts(metadata, Extensions::new(), content(received, inbox));
        let response = handle.run(|handle| handle(request));
        Box::pin(async move {
            let (metadata, body, extensions) = response.await?.into_parts();
            Ok(reply(body).with_parts(metadata, &extensions))
        })
    })
}

pub(crate) fn single_request<Req: ProtoMessage>(received: &Received, _: Option<Inbox>) -> Req {
    received.message::<Req>().clone()
}

pub(crate) fn streamed_request<Req: ProtoMessage>(
    _: &Received,
    inbox: Option<Inbox>,
) -> Streaming<Req> {
    // tonic shows a handler a cancelled upload as one that has ended.
    let inbox = inbox
        .unwrap_or_else(|| wrong_type())
        .take_while(|item| !matches!(item, Err(status) if status.code() == Code::Cancelled));
    streaming_from(inbox.map(|item| item.map(|message| typed::<Req>(&*message).clone())))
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
        self.draft.activate(Responder::Handler(erased(single_request, handle, Reply::one)))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<ServerStreaming, Req, Resp> {
    /// Answers with `handle`, which is shaped like the method of a tonic server.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_track().returning_async(|request| async move {
    ///     let update = Update { place: request.into_inner().id };
    ///     Ok(tonic::Response::new(tokio_stream::once(Ok(update))))
    /// });
    /// ```
    #[track_caller]
    pub fn returning_async<Fut, S>(
        self,
        handle: impl FnMut(Request<Req>) -> Fut + Send + 'static,
    ) -> Expectation
    where
        Fut: Future<Output = Result<Response<S>, Status>> + Send + 'static,
        S: Stream<Item = Result<Resp, Status>> + Send + 'static,
    {
        self.draft.activate(Responder::Handler(erased(single_request, handle, Reply::stream)))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<ClientStreaming, Req, Resp> {
    /// Answers with `handle`, which is shaped like the method of a tonic server.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_restock().returning_async(|request| async move {
    ///     let first = request.into_inner().message().await?.unwrap_or_default();
    ///     Ok(tonic::Response::new(Receipt { number: first.count.into() }))
    /// });
    /// ```
    #[track_caller]
    pub fn returning_async<Fut>(
        self,
        handle: impl FnMut(Request<Streaming<Req>>) -> Fut + Send + 'static,
    ) -> Expectation
    where
        Fut: Future<Output = Result<Response<Resp>, Status>> + Send + 'static,
    {
        self.draft.activate(Responder::Handler(erased(streamed_request, handle, Reply::one)))
    }
}

impl<Req: ProtoMessage, Resp: ProtoMessage> ExpectationBuilder<Bidirectional, Req, Resp> {
    /// Answers with `handle`, which is shaped like the method of a tonic server.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// shop.stub_chat().returning_async(|request| async move {
    ///     let echo = request.into_inner();
    ///     Ok(tonic::Response::new(echo))
    /// });
    /// ```
    #[track_caller]
    pub fn returning_async<Fut, S>(
        self,
        handle: impl FnMut(Request<Streaming<Req>>) -> Fut + Send + 'static,
    ) -> Expectation
    where
        Fut: Future<Output = Result<Response<S>, Status>> + Send + 'static,
        S: Stream<Item = Result<Resp, Status>> + Send + 'static,
    {
        self.draft.activate(Responder::Handler(erased(streamed_request, handle, Reply::stream)))
    }
}
