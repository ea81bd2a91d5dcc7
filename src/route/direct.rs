//! The trait route: a call with no client in between, whose result must still be what a tonic client
//! would make of a server's reply.

use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::task::coop;
use tokio_stream::{Stream, StreamExt};
use tonic::metadata::MetadataMap;
use tonic::{Code, Extensions, Request, Response, Status, Streaming};

use super::cancellation::cancellable;
use crate::call::BoxFuture;
use crate::call::message::{Boxed, MessageStream, Payload, into_typed};
use crate::call::metadata::sanitize;
use crate::call::received::Call;
use crate::call::streaming::{Item, Items, typed_streaming};
use crate::mock::answer::Answer;
use crate::mock::service::Mock;
use crate::reply::outcome::{Body, Outcome, ReplyMetadata};

pub(crate) type ReplyFuture<'a, T> =
    Pin<Box<dyn Future<Output = Result<Response<T>, Status>> + Send + 'a>>;
pub(crate) type Requests<T> = Pin<Box<dyn Stream<Item = T> + Send>>;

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
        request: Request<Requests<Req>>,
    ) -> ReplyFuture<'_, Resp> {
        Box::pin(OneReply(self.streamed(index, request), PhantomData))
    }

    /// The body of a bidirectional method of the trait.
    pub fn bidirectional<Req: Payload, Resp: 'static>(
        &self,
        index: usize,
        request: Request<Requests<Req>>,
    ) -> ReplyFuture<'_, Streaming<Resp>> {
        Box::pin(ManyReplies(self.streamed(index, request), PhantomData))
    }

    fn single<Req: Payload>(&self, index: usize, request: Request<Req>) -> Pending<'_> {
        let (metadata, _extensions, message) = request.into_parts();
        Pending {
            mock: self,
            index,
            stage: Stage::Single(Call::single(metadata, Box::new(message))),
        }
    }

    fn streamed<Req: Payload>(&self, index: usize, request: Request<Requests<Req>>) -> Pending<'_> {
        let (metadata, extensions, messages) = request.into_parts();
        let messages = Box::pin(messages.map(|message| Ok(Box::new(message) as Boxed)));
        Pending {
            mock: self,
            index,
            stage: Stage::Streamed(Call::stream(metadata), cancellable(messages, extensions)),
        }
    }
}

/// A call, which like a real one does not start until it is polled.
struct Pending<'a> {
    mock: &'a Mock,
    index: usize,
    stage: Stage,
}

enum Stage {
    Single(Call),
    Streamed(Call, MessageStream),
    Waiting(BoxFuture<Outcome>),
    Done,
}

impl Pending<'_> {
    #[inline]
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Outcome> {
        if !matches!(self.stage, Stage::Waiting(_)) {
            // A loop of calls that never wait must still let a timeout or another task run.
            ready!(coop::poll_proceed(cx)).made_progress();
        }
        let answer = match std::mem::replace(&mut self.stage, Stage::Done) {
            Stage::Single(call) => self.mock.answer(self.index, call),
            Stage::Streamed(call, messages) => self.mock.answer_stream(self.index, call, messages),
            Stage::Waiting(outcome) => Answer::Later(outcome),
            Stage::Done => panic!("a call was polled after it had finished"),
        };
        let mut waiting = match answer {
            Answer::Now(outcome) => return Poll::Ready(outcome),
            Answer::Later(outcome) => outcome,
        };
        let poll = waiting.as_mut().poll(cx);
        if poll.is_pending() {
            self.stage = Stage::Waiting(waiting);
        }
        poll
    }

    #[inline]
    fn poll_message(&mut self, cx: &mut Context<'_>) -> Poll<Result<Single, Status>> {
        Poll::Ready(match ready!(self.poll(cx)) {
            Outcome { metadata: None, body: Body::Message(message) } => Ok((None, message)),
            Outcome { metadata, body } => {
                merged(metadata.map(|boxed| *boxed).unwrap_or_default(), body)
            }
        })
    }

    fn poll_stream(&mut self, cx: &mut Context<'_>) -> Poll<Result<(MetadataMap, Items), Status>> {
        Poll::Ready(match ready!(self.poll(cx)).into_stream() {
            Ok((mut headers, replies)) => {
                sanitize(&mut headers);
                Ok((headers, Box::pin(replies.map(|reply| reply.map(|message| message as Item)))))
            }
            Err(status) if status.code() == Code::Ok => {
                Ok((as_received(&status).metadata().clone(), Box::pin(tokio_stream::empty())))
            }
            Err(status) => Err(as_received(&status)),
        })
    }
}

/// A reply and its metadata, if it has any.
type Single = (Option<Box<MetadataMap>>, Boxed);

/// `default` inlines where `new` does not, which shows in the time of a call.
#[inline]
fn unboxed(metadata: Option<Box<MetadataMap>>) -> MetadataMap {
    metadata.map_or_else(MetadataMap::default, |metadata| *metadata)
}

/// tonic's client merges headers and trailers, into the response or into the status.
fn merged(
    ReplyMetadata { mut headers, trailers }: ReplyMetadata,
    body: Body,
) -> Result<Single, Status> {
    sanitize(&mut headers);
    match body {
        Body::Message(message) => {
            headers.as_mut().extend(trailers.into_headers());
            Ok((Some(Box::new(headers)), message))
        }
        Body::Error(status) if status.code() != Code::Ok => {
            let mut status = as_received(&status);
            status.metadata_mut().as_mut().extend(headers.into_headers());
            Err(status)
        }
        Body::Error(_) | Body::Stream(_) => Err(Status::internal("Missing response message.")),
    }
}

/// The status after a trip through trailers, which drops its source and its reserved metadata.
fn as_received(status: &Status) -> Status {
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
                Ok(Response::from_parts(unboxed(metadata), into_typed(message), Extensions::new()))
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
