//! A real `Channel` whose connections are pipes in memory.

use std::future::{Ready, ready};
use std::sync::Arc;
use std::task::{Context, Poll};

use hyper_util::rt::TokioIo;
use tokio::runtime::Handle;
use tonic::transport::{Channel, Endpoint};

use super::executor::ChannelExecutor;
use super::pipe::{ConnectError, Pipe};
use super::state::ServerState;
use crate::engine::Controller;
use crate::mock::Mock;

impl Controller {
    /// A `Channel` to all of this controller's mocks, over HTTP/2 in memory. It opens no socket.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let ctrl = Controller::new();
    /// MockGreeterClient::new(&ctrl).expect_say_hello().returns(HelloReply::default());
    ///
    /// let client = GreeterClient::new(ctrl.channel());
    /// client.say_hello(tonic::Request::new(HelloRequest::default())).await.unwrap();
    /// # }
    /// ```
    ///
    /// # Panics
    /// Outside a tokio runtime, which every `Channel` needs.
    #[track_caller]
    pub fn channel(&self) -> Channel {
        channel(ServerState::new(self.transport()), None)
    }
}

impl Mock {
    /// The body of `channel`.
    #[track_caller]
    pub fn channel(&self) -> Channel {
        channel(ServerState::new(self.transport()), None)
    }
}

#[track_caller]
pub(super) fn channel(server: Arc<ServerState>, endpoint: Option<Endpoint>) -> Channel {
    assert!(Handle::try_current().is_ok(), "a `Channel` needs a tokio runtime; use #[tokio::test]");
    // The name is never looked up: the connector is all that sees it.
    let endpoint = endpoint.unwrap_or_else(|| Endpoint::from_static("http://localhost"));
    let executor = ChannelExecutor::default();
    endpoint.executor(executor.clone()).connect_with_connector_lazy(Connector { server, executor })
}

struct Connector {
    server: Arc<ServerState>,
    executor: ChannelExecutor,
}

impl tower_service::Service<http::Uri> for Connector {
    type Response = TokioIo<Pipe>;
    type Error = ConnectError;
    type Future = Ready<Result<Self::Response, ConnectError>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), ConnectError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, uri: http::Uri) -> Self::Future {
        ready(self.server.connect(uri.scheme_str() == Some("https")).map(|(pipe, connection)| {
            self.executor.connected(connection.has_unprocessed_streams());
            TokioIo::new(pipe)
        }))
    }
}
