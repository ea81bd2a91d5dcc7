use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::{fmt, io};

use super::socket::Address;
use super::state::ServerState;
use crate::engine::Controller;
use crate::mock::Mock;
use crate::route::service::Transport;

/// A gRPC server for mocks on 127.0.0.1, on a thread of its own. Dropping it frees the port, cuts
/// its connections and ends that thread.
///
/// ```
/// use protomock::{Controller, demo::{GreeterClient, HelloReply, HelloRequest, MockGreeterClient}};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let ctrl = Controller::new();
/// let mock = MockGreeterClient::new(&ctrl);
/// mock.expect_say_hello().returns(HelloReply::default());
///
/// let listener = mock.serve().await?;
/// GreeterClient::connect(listener.url()).await?.say_hello(HelloRequest::default()).await?;
/// # Ok(()) }
/// ```
#[must_use = "the server stops when this is dropped"]
pub struct Listener {
    address: SocketAddr,
    server: Arc<ServerState>,
}

impl Listener {
    fn bind(transport: Transport) -> io::Result<Self> {
        let address = (Ipv4Addr::LOCALHOST, 0).into();
        let mut listener = Self { address, server: ServerState::new(transport) };
        listener.address = listener.server.listen(Address::Tcp(address))?.tcp().unwrap_or(address);
        Ok(listener)
    }

    /// The URL to connect to, such as `http://127.0.0.1:49152`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The address and the port.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let ctrl = protomock::Controller::new();
    /// let listener = ctrl.serve().await.unwrap();
    /// assert!(listener.local_addr().ip().is_loopback());
    /// # }
    /// ```
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.server.close();
    }
}

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Listener").field("address", &self.address).finish_non_exhaustive()
    }
}

impl Controller {
    /// Serves all of this controller's mocks on 127.0.0.1, on a free port. It is ready on return.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")] async fn main() -> std::io::Result<()> {
    /// let ctrl = protomock::Controller::new();
    /// let listener = ctrl.serve().await?; // serves until it is dropped
    /// assert!(listener.url().starts_with("http://127.0.0.1:"));
    /// # Ok(()) }
    /// ```
    pub async fn serve(&self) -> io::Result<Listener> {
        Listener::bind(self.transport())
    }
}

impl Mock {
    /// The body of `serve`.
    pub async fn serve(&self) -> io::Result<Listener> {
        Listener::bind(self.transport())
    }
}
