//! What the HTTP/2 server asks of whoever runs the test. The server knows only these traits.
//!
//! A [`Host`] owns the test's runtime and its clock. A [`Hook`] may break things: the server asks it at
//! each connection and at each step of a call whether an outage strikes there.

use std::io;
use std::panic::RefUnwindSafe;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tonic::{Code, Status};

pub(crate) trait Host: Send + Sync {
    /// The test has made a server, or a channel with a server of its own.
    fn add_server(&self, server: Weak<dyn Server>);

    /// A server is about to open a socket. Returns the runtime that is to serve it, if that has a paused
    /// clock. Otherwise the server uses a thread of its own.
    fn lend_runtime(&self) -> io::Result<Option<Handle>>;

    /// How often the paused clock has jumped ahead because the runtime had nothing to do.
    fn clock_jumps(&self) -> u64;

    /// The clock has jumped between a ping on a socket and its answer. A client on the lent runtime
    /// answers before that can happen.
    fn note_late_pong(&self);

    /// How long a new connection may block the runtime, to see whether another thread answers its ping.
    fn take_pong_wait(&self) -> Duration;

    /// A ping on a socket was answered before any other task had a turn, so by another thread.
    fn note_early_pong(&self);

    /// The system has given a server no port, or has taken its port away.
    fn note_lost_port(&self, error: &io::Error);

    /// Says how to run this test on the real clock, for a report.
    fn real_time_remedy(&self) -> &'static str;
}

/// What a host or a hook can do to a whole server. None of these may be called under a lock that the
/// server's hook takes, unless it says otherwise.
pub(crate) trait Server: Send + Sync {
    /// Opens or closes its sockets, as the test and [`ServerHook::closes_sockets`] now want them.
    fn update_sockets(&self);

    /// Takes the connections that the system has made, without waiting for the runtime to notice them.
    fn accept_now(&self);

    /// Ends its connections, once their clients have received what was sent. `cause` follows "cut by" in
    /// a report.
    fn go_down(&self, cause: &'static str);

    /// Cuts its connections at once, and stops for good.
    fn abort(&self, cause: &'static str);

    /// Whether the test has marked it as a replica, and has not stopped it. This takes no lock.
    fn is_running_replica(&self) -> bool;
}

pub(crate) trait Hook: Send + Sync {
    fn add_server(self: Arc<Self>, server: Weak<dyn Server>) -> Arc<dyn ServerHook>;
}

/// Its methods are called under the server's lock. It must not cost a `MockServer` its unwind safety.
pub(crate) trait ServerHook: Send + Sync + RefUnwindSafe {
    /// The server is about to open a socket.
    fn listen(&self);

    /// Whether its sockets must refuse connections now.
    fn closes_sockets(&self) -> bool;

    fn connect(&self, arrival: Arrival) -> Admission;
}

/// Where a new connection arrives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Arrival {
    InMemory,
    /// The system has accepted it already, so to refuse it is to close it.
    OnASocket,
    /// It is refused whatever the hook says.
    AtAStoppedServer,
}

/// What becomes of a new connection.
pub(crate) enum Admission {
    Accept(Arc<dyn ConnectionHook>),
    /// It gets a GOAWAY before its first call. The text names the cause.
    GoAway(&'static str),
    Refuse,
}

pub(crate) trait ConnectionHook: Send + Sync {
    /// `kind` is `None` for an RPC that has no mock.
    fn call(&self, path: &str, kind: Option<RpcKind>) -> Arc<dyn CallHook>;

    /// The client has sent this after the connection died.
    fn note_lost(&self, frame: ClientFrame);
}

#[derive(Clone, Copy)]
pub(crate) struct RpcKind {
    pub streams_requests: bool,
    pub streams_replies: bool,
}

/// The frames of a client that matter beside h2.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ClientFrame {
    Ping,
    /// It begins a call.
    Headers,
}

/// It is dropped when the stream has closed.
pub(crate) trait CallHook: Send + Sync {
    /// `step` is about to happen, unless this returns what happens in its place.
    fn before(&self, step: Step) -> Option<Strike>;

    /// The stream is about to wait for its next reply. If none has come after the time that this
    /// returns, the stream takes the step [`Step::Idle`].
    fn idles_after(&self) -> Option<Duration>;

    /// The client has ended its stream of requests.
    fn note_upload_ended(&self);

    /// The server's status has been sent.
    fn note_ended(&self, code: Code);
}

/// One step of a call. Messages count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Step {
    /// The server gets the call.
    Start,
    Request(usize),
    Headers,
    Reply(usize),
    /// The stream stays open with nothing to send.
    Idle,
    Status,
}

/// An outage that ends a call.
#[derive(Clone)]
pub(crate) struct Strike {
    /// It follows "cut by" in a report.
    pub cause: &'static str,
    pub disruption: Disruption,
}

/// What ends a stream in the server's place.
#[derive(Clone)]
pub(crate) enum Disruption {
    /// This status, or the fault that is its source.
    End(Status),
    /// Nothing more is sent.
    Silence,
}
