//! The terms in which an outage is described. The rest of the sweep knows an outage only by its `Spec`.

use std::time::Duration;

use tonic::Status;

use crate::call::FaultKind;
use crate::hook::{Disruption, Step};
use crate::run::Clock;

/// What follows "cut by" in the report of a call that an outage has ended.
pub(super) const CAUSE: &str = "the sweep";

pub(super) struct Spec {
    /// Whether it strikes when the test first opens a socket.
    pub at_startup: bool,
    pub at_connections: Option<AtConnections>,
    pub at_calls: Option<AtCalls>,
    /// Whether a sweep tries it at one of those points. A plan may name it there in any case.
    pub suits: fn(&Circumstances) -> bool,
    pub lasting: Option<Lasting>,
    /// Whether the test may return `Err` after it.
    pub lets_the_client_give_up: bool,
    /// Whether a right client needs a timeout or a keep-alive to notice it, which is slow in real time.
    pub needs_a_long_wait: bool,
    /// What a story says has happened, as in "the connection closed".
    pub event: &'static str,
    pub remedy: fn(&Evidence<'_>) -> Option<String>,
}

impl Spec {
    /// An outage that ends one call at any of these steps, and that a right client survives.
    pub fn momentary(
        steps: fn(Step) -> bool,
        effect: fn(&Hit<'_>) -> Disruption,
        event: &'static str,
    ) -> Self {
        Self { at_calls: Some(AtCalls { steps, effect }), ..Self::before_any_call(event) }
    }

    /// The base of an outage that strikes at no step of a call.
    pub fn before_any_call(event: &'static str) -> Self {
        Self {
            at_startup: false,
            at_connections: None,
            at_calls: None,
            suits: |_| true,
            lasting: None,
            lets_the_client_give_up: false,
            needs_a_long_wait: false,
            event,
            remedy: |_| None,
        }
    }
}

/// What an outage does to a new connection.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum AtConnections {
    Refuse,
    GoAway,
}

#[derive(Clone, Copy)]
pub(super) struct AtCalls {
    /// The steps before which a real one can come.
    pub steps: fn(Step) -> bool,
    pub effect: fn(&Hit<'_>) -> Disruption,
}

/// The call that an outage ends.
pub(super) struct Hit<'h> {
    /// Whether the client has the response's headers.
    pub has_headers: bool,
    /// The status that the test has given the sweep, if the outage is such a one.
    pub own_status: Option<&'h Status>,
}

/// What is known of a point, from its own run and from the run with no outage.
#[derive(Default)]
pub(super) struct Circumstances {
    /// It is `None` if the point is no step of a call.
    pub step: Option<Step>,
    pub has_headers: bool,
    /// Whether the call has a stream of requests that its client has not ended.
    pub is_upload_open: bool,
    pub streams_replies: bool,
    /// Whether the server, with no outage, opens this call's stream of replies and never ends it.
    pub never_ends: bool,
    /// Whether the server is a replica, and another is running.
    pub has_another_replica: bool,
}

/// How an outage goes on after it has struck.
#[derive(Clone, Copy)]
pub(super) struct Lasting {
    pub reach: Reach,
    pub length: Length,
    /// It ends the sentence "the client tried 2,000 times while".
    pub state: &'static str,
    pub storm_remedy: &'static str,
}

/// What a lasting outage turns away.
#[derive(Clone, Copy)]
pub(super) enum Reach {
    /// All servers end their connections, and refuse new ones.
    Servers,
    /// The server of its point does so.
    ItsServer,
    /// All sockets refuse connections.
    Sockets,
    /// Every call ends at its start.
    Calls,
    /// Every call to the RPC of its point ends at its start.
    ItsRpc,
    /// At a call's start this is `Calls`. Later it ends each stream of that RPC right after its headers.
    CallsOrItsStreams,
}

#[derive(Clone, Copy)]
pub(super) enum Length {
    /// 30 seconds, or in real time just long enough to refuse a client.
    Brief,
    /// 30 seconds, or in real time long enough for a client with no pause to make a storm.
    EnoughForAStorm,
    ForGood,
}

impl Length {
    /// It is `None` for an outage that never ends.
    pub fn on(self, clock: Clock) -> Option<Duration> {
        match (self, clock) {
            (Self::ForGood, _) => None,
            (_, Clock::Paused) => Some(Duration::from_secs(30)),
            (Self::Brief, Clock::Real) => Some(Duration::from_millis(250)),
            (Self::EnoughForAStorm, Clock::Real) => Some(Duration::from_secs(2)),
        }
    }
}

/// What the client has sent on connections that had died.
#[derive(Clone, Copy, Default)]
pub(super) struct Lost {
    pub calls: usize,
    pub pings: usize,
}

/// What a remedy can go by.
pub(super) struct Evidence<'e> {
    pub lost: Lost,
    pub has_an_unanswered_call: bool,
    pub has_hung: bool,
    pub own_status: Option<&'e Status>,
}

/// What the client makes of `disruption`. That is `None` if it gets no status.
pub(super) fn client_status(disruption: &Disruption, has_headers: bool) -> Option<Status> {
    match disruption {
        Disruption::End(status) if !FaultKind::is_never_noticed(status) => {
            match FaultKind::of(status) {
                Some(fault) if has_headers => Some(fault.client_status(true)),
                // A fault's own status is the one that a client gets before the headers.
                Some(_) | None => Some(status.clone()),
            }
        }
        Disruption::End(_) | Disruption::Silence => None,
    }
}
