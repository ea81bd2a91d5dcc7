//! The status that a tonic client makes of a fault, for the routes that have no connection.
//!
//! Retry code looks at the code, the message and the sources, so each comes from the real library
//! where that is possible. Only hyper's own errors cannot be made without a connection.

use std::collections::HashMap;
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Waker};

use http::StatusCode;
use http_body_util::Full;
use prost::Message;
use prost::bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tonic::codec::{DecodeBuf, Decoder};
use tonic::metadata::MetadataMap;
use tonic::{Status, Streaming};

use super::kinds::FaultKind;
use crate::call::message::payload::success;

const H2_PREFIX: &str = "h2 protocol error: ";

// The types of HTTP/2 frames.
const RST_STREAM: u8 = 3;
const SETTINGS: u8 = 4;
const GOAWAY: u8 = 7;

impl FaultKind {
    /// `has_headers` says whether the response's headers arrived before it.
    pub fn client_status(&self, has_headers: bool) -> Status {
        let error = match self {
            Self::Body(code, body) => return read_by_tonic(code.unwrap_or_default(), body.clone()),
            // No client gets this, but the calls that the fault cuts do.
            Self::DeadConnection(_) => return Status::unknown("the connection is dead"),
            Self::Disconnect(_) => read_by_h2(Vec::new(), None),
            Self::ConnectionReset(_) => {
                read_by_h2(Vec::new(), Some(io::ErrorKind::ConnectionReset))
            }
            Self::GoAway(code, _) => read_by_h2(go_away_frame(0, *code, b""), None),
            Self::Reset(code) => read_by_h2(frame(RST_STREAM, 1, &code.to_be_bytes()), None),
        };
        // tonic looks into an h2 error only if it is built with its `server` feature.
        let unknown = h2::Reason::from(u32::MAX);
        let by_tonic =
            Status::from_error(h2::Error::from(error.reason().unwrap_or(unknown)).into());
        let prefix = if by_tonic.message().starts_with(H2_PREFIX) { H2_PREFIX } else { "" };
        let message = if has_headers {
            format!("{prefix}error reading a body from connection")
        } else if error.is_io() || prefix.is_empty() {
            "transport error".to_owned()
        } else {
            format!("{prefix}http2 error")
        };
        let mut status = Status::new(by_tonic.code(), message);
        // hyper unwraps an I/O error, unless it comes while a body is read.
        if error.is_io() && !has_headers {
            status.set_source(Arc::new(error.into_io().unwrap_or(io::ErrorKind::Other.into())));
        } else {
            status.set_source(Arc::new(error));
        }
        status
    }
}

/// A GOAWAY which says that no stream after `last_stream_id` has been processed.
pub(crate) fn go_away_frame(last_stream_id: u32, code: u32, debug_data: &[u8]) -> Vec<u8> {
    frame(GOAWAY, 0, &[&last_stream_id.to_be_bytes(), &code.to_be_bytes(), debug_data].concat())
}

fn frame(kind: u8, stream_id: u32, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u32).to_be_bytes();
    [&length[1..], &[kind, 0], &stream_id.to_be_bytes(), payload].concat()
}

/// The system's own error of this kind, which also has the system's text.
pub(crate) fn os_error(kind: io::ErrorKind) -> io::Error {
    static NUMBERS: LazyLock<HashMap<io::ErrorKind, i32>> = LazyLock::new(|| {
        // Winsock numbers its errors from 10,000.
        let all = if cfg!(windows) { 10_000..11_000 } else { 1..256 };
        all.map(|number| (io::Error::from_raw_os_error(number).kind(), number)).collect()
    });
    NUMBERS.get(&kind).map_or(kind.into(), |number| io::Error::from_raw_os_error(*number))
}

/// The error that h2's client gives its one request when the server sends `frames`, and the
/// connection then fails with `error` or closes.
fn read_by_h2(frames: Vec<u8>, error: Option<io::ErrorKind>) -> h2::Error {
    let input = [frame(SETTINGS, 0, &[]), frames].concat();
    let server = ScriptedServer { input, error, has_waited: false };
    let exchange = async {
        let (mut client, mut connection) = h2::client::handshake(server).await?;
        let request = http::Request::post("http://localhost").body(()).unwrap_or_default();
        let (response, _) = client.send_request(request, true)?;
        // One turn writes the request, and the next reads what comes back.
        for _ in 0..2 {
            let _ = Pin::new(&mut connection).poll(&mut Context::from_waker(Waker::noop()));
        }
        drop(connection);
        response.await
    };
    match pin!(exchange).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(Err(error)) => error,
        _ => unreachable!("the server never waits after its first turn, and sends no response"),
    }
}

struct ScriptedServer {
    input: Vec<u8>,
    error: Option<io::ErrorKind>,
    has_waited: bool,
}

impl AsyncRead for ScriptedServer {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !std::mem::replace(&mut self.has_waited, true) {
            return Poll::Pending;
        }
        if let Some(kind) = self.error.filter(|_| self.input.is_empty()) {
            return Poll::Ready(Err(os_error(kind)));
        }
        let length = self.input.len().min(buffer.remaining());
        buffer.put_slice(self.input.drain(..length).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for ScriptedServer {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// The status that tonic's decoder gives for a response with this body and no trailers.
fn read_by_tonic(code: StatusCode, body: Bytes) -> Status {
    let mut replies = Streaming::new_response(AnyMessage, Full::new(body), code, None, None);
    loop {
        match pin!(replies.message()).poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(Ok(Some(()))) => {}
            Poll::Ready(Err(status)) => return status,
            Poll::Ready(Ok(None)) | Poll::Pending => return success(MetadataMap::new()),
        }
    }
}

struct AnyMessage;

impl Decoder for AnyMessage {
    type Item = ();
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<()>, Status> {
        <()>::decode(bytes).map(Some).map_err(|cause| Status::internal(cause.to_string()))
    }
}
