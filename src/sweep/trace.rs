//! What one run did: the points that it passed, and the story of its calls.

use std::sync::Arc;
use std::time::Duration;

use tonic::Code;

use super::outage::Outage;
use super::plan::Point;
use crate::route::hook::{Disruption, Step};
use crate::text::{counted, one_line};

/// A long story keeps its outages, and this many entries on either side of each and at its ends.
const CONTEXT: usize = 4;

#[derive(Default)]
pub(super) struct Trace {
    /// Those after the plan's last outage, at which a longer plan could strike.
    pub points: Vec<PassedPoint>,
    /// How many of the plan's outages have struck.
    pub struck: usize,
    /// How many messages were past the limit for one stream, and so were no points.
    pub untried_messages: usize,
    pub entries: Vec<Entry>,
}

pub(super) struct PassedPoint {
    pub point: Point,
    pub has_headers: bool,
}

pub(super) struct Entry {
    pub time: Duration,
    pub event: Event,
}

pub(super) enum Event {
    Call(Call),
    /// A new connection met this outage.
    Connection(Outage),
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
}

pub(super) enum End {
    Status(Code),
    Outage(Outage, Step),
}

impl Trace {
    pub fn calls(&self) -> impl Iterator<Item = &Call> {
        self.entries.iter().filter_map(|entry| match &entry.event {
            Event::Call(call) => Some(call),
            _ => None,
        })
    }

    /// Real times differ in each run, so they are left out.
    pub fn story(&self, is_real_time: bool) -> Vec<String> {
        let is_outage = |entry: &Entry| {
            matches!(
                entry.event,
                Event::Connection(_) | Event::Call(Call { end: Some(End::Outage(..)), .. })
            )
        };
        let outages = (0..self.entries.len()).filter(|index| is_outage(&self.entries[*index]));
        let landmarks = Vec::from_iter(outages.chain([0, self.entries.len()]));
        let (mut lines, mut left_out) = (Vec::new(), 0);
        for (index, Entry { time, event }) in self.entries.iter().enumerate() {
            if landmarks.iter().all(|landmark| landmark.abs_diff(index) > CONTEXT) {
                left_out += 1;
                continue;
            }
            lines.extend((left_out > 0).then(|| format!(".. {left_out} more")));
            left_out = 0;
            let time = if !is_real_time {
                format!("{:>8.3}s  ", time.as_secs_f64())
            } else {
                String::new()
            };
            let mut told = event.story(is_real_time).into_iter();
            lines.extend(told.next().map(|first| format!("{time}{first}")));
            lines.extend(told.map(|line| format!("{:width$}  {line}", "", width = time.len())));
        }
        lines
    }
}

impl Event {
    fn story(&self, is_real_time: bool) -> Vec<String> {
        match self {
            Self::Call(call) => call.story(),
            Self::Connection(Outage::Down) => {
                vec!["OUTAGE: the server went down as the client connected".into()]
            }
            Self::Connection(outage) => vec![
                format!("OUTAGE: {} on a new connection, before the call was sent", outage.story()),
                match is_real_time {
                    true => {
                        "on a socket that is a race: the client got Cancelled, Internal or no error"
                            .into()
                    }
                    false => "the client got Cancelled: operation was canceled".into(),
                },
            ],
            Self::Refused(count) => {
                vec![format!("{} refused: Unavailable", counted(*count, "connection"))]
            }
        }
    }
}

impl Call {
    fn story(&self) -> Vec<String> {
        let (rpc, requests) = (one_line(&self.rpc), counted(self.requests, "request"));
        let replies =
            if self.replies == 1 { "1 reply".into() } else { format!("{} replies", self.replies) };
        let heading = format!("{rpc}#{}: {requests}, {replies}", self.number);
        let (outage, step) = match self.end {
            Some(End::Outage(outage, step)) => (outage, step),
            Some(End::Status(code)) => return vec![format!("{heading}, {code:?}")],
            None => return vec![format!("{heading}, no status")],
        };
        let loss = match step {
            Step::Start => "before the call was taken".to_owned(),
            Step::Request(number) => format!("before request {number} reached the server"),
            Step::Headers => "after the server had acted, and its response was lost".to_owned(),
            Step::Reply(number) => {
                format!("after the server had sent reply {number}, which was lost")
            }
            Step::Status => "after the server had finished, and its status was lost".to_owned(),
        };
        let status = match outage.disruption(self.has_headers) {
            Disruption::Fault(fault) => Some(fault.client_status(self.has_headers)),
            Disruption::Status(status) => Some(status),
            Disruption::Silence => None,
        };
        let seen = status.map_or("nothing more".into(), |status| {
            format!("{:?}: {}", status.code(), status.message())
        });
        vec![
            heading,
            format!("OUTAGE: {} {loss}", outage.story()),
            format!("the client got {seen}"),
        ]
    }
}
