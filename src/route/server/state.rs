//! What the handles of one server share: its sockets, its connections and the worker that serves them.

use std::future::{pending, poll_fn};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;
use std::{io, mem};

use tokio::runtime::Handle;

use super::connection::{Connection, Settings};
use super::faulty_io::{FaultyIo, ServerEnd};
use super::pipe::{ConnectError, Pipe};
use super::socket::{Address, Socket};
use super::stream;
use super::tcp::Teardown;
use super::worker::Worker;
use crate::engine::{Core, either, lock, spawn_boxed};
use crate::hook::{Admission, Arrival, Server, ServerHook};
use crate::route::service::Transport;

/// The pause after a failed `accept`. Its usual cause, no free descriptor, does not pass at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct ServerState {
    pub transport: Transport,
    pub is_replica: AtomicBool,
    /// Whether the test has stopped it. An outage of the hook's is separate, so that neither undoes the
    /// other. It changes only under the lock.
    is_stopped: AtomicBool,
    hook: Option<Arc<dyn ServerHook>>,
    state: Mutex<Inner>,
}

#[derive(Default)]
pub(super) struct Inner {
    pub settings: Settings,
    pub is_frozen: bool,
    /// What has asked for a GOAWAY on the next connection, if anything has.
    pub go_away_on_connect: Option<Arc<str>>,
    pub accepted: usize,
    pub sockets: Vec<Socket>,
    in_memory: Vec<Weak<Connection>>,
    on_sockets: Vec<Weak<Connection>>,
    worker: Option<Worker>,
    /// It is woken when a socket opens.
    acceptor: Option<Waker>,
}

impl ServerState {
    pub fn new(transport: Transport) -> Arc<Self> {
        Arc::new_cyclic(|server: &Weak<Self>| {
            let core = &transport.0.core;
            if let Some(host) = core.host() {
                host.add_server(server.clone());
            }
            Self {
                hook: core.hook().map(|hook| hook.add_server(server.clone())),
                transport,
                is_replica: AtomicBool::new(false),
                is_stopped: AtomicBool::new(false),
                state: Mutex::default(),
            }
        })
    }

    fn core(&self) -> &Arc<Core> {
        &self.transport.0.core
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::SeqCst)
    }

    /// Cuts the open connections. `cause` follows "cut by" in a report.
    pub fn disconnect(&self, cause: &str) {
        let connections = self.caught_up().connections();
        for connection in connections {
            connection.faulty_io.cut(cause);
        }
    }

    /// Cuts the open connections, and refuses new ones.
    pub fn stop(&self, cause: &str) {
        let mut state = self.caught_up();
        self.is_stopped.store(true, Ordering::SeqCst);
        state.is_frozen = false;
        state.close_sockets();
        drop(state);
        self.disconnect(cause);
    }

    pub fn start(&self) -> io::Result<()> {
        let mut state = self.caught_up();
        if !self.is_closed_by_its_hook()
            && let Err(error) = state.reopen_sockets()
        {
            self.note_lost_port(&error);
            return Err(error);
        }
        self.is_stopped.store(false, Ordering::SeqCst);
        Ok(())
    }

    fn is_closed_by_its_hook(&self) -> bool {
        self.hook.as_ref().is_some_and(|hook| hook.closes_sockets())
    }

    fn note_lost_port(&self, error: &io::Error) {
        if error.kind() == io::ErrorKind::AddrInUse
            && let Some(host) = self.core().host()
        {
            host.note_lost_port(error);
        }
    }

    /// The state, with every connection in it that a client has made by now.
    pub fn caught_up(&self) -> MutexGuard<'_, Inner> {
        let mut state = lock(&self.state);
        if let Some(runtime) = state.worker.as_ref().map(|worker| worker.handle.clone()) {
            let _context = runtime.enter();
            while let Some(io) = state.sockets.iter().find_map(|socket| socket.accept_now().ok()) {
                self.serve_socket(&mut state, io);
            }
        }
        state
    }

    /// Returns the client's end of a new connection in memory, which is served on the present runtime.
    pub fn connect(
        self: &Arc<Self>,
        is_secure: bool,
    ) -> Result<(Pipe, Arc<Connection>), ConnectError> {
        if self.core().has_ended() {
            self.core().note_late_call();
            let cause = "protomock: the controller has ended";
            return Err(ConnectError(io::Error::new(io::ErrorKind::ConnectionRefused, cause)));
        }
        let mut state = lock(&self.state);
        let arrival = if self.is_stopped() { Arrival::AtAStoppedServer } else { Arrival::InMemory };
        let (client_end, server_end) = Pipe::pair();
        let settings = state.settings.clone();
        let settings = if is_secure { settings } else { settings.without_tls() };
        let connection = self
            .admit(&mut state, arrival, Box::new(server_end), settings)
            .ok_or_else(ConnectError::refused)?;
        remember(&mut state.in_memory, &connection);

        let serve = connection.clone().serve(stream::spawn);
        let end = self.clone().end_with_the_controller(connection.clone());
        spawn_boxed(Box::pin(either(serve, end)));
        Ok((client_end, connection))
    }

    /// It holds the server, since a stream outlives its channel and an outage must still reach it.
    async fn end_with_the_controller(self: Arc<Self>, connection: Arc<Connection>) {
        self.core().ended().await;
        if connection.faulty_io.is_stalled() {
            connection.faulty_io.abort("the end of its controller");
        } else {
            connection.shut_down_gracefully();
        }
        pending().await
    }

    /// Returns the address with its port. The first socket starts the worker.
    pub fn listen(self: &Arc<Self>, address: Address) -> io::Result<Address> {
        let lent_runtime = self.core().host().map_or(Ok(None), |host| host.lend_runtime())?;
        let teardown = if lent_runtime.is_some() { Teardown::Reset } else { Teardown::Orderly };
        let mut state = lock(&self.state);
        if self.is_stopped() {
            return Err(io::Error::other("the server is stopped; call `start()` first"));
        }
        if state.worker.is_none() {
            state.worker = Some(self.spawn_worker(lent_runtime)?);
        }
        if let Some(hook) = &self.hook {
            hook.listen();
        }

        let wants_any_port = address.tcp().is_some_and(|address| address.port() == 0);
        let opened = state.with_sockets(|sockets| {
            sockets.push(Socket::open(address, teardown)?);
            Ok(sockets[sockets.len() - 1].address.clone())
        });
        match &opened {
            Ok(_) if self.is_closed_by_its_hook() => state.close_sockets(),
            Err(error) if wants_any_port => self.note_lost_port(error),
            Ok(_) | Err(_) => {}
        }
        opened
    }

    fn spawn_worker(self: &Arc<Self>, lent_runtime: Option<Handle>) -> io::Result<Worker> {
        let server = self.clone();
        let accept = async move {
            loop {
                first_success(|| poll_fn(|cx| server.poll_accept(cx))).await;
            }
        };
        let server = self.clone();
        let cut = move || {
            let connections = lock(&server.state).on_sockets.clone();
            for connection in connections.iter().filter_map(Weak::upgrade) {
                connection.faulty_io.abort("the end of its server");
            }
        };
        Worker::spawn(lent_runtime, accept, cut)
    }

    /// Frees the sockets at once, even if a closure keeps the worker busy, and then ends that.
    pub fn close(&self) {
        let mut state = lock(&self.state);
        let sockets = mem::take(&mut state.sockets);
        let acceptor = state.acceptor.take();
        let worker = state.worker.take();
        drop(state);
        drop((sockets, acceptor, worker));
    }

    fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = lock(&self.state);
        state.acceptor = state.worker.is_some().then(|| cx.waker().clone());
        let next = state.sockets.iter().map(|socket| socket.poll_accept(cx)).find(Poll::is_ready);
        next.unwrap_or(Poll::Pending).map_ok(|io| self.serve_socket(&mut state, io))
    }

    fn serve_socket(&self, state: &mut Inner, io: Box<dyn ServerEnd>) {
        let is_on_a_paused_socket = state.worker.as_ref().is_some_and(Worker::is_on_a_lent_runtime);
        let settings = Settings { is_on_a_paused_socket, ..state.settings.clone() };
        if let Some(connection) = self.admit(state, Arrival::OnASocket, io, settings) {
            remember(&mut state.on_sockets, &connection);
            spawn_boxed(Box::pin(connection.serve(stream::spawn)));
        }
    }

    /// Returns `None` if the connection is refused.
    fn admit(
        &self,
        state: &mut Inner,
        arrival: Arrival,
        io: Box<dyn ServerEnd>,
        settings: Settings,
    ) -> Option<Arc<Connection>> {
        let hook = match self.hook.as_ref().map(|hook| hook.connect(arrival)) {
            _ if arrival == Arrival::AtAStoppedServer => return None,
            Some(Admission::Refuse) => return None,
            Some(Admission::Accept(hook)) => Some(hook),
            Some(Admission::GoAway(cause)) => {
                state.go_away_on_connect = Some(cause.into());
                None
            }
            None => None,
        };
        state.accepted += 1;
        let io = FaultyIo::new(io, state.is_frozen);
        let connection = Connection::new(io, self.transport.clone(), settings, hook);
        if let Some(cause) = state.go_away_on_connect.take() {
            connection.go_away_at_once(cause);
        }
        Some(Arc::new(connection))
    }
}

impl Server for ServerState {
    fn update_sockets(&self) {
        let mut state = self.caught_up();
        if self.is_stopped() || self.is_closed_by_its_hook() {
            state.close_sockets();
        } else if let Err(error) = state.reopen_sockets()
            && let Some(host) = self.core().host()
        {
            host.note_lost_port(&error);
        }
    }

    fn accept_now(&self) {
        drop(self.caught_up());
    }

    fn go_down(&self, cause: &'static str) {
        let connections = self.caught_up().connections();
        for connection in connections {
            connection.go_down(cause);
        }
    }

    fn abort(&self, cause: &'static str) {
        self.stop(cause);
        let connections = lock(&self.state).connections();
        for connection in connections {
            connection.faulty_io.abort(cause);
        }
    }

    fn is_running_replica(&self) -> bool {
        self.is_replica.load(Ordering::SeqCst) && !self.is_stopped()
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

    fn close_sockets(&mut self) {
        self.with_sockets(|sockets| {
            for socket in sockets {
                socket.close();
            }
        });
    }

    fn reopen_sockets(&mut self) -> io::Result<()> {
        self.with_sockets(|sockets| sockets.iter_mut().try_for_each(Socket::reopen))
    }

    /// Runs `change` in the context of the server's runtime.
    fn with_sockets<T>(&mut self, change: impl FnOnce(&mut Vec<Socket>) -> T) -> T {
        let _context = self.worker.as_ref().map(|worker| worker.handle.enter());
        if let Some(acceptor) = self.acceptor.take() {
            acceptor.wake();
        }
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
        let start = tokio::time::Instant::now();

        let accepted = first_success(|| std::future::ready(results.next().unwrap())).await;

        assert_eq!((accepted, start.elapsed()), (7, 2 * ACCEPT_PAUSE));
    }
}
