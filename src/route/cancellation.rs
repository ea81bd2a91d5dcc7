//! Reads a `CancellationHandle` on the trait route, which has no tonic client to do that.

use std::future::pending;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use http::uri::PathAndQuery;
use http_body_util::BodyExt;
use tokio_stream::Stream;
use tonic::body::Body as HttpBody;
use tonic::metadata::MetadataMap;
use tonic::{Extensions, Request, Status};

use crate::call::{BoxFuture, MessageStream, Raw};
use crate::engine::unmetered;

/// `messages`, broken off when the client uses a `CancellationHandle` among its `extensions`.
pub(super) fn cancellable(messages: MessageStream, extensions: Extensions) -> MessageStream {
    if extensions.is_empty() {
        return messages;
    }
    Box::pin(Interrupted(Some((messages, cancelled(extensions)))))
}

/// Fails if a `CancellationHandle` has been used already. Once a request is sent it has no effect.
pub(super) fn check_not_cancelled(extensions: Extensions) -> Result<(), Status> {
    if extensions.is_empty() {
        return Ok(());
    }
    let mut idle = Context::from_waker(Waker::noop());
    match unmetered(|| cancelled(extensions).as_mut().poll(&mut idle)) {
        Poll::Ready(status) => Err(status),
        Poll::Pending => Ok(()),
    }
}

/// Only tonic's client can read the handle. It fails the body of the request, here an idle one.
fn cancelled(extensions: Extensions) -> BoxFuture<Status> {
    Box::pin(async {
        let request = Request::from_parts(MetadataMap::new(), extensions, tokio_stream::pending());
        let mut client = tonic::client::Grpc::new(FailsWithItsBody);
        match client.streaming(request, PathAndQuery::from_static("/"), Raw).await {
            Err(status) => status,
            Ok(_) => pending().await,
        }
    })
}

struct FailsWithItsBody;

impl tower_service::Service<http::Request<HttpBody>> for FailsWithItsBody {
    type Response = http::Response<HttpBody>;
    type Error = Status;
    type Future = BoxFuture<Result<Self::Response, Status>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<HttpBody>) -> Self::Future {
        Box::pin(async { request.into_body().collect().await.map(|_| Self::Response::default()) })
    }
}

/// A stream that ends with the future's status, if that comes before its own end.
struct Interrupted(Option<(MessageStream, BoxFuture<Status>)>);

impl Stream for Interrupted {
    type Item = <MessageStream as Stream>::Item;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Some((stream, interruption)) = &mut self.0 else { return Poll::Ready(None) };
        let mut cancellation =
            |cx: &mut Context<'_>| interruption.as_mut().poll(cx).map(|s| Some(Err(s)));
        let mut next = cancellation(cx);
        if next.is_pending() {
            next = stream.as_mut().poll_next(cx);
        }
        // The stream itself may have cancelled the call as it ended. tonic looks again too.
        if let Poll::Ready(None) = next
            && let cancelled @ Poll::Ready(_) = cancellation(cx)
        {
            next = cancelled;
        }
        if matches!(next, Poll::Ready(None | Some(Err(_)))) {
            self.0 = None;
        }
        next
    }
}
