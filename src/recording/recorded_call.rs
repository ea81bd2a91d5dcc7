//! One recorded call.

use prost::Message;
use prost::bytes::Bytes;
use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::compare::any_without_secrets;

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
pub(super) struct Take {
    /// The index of its RPC.
    pub rpc: usize,
    /// Lines are those of the file that it was read from, and otherwise zero.
    pub line: u32,
    pub events: Vec<(u32, Event)>,
    /// With the trailers. `None` if the client left first.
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

impl Take {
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

/// The details of a status as they are kept. By convention they are a `google.rpc.Status`, whose
/// payloads may hold secrets.
pub(super) fn kept_details(status: &Status) -> Vec<u8> {
    #[derive(Message)]
    struct Details {
        #[prost(int32, tag = "1")]
        code: i32,
        #[prost(string, tag = "2")]
        message: String,
        #[prost(bytes = "bytes", repeated, tag = "3")]
        payloads: Vec<Bytes>,
    }
    let mut details = Details::decode(status.details()).unwrap_or_default();
    let mut had_secrets = false;
    for payload in &mut details.payloads {
        if let Some(clean) = any_without_secrets(payload.clone()) {
            (*payload, had_secrets) = (clean, true);
        }
    }
    if had_secrets { details.encode_to_vec() } else { status.details().to_vec() }
}
