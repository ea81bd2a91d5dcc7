//! Passes a call to a service as bytes, and that service's answer back.
//!
//! `Controller::delegate_to` and recordings both use it. Only what the service itself says in gRPC is
//! passed back. A broken connection, a proxy's page or a missing status is a failure of the test.

use std::error::Error;
use std::future::{poll_fn, ready};
use std::pin::Pin;
use std::sync::{Arc, OnceLock, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use h2::Reason;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE, TE};
use http::{HeaderMap, HeaderValue, StatusCode, Uri};
use http_body::Frame;
use http_body_util::BodyExt;
use prost::bytes::Bytes;
use tokio::runtime::Handle;
use tokio::time::Instant;
use tokio_stream::{Stream, StreamExt};
use tonic::body::Body;
use tonic::codec::{CompressionEncoding, EncodeBody};
use tonic::metadata::MetadataMap;
use tonic::{Code, Status, Streaming};

use super::response::Reply;
use super::upstream::{self, Upstream};
use crate::call::metadata::{forwarded, relayed};
use crate::call::{
    BoxFuture, Boxed, Codec, Compression, Exchange, Outbox, Payload, Raw, ResponseHead, Target,
    WireMessage, compressions,
};
use crate::engine::spawn_boxed;

/// How much earlier than the client a service may give up on the client's deadline, by rounding.
const DEADLINE_SLACK: Duration = Duration::from_millis(2);

/// Sees all that passes in one call, in the order in which it happens.
pub(crate) trait Observer: Send + Sync {
    /// After an error the message does not reach the service, and the call ends with that status.
    fn request(&self, _message: &dyn Payload) -> Result<(), Status> {
        Ok(())
    }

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

/// After an error the call does not reach the service, and ends with that status.
type Observe = dyn Fn(&Exchange) -> Result<Arc<dyn Observer>, Status> + Send + Sync;

pub(crate) struct Relay {
    pub upstream: Upstream,
    /// What a report calls the service.
    pub name: Arc<str>,
    /// Gives each call of a recording its observer.
    pub observe: Option<Box<Observe>>,
}

impl Relay {
    pub(super) fn begin(&self, exchange: &mut Exchange) -> BoxFuture<Result<Reply, Status>> {
        self.try_begin(exchange).unwrap_or_else(|status| Box::pin(ready(Err(status))))
    }

    fn try_begin(
        &self,
        exchange: &mut Exchange,
    ) -> Result<BoxFuture<Result<Reply, Status>>, Status> {
        exchange.apply_back_pressure();
        let observer = match &self.observe {
            Some(observe) => observe(exchange)?,
            None => Arc::new(()),
        };
        let timeout = exchange.request.timeout();
        let call = RelayedCall {
            name: self.name.clone(),
            observer,
            target: exchange.target().clone(),
            outbox: exchange.outbox.clone(),
            deadline: timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
            rejection: Arc::default(),
        };
        let (request, upload) = call.request(exchange)?;
        let may_outlast = self.upstream.is_remote && call.target.method.streams_requests;
        let mut pending = PendingResponse {
            response: Some(self.upstream.send(request)),
            upload: may_outlast.then(|| (upload, call.outbox.clone())),
        };
        Ok(Box::pin(async move {
            let response = poll_fn(|cx| pending.poll(cx)).await;
            let response = response.map_err(|error| call.broken(&error))?;
            call.reply(response)
        }))
    }
}

/// A response that has yet to come.
struct PendingResponse {
    response: Option<upstream::Response>,
    /// For a stream of requests to a remote service: what lives as long as that, and its call.
    upload: Option<(Weak<()>, Outbox)>,
}

impl PendingResponse {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<http::Response<Body>, Status>> {
        let Some(response) = &mut self.response else { return Poll::Pending };
        let outcome = ready!(response.as_mut().poll(cx));
        self.response = None;
        Poll::Ready(outcome)
    }
}

impl Drop for PendingResponse {
    /// hyper would cancel the call, which a tonic server shows as the clean end of its upload. So unless
    /// the client itself has cancelled, the call is kept until the error of its body has reset it.
    fn drop(&mut self) {
        if let Some((upload, outbox)) = &self.upload
            && upload.strong_count() > 0
            && outbox.interruption().is_some_and(|status| status.code() != Code::Cancelled)
            && Handle::try_current().is_ok()
            && let Some(response) = self.response.take()
        {
            spawn_boxed(Box::pin(async { drop(response.await) }));
        }
    }
}

struct RelayedCall {
    name: Arc<str>,
    observer: Arc<dyn Observer>,
    target: Target,
    outbox: Outbox,
    deadline: Option<Instant>,
    /// The status of a streamed request that was kept from the service, which breaks the call.
    rejection: Arc<OnceLock<Status>>,
}

type Requests = Pin<Box<dyn Stream<Item = Result<Bytes, Status>> + Send>>;

impl RelayedCall {
    /// Also returns a handle that lives as long as the request's body.
    fn request(&self, exchange: &mut Exchange) -> Result<(http::Request<Body>, Weak<()>), Status> {
        let mut headers = exchange.request.metadata().clone().into_headers();
        headers.remove(CONTENT_LENGTH);
        headers.insert(TE, HeaderValue::from_static("trailers"));
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
        let compression = compression_of(&headers).map_err(|cause| self.target.unserved(cause))?;
        let token = Arc::new(());
        let upload = Arc::downgrade(&token);
        let requests: Requests = Box::pin(self.requests(exchange)?.map(move |request| {
            let _kept = &token;
            request
        }));
        let body = EncodeBody::new_client(Raw, requests, compression, None);

        // A layer of the service sees the host that the client named. A `Channel` puts its own there.
        let uri =
            exchange.uri.as_ref().map_or_else(|| format!("/{}", self.target.rpc), Uri::to_string);
        let request = http::Request::post(uri).version(http::Version::HTTP_2);
        let request = request.body(Body::new(body));
        let mut request = request.map_err(|_| self.target.unserved("its path is no URI"))?;
        *request.headers_mut() = headers;
        Ok((request, upload))
    }

    fn requests(&self, exchange: &mut Exchange) -> Result<Requests, Status> {
        let observer = self.observer.clone();
        let target = self.target.clone();
        let pass = move |message: &dyn Payload| {
            observer.request(message)?;
            match (WireMessage::of(message), target.method.codec) {
                (Some(message), _) => Ok(message.bytes.clone()),
                (None, Codec::Prost(_)) => Ok(message.encoded().into()),
                (None, Codec::Custom(_)) => Err(target.unserved(
                    "a call on the trait skips the RPC's codec, so there are no bytes to pass on; use `client()`",
                )),
            }
        };
        let Some(inbox) = exchange.inbox.take() else {
            let message = exchange.request.only_message().map(pass).transpose()?;
            return Ok(Box::pin(tokio_stream::iter(message.map(Ok))));
        };
        let observer = self.observer.clone();
        let rejection = self.rejection.clone();
        let items = inbox.map(Some).chain(tokio_stream::once(None));
        let mut is_broken_off = false;
        Ok(Box::pin(items.map_while(move |item| match item {
            Some(Ok(message)) => {
                Some(pass(&*message).map_err(|status| rejection.get_or_init(|| status).clone()))
            }
            Some(Err(mut status)) => {
                is_broken_off = true;
                // hyper resets the stream with the reason that it finds among the sources.
                let is_cancelled = status.code() == Code::Cancelled;
                let reason = if is_cancelled { Reason::CANCEL } else { Reason::INTERNAL_ERROR };
                status.set_source(Arc::new(h2::Error::from(reason)));
                Some(Err(status))
            }
            None if is_broken_off => None,
            None => {
                observer.close();
                None
            }
        })))
    }

    fn reply(self, response: http::Response<Body>) -> Result<Reply, Status> {
        let (head, body) = response.into_parts();
        // As in any gRPC client, the HTTP status counts only if there is no `grpc-status`.
        if let Some(status) = Status::from_header_map(&head.headers) {
            return Err(self.ended(status));
        }
        if head.status != StatusCode::OK {
            return Err(self.unusable(&format!("it has the HTTP status {}", head.status)));
        }
        let compression = compression_of(&head.headers).map_err(|cause| self.unusable(&cause))?;
        let metadata = relayed(MetadataMap::from_headers(head.headers));
        self.observer.headers(&forwarded(metadata.clone()));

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
            compression: Compression::Relayed(compression),
            proxy: None,
        }))
    }

    /// The service's own status, unless the service has only seen its request stream break.
    fn ended(&self, mut status: Status) -> Status {
        if let Some(rejection) = self.rejection.get() {
            return rejection.clone();
        }
        let trailers = relayed(std::mem::take(status.metadata_mut()));
        *status.metadata_mut() = forwarded(trailers.clone());
        self.observer.status(&status);
        *status.metadata_mut() = trailers;
        status
    }

    /// Records a failure, unless the client has caused the error by leaving or by its deadline.
    fn broken(&self, error: &Status) -> Status {
        if let Some(status) = self.outbox.interruption().or_else(|| self.rejection.get().cloned()) {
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
