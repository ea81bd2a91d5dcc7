//! What one run did: the points that it passed, and what became of its connections and calls.

use std::sync::Arc;
use std::time::Duration;

use tonic::{Code, Status};

use super::outage::{Kind, Outage};
use super::plan::Point;
use crate::hook::{Arrival, Step};

#[derive(Default)]
pub(super) struct Trace {
    /// Those after the plan's last outage, at which a longer plan could strike.
    pub points: Vec<PassedPoint>,
    /// How many of the plan's outages have struck.
    pub struck: usize,
    /// How many messages were past the limit for one stream, and so were no points.
    pub untried_messages: usize,
    pub entries: Vec<Entry>,
    pub has_sockets: bool,
    /// Whether the client has neither pinged a connection that has died, nor made a new one.
    pub is_on_a_dead_connection: bool,
    /// How many calls, connections and pings have come.
    pub arrivals: usize,
    /// How often the clock has moved.
    pub ticks: usize,
}

pub(super) struct PassedPoint {
    pub point: Point,
    pub has_headers: bool,
    /// The place of its call among the entries.
    pub entry: Option<usize>,
}

pub(super) struct Entry {
    pub time: Duration,
    pub event: Event,
}

pub(super) enum Event {
    Call(Call),
    /// A new connection met this outage.
    Connection(Outage, Arrival),
    /// This many connections in a row were refused.
    Refused(usize),
}

pub(super) struct Call {
    pub rpc: Arc<str>,
    pub number: usize,
    /// `None` for an RPC that has no mock.
    pub streams_replies: Option<bool>,
    pub requests: usize,
    pub has_headers: bool,
    pub replies: usize,
    pub end: Option<End>,
    /// Whether its stream has yet to close.
    pub is_open: bool,
}

pub(super) enum End {
    Status(Code),
    /// With the status that the client makes of it, if that is told anything.
    Outage(Kind, Step, Option<Status>),
}

impl Entry {
    fn call(&self) -> Option<&Call> {
        if let Event::Call(call) = &self.event { Some(call) } else { None }
    }
}

impl Trace {
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.entries.iter().filter_map(Entry::call)
    }

    pub fn call_at(&self, point: &PassedPoint) -> Option<&Call> {
        self.entries[point.entry?].call()
    }

    /// The statuses that outages have given the client.
    pub fn outage_statuses(&self) -> impl Iterator<Item = &Status> {
        self.calls().filter_map(|call| match &call.end {
            Some(End::Outage(_, _, status)) => status.as_ref(),
            _ => None,
        })
    }

    /// Whether the client still waits for a call of which an outage has told it nothing.
    pub fn waits_in_vain(&self) -> bool {
        self.calls().any(|call| call.is_open && matches!(call.end, Some(End::Outage(_, _, None))))
    }
}
