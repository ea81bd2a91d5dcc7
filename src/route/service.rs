use std::convert::Infallible;
use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use http_body_util::BodyExt;
use tokio::task::coop;
use tokio_stream::StreamExt;
use tonic::body::Body;
use tonic::server::{Grpc, StreamingService};
use tonic::{Code, Extensions, Request, Response, Status, Streaming};

use super::codec::{Decoded, WireCodec};
use super::compression::with_every_compression;
use super::routing::Routes;
use crate::call::BoxFuture;
use crate::call::message::Boxed;
use crate::call::message::MessageStream;
use crate::call::received::Call;
use crate::engine::Controller;
use crate::mock::service::Mock;
use crate::mock::service::Target;

/// Mocks as a tower service, on which a tonic client runs with its real codec, interceptors,
/// compression and size limits.
///
/// It is one of four routes to the same expectations:
///
/// | The code under test holds | Pass |
/// |---|---|
/// | `impl GreeterApi`, `Arc<dyn GreeterApi>` | the mock |
/// | `GreeterClient<T>` | `mock.client()`, or a client on `mock.transport()` |
/// | `GreeterClient<Channel>` | a client on `mock.channel()` |
/// | a URL | `mock.serve().await?.url()` |
///
/// ```
/// use protomock::{Controller, demo::{GreeterClient, HelloReply, HelloRequest, MockGreeterClient}};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let ctrl = Controller::new();
/// let mock = MockGreeterClient::new(&ctrl);
/// mock.expect_say_hello().with_metadata("x-app", "demo").returns(HelloReply::default());
///
/// let mut client = GreeterClient::with_interceptor(mock.transport(), |mut request: tonic::Request<()>| {
///     request.metadata_mut().insert("x-app", "demo".parse().unwrap());
///     Ok(request)
/// });
/// client.say_hello(HelloRequest::default()).await.unwrap();
/// # }
/// ```
#[derive(Clone)]
pub struct Transport(pub(super) Arc<Routes>);

impl Controller {
    /// All of this controller's mocks as one tower service, also those made later.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new();
    /// let client = protomock::demo::GreeterClient::new(ctrl.transport());
    /// ```
    pub fn transport(&self) -> Transport {
        Transport(Arc::new(Routes { core: self.core.clone(), only: None }))
    }
}

impl Mock {
    /// The body of `transport`.
    pub fn transport(&self) -> Transport {
        Transport(Arc::new(Routes { core: self.core.clone(), only: Some(self.clone()) }))
    }
}

impl tower_service::Service<http::Request<Body>> for Transport {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        let routes = self.0.clone();
        Box::pin(async move {
            coop::consume_budget().await;
            let (mock, index) = match routes.find(request.uri().path()) {
                Ok(route) => route,
                Err(status) => return Ok(status.into_http()),
            };
            let server = with_every_compression(Grpc::new(WireCodec(&mock.service.methods[index])));
            let mut server = server.max_decoding_message_size(mock.core.limits().request_size);
            let mut is_handled = false;
            let handler = Handler(|request| {
                is_handled = true;
                answer(&mock, index, request)
            });
            // On the wire every call is a stream both ways, so one entry point serves all four kinds.
            let response =
                server.streaming(handler, request.map(|body| body.map_err(BrokenOff::wrap))).await;
            // Only an unknown compression is refused before the handler.
            if !is_handled && let Some(refusal) = response.extensions().get::<Status>() {
                let cause = format!("{}; turn on that feature of tonic", refusal.message());
                mock.target(index).unserved(cause);
            }
            Ok(response)
        })
    }
}

impl fmt::Debug for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transport").finish_non_exhaustive()
    }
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
) -> Result<Response<MessageStream>, Status> {
    let (metadata, _extensions, mut messages) = request.into_parts();
    let answer = if mock.service.methods[index].streams_requests {
        let target = mock.target(index);
        let messages = messages.map(move |item| {
            item.map(|Decoded(message)| message).map_err(|error| unreadable(&target, error))
        });
        mock.answer_stream(index, Call::stream(metadata), Box::pin(messages))
    } else {
        let message = only_message(&mut messages).await;
        let message = message.map_err(|error| unreadable(&mock.target(index), error))?;
        mock.answer(index, Call::single(metadata, message))
    };
    let (headers, replies) = answer.outcome().await.into_stream()?;
    Ok(Response::from_parts(headers, replies, Extensions::new()))
}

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
