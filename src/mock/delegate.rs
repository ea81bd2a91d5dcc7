//! Passes calls on to another implementation of the trait.

use std::future::pending;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use protomock_match::ProtoMessage;
use tokio_stream::{Stream, StreamExt};
use tonic::metadata::MetadataMap;
use tonic::{Request, Response, Status, Streaming};

use super::service::{Mock, ReplyFuture, RequestStream};
use crate::call::metadata::{forwarded, remove_tonics_user_agent};
use crate::call::{Inbox, Payload, Received, success, typed, wrong_type};
use crate::engine::Role;
use crate::expect::Draft;
use crate::expect::handlers::{Content, erased, single_request, streamed_request};
use crate::reply::{Reply, Responder};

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
        self.delegate(index, delegate, forward, single_request, Reply::one);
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
        forward: Forward<D, RequestStream<Req>, Resp>,
    ) {
        self.delegate(index, delegate, forward, relayed_upload, Reply::one);
    }

    /// Delegates a bidirectional RPC.
    #[track_caller]
    pub fn delegate_bidirectional<D: Send + Sync + 'static, Req: ProtoMessage, Resp: Payload>(
        &self,
        index: usize,
        delegate: &Arc<D>,
        forward: Forward<D, RequestStream<Req>, Streaming<Resp>>,
    ) {
        self.delegate(index, delegate, forward, relayed_requests, relayed_replies);
    }

    #[track_caller]
    fn delegate<D: Send + Sync + 'static, In: Send + 'static, Out: 'static>(
        &self,
        index: usize,
        delegate: &Arc<D>,
        forward: Forward<D, In, Out>,
        content: Content<In>,
        reply: fn(Out) -> Reply,
    ) {
        let delegate = delegate.clone();
        let handle = move |mut request: Request<In>| {
            let delegate = delegate.clone();
            strip_hop(request.metadata_mut());
            remove_tonics_user_agent(request.metadata_mut().as_mut());
            async move {
                let mut response = forward(&delegate, request).await;
                strip_hop(
                    response.as_mut().map_or_else(Status::metadata_mut, Response::metadata_mut),
                );
                response
            }
        };
        let responder = Responder::Delegate(erased(content, handle, reply));
        Draft::new(self.target(index), Role::Delegate).activate(responder);
    }
}

fn strip_hop(metadata: &mut MetadataMap) {
    *metadata = forwarded(std::mem::take(metadata));
}

fn relayed_requests<Req: ProtoMessage>(
    received: &Received,
    inbox: Option<Inbox>,
) -> RequestStream<Req> {
    Box::pin(streamed_request(received, inbox).map_while(Result::ok))
}

/// The request stream for a delegate. If that breaks off it never ends, so the delegate sees only that
/// its call is dropped.
fn relayed_upload<Req: ProtoMessage>(_: &Received, inbox: Option<Inbox>) -> RequestStream<Req> {
    let messages = inbox.unwrap_or_else(|| wrong_type()).then(|item| async {
        let Ok(message) = item else { return pending().await };
        typed::<Req>(&*message).clone()
    });
    Box::pin(messages)
}

fn relayed_replies<Resp: Payload>(replies: Streaming<Resp>) -> Reply {
    Reply::stream(WithTrailers(replies))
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
