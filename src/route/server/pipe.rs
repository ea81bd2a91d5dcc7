//! A connection in memory, which can be refused and reset as a socket can.

use std::error::Error;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};

use super::faulty_io::ServerEnd;
use crate::call::os_error;

const PIPE_SIZE: usize = 64 * 1024;

/// One end of the connection.
pub(super) struct Pipe {
    io: DuplexStream,
    /// Whether the end of the connection, when it comes, is a reset.
    is_reset: Arc<AtomicBool>,
}

impl Pipe {
    pub fn pair() -> (Self, Self) {
        let (one, other) = tokio::io::duplex(PIPE_SIZE);
        let is_reset = Arc::<AtomicBool>::default();
        (Self { io: one, is_reset: is_reset.clone() }, Self { io: other, is_reset })
    }

    fn is_reset(&self) -> bool {
        self.is_reset.load(Ordering::SeqCst)
    }
}

impl ServerEnd for Pipe {
    fn poll_ready_to_reset(&mut self, _: &mut Context<'_>) -> Poll<()> {
        self.is_reset.store(true, Ordering::SeqCst);
        Poll::Ready(())
    }
}

impl AsyncRead for Pipe {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buffer.remaining();
        ready!(Pin::new(&mut self.io).poll_read(cx, buffer))?;
        let is_the_end = room > 0 && buffer.remaining() == room;
        if is_the_end && self.is_reset() {
            return Poll::Ready(Err(os_error(io::ErrorKind::ConnectionReset)));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Pipe {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match ready!(Pin::new(&mut self.io).poll_write(cx, bytes)) {
            // As on a socket whose reset is still on its way. The next read reports it.
            Err(_) if self.is_reset() => Poll::Ready(Ok(bytes.len())),
            written => Poll::Ready(written),
        }
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(cx)
    }
}

/// Reads like the error that tonic's own connector gives for a refused socket.
#[derive(Debug)]
pub(super) struct ConnectError(pub io::Error);

impl ConnectError {
    pub fn refused() -> Self {
        Self(os_error(io::ErrorKind::ConnectionRefused))
    }
}

impl fmt::Display for ConnectError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.get_ref() {
            Some(own_cause) => fmt::Display::fmt(own_cause, f),
            None => f.write_str("tcp connect error"),
        }
    }
}

impl Error for ConnectError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(&self.0)
    }
}
