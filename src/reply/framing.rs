//! What an expectation adds to its reply, whatever makes that: a delay, headers and trailers.

use std::time::Duration;

use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::call::{Head, Outbox, metadata, success};

#[derive(Default)]
pub(crate) struct Framing {
    pub delay: Option<Duration>,
    pub headers: MetadataMap,
    pub trailers: MetadataMap,
}

impl Framing {
    /// Waits out the delay.
    pub(super) async fn hold(&self, outbox: &Outbox) {
        if let Some(delay) = self.delay {
            outbox.wait(delay).await;
        }
    }

    pub(super) fn head(&self, mut head: Head) -> Head {
        metadata::append(&mut head.metadata, &self.headers);
        head
    }

    /// Begins a stream of replies.
    pub(super) async fn open(&self, outbox: &Outbox) {
        self.hold(outbox).await;
        outbox.send_headers(self.head(Head::default()));
    }

    /// Completes the end of a call. With no headers to send, a failure is trailers only.
    pub fn close(&self, outbox: &Outbox, result: Result<(), Status>) -> Result<(), Status> {
        if !self.headers.is_empty() {
            outbox.send_headers(self.head(Head::default()));
        }
        if self.trailers.is_empty() {
            return result;
        }
        let mut status = result.err().unwrap_or_else(|| success(MetadataMap::new()));
        metadata::append(status.metadata_mut(), &self.trailers);
        Err(status)
    }
}
