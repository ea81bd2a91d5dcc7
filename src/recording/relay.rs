//! Passes a call to the upstream, and notes all that goes either way.

use std::error::Error;
use std::future::{pending, ready};
use std::pin::Pin;
use std::sync::{Arc, Mutex};

use http::uri::PathAndQuery;
use prost::bytes::Bytes;
use tokio_stream::{Stream, StreamExt};
use tonic::body::Body;
use tonic::client::{Grpc, GrpcService};
use tonic::{Extensions, Request, Response, Status, Streaming};

use super::rpcs::Rpc;
use super::take::{Event, Take};
use crate::call::metadata::forwarded;
use crate::call::{BoxFuture, Boxed, Inbox, Raw, Received, Target, Types};
use crate::engine::lock;
use crate::mock::{WithTrailers, strip_hop};
use crate::reply::{Reply, Responder};

pub(super) type BoxError = Box<dyn Error + Send + Sync>;
type Outcome = BoxFuture<Result<Response<Streaming<Bytes>>, Status>>;
/// A tonic transport with its type erased.
pub(super) type Upstream = Arc<dyn Fn(PathAndQuery, Request<Requests>) -> Outcome + Send + Sync>;

/// A name without `dyn` in it, without which rustc cannot prove the future of a call `Send`.
pub(super) struct Requests(Pin<Box<dyn Stream<Item = Bytes> + Send>>);

impl Stream for Requests {
    type Item = Bytes;

    fn poll_next(
        mut self: Pin<&mut Self>,
        cx: &mut std::task::Context<'_>,
    ) -> std::task::Poll<Option<Bytes>> {
        self.0.as_mut().poll_next(cx)
    }
}

pub(super) fn upstream<T>(transport: T) -> Upstream
where
    T: GrpcService<Body, Future: Send> + Clone + Send + Sync + 'static,
    T::ResponseBody: http_body::Body<Error: Into<BoxError>> + Send + 'static,
{
    Arc::new(move |path, request| {
        let mut client = Grpc::new(transport.clone()).max_decoding_message_size(usize::MAX);
        Box::pin(async move {
            client.ready().await.map_err(|cause| Status::from_error(cause.into()))?;
            client.streaming(request, path, Raw).await
        })
    })
}

/// A call while it is being recorded.
pub(super) struct Tape {
    pub take: Mutex<Take>,
    /// Sees the call when its status has come.
    pub at_status: Box<dyn Fn(&Take) + Send + Sync>,
}

impl Tape {
    fn note(&self, event: Event) {
        let mut take = lock(&self.take);
        if take.end.is_none() {
            take.events.push((0, event));
        }
    }

    /// Returns the caller's status. One with a source is the transport's, and not the server's.
    fn end(&self, mut status: Status, target: &Target) -> Status {
        if let Some(cause) = status.source() {
            let mut causes = std::iter::successors(Some(cause), |cause| (*cause).source());
            if causes.clone().any(|cause| cause.is::<tonic::TimeoutExpired>()) {
                return status;
            }
            let root = causes.by_ref().last().unwrap_or(cause);
            return target.unserved(format!("the recording's upstream cannot be reached: {root}"));
        }
        strip_hop(status.metadata_mut());
        let mut take = lock(&self.take);
        take.end = Some((0, status.clone()));
        (self.at_status)(&take);
        status
    }
}

/// `begin` gives the tape for each call.
pub(super) fn relay(
    rpc: &Rpc,
    upstream: Upstream,
    begin: impl Fn() -> Arc<Tape> + Send + Sync + 'static,
) -> Responder {
    let (target, types) = (rpc.target.clone(), rpc.types);
    Responder::Delegate(Box::new(move |received, inbox| {
        let (tape, target) = (begin(), target.clone());
        let Ok(path) = format!("/{}", target.rpc).try_into() else {
            return Box::pin(ready(Err(target.unserved("its path is no URI"))));
        };
        let requests = requests(received, inbox, tape.clone(), target.method.streams_replies);
        let metadata = forwarded(received.metadata().clone());
        let response = upstream(path, Request::from_parts(metadata, Extensions::new(), requests));
        Box::pin(async move {
            let response = response.await.map_err(|status| tape.end(status, &target))?;
            let (headers, replies, extensions) = response.into_parts();
            let headers = forwarded(headers);
            tape.note(Event::Headers(headers.clone()));
            let replies = WithTrailers(replies).map(move |reply| match reply {
                Ok(encoded) => typed_reply(encoded, types, &tape, &target),
                Err(status) => Err(tape.end(status, &target)),
            });
            Ok(Reply::erased(Box::pin(replies)).with_parts(headers, &extensions))
        })
    }))
}

fn typed_reply(
    encoded: Bytes,
    types: Types,
    tape: &Tape,
    target: &Target,
) -> Result<Boxed, Status> {
    let reply = (types.decode_reply)(encoded);
    let reply = reply
        .map_err(|cause| target.unserved(format!("the upstream's reply is unreadable: {cause}")))?;
    tape.note(Event::Reply(reply.encoded().into()));
    Ok(reply)
}

fn requests(
    received: &Received,
    inbox: Option<Inbox>,
    tape: Arc<Tape>,
    is_bidirectional: bool,
) -> Requests {
    let Some(inbox) = inbox else {
        let only =
            Bytes::from(received.only_message().map(|only| only.encoded()).unwrap_or_default());
        tape.note(Event::Request(only.clone()));
        return Requests(Box::pin(tokio_stream::once(only)));
    };
    let items = inbox.map(Some).chain(tokio_stream::once(None)).then(move |item| {
        let encoded =
            item.as_ref().map(|item| item.as_ref().map(|message| Bytes::from(message.encoded())));
        match &encoded {
            Some(Ok(request)) => tape.note(Event::Request(request.clone())),
            Some(Err(_)) => {}
            None => tape.note(Event::Close),
        }
        let (is_broken_off, next) = (matches!(encoded, Some(Err(_))), encoded.and_then(Result::ok));
        // An upload that is broken off never ends, lest the upstream take it for a finished one.
        async move { if is_broken_off && !is_bidirectional { pending().await } else { next } }
    });
    Requests(Box::pin(items.map_while(|next| next)))
}
