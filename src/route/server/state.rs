//! What the handles of one server share: its sockets, its connections and their host.

use std::future::{pending, poll_fn};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{io, mem};

use tokio::runtime::Handle;
use tokio::time::Instant;

use super::connection::{Connection, Settings};
use super::faulty_io::{FaultyIo, ServerEnd};
use super::host::Host;
use super::pipe::{ConnectError, Pipe};
use super::socket::{Address, Socket};
use super::stream;
use crate::engine::{either, lock, spawn_boxed};
use crate::hook::{Admission, Arrival, Server};
use crate::route::service::Transport;

/// The pause after a failed `accept`. Its usual cause, no free descriptor, does not pass at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct ServerState {
    pub transport: Transport,
    state: Mutex<Inner>,
}

#[derive(Default)]
pub(super) struct Inner {
    pub settings: Settings,
    pub is_stopped: bool,
    pub is_frozen: bool,
    /// What has asked for a GOAWAY on the next connection, if anything has.
    pub go_away_on_connect: Option<Arc<str>>,
    pub accepted: usize,
    pub sockets: Vec<Socket>,
    in_memory: Vec<Weak<Connection>>,
    on_sockets: Vec<Weak<Connection>>,
    host: Option<Host>,
    /// Woken when a socket opens.
    acceptor: Option<Waker>,
}

impl ServerState {
    pub fn new(transport: Transport) -> Arc<Self> {
        let server = Arc::new(Self { transport, state: Mutex::default() });
        if let Some(hook) = server.transport.0.core.hook() {
            hook.server(Arc::<Self>::downgrade(&server));
        }
        server
    }

    /// Cuts the open connections. `cause` follows "cut by" in a report.
    pub fn disconnect(&self, cause: &str) {
        let connections = self.caught_up().connections();
        connections.iter().for_each(|connection| connection.faulty_io.cut(cause));
    }

    /// The state, with every connection in it that a client has made by now.
    pub fn caught_up(&self) -> MutexGuard<'_, Inner> {
        let mut state = lock(&self.state);
        if let Some(runtime) = state.host.as_ref().map(|host| host.handle.clone()) {
            let _context = runtime.enter();
            while let Some(io) = state.sockets.iter().find_map(|socket| socket.accept_now().ok()) {
                self.serve_socket(&mut state, io);
            }
        }
        state
    }

    /// The client's end of a new connection in memory, which is served on the present runtime.
    pub fn connect(
        self: &Arc<Self>,
        is_secure: bool,
    ) -> Result<(Pipe, Arc<Connection>), ConnectError> {
        let core = self.transport.0.core.clone();
        if core.has_ended() {
            core.note_late_call();
            let cause = "protomock: the controller has ended";
            return Err(ConnectError(io::Error::new(io::ErrorKind::ConnectionRefused, cause)));
        }
        let mut state = lock(&self.state);
        let arrival = if state.is_stopped { Arrival::AtAStoppedServer } else { Arrival::InMemory };
        if !self.admits_a_connection(&mut state, arrival) || state.is_stopped {
            return Err(ConnectError::refused());
        }
        let (client, server) = Pipe::pair();
        let settings = state.settings.clone();
        let settings = if is_secure { settings } else { settings.without_tls() };
        let connection = self.accepted(&mut state, Box::new(server), settings, None);
        remember(&mut state.in_memory, &connection);
        let (own, server) = (connection.clone(), self.clone());
        spawn_boxed(Box::pin(either(connection.clone().serve(stream::spawn), async move {
            // A stream outlives its channel, and a sweep must still be able to stop its server.
            let _server = server;
            core.ended().await;
            match own.faulty_io.is_stalled() {
                true => own.faulty_io.cut_even_if_dead("the end of its controller"),
                false => own.go_away(),
            }
            pending().await
        })));
        Ok((client, connection))
    }

    /// Returns the address with its port. The first socket starts the host.
    pub fn listen(self: &Arc<Self>, address: Address) -> io::Result<Address> {
        let lent_runtime = self.transport.0.core.hook().map_or(Ok(None), |hook| hook.listen())?;
        let mut state = lock(&self.state);
        if state.is_stopped {
            return Err(io::Error::other("the server is stopped; call `start()` first"));
        }
        if state.host.is_none() {
            let (server, own) = (self.clone(), self.clone());
            let cut = move || {
                let connections =
                    Vec::from_iter(lock(&own.state).on_sockets.iter().filter_map(Weak::upgrade));
                connections.iter().for_each(|connection| {
                    connection.faulty_io.cut_even_if_dead("the end of its server")
                });
            };
            state.host =
                Some(Host::spawn(lent_runtime, async move { server.accept().await }, cut)?);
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
        let (sockets, host) = (mem::take(&mut state.sockets), state.host.take());
        let acceptor = state.acceptor.take();
        drop(state);
        drop((sockets, acceptor, host));
    }

    async fn accept(&self) {
        loop {
            first_success(|| poll_fn(|cx| self.poll_accept(cx))).await;
        }
    }

    fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = lock(&self.state);
        state.acceptor = state.host.is_some().then(|| cx.waker().clone());
        let next = state.sockets.iter().map(|socket| socket.poll_accept(cx)).find(Poll::is_ready);
        next.unwrap_or(Poll::Pending).map_ok(|io| self.serve_socket(&mut state, io))
    }

    fn admits_a_connection(&self, state: &mut Inner, arrival: Arrival) -> bool {
        match self.transport.0.core.hook().map_or(Admission::Accept, |hook| hook.connect(arrival)) {
            Admission::Accept => {}
            Admission::GoAway(cause) => state.go_away_on_connect = Some(cause),
            Admission::Refuse => return false,
        }
        true
    }

    fn serve_socket(&self, state: &mut Inner, io: Box<dyn ServerEnd>) {
        if !self.admits_a_connection(state, Arrival::OnASocket) {
            return;
        }
        let connection = self.accepted(state, io, state.settings.clone(), Some(Instant::now()));
        remember(&mut state.on_sockets, &connection);
        spawn_boxed(Box::pin(connection.serve(stream::spawn)));
    }

    fn accepted(
        &self,
        state: &mut Inner,
        io: Box<dyn ServerEnd>,
        settings: Settings,
        accepted_at: Option<Instant>,
    ) -> Arc<Connection> {
        let io = FaultyIo::new(io, state.is_frozen);
        let mut connection = Connection::new(io, self.transport.clone(), settings);
        connection.accepted_at = accepted_at;
        state.accepted += 1;
        if let Some(cause) = state.go_away_on_connect.take() {
            connection.disown_all(cause);
        }
        Arc::new(connection)
    }
}

impl Server for ServerState {
    fn stop(&self, cause: &str) -> bool {
        let mut state = self.caught_up();
        let was_running = !state.is_stopped;
        (state.is_stopped, state.is_frozen) = (true, false);
        state.with_sockets(|sockets| sockets.iter_mut().for_each(Socket::close));
        drop(state);
        self.disconnect(cause);
        was_running
    }

    fn start(&self) -> io::Result<()> {
        let mut state = self.caught_up();
        state.with_sockets(|sockets| sockets.iter_mut().try_for_each(Socket::reopen))?;
        state.is_stopped = false;
        Ok(())
    }
}

fn remember(connections: &mut Vec<Weak<Connection>>, new: &Arc<Connection>) {
    connections.retain(|connection| connection.strong_count() > 0);
    connections.push(Arc::downgrade(new));
}

impl Inner {
    pub fn connections(&self) -> Vec<Arc<Connection>> {
        self.in_memory.iter().chain(&self.on_sockets).filter_map(Weak::upgrade).collect()
    }

    /// Runs `change` in the context of the server's runtime.
    pub fn with_sockets<T>(&mut self, change: impl FnOnce(&mut Vec<Socket>) -> T) -> T {
        let _context = self.host.as_ref().map(|host| Handle::enter(&host.handle));
        self.acceptor.take().into_iter().for_each(Waker::wake);
        change(&mut self.sockets)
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
        let start = Instant::now();

        let accepted = first_success(|| std::future::ready(results.next().unwrap())).await;

        assert_eq!((accepted, start.elapsed()), (7, 2 * ACCEPT_PAUSE));
    }
}
