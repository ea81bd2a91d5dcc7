//! A real `Channel` whose connections are pipes in memory.

use std::io;
use std::task::{Context, Poll};

use hyper_util::rt::TokioIo;
use tokio::io::DuplexStream;
use tokio::runtime::Handle;
use tonic::transport::{Channel, Endpoint};

use super::connection;
use super::service::Transport;
use crate::call::BoxFuture;
use crate::engine::Controller;
use crate::mock::Mock;

const PIPE_SIZE: usize = 64 * 1024;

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
        channel(self.transport())
    }
}

impl Mock {
    /// The body of `channel`.
    #[track_caller]
    pub fn channel(&self) -> Channel {
        channel(self.transport())
    }
}

#[track_caller]
fn channel(transport: Transport) -> Channel {
    assert!(Handle::try_current().is_ok(), "a `Channel` needs a tokio runtime; use #[tokio::test]");
    // The name is never looked up: the connector is all that sees it.
    Endpoint::from_static("http://localhost").connect_with_connector_lazy(Connector(transport))
}

/// Makes a new pipe, with a server at its far end, each time the channel connects.
struct Connector(Transport);

impl tower_service::Service<http::Uri> for Connector {
    type Response = TokioIo<DuplexStream>;
    type Error = io::Error;
    type Future = BoxFuture<io::Result<Self::Response>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: http::Uri) -> Self::Future {
        let (transport, core) = (self.0.clone(), self.0.0.core.clone());
        Box::pin(async move {
            if core.has_ended() {
                let cause = "protomock: the controller has ended";
                return Err(io::Error::new(io::ErrorKind::ConnectionRefused, cause));
            }
            let (client, server) = tokio::io::duplex(PIPE_SIZE);
            tokio::spawn(connection::serve(transport, server, async move { core.ended().await }));
            Ok(TokioIo::new(client))
        })
    }
}
