//! What the servers of one run saw: the points that it passed, and what became of its connections and
//! calls. Times count from the start of the run.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tonic::{Code, Status};

use super::kind::Kind;
use super::plan::Point;
use super::spec::Lost;
use crate::engine::RuleName;
use crate::hook::{Arrival, RpcKind, Step};

#[derive(Default)]
pub(super) struct Trace {
    /// The points after the plan's last outage, at which a longer plan could strike.
    pub points: Vec<PassedPoint>,
    /// How many of the plan's outages have struck.
    pub struck: usize,
    pub last_strike: Option<Duration>,
    /// How many messages were past the limit for one stream, and so were no points.
    pub untried_messages: usize,
    pub entries: Vec<Entry>,
    /// When a call or a connection last failed, or went to a dead connection.
    pub last_failed_attempt: Option<Duration>,
    pub lost: Lost,
    pub storm: Option<Storm>,
    /// The used-up expectations that matched a call which a delegate then took.
    pub repeated: HashSet<RuleName>,
    /// Whether something has happened that can be judged only beside the run with no outage.
    pub needs_the_clean_run: bool,
    pub end: Duration,
}

#[derive(Clone, Copy)]
pub(super) struct Storm {
    /// The outage that turned the attempts away.
    pub kind: Kind,
    /// The client has made more attempts than this.
    pub attempts: usize,
    pub callers: usize,
}

pub(super) struct PassedPoint {
    pub point: Point,
    /// The place of its call among the entries.
    pub entry: Option<usize>,
    pub has_headers: bool,
    pub has_upload_ended: bool,
    pub has_another_replica: bool,
}

impl PassedPoint {
    /// A point that is no step of a call.
    pub fn outside_a_call(point: Point, has_another_replica: bool) -> Self {
        Self { point, entry: None, has_headers: false, has_upload_ended: true, has_another_replica }
    }
}

pub(super) struct Entry {
    pub time: Duration,
    pub event: Event,
}

pub(super) enum Event {
    Call(Call),
    /// This outage struck when the test opened its first socket.
    Startup(Kind),
    /// A new connection met this outage.
    Connection(Kind, Arrival),
    /// This many connections in a row were refused.
    Refused(usize),
}

pub(super) struct Call {
    pub rpc: Arc<str>,
    pub number: usize,
    /// The number of its connection.
    pub connection: usize,
    /// It is `None` for an RPC that has no mock.
    pub kind: Option<RpcKind>,
    pub requests: usize,
    pub upload: Upload,
    pub has_headers: bool,
    pub replies: usize,
    /// When the headers or the last reply were sent.
    pub quiet_since: Duration,
    /// Whether it had another replica to turn to then.
    pub has_another_replica: bool,
    /// Whether a lasting outage was turning calls like it away, so that it has no points of its own.
    pub is_under_an_outage: bool,
    pub end: Option<End>,
    /// When its stream closed, if it has.
    pub closed_at: Option<Duration>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Upload {
    Open,
    /// It came together with the call's start, as one request does.
    EndedAtOnce,
    EndedLater,
}

pub(super) enum End {
    Status(Code),
    /// It has the status that the client makes of the outage, unless the client gets none.
    Outage(Kind, Step, Option<Status>),
}

impl Entry {
    pub fn call(&self) -> Option<&Call> {
        if let Event::Call(call) = &self.event { Some(call) } else { None }
    }
}

impl Call {
    pub fn point(&self, step: Step) -> Point {
        Point::Call { rpc: self.rpc.clone(), number: self.number, step }
    }

    /// `entry` is its own place in the trace.
    pub fn passed(&self, entry: usize, step: Step) -> PassedPoint {
        PassedPoint {
            point: self.point(step),
            entry: Some(entry),
            has_headers: self.has_headers,
            has_upload_ended: self.upload != Upload::Open,
            has_another_replica: self.has_another_replica,
        }
    }
}

impl Trace {
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.entries.iter().filter_map(Entry::call)
    }

    /// Whether the test opens a socket. Only a run with no outage keeps the point that shows it.
    pub fn has_sockets(&self) -> bool {
        self.points.iter().any(|passed| passed.point == Point::Startup)
    }

    pub fn call_at(&self, point: &PassedPoint) -> Option<&Call> {
        self.entries[point.entry?].call()
    }

    /// Whether a call is still open that an outage has left with no answer.
    pub fn has_an_unanswered_call(&self) -> bool {
        self.calls().any(|call| {
            call.closed_at.is_none() && matches!(call.end, Some(End::Outage(_, _, None)))
        })
    }

    /// The name of the first call that needs this connection, or the first socket.
    pub fn first_call_through(&self, point: &Point) -> Option<String> {
        let mut calls = self.calls();
        let call = match point {
            Point::Connection(number) => calls.find(|call| call.connection == *number),
            Point::Startup | Point::Call { .. } => calls.next(),
        };
        Some(call?.point(Step::Start).owner())
    }
}
