use std::future::{pending, poll_fn};
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::connection;
use super::server_thread::ServerThread;
use super::service::Transport;
use crate::engine::{Controller, lock};
use crate::mock::Mock;

/// The pause after a failed `accept`. Its usual cause, no free descriptor, does not pass at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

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
#[derive(Debug)]
#[must_use = "the server stops when this is dropped"]
pub struct Listener {
    address: SocketAddr,
    /// Shared with the thread, so that `drop` frees the port even if a closure keeps that busy.
    socket: Arc<Mutex<Option<TcpListener>>>,
    _thread: ServerThread,
}

impl Listener {
    fn bind(transport: Transport) -> io::Result<Self> {
        let bound = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        bound.set_nonblocking(true)?;
        let (address, socket) = (bound.local_addr()?, Arc::new(Mutex::new(None)));
        let shared = socket.clone();
        let thread = ServerThread::spawn(|| {
            *lock(&shared) = Some(TcpListener::from_std(bound)?);
            Ok(async move |connections: &mut JoinSet<()>| {
                loop {
                    let stream = first_success(|| next_connection(&shared)).await;
                    while connections.try_join_next().is_some() {}
                    connections.spawn(connection::serve(transport.clone(), stream, pending()));
                }
            })
        })?;
        Ok(Self { address, socket, _thread: thread })
    }

    /// The URL to connect to, such as `http://127.0.0.1:49152`.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The address and the port.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        lock(&self.socket).take();
    }
}

/// A failed connection is its client's to report.
async fn first_success<T, F: Future<Output = io::Result<T>>>(mut accept: impl FnMut() -> F) -> T {
    loop {
        match accept().await {
            Ok(stream) => return stream,
            Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
        }
    }
}

async fn next_connection(socket: &Mutex<Option<TcpListener>>) -> io::Result<TcpStream> {
    let next = poll_fn(|cx| lock(socket).as_ref().map_or(Poll::Pending, |s| s.poll_accept(cx)));
    let (stream, _) = next.await?;
    stream.set_nodelay(true)?;
    Ok(stream)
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

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn accepting_pauses_after_each_error() {
        let mut results = [Err(io::Error::other("")), Err(io::Error::other("")), Ok(7)].into_iter();
        let start = tokio::time::Instant::now();

        let accepted = first_success(|| std::future::ready(results.next().unwrap())).await;

        assert_eq!((accepted, start.elapsed()), (7, 2 * ACCEPT_PAUSE));
    }

    #[tokio::test]
    async fn a_connection_sends_without_delay() {
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let _client = TcpStream::connect(socket.local_addr().unwrap()).await.unwrap();

        let stream = next_connection(&Mutex::new(Some(socket))).await.unwrap();

        assert!(stream.nodelay().unwrap());
    }
}
