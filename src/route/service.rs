use std::convert::Infallible;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};

use tonic::body::Body;

use super::router::Router;
use super::wire;
use crate::call::BoxFuture;
use crate::engine::Controller;
use crate::mock::Mock;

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
/// | a URL | `MockServer::new(mock.transport()).listen()?` |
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
pub struct Transport(pub(super) Arc<Router>);

impl Controller {
    /// All of this controller's mocks as one tower service, also those made later.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new();
    /// let client = protomock::demo::GreeterClient::new(ctrl.transport());
    /// ```
    pub fn transport(&self) -> Transport {
        Transport(Arc::new(Router { core: self.core.clone(), only: None }))
    }
}

impl Mock {
    /// The body of `transport`.
    pub fn transport(&self) -> Transport {
        Transport(Arc::new(Router { core: self.core.clone(), only: Some(self.clone()) }))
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
        let router = self.0.clone();
        Box::pin(async move { Ok(wire::respond(&router, request, None).await) })
    }
}

impl fmt::Debug for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transport").finish_non_exhaustive()
    }
}
