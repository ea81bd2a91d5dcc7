//! Passes a call to a service as bytes, and that service's answer back.
//!
//! `Controller::delegate_to` and recordings both use it. Only what the service itself says in gRPC is
//! passed back. A broken connection, a proxy's page or a missing status is a failure of the test.

use std::error::Error;
use std::future::ready;
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE, TE};
use http::{HeaderMap, HeaderValue, StatusCode};
use http_body::Frame;
use http_body_util::BodyExt;
use prost::bytes::Bytes;
use tokio::time::Instant;
use tokio_stream::{Stream, StreamExt};
use tonic::body::Body;
use tonic::codec::{CompressionEncoding, EncodeBody};
use tonic::metadata::MetadataMap;
use tonic::{Status, Streaming};

use super::response::Reply;
use super::upstream::Upstream;
use crate::call::metadata::forwarded;
use crate::call::{
    BoxFuture, Boxed, Codec, Exchange, Outbox, Payload, Raw, ResponseHead, Target, WireMessage,
    compressions,
};

/// How much earlier than the client a service may give up on the client's deadline, by rounding.
const DEADLINE_SLACK: Duration = Duration::from_millis(2);

/// Sees all that passes in one call, in the order in which it happens.
pub(crate) trait Observer: Send + Sync {
    fn request(&self, _message: &dyn Payload) {}

    /// The client has ended its stream.
    fn close(&self) {}

    fn headers(&self, _headers: &MetadataMap) {}

    /// An error says why the service's answer is unusable.
    fn reply(&self, _encoded: &Bytes) -> Result<(), String> {
        Ok(())
    }

    fn status(&self, _status: &Status) {}
}

impl Observer for () {}

type Observe = dyn Fn(&Exchange) -> Arc<dyn Observer> + Send + Sync;

pub(crate) struct Relay {
    pub upstream: Upstream,
    /// What a report calls the service.
    pub name: Arc<str>,
    /// Gives each call its observer.
    pub observe: Box<Observe>,
}

impl Relay {
    pub(super) fn begin(&self, exchange: &mut Exchange) -> BoxFuture<Result<Reply, Status>> {
        exchange.apply_back_pressure();
        let call = RelayedCall {
            name: self.name.clone(),
            observer: (self.observe)(exchange),
            target: exchange.target().clone(),
            outbox: exchange.outbox.clone(),
            deadline: exchange
                .request
                .timeout()
                .and_then(|timeout| Instant::now().checked_add(timeout)),
        };
        match call.request(exchange) {
            Ok(request) => {
                let response = self.upstream.send(request);
                Box::pin(async move {
                    let response = response.await.map_err(|error| call.broken(&error))?;
                    call.reply(response)
                })
            }
            Err(status) => Box::pin(ready(Err(status))),
        }
    }
}

struct RelayedCall {
    name: Arc<str>,
    observer: Arc<dyn Observer>,
    target: Target,
    outbox: Outbox,
    deadline: Option<Instant>,
}

type Requests = Pin<Box<dyn Stream<Item = Result<Bytes, Status>> + Send>>;

impl RelayedCall {
    fn request(&self, exchange: &mut Exchange) -> Result<http::Request<Body>, Status> {
        let mut headers = exchange.request.metadata().clone().into_headers();
        headers.remove(CONTENT_LENGTH);
        headers.insert(TE, HeaderValue::from_static("trailers"));
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
        let compression = compression_of(&headers).map_err(|cause| self.target.unserved(cause))?;
        let body = EncodeBody::new_client(Raw, self.requests(exchange), compression, None);

        let request =
            http::Request::post(format!("/{}", self.target.rpc)).version(http::Version::HTTP_2);
        let request = request.body(Body::new(body));
        let mut request = request.map_err(|_| self.target.unserved("its path is no URI"))?;
        *request.headers_mut() = headers;
        Ok(request)
    }

    fn requests(&self, exchange: &mut Exchange) -> Requests {
        let (observer, target) = (self.observer.clone(), self.target.clone());
        let pass = move |message: &dyn Payload| {
            observer.request(message);
            match (WireMessage::of(message), target.method.codec) {
                (Some(message), _) => Ok(message.bytes.clone()),
                (None, Codec::Prost(_)) => Ok(message.encoded().into()),
                (None, Codec::Custom(_)) => Err(target.unserved(
                    "a call on the trait skips the RPC's codec, so there are no bytes to pass on; use `client()`",
                )),
            }
        };
        let Some(inbox) = exchange.inbox.take() else {
            return Box::pin(tokio_stream::iter(exchange.request.only_message().map(pass)));
        };
        let observer = self.observer.clone();
        let items = inbox.map(Some).chain(tokio_stream::once(None));
        let mut is_broken_off = false;
        Box::pin(items.map_while(move |item| match item {
            Some(Ok(message)) => Some(pass(&*message)),
            Some(Err(mut status)) => {
                is_broken_off = true;
                // hyper resets the stream with the reason that it finds among the sources.
                status.set_source(Arc::new(h2::Error::from(h2::Reason::CANCEL)));
                Some(Err(status))
            }
            None if is_broken_off => None,
            None => {
                observer.close();
                None
            }
        }))
    }

    fn reply(self, response: http::Response<Body>) -> Result<Reply, Status> {
        let (head, body) = response.into_parts();
        if head.status != StatusCode::OK {
            return Err(self.unusable(&format!("it has the HTTP status {}", head.status)));
        }
        if let Some(status) = Status::from_header_map(&head.headers) {
            return Err(self.ended(status));
        }
        let compression = compression_of(&head.headers).map_err(|cause| self.unusable(&cause))?;
        let metadata = forwarded(MetadataMap::from_headers(head.headers));
        self.observer.headers(&metadata);

        // The trailers are kept from the decoder, so that each of its errors is one of the transport.
        let trailers = Arc::<OnceLock<HeaderMap>>::default();
        let kept = trailers.clone();
        let body = body.map_frame(move |frame| match frame.into_trailers() {
            Ok(trailers) => {
                kept.get_or_init(|| trailers);
                Frame::trailers(HeaderMap::from_iter([(Status::GRPC_STATUS, HeaderValue::from(0))]))
            }
            Err(data) => data,
        });
        let messages =
            Streaming::new_response(Raw, body, head.status, compression, Some(usize::MAX));
        let replies = Reply::erased(Box::pin(Replies { call: self, messages, trailers }));
        Ok(replies.with_head(ResponseHead {
            metadata,
            is_uncompressed: compression.is_none(),
            proxy: None,
        }))
    }

    /// The service's own status.
    fn ended(&self, mut status: Status) -> Status {
        *status.metadata_mut() = forwarded(std::mem::take(status.metadata_mut()));
        self.observer.status(&status);
        status
    }

    /// Records a failure, unless the client has caused the error by leaving or by its deadline.
    fn broken(&self, error: &Status) -> Status {
        if let Some(status) = self.outbox.interruption() {
            return status;
        }
        if self.deadline.is_some_and(|deadline| Instant::now() + DEADLINE_SLACK >= deadline) {
            return Status::new(error.code(), error.message());
        }
        match std::iter::successors(error.source(), |cause| (*cause).source()).last() {
            Some(root) if root.is::<tonic::TimeoutExpired>() => self.target.unserved(format!(
                "{} ran into the timeout of its own `Endpoint`; raise that, or set it on the client",
                self.name
            )),
            Some(root) => self.target.unserved(format!("{} cannot be reached, or broke off: {root}", self.name)),
            None => self.unusable(error.message()),
        }
    }

    fn unusable(&self, cause: &str) -> Status {
        self.target.unserved(format!("{} gave no proper gRPC answer: {cause}", self.name))
    }
}

fn compression_of(headers: &HeaderMap) -> Result<Option<CompressionEncoding>, String> {
    let Some(name) = headers.get("grpc-encoding").filter(|name| *name != "identity") else {
        return Ok(None);
    };
    let known = compressions().find(|known| *name == known.to_string());
    known
        .map(Some)
        .ok_or_else(|| format!("it is compressed with {name:?}; turn on that feature of tonic"))
}

/// The service's messages, and then its status as an `Err`, also if that is `OK`.
struct Replies {
    call: RelayedCall,
    messages: Streaming<Bytes>,
    trailers: Arc<OnceLock<HeaderMap>>,
}

impl Stream for Replies {
    type Item = Result<Boxed, Status>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let next = ready!(Pin::new(&mut self.messages).poll_next(cx));
        let call = &self.call;
        Poll::Ready(Some(match next {
            Some(Ok(bytes)) => match call.observer.reply(&bytes) {
                Ok(()) => Ok(Box::new(WireMessage { bytes, decoded: None })),
                Err(cause) => Err(call.unusable(&cause)),
            },
            Some(Err(error)) => Err(call.broken(&error)),
            None => match self.trailers.get().and_then(Status::from_header_map) {
                Some(status) => Err(call.ended(status)),
                None => Err(call.unusable("it ended with no status")),
            },
        }))
    }
}
