use std::future::poll_fn;
use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::task::Poll;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::AbortHandle;

use super::{Transport, connection};
use crate::engine::{Controller, lock};
use crate::mock::service::Mock;

/// A gRPC server for mocks on 127.0.0.1. Dropping it frees the port and cuts its connections.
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
    /// Shared with the task that accepts, so that `drop` can close it without waiting for that task.
    socket: Arc<Mutex<Option<TcpListener>>>,
    acceptor: AbortHandle,
    /// Each connection is cut when this is dropped.
    _alive: watch::Sender<()>,
}

impl Listener {
    async fn bind(transport: Transport) -> io::Result<Self> {
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = socket.local_addr()?;
        let socket = Arc::new(Mutex::new(Some(socket)));
        let (alive, dropped) = watch::channel(());
        let acceptor = tokio::spawn(accept(transport, socket.clone(), dropped)).abort_handle();
        Ok(Self { address, socket, acceptor, _alive: alive })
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
        self.acceptor.abort();
    }
}

async fn accept(
    transport: Transport,
    socket: Arc<Mutex<Option<TcpListener>>>,
    dropped: watch::Receiver<()>,
) {
    loop {
        // A failed connection is its client's to report.
        let Ok(stream) = next_connection(&socket).await else { continue };
        let mut dropped = dropped.clone();
        let cut = async move { drop(dropped.changed().await) };
        connection::serve(transport.clone(), stream, cut).await;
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
    /// assert!(ctrl.serve().await?.url().starts_with("http://127.0.0.1:"));
    /// # Ok(()) }
    /// ```
    pub async fn serve(&self) -> io::Result<Listener> {
        Listener::bind(self.transport()).await
    }
}

impl Mock {
    /// The body of `serve`.
    pub async fn serve(&self) -> io::Result<Listener> {
        Listener::bind(self.transport()).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_connection_sends_without_delay() {
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let _client = TcpStream::connect(socket.local_addr().unwrap()).await.unwrap();

        let stream = next_connection(&Mutex::new(Some(socket))).await.unwrap();

        assert!(stream.nodelay().unwrap());
    }
}
