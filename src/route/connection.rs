//! Runs tonic's HTTP/2 server on connections that can be cut.
//!
//! tonic spawns a task for each connection and can only wait for it to finish. Failing its I/O is
//! what ends that task, and the client's too.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tonic::transport::server::{Connected, Server};

use super::Transport;
use crate::call::BoxFuture;

/// Serves `io` in a task of its own, until the peer closes it or `cut` completes.
pub(super) async fn serve<IO>(
    transport: Transport,
    io: IO,
    cut: impl Future<Output = ()> + Send + 'static,
) where
    IO: AsyncRead + AsyncWrite + Unpin + Send + 'static,
{
    let connection = tokio_stream::once(io::Result::Ok(Cuttable { io, cut: Some(Box::pin(cut)) }));
    // It returns once the connection is spawned, and has nothing that could fail before.
    let _ = Server::builder().serve_with_incoming(transport, connection).await;
}

struct Cuttable<IO> {
    io: IO,
    /// `None` once it is cut.
    cut: Option<BoxFuture<()>>,
}

impl<IO: Unpin> Cuttable<IO> {
    fn io(&mut self, cx: &mut Context<'_>) -> io::Result<Pin<&mut IO>> {
        self.cut.take_if(|cut| cut.as_mut().poll(cx).is_ready());
        match self.cut {
            Some(_) => Ok(Pin::new(&mut self.io)),
            None => Err(io::ErrorKind::ConnectionAborted.into()),
        }
    }
}

impl<IO> Connected for Cuttable<IO> {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl<IO: AsyncRead + Unpin> AsyncRead for Cuttable<IO> {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.get_mut().io(cx)?.poll_read(cx, buf)
    }
}

impl<IO: AsyncWrite + Unpin> AsyncWrite for Cuttable<IO> {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().io(cx)?.poll_write(cx, buf)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().io(cx)?.poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.get_mut().io(cx)?.poll_shutdown(cx)
    }
}
