//! The trait route: a call with no client in between, whose result must still be what a tonic client
//! would make of a server's reply.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio_stream::StreamExt;
use tonic::metadata::MetadataMap;
use tonic::{Code, Extensions, Request, Response, Status, Streaming};

use super::cancellation::{cancellable, check_not_cancelled};
use super::in_process::{self, Connection};
use crate::call::metadata::sanitize;
use crate::call::{
    Boxed, FaultKind, Item, Items, Payload, RequestHead, Requests, Target, UnaryResponse,
    WireMessage, into_typed, typed_streaming,
};
use crate::mock::{Mock, ReplyFuture, RequestStream};

// These are compiled again for each RPC, so they do no more than erase and restore types.
impl Mock {
    /// The body of a unary method of the trait.
    pub fn unary<Req: Payload, Resp: 'static>(
        &self,
        index: usize,
        request: Request<Req>,
    ) -> ReplyFuture<'_, Resp> {
        Box::pin(OneReply(self.single(index, request), PhantomData))
    }

    /// The body of a server-streaming method of the trait.
    pub fn server_streaming<Req: Payload, Resp: 'static>(
        &self,
        index: usize,
        request: Request<Req>,
    ) -> ReplyFuture<'_, Streaming<Resp>> {
        Box::pin(ManyReplies(self.single(index, request), PhantomData))
    }

    /// The body of a client-streaming method of the trait.
    pub fn client_streaming<Req: Payload, Resp: 'static>(
        &self,
        index: usize,
        request: Request<RequestStream<Req>>,
    ) -> ReplyFuture<'_, Resp> {
        Box::pin(OneReply(self.streamed(index, request), PhantomData))
    }

    /// The body of a bidirectional method of the trait.
    pub fn bidirectional<Req: Payload, Resp: 'static>(
        &self,
        index: usize,
        request: Request<RequestStream<Req>>,
    ) -> ReplyFuture<'_, Streaming<Resp>> {
        Box::pin(ManyReplies(self.streamed(index, request), PhantomData))
    }

    fn single<Req: Payload>(&self, index: usize, request: Request<Req>) -> Pending<'_> {
        let (metadata, extensions, message) = request.into_parts();
        self.pending(index, metadata, extensions, Requests::One(Box::new(message)))
    }

    fn streamed<Req: Payload>(
        &self,
        index: usize,
        request: Request<RequestStream<Req>>,
    ) -> Pending<'_> {
        let (metadata, extensions, messages) = request.into_parts();
        let messages = Box::pin(messages.map(|message| Ok(Box::new(message) as Boxed)));
        self.pending(index, metadata, extensions, Requests::Stream(messages))
    }

    fn pending(
        &self,
        index: usize,
        metadata: MetadataMap,
        extensions: Extensions,
        requests: Requests,
    ) -> Pending<'_> {
        let unsent = Some(Request::from_parts(metadata, extensions, requests));
        Pending { mock: self, index, unsent, connection: None }
    }
}

/// A call, which like a real one does not start until it is polled.
struct Pending<'a> {
    mock: &'a Mock,
    index: usize,
    unsent: Option<Request<Requests>>,
    connection: Option<Connection>,
}

impl Pending<'_> {
    fn connection(&mut self) -> &mut Connection {
        if let Some(request) = self.unsent.take() {
            let (metadata, extensions, requests) = request.into_parts();
            let requests = match requests {
                Requests::One(_) => check_not_cancelled(extensions).map(|()| requests),
                Requests::Stream(stream) => Ok(Requests::Stream(cancellable(stream, extensions))),
            };
            let head = RequestHead { metadata, uri: None };
            self.connection = Some(match requests {
                Ok(requests) => in_process::connect(self.mock, self.index, head, requests),
                Err(status) => Connection::rejected(status),
            });
        }
        self.connection.as_mut().expect("a call was polled after it had finished")
    }

    fn poll_message(&mut self, cx: &mut Context<'_>) -> Poll<Result<(MetadataMap, Boxed), Status>> {
        let (metadata, message) = merged(ready!(self.connection().poll_whole(cx)))?;
        if WireMessage::of(&*message).is_none() {
            return Poll::Ready(Ok((metadata, message)));
        }
        Poll::Ready(
            decoded(&self.mock.target(self.index), message).map(|message| (metadata, message)),
        )
    }

    fn poll_stream(&mut self, cx: &mut Context<'_>) -> Poll<Result<(MetadataMap, Items), Status>> {
        Poll::Ready(match ready!(self.connection().poll_head(cx)) {
            Ok(mut head) => {
                sanitize(&mut head.metadata);
                let replies = self.connection.take().expect("the head came over it");
                let target = self.mock.target(self.index);
                let replies = replies.map(move |reply| Ok(decoded(&target, reply?)? as Item));
                Ok((head.metadata, Box::pin(replies)))
            }
            Err(status) if status.code() == Code::Ok => Ok((
                as_received(&status, false).metadata().clone(),
                Box::pin(tokio_stream::empty()),
            )),
            Err(status) => Err(as_received(&status, false)),
        })
    }
}

/// A relayed reply is still bytes, which a client would decode.
fn decoded(target: &Target, reply: Boxed) -> Result<Boxed, Status> {
    let Some(WireMessage { bytes, .. }) = WireMessage::of(&*reply) else { return Ok(reply) };
    let types = target.method.types.ok_or_else(|| {
        target.unserved("its mock is from protomock 0.1.0; regenerate its code, or use `client()`")
    })?;
    (types.decode_reply)(bytes.clone()).map_err(|error| Status::internal(error.to_string()))
}

/// tonic's client merges headers and trailers, into the response or into the status.
fn merged(
    UnaryResponse { head, message, status }: UnaryResponse,
) -> Result<(MetadataMap, Boxed), Status> {
    let status = status.map(|status| as_received(&status, head.is_some()));
    let mut headers = head.unwrap_or_default().metadata;
    sanitize(&mut headers);
    match (message, status) {
        (_, Some(mut status)) if status.code() != Code::Ok => {
            status.metadata_mut().as_mut().extend(headers.into_headers());
            Err(status)
        }
        (Some(message), success) => {
            if let Some(success) = success {
                headers.as_mut().extend(success.metadata().clone().into_headers());
            }
            Ok((headers, message))
        }
        (None, _) => Err(Status::internal("Missing response message.")),
    }
}

/// What a client makes of a fault, or else the status after a trip through trailers, which drops its
/// source and its reserved metadata.
fn as_received(status: &Status, has_headers: bool) -> Status {
    if let Some(event) = FaultKind::of(status) {
        return event.client_status(has_headers);
    }
    let mut trailers = http::HeaderMap::new();
    let received = status.add_header(&mut trailers).map(|()| Status::from_header_map(&trailers));
    received.unwrap_or_else(Some).unwrap_or_else(|| status.clone())
}

struct OneReply<'a, T>(Pending<'a>, PhantomData<fn() -> T>);

impl<T: 'static> Future for OneReply<'_, T> {
    type Output = Result<Response<T>, Status>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Poll::Ready(match ready!(self.get_mut().0.poll_message(cx)) {
            Ok((metadata, message)) => {
                Ok(Response::from_parts(metadata, into_typed(message), Extensions::new()))
            }
            Err(status) => Err(status),
        })
    }
}

struct ManyReplies<'a, T>(Pending<'a>, PhantomData<fn() -> T>);

impl<T: 'static> Future for ManyReplies<'_, T> {
    type Output = Result<Response<Streaming<T>>, Status>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        Poll::Ready(match ready!(self.get_mut().0.poll_stream(cx)) {
            Ok((metadata, items)) => {
                Ok(Response::from_parts(metadata, typed_streaming(items), Extensions::new()))
            }
            Err(status) => Err(status),
        })
    }
}
