//! What an expectation adds to its reply, whatever makes that: a delay, headers and trailers.

use std::time::Duration;

use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::call::{Fault, Outbox, ResponseHead, metadata, success};

#[derive(Default)]
pub(crate) struct ReplyOptions {
    pub delay: Option<Duration>,
    pub headers: MetadataMap,
    pub trailers: MetadataMap,
}

impl ReplyOptions {
    /// Waits out the delay.
    pub(super) async fn hold(&self, outbox: &Outbox) {
        if let Some(delay) = self.delay {
            outbox.wait(delay).await;
        }
    }

    pub(super) fn head(&self, mut head: ResponseHead) -> ResponseHead {
        metadata::append(&mut head.metadata, &self.headers);
        head
    }

    /// Begins a stream of replies.
    pub(super) async fn open(&self, outbox: &Outbox) {
        self.hold(outbox).await;
        outbox.send_headers(self.head(ResponseHead::default()));
    }

    /// The status that carries `fault`, after the headers that must come before it.
    pub(super) fn fault(&self, outbox: &Outbox, fault: &Fault) -> Status {
        if fault.is_in_the_body() || !self.headers.is_empty() {
            outbox.send_headers(
                self.head(ResponseHead { proxy: fault.proxys_status(), ..ResponseHead::default() }),
            );
        }
        fault.status()
    }

    /// Rejects what could not reach the client beside `fault`.
    pub fn check(&self, fault: &Fault) -> Result<(), &'static str> {
        if fault.proxys_status().is_some() && !self.headers.is_empty() {
            return Err("a proxy's answer has none of the server's headers; remove `reply_header`");
        }
        let cause = "no trailers come with a fault; remove `reply_trailer`";
        self.trailers.is_empty().then_some(()).ok_or(cause)
    }

    /// Completes the end of a call. With no headers to send, a failure is trailers only.
    pub fn close(&self, outbox: &Outbox, result: Result<(), Status>) -> Result<(), Status> {
        if !self.headers.is_empty() {
            outbox.send_headers(self.head(ResponseHead::default()));
        }
        if self.trailers.is_empty() {
            return result;
        }
        let mut status = result.err().unwrap_or_else(|| success(MetadataMap::new()));
        metadata::append(status.metadata_mut(), &self.trailers);
        Err(status)
    }
}
