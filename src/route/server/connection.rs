//! Runs HTTP/2 on one line.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use prost::bytes::Bytes;
use tokio::io::AsyncWriteExt;

use super::frames::Frames;
use super::line::{Io, Line};
use super::stream;
use crate::engine::{lock, unmetered};
use crate::route::service::Transport;

/// A call reads a tonic server's window ahead by itself, so a stream keeps HTTP/2's initial one.
const CONNECTION_WINDOW: u32 = 1 << 20;

#[derive(Clone, Default)]
pub(super) struct Settings {
    pub max_concurrent_streams: Option<u32>,
    #[cfg(feature = "tls")]
    pub tls: Option<tokio_rustls::TlsAcceptor>,
}

impl Settings {
    pub fn is_secure(&self) -> bool {
        #[cfg(feature = "tls")]
        return self.tls.is_some();
        #[cfg(not(feature = "tls"))]
        false
    }

    /// Without TLS, unless the client asks for that.
    pub fn secure_if(self, is_asked: bool) -> Self {
        let mut plain = Self::default();
        plain.max_concurrent_streams.clone_from(&self.max_concurrent_streams);
        if is_asked { self } else { plain }
    }
}

pub(super) struct Connection {
    pub line: Line,
    pub is_in_memory: bool,
    session: Mutex<Session>,
}

#[derive(Default)]
struct Session {
    /// `None` before the handshake, and after the end.
    h2: Option<h2::server::Connection<Box<dyn Io>, Bytes>>,
    is_going_away: bool,
}

impl Connection {
    pub fn new(line: Line, is_in_memory: bool) -> Self {
        Self { line, is_in_memory, session: Mutex::default() }
    }

    /// Serves until the peer closes the line, or it is cut. A connection that fails is its client's
    /// to report.
    pub async fn serve(self: Arc<Self>, transport: Transport, settings: Settings) {
        let mut run = pin!(self.run(transport, settings));
        let has_hung_up = poll_fn(|cx| self.line.turn(cx, run.as_mut())).await;
        self.line.end_calls_if_cut();
        lock(&self.session).h2 = None;
        // Closing with unread bytes would send a reset, which could overtake what has been written.
        let mut line = self.line.clone();
        if has_hung_up && line.shutdown().await.is_ok() {
            let _ = tokio::io::copy(&mut line, &mut tokio::io::sink()).await;
        }
        line.close();
    }

    async fn run(&self, transport: Transport, settings: Settings) -> Option<()> {
        let note = |cause: String| transport.0.core.note_failed_connection(cause);
        let io: Box<dyn Io> = Box::new(self.line.clone());
        #[cfg(feature = "tls")]
        let io: Box<dyn Io> = match settings.tls {
            Some(tls) => {
                let failed = |error: &std::io::Error| {
                    note(format!(
                        "its TLS handshake failed ({error}); check the client's `https` URL and its certificates"
                    ));
                };
                Box::new(tls.accept(io).await.inspect_err(failed).ok()?)
            }
            None => io,
        };
        let frames = Frames::default();
        let mut builder = h2::server::Builder::new();
        // The mock applies the real limit, since it could not report a call that h2 has refused.
        builder.initial_connection_window_size(CONNECTION_WINDOW).max_header_list_size(1 << 30);
        if let Some(streams) = settings.max_concurrent_streams {
            builder.max_concurrent_streams(streams);
        }
        let Ok(mut h2) = builder.handshake(frames.around(io)).await else {
            frames.other_protocol().into_iter().for_each(|cause| note(cause.into()));
            return None;
        };
        {
            let mut session = lock(&self.session);
            if session.is_going_away {
                h2.graceful_shutdown();
            }
            session.h2 = Some(h2);
        }
        loop {
            let accept = poll_fn(|cx| match &mut lock(&self.session).h2 {
                Some(h2) => h2.poll_accept(cx),
                None => Poll::Ready(None),
            });
            let (request, respond) = accept.await?.ok()?;
            tokio::spawn(stream::serve(transport.clone(), self.line.clone(), request, respond));
        }
    }

    /// Writes GOAWAY from this thread, so that it is on its way when the test goes on.
    pub fn go_away(&self) {
        let mut session = lock(&self.session);
        session.is_going_away = true;
        if let Some(h2) = &mut session.h2 {
            h2.graceful_shutdown();
            let _ = unmetered(|| h2.poll_closed(&mut Context::from_waker(Waker::noop())));
        }
        drop(session);
        self.line.wake();
    }
}
