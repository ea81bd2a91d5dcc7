//! How a controller's supervisor takes part in serving: the HTTP/2 server asks it at each step of
//! each connection and call whether an outage strikes there.

use std::io;
use std::sync::{Arc, Weak};

use tokio::runtime::Handle;
use tonic::{Code, Status};

pub(crate) trait Hook: Send + Sync {
    /// The test has made a server, or a channel with a server of its own.
    fn server(&self, server: Weak<dyn Server>);

    /// A server opens a socket. Returns the runtime that is to serve it, if that is not its own.
    fn listen(&self) -> io::Result<Option<Handle>>;

    fn connect(self: Arc<Self>, arrival: Arrival) -> Admission;

    /// A client has acknowledged the settings of its socket later than it connected.
    fn acknowledged_late(&self);

    fn pinged(&self, is_dead: bool);

    /// `streams_replies` is `None` for an RPC that has no mock.
    fn call(self: Arc<Self>, path: &str, streams_replies: Option<bool>) -> Arc<dyn CallHook>;
}

/// It is dropped when the stream has closed.
pub(crate) trait CallHook: Send + Sync {
    /// `step` is about to happen, unless this returns what happens in its place.
    fn before(&self, step: Step) -> Option<Disruption>;

    /// The server's status has been sent.
    fn ended(&self, code: Code);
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
    Accept,
    Refuse,
    /// It gets a GOAWAY before its first call. The text names the cause.
    GoAway(Arc<str>),
}

/// One step of a call. Messages count from 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Step {
    /// The server gets the call.
    Start,
    Request(usize),
    Headers,
    Reply(usize),
    Status,
}

/// What ends a stream in the server's place.
#[derive(Clone)]
pub(crate) enum Disruption {
    /// This status, or the fault that is its source.
    End(Status),
    /// Nothing more is sent.
    Silence,
}

/// What a hook can do to a whole server.
pub(crate) trait Server: Send + Sync {
    /// Cuts its connections and refuses new ones. False if it was stopped already.
    fn stop(&self, cause: &str) -> bool;

    fn start(&self) -> io::Result<()>;
}
