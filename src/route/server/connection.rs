//! Runs HTTP/2 on one connection, and ends it in the ways that real servers do.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use h2::Reason;
use prost::bytes::Bytes;
use tokio::io::AsyncWriteExt;
use tokio::sync::watch;
use tokio::time::Instant;
use tonic::Status;

use super::faulty_io::{FaultyIo, Io};
use super::frames::{Control, Frames};
use super::pings::{PingPolicy, Strikes};
use crate::call::go_away_frame;
use crate::engine::{lock, spawn_boxed, unmetered};
use crate::route::service::Transport;

/// HTTP/2's initial window. It is enough for a stream, since each call buffers a tonic server's window
/// itself.
const CONNECTION_WINDOW: u32 = 1 << 20;

type SpawnStream =
    fn(Arc<Connection>, http::Request<h2::RecvStream>, h2::server::SendResponse<Bytes>);

#[derive(Clone, Default)]
pub(super) struct Settings {
    pub max_concurrent_streams: Option<u32>,
    pub max_decoding_message_size: Option<usize>,
    pub pings: PingPolicy,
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

    pub fn without_tls(self) -> Self {
        #[cfg(feature = "tls")]
        return Self { tls: None, ..self };
        #[cfg(not(feature = "tls"))]
        self
    }
}

pub(super) struct Connection {
    pub faulty_io: FaultyIo,
    pub transport: Transport,
    pub settings: Settings,
    /// When it was accepted, if it is a socket.
    pub accepted_at: Option<Instant>,
    pub open_streams: AtomicUsize,
    strikes: Mutex<Strikes>,
    frames: Frames,
    session: Mutex<Session>,
    disowned: watch::Sender<Option<Disowned>>,
}

#[derive(Default)]
struct Session {
    /// `None` before the handshake, and after the end.
    h2: Option<h2::server::Connection<Box<dyn Io>, Bytes>>,
    is_going_away: bool,
}

/// The streams that a GOAWAY has declared unprocessed, or *disowned*: all after `last_stream_id`.
#[derive(Clone)]
pub(super) struct Disowned {
    last_stream_id: u32,
    pub cause: Arc<str>,
    /// What each is still told, if the connection is about to close.
    pub status: Option<Status>,
}

/// A connection that is about to close waits until each of these has been dropped.
pub(super) type Disowning = watch::Receiver<Option<Disowned>>;

/// Waits until a GOAWAY has disowned this stream.
pub(super) async fn disowned(changes: &mut Disowning, stream_id: u32) -> Disowned {
    loop {
        let known = changes.borrow_and_update().clone();
        match known.filter(|disowned| stream_id > disowned.last_stream_id) {
            Some(disowned) => return disowned,
            None => drop(changes.changed().await),
        }
    }
}

impl Connection {
    pub fn new(faulty_io: FaultyIo, transport: Transport, settings: Settings) -> Self {
        let (open_streams, strikes, frames, session, disowned) = Default::default();
        Self {
            faulty_io,
            transport,
            settings,
            accepted_at: None,
            open_streams,
            strikes,
            frames,
            session,
            disowned,
        }
    }

    /// Serves until the peer closes the connection, or it is cut. A connection that fails is its
    /// client's to report.
    pub async fn serve(self: Arc<Self>, spawn_stream: SpawnStream) {
        let mut run = pin!(self.run(spawn_stream));
        let has_hung_up = poll_fn(|cx| self.faulty_io.turn(cx, run.as_mut())).await;
        self.faulty_io.end_calls_if_cut();
        lock(&self.session).h2 = None;
        // Closing with unread bytes would send a reset, which could overtake what has been written.
        let mut faulty_io = self.faulty_io.clone();
        if has_hung_up && faulty_io.shutdown().await.is_ok() {
            let _ = tokio::io::copy(&mut faulty_io, &mut tokio::io::sink()).await;
        }
        faulty_io.close();
    }

    async fn run(self: &Arc<Self>, spawn_stream: SpawnStream) -> Option<()> {
        let note = |cause: String| self.transport.0.core.note_failed_connection(cause);
        let io: Box<dyn Io> = Box::new(self.faulty_io.clone());
        #[cfg(feature = "tls")]
        let io: Box<dyn Io> = match &self.settings.tls {
            Some(tls) => {
                let failed = |error: &std::io::Error| {
                    note(format!(
                        "its TLS handshake failed ({error}); check the client's URL and certificates"
                    ));
                };
                Box::new(tls.accept(io).await.inspect_err(failed).ok()?)
            }
            None => io,
        };
        let mut builder = h2::server::Builder::new();
        // The mock applies the real limit, since it could not report a call that h2 has refused.
        builder.initial_connection_window_size(CONNECTION_WINDOW).max_header_list_size(1 << 30);
        if let Some(streams) = self.settings.max_concurrent_streams {
            builder.max_concurrent_streams(streams);
        }
        let Ok(mut h2) = builder.handshake(self.frames.around(io, self.faulty_io.clone())).await
        else {
            self.frames.other_protocol().into_iter().for_each(|cause| note(cause.into()));
            return None;
        };
        {
            let mut session = lock(&self.session);
            if session.is_going_away {
                h2.graceful_shutdown();
            }
            session.h2 = Some(h2);
        }
        let mut last_stream_id = 0;
        loop {
            let accept = poll_fn(|cx| {
                let Some(h2) = &mut lock(&self.session).h2 else { return Poll::Ready(None) };
                let next = h2.poll_accept(cx);
                if self.is_pinged_too_often() {
                    spawn_boxed(Box::pin(self.clone().enforce_ping_policy(last_stream_id)));
                }
                next
            });
            let (request, respond) = accept.await?.ok()?;
            last_stream_id = respond.stream_id().as_u32();
            spawn_stream(self.clone(), request, respond);
        }
    }

    /// Goes through the frames that h2 has answered by itself.
    fn is_pinged_too_often(&self) -> bool {
        let (has_calls, mut is_too_often) = (self.open_streams.load(Ordering::SeqCst) > 0, false);
        for control in self.frames.take_controls() {
            let hook = self.transport.0.core.hook();
            match control {
                Control::Ping => {
                    hook.inspect(|hook| hook.pinged(self.faulty_io.is_dead()));
                    is_too_often |= lock(&self.strikes).ping(self.settings.pings, has_calls);
                }
                Control::SettingsAck if self.is_late() => {
                    hook.inspect(|hook| hook.acknowledged_late());
                }
                Control::SettingsAck => {}
            }
        }
        is_too_often
    }

    /// Whether time has passed since it was accepted, and not by the test's doing.
    fn is_late(&self) -> bool {
        self.accepted_at.is_some_and(|at| !at.elapsed().is_zero())
            && !self.faulty_io.has_been_thawed()
    }

    /// Does what gRPC's C core does: sends the GOAWAY, ends each call with a status, and closes.
    async fn enforce_ping_policy(self: Arc<Self>, last_stream_id: u32) {
        let status = Some(Status::unavailable("Too many pings"));
        let all = Disowned { last_stream_id: 0, cause: "too many pings".into(), status };
        let earlier = self.disowned.send_replace(Some(all));
        let last_stream_id = earlier.map_or(last_stream_id, |earlier| earlier.last_stream_id);
        let code = Reason::ENHANCE_YOUR_CALM.into();
        self.frames.insert(&go_away_frame(last_stream_id, code, b"too_many_pings"));
        self.disowned.closed().await;
        self.faulty_io.flushed().await;
        self.faulty_io.hang_up("too many pings");
    }

    /// Headers or data have been sent, so the client has a reason to ping.
    pub fn forgive_pings(&self) {
        *lock(&self.strikes) = Strikes::default();
    }

    /// Writes a graceful GOAWAY from this thread, so that it is on its way when the test goes on.
    pub fn go_away(&self) {
        // A later GOAWAY must not name a higher stream than an earlier one.
        if self.has_disowned_streams() || self.faulty_io.is_dead() {
            return;
        }
        let mut session = lock(&self.session);
        session.is_going_away = true;
        if let Some(h2) = &mut session.h2 {
            h2.graceful_shutdown();
            let _ = unmetered(|| h2.poll_closed(&mut Context::from_waker(Waker::noop())));
        }
        drop(session);
        self.faulty_io.wake();
    }

    pub fn has_disowned_streams(&self) -> bool {
        self.disowned.borrow().is_some()
    }

    /// Has a new connection begin with a GOAWAY that disowns every stream.
    pub fn disown_all(&self, cause: Arc<str>) {
        self.disowned.send_replace(Some(Disowned { last_stream_id: 0, cause, status: None }));
        self.frames.insert(&go_away_frame(0, 0, b""));
    }

    /// Stops serving the streams after `last_stream_id`, and tells the client so. h2's server cannot
    /// send such a GOAWAY itself, since it has accepted those streams.
    pub async fn disown_after(&self, last_stream_id: u32, code: u32, cause: &Arc<str>) {
        let is_news = self.disowned.send_if_modified(|known| {
            let is_lower = known.as_ref().is_none_or(|known| last_stream_id < known.last_stream_id);
            if is_lower {
                *known = Some(Disowned { last_stream_id, cause: cause.clone(), status: None });
            }
            is_lower
        });
        self.faulty_io.flushed().await;
        let is_lowest = self
            .disowned
            .borrow()
            .as_ref()
            .is_some_and(|known| known.last_stream_id == last_stream_id);
        if is_news && is_lowest {
            self.frames.insert(&go_away_frame(last_stream_id, code, b""));
            self.faulty_io.wake();
        }
    }

    pub fn disowning(&self) -> Disowning {
        self.disowned.subscribe()
    }

    /// Resets the connection, once the client has read all that was sent.
    pub async fn reset(&self, cause: &str) {
        // Only the first of two resets gets the handle.
        let Some(mut pings) = lock(&self.session).h2.as_mut().and_then(|h2| h2.ping_pong()) else {
            return;
        };
        // A reset may overtake data, and fails a client differently if that is just writing. After
        // the answer to a ping, the client has read everything and has nothing left to acknowledge.
        if pings.send_ping(h2::Ping::opaque()).is_ok() {
            // h2 wakes the connection's task for a ping only once that task has seen the handle.
            self.faulty_io.wake();
            let _ = poll_fn(|cx| pings.poll_pong(cx)).await;
        }
        // The system sends a reset for a socket that is closed with unread bytes: a second answer.
        self.faulty_io.stop_reading();
        if pings.send_ping(h2::Ping::opaque()).is_ok() {
            poll_fn(|cx| self.faulty_io.poll_ready_to_reset(cx)).await;
        }
        self.faulty_io.cut(cause);
    }
}
