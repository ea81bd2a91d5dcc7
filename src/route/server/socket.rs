//! An address that a server listens on, and can give up for a while.

use std::net::SocketAddr;
#[cfg(unix)]
use std::os::unix::{fs::MetadataExt, net::UnixListener};
use std::task::{Context, Poll};
use std::{fmt, io};
#[cfg(unix)]
use std::{fs, path::PathBuf};

use tokio::net::TcpStream;

use super::faulty_io::ServerEnd;
use super::tcp::{self, PortHold, TcpEnd, Teardown};

#[cfg(unix)]
impl ServerEnd for tokio::net::UnixStream {
    fn poll_ready_to_reset(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.poll_read_ready(cx).map(drop)
    }

    fn read_now(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        io::Read::read(&mut &*socket2::SockRef::from(&*self), buffer)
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
    teardown: Teardown,
    state: State,
}

/// An open socket has two handles: one that tokio watches, and one to ask without waiting for that.
enum State {
    Tcp(tokio::net::TcpListener, std::net::TcpListener),
    #[cfg(unix)]
    Unix(tokio::net::UnixListener, UnixListener, #[allow(dead_code, reason = "dropped")] OwnFile),
    Closed(#[allow(dead_code, reason = "dropped")] Option<PortHold>),
}

/// All methods need the context of the server's runtime.
impl Socket {
    /// The socket's address has the port that the system has chosen.
    pub fn open(address: Address, teardown: Teardown) -> io::Result<Self> {
        let state = listen(&address, tcp::listen)?;
        let address = match &state {
            State::Tcp(_, listener) => Address::Tcp(listener.local_addr()?),
            _ => address,
        };
        Ok(Self { address, teardown, state })
    }

    /// Does nothing if it is open.
    pub fn reopen(&mut self) -> io::Result<()> {
        if matches!(self.state, State::Closed(_)) {
            self.state = listen(&self.address, tcp::listen_again)?;
        }
        Ok(())
    }

    /// Refuses connections from now on, and keeps its port.
    pub fn close(&mut self) {
        self.state = match &self.state {
            State::Tcp(_, listener) => State::Closed(PortHold::new(listener).ok()),
            #[cfg(unix)]
            State::Unix(..) => State::Closed(None),
            State::Closed(_) => return,
        };
    }

    pub fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Box<dyn ServerEnd>>> {
        match &self.state {
            State::Tcp(listener, _) => listener.poll_accept(cx).map(|next| self.tcp_end(next?.0)),
            #[cfg(unix)]
            State::Unix(listener, ..) => {
                listener.poll_accept(cx).map(|next| Ok(Box::new(next?.0) as _))
            }
            State::Closed(_) => Poll::Pending,
        }
    }

    /// Takes a connection that the system has made, and that tokio may not have noticed yet.
    pub fn accept_now(&self) -> io::Result<Box<dyn ServerEnd>> {
        match &self.state {
            State::Tcp(_, listener) => {
                let (stream, _) = listener.accept()?;
                stream.set_nonblocking(true)?;
                self.tcp_end(TcpStream::from_std(stream)?)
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

    fn tcp_end(&self, stream: TcpStream) -> io::Result<Box<dyn ServerEnd>> {
        Ok(Box::new(TcpEnd::new(stream, self.teardown)?))
    }
}

type ListenOnTcp = fn(SocketAddr) -> io::Result<std::net::TcpListener>;

fn listen(address: &Address, listen_on_tcp: ListenOnTcp) -> io::Result<State> {
    let open = || match address {
        Address::Tcp(address) => {
            let listener = listen_on_tcp(*address)?;
            Ok(State::Tcp(listener.try_clone()?.try_into()?, listener))
        }
        #[cfg(unix)]
        Address::Unix(path) => {
            let listener = UnixListener::bind(path)?;
            let file = OwnFile { inode: fs::symlink_metadata(path)?.ino(), path: path.clone() };
            listener.set_nonblocking(true)?;
            Ok(State::Unix(listener.try_clone()?.try_into()?, listener, file))
        }
    };
    open().map_err(|cause: io::Error| {
        let remedy = match (address, cause.kind()) {
            (Address::Tcp(_), _) => "choose another address, or let `listen()` find a free port",
            #[cfg(unix)]
            (_, io::ErrorKind::AddrInUse) => "a file is there; choose another path, or remove it",
            #[cfg(unix)]
            _ => "choose a short path in a folder that exists",
        };
        io::Error::new(cause.kind(), format!("cannot listen on {address}: {cause}; {remedy}"))
    })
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
