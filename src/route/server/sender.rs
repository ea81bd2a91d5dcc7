//! The sending half of an HTTP/2 stream. A method gives `None` if the stream has been lost.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Poll;
use std::time::SystemTime;

use h2::server::SendResponse;
use h2::{Reason, SendStream};
use http::header::{CONTENT_TYPE, DATE};
use http::{HeaderMap, StatusCode};
use prost::bytes::Bytes;
use tonic::Status;
use tonic::metadata::MetadataMap;

use super::connection::Connection;
use crate::call::metadata::strip_connection_keys;

pub(super) struct Sender {
    connection: Arc<Connection>,
    respond: SendResponse<Bytes>,
    /// Set once the headers are sent.
    body: Option<SendStream<Bytes>>,
}

impl Sender {
    pub fn new(connection: Arc<Connection>, respond: SendResponse<Bytes>) -> Self {
        connection.open_streams.fetch_add(1, Ordering::SeqCst);
        Self { connection, respond, body: None }
    }

    /// Returns `None` if the client resets the stream, or the connection ends, before `work` is done.
    pub async fn unless_reset<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        let mut work = pin!(work);
        poll_fn(|cx| {
            // A reset that has arrived stops a body. A request that is new still reaches the mock.
            if self.body.as_mut().is_some_and(|body| body.poll_reset(cx).is_ready()) {
                return Poll::Ready(None);
            }
            match work.as_mut().poll(cx) {
                Poll::Pending if self.body.is_none() => self.respond.poll_reset(cx).map(|_| None),
                outcome => outcome.map(Some),
            }
        })
        .await
    }

    /// With `is_all`, the headers hold the status, and end the stream.
    pub fn send_headers(&mut self, mut head: http::response::Parts, is_all: bool) -> Option<()> {
        let mut headers = MetadataMap::from_headers(mem::take(&mut head.headers));
        strip_connection_keys(&mut headers);
        head.headers = headers.into_headers();
        let now = httpdate::fmt_http_date(SystemTime::now()).try_into().ok()?;
        head.headers.entry(DATE).or_insert(now);
        self.connection.forgive_pings();
        self.body =
            Some(self.respond.send_response(http::Response::from_parts(head, ()), is_all).ok()?);
        Some(())
    }

    /// Waits until the client's window has room, and returns for how many of `wanted` bytes.
    pub async fn reserve(&mut self, wanted: usize) -> Option<usize> {
        let body = self.body.as_mut()?;
        body.reserve_capacity(wanted);
        while body.capacity() == 0 {
            poll_fn(|cx| body.poll_capacity(cx)).await?.ok()?;
        }
        Some(body.capacity().min(wanted))
    }

    /// Takes no more than [`reserve`](Self::reserve) has allowed, so that a flush delivers all of it.
    pub fn send_data(&mut self, data: Bytes) -> Option<()> {
        self.connection.forgive_pings();
        self.body.as_mut()?.send_data(data, false).ok()
    }

    pub fn send_trailers(&mut self, trailers: HeaderMap) -> Option<()> {
        self.connection.forgive_pings();
        self.body.as_mut()?.send_trailers(trailers).ok()
    }

    /// Ends the stream with `status`, as trailers or in place of the headers.
    pub fn send_status(&mut self, status: Status) -> Option<()> {
        if self.body.is_none() {
            return self.send_headers(status.into_http::<()>().into_parts().0, true);
        }
        let mut trailers = HeaderMap::new();
        status.add_header(&mut trailers).ok()?;
        self.send_trailers(trailers)
    }

    /// Ends the stream with `last` and no trailers. With `proxys_status`, that is a proxy's page.
    pub fn end_body(&mut self, proxys_status: Option<StatusCode>, last: Bytes) -> Option<()> {
        if self.body.is_none() {
            let content_type =
                if proxys_status.is_some() { "text/html" } else { "application/grpc" };
            let head = http::Response::builder().status(proxys_status.unwrap_or_default());
            self.send_headers(
                head.header(CONTENT_TYPE, content_type).body(()).ok()?.into_parts().0,
                false,
            )?;
        }
        self.body.as_mut()?.send_data(last, true).ok()
    }

    pub fn send_reset(&mut self, reason: Reason) {
        self.respond.send_reset(reason);
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.connection.open_streams.fetch_sub(1, Ordering::SeqCst);
    }
}
