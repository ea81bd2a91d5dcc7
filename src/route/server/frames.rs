//! The bytes between h2 and a connection, above any TLS.
//!
//! It keeps the first that a client sends, to tell which protocol that spoke, and it can insert a
//! frame that h2 would not send.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::faulty_io::Io;
use crate::engine::lock;

/// How every HTTP/2 client begins.
const PREFACE: &[u8] = b"PRI * HTTP/2.0";
/// How a TLS client begins: a handshake record, and the major version.
const TLS_HELLO: &[u8] = b"\x16\x03";

/// A handle on the bytes of one connection.
#[derive(Clone, Default)]
pub(super) struct Frames(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    first_bytes: Vec<u8>,
    /// Frames that wait for the next flush, at which h2 is never inside a frame of its own.
    inserted: Vec<u8>,
}

impl Frames {
    pub fn around(&self, io: Box<dyn Io>) -> Box<dyn Io> {
        Box::new(FramedIo { io, frames: self.clone(), unwritten: Vec::new() })
    }

    /// Writes `frame` when the connection's task next runs.
    pub fn insert(&self, frame: &[u8]) {
        lock(&self.0).inserted.extend(frame);
    }

    /// What the client spoke, if it has said anything and that was not HTTP/2.
    pub fn other_protocol(&self) -> Option<&'static str> {
        let first_bytes = &lock(&self.0).first_bytes;
        let method = first_bytes.split(|byte| *byte == b' ').next().unwrap_or_default();
        if PREFACE.starts_with(first_bytes) {
            None
        } else if first_bytes.starts_with(TLS_HELLO) {
            Some("the client spoke TLS to a plain port; give it an `http` URL, or use `with_tls`")
        } else if !method.is_empty() && method.iter().all(u8::is_ascii_uppercase) {
            Some("the client spoke HTTP/1; a mock serves only gRPC over HTTP/2")
        } else {
            Some("the client did not speak HTTP/2")
        }
    }
}

struct FramedIo {
    io: Box<dyn Io>,
    frames: Frames,
    /// The rest of an inserted frame, which must be written before anything else.
    unwritten: Vec<u8>,
}

impl FramedIo {
    fn poll_write_inserted(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.unwritten.is_empty() {
            match ready!(Pin::new(&mut self.io).poll_write(cx, &self.unwritten))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => drop(self.unwritten.drain(..written)),
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncRead for FramedIo {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut self.io).poll_read(cx, buffer))?;
        let first_bytes = &mut lock(&self.frames.0).first_bytes;
        first_bytes.extend(buffer.filled()[start..].iter().take(PREFACE.len() - first_bytes.len()));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for FramedIo {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.poll_write_inserted(cx))?;
        Pin::new(&mut self.io).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let inserted = std::mem::take(&mut lock(&self.frames.0).inserted);
        self.unwritten.extend(inserted);
        ready!(self.poll_write_inserted(cx))?;
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
