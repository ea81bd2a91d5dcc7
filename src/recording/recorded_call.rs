//! One recorded call.

use prost::bytes::Bytes;
use tonic::Status;
use tonic::metadata::MetadataMap;

pub(super) const VERSION: u32 = 1;
pub(super) const SIZE_LIMIT: usize = 64 << 20;

/// In the order of their numbers.
pub(super) const CODES: [&str; 17] = [
    "OK",
    "CANCELLED",
    "UNKNOWN",
    "INVALID_ARGUMENT",
    "DEADLINE_EXCEEDED",
    "NOT_FOUND",
    "ALREADY_EXISTS",
    "PERMISSION_DENIED",
    "RESOURCE_EXHAUSTED",
    "FAILED_PRECONDITION",
    "ABORTED",
    "OUT_OF_RANGE",
    "UNIMPLEMENTED",
    "INTERNAL",
    "UNAVAILABLE",
    "DATA_LOSS",
    "UNAUTHENTICATED",
];

#[derive(Clone, Default)]
pub(super) struct RecordedCall {
    /// The index of its RPC.
    pub rpc: usize,
    /// Lines are those of the file that it was read from. While it is recorded, they number the events
    /// of all calls in the order in which they happen.
    pub line: u32,
    pub events: Vec<(u32, Event)>,
    /// With the trailers. It is `None` if the client left first.
    pub end: Option<(u32, Status)>,
}

#[derive(Clone)]
pub(super) enum Event {
    Request(Bytes),
    /// The client has ended its stream.
    Close,
    Headers(MetadataMap),
    Reply(Bytes),
}

impl RecordedCall {
    pub fn requests(&self) -> impl Iterator<Item = (u32, &Bytes)> {
        self.events.iter().filter_map(|(line, event)| match event {
            Event::Request(request) => Some((*line, request)),
            _ => None,
        })
    }

    pub fn replies(&self) -> impl Iterator<Item = (u32, &Bytes)> {
        self.events.iter().filter_map(|(line, event)| match event {
            Event::Reply(reply) => Some((*line, reply)),
            _ => None,
        })
    }

    pub fn is_closed(&self) -> bool {
        self.events.iter().any(|(_, event)| matches!(event, Event::Close))
    }
}
