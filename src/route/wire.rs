//! From an HTTP request to a call and back, on tonic's server and codec.

use std::error::Error;
use std::fmt;
use std::future::poll_fn;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use http::{HeaderMap, HeaderName, HeaderValue};
use http_body_util::BodyExt;
use tokio_stream::StreamExt;
use tonic::body::Body;
use tonic::codec::{Codec, CompressionEncoding, EncodeBody};
use tonic::server::{Grpc, StreamingService};
use tonic::{Code, Extensions, Request, Response, Status, Streaming};

use super::codec::{Decoded, WireCodec};
use super::faults::{FaultBypass, Reader};
use super::in_process;
use super::router::Router;
use crate::call::{
    Boxed, Caller, Compression, FaultKind, Marker, MessageStream, RequestHead, Requests,
    ResponseHead, Target, compressions,
};
use crate::engine::lock;
use crate::mock::{Carrier, Mock};

/// The HTTP/2 stream that a call came by. The tower service has none.
pub(super) struct Http2Stream<'a> {
    /// The server's own limit, if the test has set one.
    pub max_decoding_message_size: Option<usize>,
    /// Is shown the call once it is open, so that an outage can cut it.
    pub on_open: &'a (dyn Fn(&Caller) + Sync),
}

type Link<'a> = Option<&'a Http2Stream<'a>>;

const ENCODING: HeaderName = HeaderName::from_static("grpc-encoding");

pub(super) async fn respond(
    router: &Router,
    request: http::Request<Body>,
    link: Link<'_>,
) -> http::Response<Body> {
    let (mock, index) = match router.find(request.uri().path()) {
        Ok(route) => route,
        Err(status) => return reject(status).await.into_http(),
    };
    let keeps_bytes = mock.core.may_relay.load(Ordering::SeqCst);
    let mut codec = WireCodec { method: &mock.service.methods[index], keeps_bytes };
    let server = compressions().fold(Grpc::new(codec), |server, encoding| {
        server.accept_compressed(encoding).send_compressed(encoding)
    });
    let limit = servers_limit(link).unwrap_or_else(|| mock.core.limits().request_size);
    let mut server = server.max_decoding_message_size(limit);
    let uri = request.uri().clone();
    let mut is_handled = false;
    let handler = Handler(|request| {
        is_handled = true;
        answer(&mock, index, &uri, request, link)
    });
    // On the wire every call is a stream both ways, so one entry point serves all four kinds.
    let mut response =
        server.streaming(handler, request.map(|body| body.map_err(BrokenOff::wrap))).await;
    if let Some(own) = response.extensions_mut().remove::<OwnCompression>()
        && let Some(replies) = lock(&own.replies).take()
    {
        let encoding = own.apply_to(response.headers_mut());
        let body =
            EncodeBody::new_server(codec.encoder(), replies, encoding, Default::default(), None);
        *response.body_mut() = Body::new(body);
    }
    // Only an unknown compression is rejected before the handler.
    if !is_handled && let Some(rejection) = response.extensions().get::<Status>() {
        let cause = format!("{}; turn on that feature of tonic", rejection.message());
        reject(mock.target(index).unserved(cause)).await;
    }
    match response.extensions_mut().remove::<FaultBypass>() {
        Some(bypass) => bypass.rejoin(response),
        None => response,
    }
}

fn servers_limit(link: Link<'_>) -> Option<usize> {
    link?.max_decoding_message_size
}

async fn call(
    link: Link<'_>,
    mock: &Mock,
    index: usize,
    head: RequestHead,
    requests: Requests,
) -> Result<(ResponseHead, MessageStream, Reader), Status> {
    let Some(stream) = link else {
        let mut connection = in_process::connect(mock, index, head, requests);
        return match poll_fn(|cx| connection.poll_head(cx)).await {
            Ok(head) => Ok((head, Box::pin(connection), Reader::Client { has_headers: true })),
            // `Transport` cannot fail, so only an error of the body keeps its source. A client that
            // waits for one reply cannot distinguish that from an error before the headers.
            Err(fault)
                if FaultKind::of(&fault).is_some()
                    && !mock.service.methods[index].streams_replies =>
            {
                let replies = Box::pin(tokio_stream::once(Err(fault)));
                Ok((ResponseHead::default(), replies, Reader::Client { has_headers: false }))
            }
            Err(status) => Err(status),
        };
    };
    let mut caller = mock.open(index, Carrier::Http2, head, requests)?;
    (stream.on_open)(&caller);
    Ok((poll_fn(|cx| caller.poll_head(cx)).await?, Box::pin(caller), Reader::Server))
}

/// Rejects a request. It yields first, or a loop of retries would never let another task run.
async fn reject(status: Status) -> Status {
    let mut first_yield = in_process::YieldOnce::default();
    poll_fn(|cx| first_yield.poll(cx)).await;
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
    uri: &http::Uri,
    request: Request<Streaming<Decoded>>,
    link: Link<'_>,
) -> Result<Response<MessageStream>, Status> {
    let (metadata, _extensions, mut messages) = request.into_parts();
    let target = mock.target(index);
    let has_own_limit = servers_limit(link).is_some();
    let requests = if target.method.streams_requests {
        Requests::Stream(Box::pin(messages.map(move |item| {
            item.map(|Decoded(message)| message)
                .map_err(|error| unreadable(&target, error, has_own_limit))
        })))
    } else {
        match only_message(&mut messages)
            .await
            .map_err(|error| unreadable(&target, error, has_own_limit))
        {
            Ok(message) => Requests::One(message),
            Err(status) => return Err(reject(status).await),
        }
    };
    let head = RequestHead { metadata, uri: Some(uri.clone()) };
    let (head, replies, reader) = call(link, mock, index, head, requests).await?;
    let (bypass, mut replies) = FaultBypass::new(replies, reader, head.proxy);
    let mut extensions = Extensions::new();
    extensions.insert(bypass);
    if !matches!(head.compression, Compression::Negotiated) {
        extensions.insert(OwnCompression {
            replies: Arc::new(Mutex::new(Some(replies))),
            compression: head.compression,
            header: head.metadata.as_ref().get(ENCODING).cloned(),
        });
        replies = Box::pin(tokio_stream::empty());
    }
    Ok(Response::from_parts(head.metadata, replies, extensions))
}

/// Carries replies past tonic's entry point for streams, which would compress them as it sees fit.
#[derive(Clone)]
struct OwnCompression {
    replies: Arc<Mutex<Option<MessageStream>>>,
    compression: Compression,
    /// What the headers said before tonic saw them.
    header: Option<HeaderValue>,
}

impl OwnCompression {
    /// Gives a relayed service its own header back, and returns how to compress.
    fn apply_to(&self, headers: &mut HeaderMap) -> Option<CompressionEncoding> {
        let Compression::Relayed(encoding) = self.compression else { return None };
        headers.remove(ENCODING);
        headers.extend(self.header.clone().map(|value| (ENCODING, value)));
        encoding
    }
}

async fn only_message(messages: &mut Streaming<Decoded>) -> Result<Boxed, Status> {
    let first =
        messages.message().await?.ok_or_else(|| Status::internal("Missing request message."))?;
    match messages.message().await? {
        Some(_) => Err(Status::internal("More than one request message.")),
        None => Ok(first.0),
    }
}

/// Records why a request could not be read, unless the client itself gave up, or the request is past
/// a limit that the test gave its server.
fn unreadable(target: &Target, error: Status, has_own_limit: bool) -> Status {
    if let Some(BrokenOff(cause)) = error.source().and_then(|source| source.downcast_ref()) {
        return match cause.code() {
            // The client's own size limit, which over HTTP/2 it sees only as a reset stream.
            Code::OutOfRange => Status::internal(cause.message()),
            _ => cause.clone(),
        };
    }
    if has_own_limit && matches!(error.code(), Code::OutOfRange | Code::ResourceExhausted) {
        return Marker::TooLarge.put_on(error);
    }
    let cause = error.message();
    let rejection = target.unserved(match error.code() {
        Code::OutOfRange | Code::ResourceExhausted => {
            format!("{cause}; raise `Controller::with_request_size_limit`, or see `with_max_decoding_message_size`")
        }
        _ => format!("the request is not a {}: {cause}", target.method.request_name),
    });
    Marker::Reported.put_on(Status::new(error.code(), rejection.message()))
}

/// An error of the request's body, as opposed to one in its content.
#[derive(Debug)]
struct BrokenOff(Status);

impl BrokenOff {
    /// Gives a cancellation another code, since tonic would turn `Cancelled` into a clean end of the
    /// stream.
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
