//! TCP listeners and connections, set up so that a test never runs short of ports.

use std::io::{self, Read};
use std::net::{self, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, SockRef, Type};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::faulty_io::ServerEnd;

/// How many connections may wait to be accepted. On a shared thread, all of a test's callers connect
/// before the server has a turn. The system may allow fewer.
const BACKLOG: i32 = 4096;
/// How long the system gets to finish a loopback handshake, or to free a port.
const SYSTEM_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_micros(200);

pub(super) fn listen(address: SocketAddr) -> io::Result<net::TcpListener> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    // On Windows this would let another socket take over a port that is in use, and is not needed.
    socket.set_reuse_address(!cfg!(windows))?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok(socket.into())
}

/// Listens on a port that was ours. A child process that another test is just starting has a copy of
/// the old listener for a moment, so the port may seem to be in use.
pub(super) fn listen_again(address: SocketAddr) -> io::Result<net::TcpListener> {
    retry_on(io::ErrorKind::AddrInUse, || listen(address))
}

fn retry_on<T>(kind: io::ErrorKind, mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let start = Instant::now();
    loop {
        match attempt() {
            Err(error) if error.kind() == kind && start.elapsed() < SYSTEM_TIMEOUT => {
                thread::sleep(RETRY_INTERVAL);
            }
            result => return result,
        }
    }
}

/// Keeps a port from being handed out while nothing listens on it, by a connection of our own.
///
/// A socket that is only bound would do that too, but macOS does not refuse a connection to one: it
/// lets the client wait.
pub(super) struct PortHold {
    _ends: [net::TcpStream; 2],
}

impl PortHold {
    /// Any other connection that is waiting at `listener` is dropped.
    pub fn new(listener: &net::TcpListener) -> io::Result<Self> {
        let mut address = listener.local_addr()?;
        match address {
            _ if !address.ip().is_unspecified() => {}
            SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        }
        let client = net::TcpStream::connect_timeout(&address, SYSTEM_TIMEOUT)?;
        loop {
            let (server, peer) = retry_on(io::ErrorKind::WouldBlock, || listener.accept())?;
            SockRef::from(&server).set_linger(Some(Duration::ZERO))?;
            if peer == client.local_addr()? {
                return Ok(Self { _ends: [server, client] });
            }
        }
    }
}

/// How a connection ends when its server has no more to say.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Teardown {
    Orderly,
    /// It is reset if its client has closed it, or if it is merely dropped. An orderly close would keep
    /// the port in TIME_WAIT for a minute, and a sweep opens hundreds of ports in a second.
    Reset,
}

/// The server's end of a connection.
pub(super) struct TcpEnd {
    stream: TcpStream,
    teardown: Teardown,
    has_client_closed: bool,
}

impl TcpEnd {
    pub fn new(stream: TcpStream, teardown: Teardown) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        if teardown == Teardown::Reset {
            SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
        }
        Ok(Self { stream, teardown, has_client_closed: false })
    }

    fn is_to_be_reset(&self) -> bool {
        self.teardown == Teardown::Reset && self.has_client_closed
    }
}

impl ServerEnd for TcpEnd {
    fn poll_ready_to_reset(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.stream.poll_peek(cx, &mut ReadBuf::new(&mut [0])).map(drop)
    }

    fn read_now(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*SockRef::from(&self.stream)).read(buffer)
    }

    fn close(self: Box<Self>) {
        if !self.is_to_be_reset() {
            let _ = SockRef::from(&self.stream).set_linger(None);
        }
    }
}

impl AsyncRead for TcpEnd {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buffer.remaining();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?;
        self.has_client_closed |= room > 0 && buffer.remaining() == room;
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for TcpEnd {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.is_to_be_reset() {
            return Poll::Ready(Ok(()));
        }
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_connection_sends_without_delay() {
        let listener = listen(([127, 0, 0, 1], 0).into()).unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();

        let end = TcpEnd::new(stream, Teardown::Orderly).unwrap();

        assert!(end.stream.nodelay().unwrap());
    }
}
