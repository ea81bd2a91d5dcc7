use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::{fmt, io};

use tonic::transport::{Channel, Endpoint};

use super::channel::channel;
use super::hub::Hub;
use super::socket::{Address, Socket};
use crate::route::service::Transport;
use crate::text::Site;

/// A server for mocks, whose connections the test can cut, refuse or freeze.
///
/// What it opens lives until the controller ends, not until this handle drops. Each control applies
/// to this server alone, from any thread, and has taken effect when it returns. A client learns of
/// it a moment later, as it would over a network.
///
/// ```
/// use protomock::{Controller, MockServer, demo::*};
/// use tonic::{Code, Request};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() -> std::io::Result<()> {
/// let ctrl = Controller::new();
/// let shop = MockShopClient::new(&ctrl);
/// shop.expect_place().returns(Receipt::default());
/// let server = MockServer::new(shop.transport());
/// let client = ShopClient::new(server.channel());
///
/// server.stop();
/// let refused = client.place(Request::new(Order::default())).await.unwrap_err();
/// server.start()?;
///
/// assert_eq!(refused.code(), Code::Unavailable);
/// assert!(client.place(Request::new(Order::default())).await.is_ok());
/// assert_eq!(server.connections(), 1);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct MockServer(pub(super) Arc<Hub>);

impl MockServer {
    /// A server for the `transport()` of a mock or a controller. It opens nothing yet, and needs no
    /// runtime.
    pub fn new(transport: Transport) -> Self {
        Self(Hub::new(transport))
    }

    /// Lets each later connection have this many calls at a time. A client holds back the rest.
    pub fn with_max_concurrent_streams(self, streams: u32) -> Self {
        self.0.caught_up().settings.max_concurrent_streams = Some(streams);
        self
    }

    /// A `Channel` to this server in memory, on the caller's runtime and clock.
    ///
    /// # Panics
    /// Outside a tokio runtime, which every `Channel` needs.
    #[track_caller]
    pub fn channel(&self) -> Channel {
        channel(self.0.clone(), None)
    }

    /// [`channel`](Self::channel) with the timeouts, keep-alive and limits of `endpoint`, whose
    /// address is never looked up.
    #[track_caller]
    pub fn channel_with(&self, endpoint: Endpoint) -> Channel {
        channel(self.0.clone(), Some(endpoint))
    }

    /// Listens on 127.0.0.1, on a free port, and returns the URL. Sockets are served on a thread of
    /// the server's own, so the caller needs no runtime.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new();
    /// let url = protomock::MockServer::new(ctrl.transport()).listen()?;
    /// assert!(url.starts_with("http://127.0.0.1:"));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn listen(&self) -> io::Result<String> {
        self.listen_on((Ipv4Addr::LOCALHOST, 0).into())
    }

    /// [`listen`](Self::listen) on this address. Port 0 stands for a free one.
    pub fn listen_on(&self, address: SocketAddr) -> io::Result<String> {
        let address = self.open(Address::Tcp(address))?;
        let scheme = if self.0.caught_up().settings.is_secure() { "https" } else { "http" };
        Ok(format!("{scheme}://{address}"))
    }

    /// [`listen`](Self::listen) on a unix socket, with a URL that begins `unix://`. An existing file
    /// is never replaced, and the socket's is removed at the end.
    #[cfg(unix)]
    pub fn listen_unix(&self, path: impl AsRef<std::path::Path>) -> io::Result<String> {
        let path = std::path::absolute(path)?;
        Ok(format!("unix://{}", self.open(Address::Unix(path))?))
    }

    fn open(&self, address: Address) -> io::Result<Address> {
        let (address, hub) = (self.0.listen(address), self.0.clone());
        let is_in_time = self.0.transport.0.core.at_end(move |_| {
            hub.close();
            None
        });
        if !is_in_time {
            self.0.close();
            let cause = "the controller has ended; keep it in a variable until the end of the test";
            return Err(io::Error::other(cause));
        }
        address
    }

    /// The first TCP address that it listens on, also while it is stopped.
    ///
    /// # Panics
    /// If there is none.
    #[track_caller]
    pub fn local_addr(&self) -> SocketAddr {
        let address = self.0.caught_up().sockets.iter().find_map(|socket| socket.address.tcp());
        address.expect("the server has no TCP address; call `listen()` first")
    }

    /// Cuts the open connections. New ones are accepted.
    #[track_caller]
    pub fn disconnect(&self) {
        self.cut("disconnect");
    }

    /// Sends GOAWAY. Open calls finish, and later ones need a new connection.
    pub fn go_away(&self) {
        let connections = self.0.caught_up().connections();
        connections.iter().for_each(|connection| connection.go_away());
    }

    /// Cuts the open connections, and refuses new ones. That also ends a [`freeze`](Self::freeze).
    #[track_caller]
    pub fn stop(&self) {
        let mut state = self.0.caught_up();
        (state.is_stopped, state.is_frozen) = (true, false);
        state.with_sockets(|sockets| sockets.iter_mut().for_each(Socket::close));
        drop(state);
        self.cut("stop");
    }

    /// Serves again, at the same addresses.
    pub fn start(&self) -> io::Result<()> {
        let mut state = self.0.caught_up();
        state.with_sockets(|sockets| sockets.iter_mut().try_for_each(Socket::reopen))?;
        state.is_stopped = false;
        Ok(())
    }

    /// Reads and writes nothing, pings included, and closes nothing. New connections freeze too.
    pub fn freeze(&self) {
        self.set_frozen(true);
    }

    /// Goes on where [`freeze`](Self::freeze) left off.
    pub fn thaw(&self) {
        self.set_frozen(false);
    }

    /// How many connections it has accepted.
    pub fn connections(&self) -> usize {
        self.0.caught_up().accepted
    }

    fn set_frozen(&self, is_frozen: bool) {
        let mut state = self.0.caught_up();
        state.is_frozen = is_frozen;
        state.connections().iter().for_each(|connection| connection.line.set_frozen(is_frozen));
    }

    #[track_caller]
    fn cut(&self, control: &str) {
        let cause = format!("the `{control}()` at {}", Site::caller());
        let connections = self.0.caught_up().connections();
        connections.iter().for_each(|connection| connection.line.cut(&cause));
    }
}

impl fmt::Debug for MockServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MockServer").finish_non_exhaustive()
    }
}
