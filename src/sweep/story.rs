//! Tells the calls of a run in order, with their times.

use tonic::Code;

use super::outage::{Kind, Outage};
use super::trace::{Call, End, Entry, Event, Trace};
use crate::hook::{Arrival, Step};
use crate::text::{counted, one_line};

/// A long story keeps its outages, and this many entries on either side of each and at its ends.
const CONTEXT: usize = 4;

pub(super) fn story(trace: &Trace) -> Vec<String> {
    let is_outage = |entry: &Entry| {
        matches!(
            entry.event,
            Event::Connection(..) | Event::Call(Call { end: Some(End::Outage(..)), .. })
        )
    };
    let outages = (0..trace.entries.len()).filter(|index| is_outage(&trace.entries[*index]));
    let landmarks = Vec::from_iter(outages.chain([0, trace.entries.len()]));
    let (mut lines, mut left_out) = (Vec::new(), 0);
    for (index, Entry { time, event }) in trace.entries.iter().enumerate() {
        if landmarks.iter().all(|landmark| landmark.abs_diff(index) > CONTEXT) {
            left_out += 1;
            continue;
        }
        lines.extend((left_out > 0).then(|| format!(".. {left_out} more")));
        left_out = 0;
        let time = format!("{:>8.3}s  ", time.as_secs_f64());
        let mut told = of_event(event).into_iter();
        lines.extend(told.next().map(|first| format!("{time}{first}")));
        lines.extend(told.map(|line| format!("{:width$}  {line}", "", width = time.len())));
    }
    lines
}

fn of_event(event: &Event) -> Vec<String> {
    const DOWN: &str = "OUTAGE: the server went down as the client connected";
    const GO_AWAY: &str = "OUTAGE: a GOAWAY came on a new connection, before the call was sent";
    let lines: &[&str] = match event {
        Event::Call(call) => return of_call(call),
        Event::Refused(count) => {
            return vec![format!("{} refused: Unavailable", counted(*count, "connection"))];
        }
        Event::Connection(Outage::Down, Arrival::OnASocket) => {
            &[DOWN, "on a socket that is a race: the connection was accepted, and then closed"]
        }
        Event::Connection(Outage::Down, _) => &[DOWN],
        Event::Connection(_, Arrival::OnASocket) => &[
            GO_AWAY,
            "on a socket that is a race: the client's call failed, or took a new connection",
        ],
        Event::Connection(..) => &[GO_AWAY, "the client got Cancelled: operation was canceled"],
    };
    lines.iter().map(|line| (*line).to_owned()).collect()
}

fn of_call(call: &Call) -> Vec<String> {
    let (rpc, requests) = (one_line(&call.rpc), counted(call.requests, "request"));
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
        Step::Status => "after the server had finished, and its status was lost".to_owned(),
    };
    let seen = match status {
        None => "nothing more".to_owned(),
        Some(status) if status.code() == Code::Ok => "the end of the stream".to_owned(),
        Some(status) => one_line(&format!("{:?}: {}", status.code(), status.message())),
    };
    vec![heading, format!("OUTAGE: {} {loss}", of_outage(*kind)), format!("the client got {seen}")]
}

fn of_outage(kind: Kind) -> String {
    let outage = match kind {
        Kind::Outage(outage) => outage,
        Kind::Status { code, .. } => return format!("the service's own status {code:?} came"),
    };
    String::from(match outage {
        Outage::Unavailable => "the status Unavailable came",
        Outage::Disconnect => "the connection closed",
        Outage::ConnectionReset => "the connection was reset",
        Outage::GoAway | Outage::GoAwayOnConnect => "a GOAWAY crossed the call",
        Outage::RefusedStream => "the stream was refused",
        Outage::ResetStream => "the stream was reset",
        Outage::ProxyError => "a proxy sent its error page",
        Outage::NoStatus => "the response ended with no status",
        Outage::Silence => "the server fell silent",
        Outage::Down => "the server went down",
        Outage::DeadConnection => "the connection died",
        Outage::Overloaded => "the server became overloaded",
        Outage::EarlyEnd => "the stream ended with OK",
    })
}
