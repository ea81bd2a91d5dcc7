//! Lists the calls of a run in order, with their times.

use tonic::Code;

use super::kind::Kind;
use super::spec::AtConnections;
use super::trace::{Call, End, Entry, Event, Trace};
use crate::hook::{Arrival, Step};
use crate::text::{counted, one_line};

/// A long story keeps its outages, and this many entries on either side of each and at its ends.
const CONTEXT: usize = 4;

pub(super) fn story(trace: &Trace) -> Vec<String> {
    let is_outage = |entry: &Entry| match &entry.event {
        Event::Startup(_) | Event::Connection(..) => true,
        Event::Call(call) => matches!(call.end, Some(End::Outage(..))),
        Event::Refused(_) => false,
    };
    let outages = (0..trace.entries.len()).filter(|index| is_outage(&trace.entries[*index]));
    let landmarks = Vec::from_iter(outages.chain([0, trace.entries.len()]));

    let mut lines = Vec::new();
    let mut left_out = 0;
    for (index, Entry { time, event }) in trace.entries.iter().enumerate() {
        if landmarks.iter().all(|landmark| landmark.abs_diff(index) > CONTEXT) {
            left_out += 1;
            continue;
        }
        if left_out > 0 {
            lines.push(format!(".. {left_out} more"));
            left_out = 0;
        }
        let time = format!("{:>8.3}s  ", time.as_secs_f64());
        let margin = " ".repeat(time.len() + 2);
        for (place, line) in of_event(event).into_iter().enumerate() {
            lines.push(format!("{}{line}", if place == 0 { &time } else { &margin }));
        }
    }
    lines
}

fn of_event(event: &Event) -> Vec<String> {
    match event {
        Event::Call(call) => of_call(call),
        Event::Startup(kind) => {
            vec![format!("OUTAGE: {} when the test got its URL", kind.spec().event)]
        }
        Event::Connection(kind, arrival) => of_connection(*kind, *arrival),
        Event::Refused(count) => {
            vec![format!("{} refused: Unavailable", counted(*count, "connection"))]
        }
    }
}

fn of_connection(kind: Kind, arrival: Arrival) -> Vec<String> {
    let spec = kind.spec();
    let is_a_go_away = spec.at_connections == Some(AtConnections::GoAway);
    let moment = if is_a_go_away {
        "on a new connection, before the call was sent"
    } else {
        "as the client connected"
    };
    let result = match (is_a_go_away, arrival == Arrival::OnASocket) {
        (true, true) => {
            Some("on a socket that is a race: the client's call failed, or took a new connection")
        }
        (true, false) => Some("the client got Cancelled: operation was canceled"),
        (false, true) => {
            Some("on a socket that is a race: the connection was accepted, and then closed")
        }
        (false, false) => None,
    };
    let heading = format!("OUTAGE: {} {moment}", spec.event);
    [heading].into_iter().chain(result.map(str::to_owned)).collect()
}

fn of_call(call: &Call) -> Vec<String> {
    let rpc = one_line(&call.rpc);
    let requests = counted(call.requests, "request");
    let replies =
        if call.replies == 1 { "1 reply".into() } else { format!("{} replies", call.replies) };
    let heading = format!("{rpc}#{}: {requests}, {replies}", call.number);
    let (kind, step, status) = match &call.end {
        Some(End::Outage(kind, step, status)) => (kind, step, status),
        Some(End::Status(code)) => return vec![format!("{heading}, {code:?}")],
        None => return vec![format!("{heading}, no status")],
    };
    let loss = match step {
        Step::Start => "before the call was taken".to_owned(),
        Step::Request(number) => format!("before request {number} reached the server"),
        Step::Headers => "after the server had acted, and its response was lost".to_owned(),
        Step::Reply(number) => format!("after the server had sent reply {number}, which was lost"),
        Step::Idle => "while the stream was open and idle".to_owned(),
        Step::Status => "after the server had finished, and its status was lost".to_owned(),
    };
    let seen = match status {
        None => "nothing more".to_owned(),
        Some(status) if status.code() == Code::Ok => "the end of the stream".to_owned(),
        Some(status) => one_line(&format!("{:?}: {}", status.code(), status.message())),
    };
    vec![heading, format!("OUTAGE: {} {loss}", kind.spec().event), format!("the client got {seen}")]
}
