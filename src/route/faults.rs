//! Puts a fault into an HTTP response, where tonic's encoder would send its status as trailers.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};

use http::header::CONTENT_TYPE;
use http_body::Frame;
use prost::bytes::Bytes;
use tokio_stream::StreamExt;
use tonic::Status;
use tonic::body::Body;

use crate::call::{FaultKind, MessageStream};

/// Who reads the error of a response's body.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reader {
    /// The HTTP/2 server, which makes the fault happen.
    Server,
    /// A client with no connection, which must get the error that the fault would cause.
    Client { has_headers: bool },
}

/// Carries the status of a fault past the encoder.
#[derive(Clone)]
pub(super) struct FaultBypass {
    status: Arc<OnceLock<Status>>,
    reader: Reader,
    proxy: Option<http::StatusCode>,
}

impl FaultBypass {
    /// Takes a fault out of `replies`, which then end cleanly, and keeps it for the body to raise.
    pub fn new(
        replies: MessageStream,
        reader: Reader,
        proxy: Option<http::StatusCode>,
    ) -> (Self, MessageStream) {
        let status = Arc::new(OnceLock::new());
        let bypass = Self { status: status.clone(), reader, proxy };
        let replies = replies.map_while(move |reply| match reply {
            Err(fault) if FaultKind::of(&fault).is_some() => status.set(fault).err().map(Err),
            reply => Some(reply),
        });
        (bypass, Box::pin(replies))
    }

    /// A fault of the stream or the connection becomes the body's error.
    pub fn rejoin(self, mut response: http::Response<Body>) -> http::Response<Body> {
        if let Some(status) = self.proxy {
            *response.status_mut() = status;
            response.headers_mut().clear();
            response
                .headers_mut()
                .insert(CONTENT_TYPE, http::HeaderValue::from_static("text/html"));
        }
        if self.reader == (Reader::Client { has_headers: false }) {
            response.headers_mut().clear();
        }
        response.map(|body| Body::new(Faulty { body, status: self.status, reader: self.reader }))
    }
}

struct Faulty {
    body: Body,
    reader: Reader,
    status: Arc<OnceLock<Status>>,
}

impl http_body::Body for Faulty {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        let is_the_end = matches!(&frame, Some(Ok(frame)) if frame.is_trailers());
        let Some(status) = self.status.get().filter(|_| is_the_end).cloned() else {
            return Poll::Ready(frame);
        };
        self.body = Body::empty();
        Poll::Ready(match (FaultKind::of(&status), self.reader) {
            (Some(FaultKind::Body(_, last)), _) => {
                (!last.is_empty()).then(|| Ok(Frame::data(last.clone())))
            }
            (Some(event), Reader::Client { has_headers }) => {
                Some(Err(event.client_status(has_headers)))
            }
            _ => Some(Err(status)),
        })
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
