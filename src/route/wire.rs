//! From an HTTP request to a call and back, on tonic's server and codec.

use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};

use http_body_util::BodyExt;
use tokio_stream::StreamExt;
use tonic::body::Body;
use tonic::codec::{Codec, EncodeBody};
use tonic::metadata::MetadataMap;
use tonic::server::{Grpc, StreamingService};
use tonic::{Code, Extensions, Request, Response, Status, Streaming};

use super::codec::{Decoded, WireCodec};
use super::compression::with_every_compression;
use super::faults::Bypass;
use super::routing::Routes;
use super::stand_in;
use crate::call::{Boxed, Caller, Head, MessageStream, Requests, Target};
use crate::engine::lock;
use crate::mock::Mock;

/// The HTTP/2 stream that a call came by. The tower service has none.
#[cfg_attr(not(feature = "transport"), expect(dead_code))]
pub(super) struct Http2Stream<'a> {
    pub uri: http::Uri,
    /// Is shown the call once it is open, so that an outage can cut it.
    pub on_open: &'a (dyn Fn(&Caller) + Sync),
}

type Link<'a> = Option<&'a Http2Stream<'a>>;

/// A connection has the real window, so this is only a buffer before it.
const REPLY_BUFFER: usize = 32 << 10;

pub(super) async fn respond(
    routes: &Routes,
    request: http::Request<Body>,
    link: Link<'_>,
) -> http::Response<Body> {
    let (mock, index) = match routes.find(request.uri().path()) {
        Ok(route) => route,
        Err(status) => return refuse(status).await.into_http(),
    };
    let mut codec = WireCodec(&mock.service.methods[index]);
    let server = with_every_compression(Grpc::new(codec));
    let mut server = server.max_decoding_message_size(mock.core.limits().request_size);
    let mut is_handled = false;
    let handler = Handler(|request| {
        is_handled = true;
        answer(&mock, index, request, link)
    });
    // On the wire every call is a stream both ways, so one entry point serves all four kinds.
    let mut response =
        server.streaming(handler, request.map(|body| body.map_err(BrokenOff::wrap))).await;
    let uncompressed = response.extensions_mut().remove::<Uncompressed>();
    if let Some(replies) = uncompressed.and_then(|replies| lock(&replies.0).take()) {
        let body = EncodeBody::new_server(codec.encoder(), replies, None, Default::default(), None);
        *response.body_mut() = Body::new(body);
    }
    // Only an unknown compression is refused before the handler.
    if !is_handled && let Some(refusal) = response.extensions().get::<Status>() {
        let cause = format!("{}; turn on that feature of tonic", refusal.message());
        refuse(mock.target(index).unserved(cause)).await;
    }
    match response.extensions_mut().remove::<Bypass>() {
        Some(bypass) => bypass.rejoin(response),
        None => response,
    }
}

async fn call(
    link: Link<'_>,
    mock: &Mock,
    index: usize,
    metadata: MetadataMap,
    requests: Requests,
) -> Result<(Head, MessageStream), Status> {
    let Some(stream) = link else {
        let mut connection = stand_in::connect(mock, index, metadata, requests);
        return Ok((poll_fn(|cx| connection.poll_head(cx)).await?, Box::pin(connection)));
    };
    let mut caller = mock.open(index, Some(&stream.uri), metadata, requests, REPLY_BUFFER)?;
    (stream.on_open)(&caller);
    Ok((poll_fn(|cx| caller.poll_head(cx)).await?, Box::pin(caller)))
}

/// A refusal takes its trip too, or a loop of retries would never let another task run.
async fn refuse(status: Status) -> Status {
    let mut trip = stand_in::Trip::default();
    poll_fn(|cx| trip.poll(cx)).await;
    status
}

struct Handler<F>(F);

impl<F: FnMut(Request<Streaming<Decoded>>) -> Fut, Fut> StreamingService<Decoded> for Handler<F>
where
    Fut: Future<Output = Result<Response<MessageStream>, Status>>,
{
    type Response = Boxed;
    type ResponseStream = MessageStream;
    type Future = Fut;

    fn call(&mut self, request: Request<Streaming<Decoded>>) -> Fut {
        self.0(request)
    }
}

async fn answer(
    mock: &Mock,
    index: usize,
    request: Request<Streaming<Decoded>>,
    link: Link<'_>,
) -> Result<Response<MessageStream>, Status> {
    let (metadata, _extensions, mut messages) = request.into_parts();
    let target = mock.target(index);
    let requests = if target.method.streams_requests {
        Requests::Stream(Box::pin(messages.map(move |item| {
            item.map(|Decoded(message)| message).map_err(|error| unreadable(&target, error))
        })))
    } else {
        match only_message(&mut messages).await.map_err(|error| unreadable(&target, error)) {
            Ok(message) => Requests::One(message),
            Err(status) => return Err(refuse(status).await),
        }
    };
    let (head, replies) = call(link, mock, index, metadata, requests).await?;
    let (bypass, mut replies) = Bypass::new(replies, head.proxy);
    let mut extensions = Extensions::new();
    extensions.insert(bypass);
    if head.is_uncompressed {
        extensions.insert(Uncompressed(Arc::new(Mutex::new(Some(replies)))));
        replies = Box::pin(tokio_stream::empty());
    }
    Ok(Response::from_parts(head.metadata, replies, extensions))
}

/// Carries replies past tonic's entry point for streams, which would compress them.
#[derive(Clone)]
struct Uncompressed(Arc<Mutex<Option<MessageStream>>>);

async fn only_message(messages: &mut Streaming<Decoded>) -> Result<Boxed, Status> {
    let first =
        messages.message().await?.ok_or_else(|| Status::internal("Missing request message."))?;
    match messages.message().await? {
        Some(_) => Err(Status::internal("More than one request message.")),
        None => Ok(first.0),
    }
}

/// Records why a request could not be read, unless the client itself gave up.
fn unreadable(target: &Target, error: Status) -> Status {
    if let Some(BrokenOff(cause)) = error.source().and_then(|source| source.downcast_ref()) {
        return match cause.code() {
            // The client's own size limit, which over HTTP/2 it sees only as a reset stream.
            Code::OutOfRange => Status::internal(cause.message()),
            _ => cause.clone(),
        };
    }
    let cause = error.message();
    let refusal = target.unserved(match error.code() {
        Code::OutOfRange | Code::ResourceExhausted => {
            format!("{cause}; raise `Controller::with_request_size_limit`")
        }
        _ => format!("the request is not a {}: {cause}", target.method.request_name),
    });
    Status::new(error.code(), refusal.message())
}

/// An error of the request's body, as opposed to one in its content.
#[derive(Debug)]
struct BrokenOff(Status);

impl BrokenOff {
    /// Under another code, since tonic would turn `Cancelled` into a clean end of the stream.
    fn wrap(cause: Status) -> Status {
        let mut status = Status::aborted("");
        status.set_source(Arc::new(Self(cause)));
        status
    }
}

impl fmt::Display for BrokenOff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Error for BrokenOff {}
