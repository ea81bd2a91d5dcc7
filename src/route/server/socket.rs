//! An address that a server listens on, and can give up for a while.

use std::net::SocketAddr;
#[cfg(unix)]
use std::os::unix::{fs::MetadataExt, net::UnixListener};
use std::task::{Context, Poll};
use std::{fmt, io};
#[cfg(unix)]
use std::{fs, path::PathBuf};

use tokio::io::ReadBuf;
use tokio::net::{TcpSocket, TcpStream};

use super::faulty_io::ServerEnd;

impl ServerEnd for TcpStream {
    fn poll_ready_to_reset(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.poll_peek(cx, &mut ReadBuf::new(&mut [0])).map(drop)
    }
}

#[cfg(unix)]
impl ServerEnd for tokio::net::UnixStream {
    fn poll_ready_to_reset(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.poll_read_ready(cx).map(drop)
    }
}

#[derive(Clone)]
pub(super) enum Address {
    Tcp(SocketAddr),
    #[cfg(unix)]
    Unix(PathBuf),
}

impl Address {
    pub fn tcp(&self) -> Option<SocketAddr> {
        match self {
            Self::Tcp(address) => Some(*address),
            #[cfg(unix)]
            Self::Unix(_) => None,
        }
    }
}

pub(super) struct Socket {
    pub address: Address,
    state: State,
}

/// An open socket has two handles: one that tokio watches, and one to ask without waiting for that.
enum State {
    Tcp(tokio::net::TcpListener, std::net::TcpListener),
    #[cfg(unix)]
    Unix(tokio::net::UnixListener, UnixListener, #[allow(dead_code, reason = "dropped")] OwnFile),
    /// A port stays bound, so that the system hands it to nobody else.
    Closed(#[allow(dead_code, reason = "dropped")] Option<TcpSocket>),
}

/// All methods need the context of the server's runtime.
impl Socket {
    pub fn open(address: Address) -> io::Result<Self> {
        let mut socket = Self { address, state: State::Closed(None) };
        socket.reopen().map(|()| socket)
    }

    /// Does nothing if it is open.
    pub fn reopen(&mut self) -> io::Result<()> {
        let State::Closed(held) = &mut self.state else { return Ok(()) };
        *held = None;
        self.state = listen(&mut self.address).map_err(|cause| {
            let remedy = match (&self.address, cause.kind()) {
                (Address::Tcp(_), _) => {
                    "choose another address, or let `listen()` find a free port"
                }
                #[cfg(unix)]
                (_, io::ErrorKind::AddrInUse) => {
                    "a file is there; choose another path, or remove it"
                }
                #[cfg(unix)]
                _ => "choose a short path in a folder that exists",
            };
            io::Error::new(
                cause.kind(),
                format!("cannot listen on {}: {cause}; {remedy}", self.address),
            )
        })?;
        Ok(())
    }

    pub fn close(&mut self) {
        self.state = State::Closed(None);
        self.state = State::Closed(self.address.tcp().and_then(|address| hold(address).ok()));
    }

    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Box<dyn ServerEnd>>> {
        match &self.state {
            State::Tcp(listener, _) => listener.poll_accept(cx).map(|next| without_delay(next?.0)),
            #[cfg(unix)]
            State::Unix(listener, ..) => {
                listener.poll_accept(cx).map(|next| Ok(Box::new(next?.0) as _))
            }
            State::Closed(_) => Poll::Pending,
        }
    }

    /// A connection that the system has made, and that tokio may not have noticed yet.
    pub fn accept_now(&self) -> io::Result<Box<dyn ServerEnd>> {
        match &self.state {
            State::Tcp(_, listener) => {
                let (stream, _) = listener.accept()?;
                stream.set_nonblocking(true)?;
                without_delay(TcpStream::from_std(stream)?)
            }
            #[cfg(unix)]
            State::Unix(_, listener, _) => {
                let (stream, _) = listener.accept()?;
                stream.set_nonblocking(true)?;
                Ok(Box::new(tokio::net::UnixStream::from_std(stream)?))
            }
            State::Closed(_) => Err(io::ErrorKind::WouldBlock.into()),
        }
    }
}

/// Puts the port that the system chose into `address`.
fn listen(address: &mut Address) -> io::Result<State> {
    match address {
        Address::Tcp(address) => {
            let listener = std::net::TcpListener::bind(*address)?;
            listener.set_nonblocking(true)?;
            *address = listener.local_addr()?;
            Ok(State::Tcp(listener.try_clone()?.try_into()?, listener))
        }
        #[cfg(unix)]
        Address::Unix(path) => {
            let listener = UnixListener::bind(&path)?;
            let file = OwnFile { inode: fs::symlink_metadata(&path)?.ino(), path: path.clone() };
            listener.set_nonblocking(true)?;
            Ok(State::Unix(listener.try_clone()?.try_into()?, listener, file))
        }
    }
}

fn hold(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address).map(|()| socket)
}

fn without_delay(stream: TcpStream) -> io::Result<Box<dyn ServerEnd>> {
    stream.set_nodelay(true)?;
    Ok(Box::new(stream))
}

/// The file of a unix socket. Dropping it removes the file, unless another has taken its place.
#[cfg(unix)]
struct OwnFile {
    path: PathBuf,
    inode: u64,
}

#[cfg(unix)]
impl Drop for OwnFile {
    fn drop(&mut self) {
        use std::os::unix::fs::FileTypeExt;
        let is_own = |file: fs::Metadata| file.file_type().is_socket() && file.ino() == self.inode;
        if fs::symlink_metadata(&self.path).is_ok_and(is_own) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            #[cfg(unix)]
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_connection_sends_without_delay() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let stream = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        stream.set_nonblocking(true).unwrap();

        let _io = without_delay(stream.try_clone().unwrap().try_into().unwrap()).unwrap();

        assert!(stream.nodelay().unwrap());
    }
}
