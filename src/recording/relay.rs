//! Notes all that goes either way in a call that is passed to the upstream.

use std::sync::{Arc, Mutex};

use prost::bytes::Bytes;
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::rpcs::Rpc;
use super::take::{Event, Take};
use crate::call::{Payload, Types};
use crate::engine::lock;
use crate::reply::{Observer, Relay, Responder, Upstream};

/// A call while it is being recorded.
pub(super) struct Tape {
    pub take: Mutex<Take>,
    pub types: Types,
    /// Sees the call when its status has come.
    pub at_status: Box<dyn Fn(&Take) + Send + Sync>,
}

impl Tape {
    fn note(&self, event: Event) {
        let mut take = lock(&self.take);
        if take.end.is_none() {
            take.events.push((0, event));
        }
    }
}

impl Observer for Tape {
    fn request(&self, message: &dyn Payload) {
        self.note(Event::Request(message.encoded().into()));
    }

    fn close(&self) {
        self.note(Event::Close);
    }

    fn headers(&self, headers: &MetadataMap) {
        self.note(Event::Headers(headers.clone()));
    }

    fn reply(&self, encoded: &Bytes) -> Result<(), String> {
        let reply =
            (self.types.decode_reply)(encoded.clone()).map_err(|cause| cause.to_string())?;
        self.note(Event::Reply(reply.encoded().into()));
        Ok(())
    }

    fn status(&self, status: &Status) {
        let mut take = lock(&self.take);
        take.end = Some((0, status.clone()));
        (self.at_status)(&take);
    }
}

/// `begin` gives the tape for each call.
pub(super) fn relay(
    rpc: &Rpc,
    upstream: Upstream,
    begin: impl Fn() -> Arc<Tape> + Send + Sync + 'static,
) -> Responder {
    rpc.target.core.may_relay.store(true, std::sync::atomic::Ordering::SeqCst);
    Responder::Relay(Relay {
        upstream,
        name: "the recording's upstream".into(),
        observe: Box::new(move |_| begin()),
    })
}
