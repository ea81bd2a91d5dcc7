//! An outage that has struck and goes on, and what it turns away.

use std::sync::Arc;
use std::time::Duration;

use super::storm::Attempts;
use crate::hook::{Arrival, Step};
use crate::sweep::kind::Kind;
use crate::sweep::plan::Point;
use crate::sweep::spec::Reach;
use crate::sweep::trace::Call;

/// The place of a server among those that the test has made.
pub(super) type ServerIndex = usize;

pub(super) struct Ongoing {
    pub kind: Kind,
    scope: Scope,
    since: Duration,
    length: Option<Duration>,
    attempts: Attempts,
}

/// A [`Reach`], as it is at one point.
enum Scope {
    Servers,
    Server(ServerIndex),
    Sockets,
    Calls,
    CallsTo(Arc<str>),
    StreamsOf(Arc<str>),
}

/// Where and when an outage has struck.
pub(super) struct Onset<'o> {
    pub point: &'o Point,
    pub server: ServerIndex,
    pub time: Duration,
}

impl Ongoing {
    pub fn new(kind: Kind, reach: Reach, length: Option<Duration>, onset: &Onset<'_>) -> Self {
        let scope = match (reach, onset.point) {
            (Reach::Servers, _) => Scope::Servers,
            (Reach::ItsServer, _) => Scope::Server(onset.server),
            (Reach::Sockets, _) => Scope::Sockets,
            (Reach::ItsRpc, Point::Call { rpc, .. }) => Scope::CallsTo(rpc.clone()),
            (Reach::CallsOrItsStreams, Point::Call { rpc, step, .. }) if *step != Step::Start => {
                Scope::StreamsOf(rpc.clone())
            }
            (Reach::Calls | Reach::ItsRpc | Reach::CallsOrItsStreams, _) => Scope::Calls,
        };
        Self { kind, scope, since: onset.time, length, attempts: Attempts::default() }
    }

    pub fn is_over(&self, now: Duration) -> bool {
        self.length.is_some_and(|length| now >= self.since + length)
    }

    /// Whether it ends the connections of this server.
    pub fn stops(&self, server: ServerIndex) -> bool {
        match self.scope {
            Scope::Servers => true,
            Scope::Server(own) => own == server,
            Scope::Sockets | Scope::Calls | Scope::CallsTo(_) | Scope::StreamsOf(_) => false,
        }
    }

    pub fn refuses(&self, server: ServerIndex, arrival: Arrival) -> bool {
        self.stops(server)
            || (matches!(self.scope, Scope::Sockets) && arrival == Arrival::OnASocket)
    }

    pub fn refuses_any_connection(&self) -> bool {
        matches!(self.scope, Scope::Servers | Scope::Server(_) | Scope::Sockets)
    }

    /// Whether it turns away calls like this one.
    pub fn covers(&self, call: &Call) -> bool {
        match &self.scope {
            Scope::Calls => true,
            Scope::CallsTo(rpc) | Scope::StreamsOf(rpc) => *rpc == call.rpc,
            Scope::Servers | Scope::Server(_) | Scope::Sockets => false,
        }
    }

    /// Whether it ends this call before `step`. A stream is ended without waiting for the mock's first
    /// reply, which would pace a client that has no pause of its own.
    pub fn ends(&self, call: &Call, step: Step) -> bool {
        self.covers(call)
            && match self.scope {
                Scope::StreamsOf(_) => {
                    call.replies == 0 && matches!(step, Step::Idle | Step::Reply(_))
                }
                _ => step == Step::Start,
            }
    }

    /// Counts an attempt that it has turned away, and returns how many there are in this window.
    pub fn count_attempt(&mut self, now: Duration) -> usize {
        self.attempts.count(now.saturating_sub(self.since))
    }
}
