//! What the handles of one server share: its sockets, its connections and its thread.

use std::future::{pending, poll_fn};
use std::io;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::runtime::Handle;

use super::connection::{Connection, Settings};
use super::line::{Io, Line};
use super::socket::{Address, Socket};
use super::thread::ServerThread;
use crate::engine::{either, lock};
use crate::route::service::Transport;

/// The pause after a failed `accept`. Its usual cause, no free descriptor, does not pass at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
const PIPE_SIZE: usize = 64 * 1024;

pub(super) struct Hub {
    pub transport: Transport,
    state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    pub settings: Settings,
    pub is_stopped: bool,
    pub is_frozen: bool,
    pub accepted: usize,
    pub sockets: Vec<Socket>,
    connections: Vec<Weak<Connection>>,
    thread: Option<ServerThread>,
    /// Woken when a socket opens.
    acceptor: Option<Waker>,
}

impl Hub {
    pub fn new(transport: Transport) -> Arc<Self> {
        Arc::new(Self { transport, state: Mutex::default() })
    }

    /// The state, with every connection in it that a client has made by now.
    pub fn caught_up(&self) -> MutexGuard<'_, State> {
        let mut state = lock(&self.state);
        if let Some(runtime) = state.thread.as_ref().map(|thread| thread.handle.clone()) {
            let _context = runtime.enter();
            while let Some(io) = state.sockets.iter().find_map(|socket| socket.accept_now().ok()) {
                self.serve_socket(&mut state, io);
            }
        }
        state
    }

    /// The client's end of a new connection in memory, which is served on the present runtime.
    pub fn connect(&self, is_secure: bool) -> io::Result<tokio::io::DuplexStream> {
        let core = self.transport.0.core.clone();
        let refused = |cause: &str| io::Error::new(io::ErrorKind::ConnectionRefused, cause);
        if core.has_ended() {
            return Err(refused("protomock: the controller has ended"));
        }
        let mut state = lock(&self.state);
        if state.is_stopped {
            return Err(refused("connection refused"));
        }
        let (client, server) = tokio::io::duplex(PIPE_SIZE);
        let connection = state.add(Box::new(server), true);
        let settings = state.settings.clone().secure_if(is_secure);
        let serve = connection.clone().serve(self.transport.clone(), settings);
        tokio::spawn(either(serve, async move {
            core.ended().await;
            match connection.line.is_frozen() {
                true => connection.line.cut("the end of its controller"),
                false => connection.go_away(),
            }
            pending().await
        }));
        Ok(client)
    }

    /// Returns the address with its port. The first socket starts the thread.
    pub fn listen(self: &Arc<Self>, address: Address) -> io::Result<Address> {
        let mut state = lock(&self.state);
        if state.is_stopped {
            return Err(io::Error::other("the server is stopped; call `start()` first"));
        }
        if state.thread.is_none() {
            let (hub, own) = (self.clone(), self.clone());
            let cut = move || {
                let connections = lock(&own.state).connections();
                let on_sockets = connections.iter().filter(|connection| !connection.is_in_memory);
                on_sockets.for_each(|connection| connection.line.cut("the end of its server"));
            };
            state.thread = Some(ServerThread::spawn(async move { hub.accept().await }, cut)?);
        }
        state.with_sockets(|sockets| {
            let socket = Socket::open(address)?;
            let address = socket.address.clone();
            sockets.push(socket);
            Ok(address)
        })
    }

    /// Frees the sockets at once, even if a closure keeps the thread busy, and then ends that.
    pub fn close(&self) {
        let mut state = lock(&self.state);
        let (sockets, thread) = (mem::take(&mut state.sockets), state.thread.take());
        let acceptor = state.acceptor.take();
        drop(state);
        drop((sockets, acceptor, thread));
    }

    async fn accept(&self) {
        loop {
            first_success(|| poll_fn(|cx| self.poll_accept(cx))).await;
        }
    }

    fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = lock(&self.state);
        state.acceptor = state.thread.is_some().then(|| cx.waker().clone());
        let next = state.sockets.iter().map(|socket| socket.poll_accept(cx)).find(Poll::is_ready);
        next.unwrap_or(Poll::Pending).map_ok(|io| self.serve_socket(&mut state, io))
    }

    fn serve_socket(&self, state: &mut State, io: Box<dyn Io>) {
        let connection = state.add(io, false);
        tokio::spawn(connection.serve(self.transport.clone(), state.settings.clone()));
    }
}

impl State {
    pub fn connections(&self) -> Vec<Arc<Connection>> {
        self.connections.iter().filter_map(Weak::upgrade).collect()
    }

    /// Runs `change` in the context of the server's runtime.
    pub fn with_sockets<T>(&mut self, change: impl FnOnce(&mut Vec<Socket>) -> T) -> T {
        let _context = self.thread.as_ref().map(|thread| Handle::enter(&thread.handle));
        self.acceptor.take().into_iter().for_each(Waker::wake);
        change(&mut self.sockets)
    }

    fn add(&mut self, io: Box<dyn Io>, is_in_memory: bool) -> Arc<Connection> {
        let connection = Arc::new(Connection::new(Line::new(io, self.is_frozen), is_in_memory));
        self.accepted += 1;
        self.connections.retain(|connection| connection.strong_count() > 0);
        self.connections.push(Arc::downgrade(&connection));
        connection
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
}
