use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;
use std::{fmt, io};

use tonic::transport::{Channel, Endpoint};

use super::channel::channel;
use super::socket::Address;
use super::state::ServerState;
use crate::engine::Moment;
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
pub struct MockServer(pub(super) Arc<ServerState>);

impl MockServer {
    /// A server for the `transport()` of a mock or a controller. It opens nothing yet, and needs no
    /// runtime.
    ///
    /// ```
    /// let ctrl = protomock::Controller::new();
    /// let server = protomock::MockServer::new(ctrl.transport());
    /// ```
    pub fn new(transport: Transport) -> Self {
        Self(ServerState::new(transport))
    }

    /// Marks the server as one of several that can each serve the client. Where two or more are marked,
    /// [`Outage::ReplicaLost`](crate::Outage::ReplicaLost) stops one for good, and the client must go on
    /// with another. Outside a sweep it changes nothing.
    ///
    /// ```
    /// # use protomock::{Controller, MockServer};
    /// # let ctrl = Controller::new();
    /// let nodes = [(); 3].map(|()| MockServer::new(ctrl.transport()).as_replica());
    /// ```
    #[allow(clippy::wrong_self_convention, reason = "it reads as \"a server as a replica\"")]
    pub fn as_replica(self) -> Self {
        self.0.is_replica.store(true, Ordering::SeqCst);
        self
    }

    /// Lets each later connection have this many calls at a time. A client holds back the rest.
    ///
    /// ```
    /// # let ctrl = protomock::Controller::new();
    /// # let server = protomock::MockServer::new(ctrl.transport());
    /// let one_call_at_a_time = server.with_max_concurrent_streams(1);
    /// ```
    pub fn with_max_concurrent_streams(self, streams: u32) -> Self {
        self.0.caught_up().settings.max_concurrent_streams = Some(streams);
        self
    }

    /// Has each later connection reject a larger request message with `OutOfRange`, as a tonic server
    /// does past 4 MiB. That is no failure, and the call uses no expectation.
    ///
    /// ```
    /// # let ctrl = protomock::Controller::new();
    /// let server = protomock::MockServer::new(ctrl.transport()).with_max_decoding_message_size(4 << 20);
    /// ```
    pub fn with_max_decoding_message_size(self, bytes: usize) -> Self {
        self.0.caught_up().settings.max_decoding_message_size = Some(bytes);
        self
    }

    /// Has each later connection enforce gRPC's policy against too many pings, as servers in Go, C++,
    /// Java and Python do, by default with five minutes.
    ///
    /// A ping is a strike if it comes sooner than this after the last ping, or with no call open
    /// sooner than two hours. Headers or data from the server clear the count. At the third strike the
    /// client gets a GOAWAY that says `too_many_pings`, and the connection closes.
    ///
    /// ```
    /// # let ctrl = protomock::Controller::new();
    /// let server = protomock::MockServer::new(ctrl.transport())
    ///     .with_min_ping_interval(std::time::Duration::from_secs(60))
    ///     .permitting_idle_pings();
    /// ```
    pub fn with_min_ping_interval(self, interval: Duration) -> Self {
        self.0.caught_up().settings.pings.min_interval = Some(interval);
        self
    }

    /// Has [`with_min_ping_interval`](Self::with_min_ping_interval) hold also while no call is open, in
    /// place of two hours.
    pub fn permitting_idle_pings(self) -> Self {
        self.0.caught_up().settings.pings.permits_idle_pings = true;
        self
    }

    /// A `Channel` to this server in memory, on the caller's runtime and clock.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # fn example(server: MockServer) {
    /// let client = ShopClient::new(server.channel());
    /// # }
    /// ```
    ///
    /// # Panics
    /// Outside a tokio runtime, which every `Channel` needs.
    #[track_caller]
    pub fn channel(&self) -> Channel {
        channel(self.0.clone(), None)
    }

    /// [`channel`](Self::channel) with the timeouts, keep-alive and limits of `endpoint`, whose
    /// address is never looked up. Its tasks run on tokio, whatever executor `endpoint` has.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # use tonic::transport::Endpoint;
    /// # fn example(server: MockServer) {
    /// let endpoint = Endpoint::from_static("http://shop").timeout(std::time::Duration::from_secs(5));
    /// let client = ShopClient::new(server.channel_with(endpoint));
    /// # }
    /// ```
    #[track_caller]
    pub fn channel_with(&self, endpoint: Endpoint) -> Channel {
        channel(self.0.clone(), Some(endpoint))
    }

    /// Listens on 127.0.0.1, on a free port, and returns the URL. Sockets are served on a thread of
    /// the server's own, so the caller needs no runtime. [`Controller::run`](crate::Controller::run)
    /// and a [`Sweep`](crate::Sweep) serve them on their own runtime, whose clock is paused.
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
    ///
    /// ```
    /// let ctrl = protomock::Controller::new();
    /// let server = protomock::MockServer::new(ctrl.transport());
    /// let url = server.listen_on(std::net::SocketAddr::from(([127, 0, 0, 1], 0)))?;
    /// assert_eq!(url, format!("http://{}", server.local_addr()));
    /// # Ok::<(), std::io::Error>(())
    /// ```
    pub fn listen_on(&self, address: SocketAddr) -> io::Result<String> {
        let address = self.open(Address::Tcp(address))?;
        let scheme = if self.0.caught_up().settings.is_secure() { "https" } else { "http" };
        Ok(format!("{scheme}://{address}"))
    }

    /// [`listen`](Self::listen) on a unix socket, with a URL that begins `unix://`. An existing file
    /// is never replaced, and the socket's is removed at the end.
    ///
    /// ```
    /// let folder = tempfile::tempdir()?;
    /// let ctrl = protomock::Controller::new();
    /// protomock::MockServer::new(ctrl.transport()).listen_unix(folder.path().join("shop.sock"))?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[cfg(unix)]
    pub fn listen_unix(&self, path: impl AsRef<std::path::Path>) -> io::Result<String> {
        let path = std::path::absolute(path)?;
        Ok(format!("unix://{}", self.open(Address::Unix(path))?))
    }

    fn open(&self, address: Address) -> io::Result<Address> {
        let address = self.0.listen(address);
        let server = self.0.clone();
        let is_in_time = self.0.transport.0.core.at(Moment::End, move || {
            server.close();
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
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let ctrl = Controller::new();
    /// MockShopClient::new(&ctrl).stub_track().script(Script::new().hang());
    /// let server = MockServer::new(ctrl.transport());
    /// let request = tonic::Request::new(TrackRequest::default());
    /// let mut updates = ShopClient::new(server.channel()).track(request).await.unwrap().into_inner();
    ///
    /// server.go_away(); // lets the open call go on
    /// server.disconnect();
    /// updates.message().await.unwrap_err();
    /// # }
    /// ```
    #[track_caller]
    pub fn disconnect(&self) {
        self.0.disconnect(&format!("the `disconnect()` at {}", Site::caller()));
    }

    /// Has the next connection get a GOAWAY before its first call, which fails with `Cancelled` and
    /// never reaches a mock. The connection after that works.
    ///
    /// On a socket the client races the GOAWAY. Its call then mostly gets `Internal`, and may also go to
    /// the next connection unharmed.
    ///
    /// ```
    /// # use protomock::{Controller, MockServer, demo::*};
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// # let ctrl = Controller::new();
    /// let server = MockServer::new(ctrl.transport());
    /// server.go_away_on_connect();
    ///
    /// let closed = ShopClient::new(server.channel()).place(tonic::Request::new(Order::default())).await;
    /// assert_eq!(closed.unwrap_err().code(), tonic::Code::Cancelled);
    /// # }
    /// ```
    #[track_caller]
    pub fn go_away_on_connect(&self) {
        let cause = format!("the `go_away_on_connect()` at {}", Site::caller());
        self.0.caught_up().go_away_on_connect = Some(cause.into());
    }

    /// Sends GOAWAY. Open calls finish, and later ones need a new connection.
    ///
    /// While a call is still open on the old connection, a tonic client fails its next call with
    /// `Cancelled`, however late that comes. The call after that connects again.
    pub fn go_away(&self) {
        let connections = self.0.caught_up().connections();
        for connection in connections {
            connection.shut_down_gracefully();
        }
    }

    /// Cuts the open connections, and refuses new ones. That also ends a [`freeze`](Self::freeze).
    ///
    /// ```
    /// # let ctrl = protomock::Controller::new();
    /// # let server = protomock::MockServer::new(ctrl.transport());
    /// server.stop();
    /// // Calls fail with `Unavailable` here.
    /// server.start()?;
    /// # Ok::<(), std::io::Error>(())
    /// ```
    #[track_caller]
    pub fn stop(&self) {
        self.0.stop(&format!("the `stop()` at {}", Site::caller()));
    }

    /// Serves again, at the same addresses.
    pub fn start(&self) -> io::Result<()> {
        self.0.start()
    }

    /// Reads and writes nothing, pings included, and closes nothing. New connections freeze too.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let ctrl = Controller::new();
    /// MockShopClient::new(&ctrl).stub_place().returns(Receipt::default());
    /// let server = MockServer::new(ctrl.transport()).with_max_concurrent_streams(10);
    /// let endpoint = tonic::transport::Endpoint::from_static("http://shop");
    /// let client = ShopClient::new(server.channel_with(endpoint.timeout(std::time::Duration::from_secs(5))));
    /// let place = || client.place(tonic::Request::new(Order::default()));
    /// place().await.unwrap();
    ///
    /// server.freeze();
    /// place().await.unwrap_err();
    /// server.thaw();
    /// place().await.unwrap();
    /// # }
    /// ```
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

    /// How many connections are open now. The server learns a moment later that a client has closed one.
    ///
    /// ```
    /// # let ctrl = protomock::Controller::new();
    /// assert_eq!(protomock::MockServer::new(ctrl.transport()).open_connections(), 0);
    /// ```
    pub fn open_connections(&self) -> usize {
        let connections = self.0.caught_up().connections();
        connections.iter().filter(|connection| connection.faulty_io.is_open()).count()
    }

    fn set_frozen(&self, is_frozen: bool) {
        let mut state = self.0.caught_up();
        state.is_frozen = is_frozen;
        for connection in state.connections() {
            connection.faulty_io.set_frozen(is_frozen);
        }
    }
}

impl fmt::Debug for MockServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MockServer").finish_non_exhaustive()
    }
}
