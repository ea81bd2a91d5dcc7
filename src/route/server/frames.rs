//! The bytes between h2 and a connection, above any TLS.
//!
//! This layer keeps the first bytes that a client sends, to find out which protocol that spoke. It notes
//! the frames that h2 handles silently, and it can insert a frame that h2 would not send.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::faulty_io::{FaultyIo, Io};
use crate::engine::lock;
use crate::hook::ClientFrame;

/// How every HTTP/2 client begins.
const PREFACE: &[u8] = b"PRI * HTTP/2.0";
/// How a TLS client begins: a handshake record, and the major version.
const TLS_HELLO: &[u8] = b"\x16\x03";

/// The length of all that a client sends before its first frame.
const PREFACE_LENGTH: usize = 24;
const FRAME_HEADER_LENGTH: usize = 9;

// The types of two frames, and the flag that marks the answer to a ping.
const HEADERS: u8 = 1;
const PING: u8 = 6;
const ACK: u8 = 1;

/// An empty frame of a type that HTTP/2 does not define, which every peer must ignore.
const FILLER_FRAME: &[u8] = &[0, 0, 0, 0xf7, 0, 0, 0, 0, 0];

/// When the system acknowledges the client's TCP segments.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Acks {
    /// It may wait for a timer of its own.
    Delayed,
    /// Each read is followed by a write, which carries the acknowledgement. A client without
    /// `TCP_NODELAY` holds its next bytes back until then, and a paused clock would not wait for the
    /// system's timer.
    Immediate,
}

/// A handle on the bytes of one connection.
#[derive(Clone, Default)]
pub(super) struct Frames(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    first_bytes: Vec<u8>,
    /// What has come of the present frame's header.
    header: Vec<u8>,
    /// What is still to come of its payload.
    remaining: usize,
    received: Vec<ClientFrame>,
    /// Frames that wait for the next flush, at which h2 is never inside a frame of its own.
    inserted: Vec<u8>,
}

impl State {
    fn read(&mut self, mut bytes: &[u8]) {
        let mut take = |most: usize| bytes.split_off(..most.min(bytes.len())).unwrap_or_default();
        self.first_bytes.extend(take(PREFACE_LENGTH - self.first_bytes.len()));
        loop {
            // Skip the rest of the last frame's payload, and then gather the next header.
            self.remaining -= take(self.remaining).len();
            self.header.extend(take(FRAME_HEADER_LENGTH - self.header.len()));
            let [a, b, c, kind, flags, _, _, _, _] = self.header[..] else { return };
            self.header.clear();
            self.remaining = u32::from_be_bytes([0, a, b, c]) as usize;
            match (kind, flags & ACK) {
                (PING, 0) => self.received.push(ClientFrame::Ping),
                (HEADERS, _) => self.received.push(ClientFrame::Headers),
                _ => {}
            }
        }
    }
}

impl Frames {
    /// Takes the frames that have come since the last time.
    pub fn take_received(&self) -> Vec<ClientFrame> {
        std::mem::take(&mut lock(&self.0).received)
    }

    pub fn around(&self, io: Box<dyn Io>, faulty_io: FaultyIo, acks: Acks) -> Box<dyn Io> {
        Box::new(FramedIo {
            io,
            faulty_io,
            frames: self.clone(),
            unwritten: Vec::new(),
            acks,
            has_written_since_reading: true,
        })
    }

    /// Writes `frame` when the connection's task next runs.
    pub fn insert(&self, frame: &[u8]) {
        lock(&self.0).inserted.extend(frame);
    }

    /// What the client spoke, if it has said anything and that was not HTTP/2.
    pub fn other_protocol(&self) -> Option<&'static str> {
        let first_bytes = &lock(&self.0).first_bytes;
        let method = first_bytes.split(|byte| *byte == b' ').next().unwrap_or_default();
        if PREFACE.starts_with(first_bytes) || first_bytes.starts_with(PREFACE) {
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
    /// What is at the bottom of `io`.
    faulty_io: FaultyIo,
    frames: Frames,
    /// The rest of an inserted frame, which must be written before anything else.
    unwritten: Vec<u8>,
    acks: Acks,
    has_written_since_reading: bool,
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
        loop {
            ready!(Pin::new(&mut self.io).poll_read(cx, buffer))?;
            lock(&self.frames.0).read(&buffer.filled()[start..]);
            if buffer.filled().len() == start {
                return Poll::Ready(Ok(()));
            }
            if !self.faulty_io.is_dead() {
                self.has_written_since_reading = false;
                return Poll::Ready(Ok(()));
            }
            // h2 gets nothing of a dead connection. It is still read, to learn what the client does.
            buffer.set_filled(start);
        }
    }
}

impl AsyncWrite for FramedIo {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.poll_write_inserted(cx))?;
        self.has_written_since_reading = true;
        Pin::new(&mut self.io).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let inserted = std::mem::take(&mut lock(&self.frames.0).inserted);
        self.unwritten.extend(inserted);
        if self.acks == Acks::Immediate && !self.has_written_since_reading {
            self.has_written_since_reading = true;
            self.unwritten.extend(FILLER_FRAME);
        }
        ready!(self.poll_write_inserted(cx))?;
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}
