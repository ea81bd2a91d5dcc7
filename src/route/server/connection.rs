//! Runs HTTP/2 on one connection, and ends it in the ways that real servers do.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use h2::server::SendResponse;
use h2::{Ping, PingPong, Reason, RecvStream};
use prost::bytes::Bytes;
use tokio::io::AsyncWriteExt;
use tokio::sync::watch;
use tonic::Status;

use super::faulty_io::{FaultyIo, Io};
use super::frames::{Acks, Frames};
use super::pings::{PingPolicy, Strikes};
use crate::call::go_away_frame;
use crate::engine::{Core, lock, spawn_boxed, unmetered};
use crate::hook::{ClientFrame, ConnectionHook, Host};
use crate::route::service::Transport;

/// HTTP/2's initial window. It is enough for a stream, since each call buffers a tonic server's window
/// itself.
const CONNECTION_WINDOW: u32 = 1 << 20;

const PONG_POLL_INTERVAL: Duration = Duration::from_micros(200);

type SpawnStream = fn(Arc<Connection>, http::Request<RecvStream>, SendResponse<Bytes>);
type H2 = h2::server::Connection<Box<dyn Io>, Bytes>;

#[derive(Clone, Default)]
pub(super) struct Settings {
    pub max_concurrent_streams: Option<u32>,
    pub max_decoding_message_size: Option<usize>,
    pub pings: PingPolicy,
    #[cfg(feature = "tls")]
    pub tls: Option<tokio_rustls::TlsAcceptor>,
    /// Whether the connection is a socket that is served on a paused clock.
    pub is_on_a_paused_socket: bool,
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
    pub hook: Option<Arc<dyn ConnectionHook>>,
    pub open_streams: AtomicUsize,
    strikes: Mutex<Strikes>,
    frames: Frames,
    session: Mutex<Session>,
    go_away: watch::Sender<Option<GoAway>>,
}

#[derive(Default)]
struct Session {
    /// It is `None` before the handshake, and after the end.
    h2: Option<H2>,
    /// It is `None` before the handshake, and once a reset has taken it.
    pings: Option<PingPong>,
    /// While the first ping is unanswered, how often the paused clock had jumped when it was sent.
    jumps_at_first_ping: Option<u64>,
    is_shutting_down: bool,
}

/// A GOAWAY which says that no stream after `last_stream_id` is processed.
#[derive(Clone)]
pub(super) struct GoAway {
    last_stream_id: u32,
    pub cause: Arc<str>,
    /// What each such stream is still sent, if the connection is about to close.
    pub status: Option<Status>,
}

/// A stream's view of the GOAWAYs. A connection that is about to close waits until each has been dropped.
pub(super) struct GoAwayWatch(watch::Receiver<Option<GoAway>>);

impl GoAwayWatch {
    /// Waits for a GOAWAY that leaves this stream unprocessed.
    pub async fn excluding(&mut self, stream_id: u32) -> GoAway {
        loop {
            let latest = self.0.borrow_and_update().clone();
            match latest.filter(|go_away| stream_id > go_away.last_stream_id) {
                Some(go_away) => return go_away,
                None => drop(self.0.changed().await),
            }
        }
    }
}

impl Connection {
    pub fn new(
        faulty_io: FaultyIo,
        transport: Transport,
        settings: Settings,
        hook: Option<Arc<dyn ConnectionHook>>,
    ) -> Self {
        Self {
            faulty_io,
            transport,
            settings,
            hook,
            open_streams: AtomicUsize::new(0),
            strikes: Mutex::default(),
            frames: Frames::default(),
            session: Mutex::default(),
            go_away: watch::Sender::default(),
        }
    }

    fn core(&self) -> &Core {
        &self.transport.0.core
    }

    /// Serves until the peer closes the connection, or it is cut. A connection that fails is its
    /// client's to report.
    pub async fn serve(self: Arc<Self>, spawn_stream: SpawnStream) {
        let mut run = pin!(self.run(spawn_stream));
        poll_fn(|cx| self.faulty_io.turn(cx, run.as_mut())).await;
        self.faulty_io.end_calls_if_cut();
        lock(&self.session).h2 = None;
        // Closing with unread bytes would send a reset, which could overtake what has been written.
        let mut faulty_io = self.faulty_io.clone();
        if faulty_io.has_hung_up() && faulty_io.shutdown().await.is_ok() {
            let _ = tokio::io::copy(&mut faulty_io, &mut tokio::io::sink()).await;
        }
        faulty_io.close();
    }

    async fn run(self: &Arc<Self>, spawn_stream: SpawnStream) {
        match self.handshake().await {
            Ok(h2) => self.begin_session(h2),
            Err(Some(cause)) => return self.core().note_failed_connection(cause),
            Err(None) => return,
        }
        if let Some(host) = self.core().host()
            && self.is_first_pong_early(host)
        {
            host.note_early_pong();
        }
        let mut last_stream_id = 0;
        loop {
            let accept = poll_fn(|cx| {
                let mut session = lock(&self.session);
                let Some(h2) = &mut session.h2 else { return Poll::Ready(None) };
                let next = h2.poll_accept(cx);
                let is_pong_late = self.take_first_pong(&mut session, cx);
                drop(session);
                if is_pong_late && let Some(host) = self.core().host() {
                    host.note_late_pong();
                }
                self.handle_frames(last_stream_id);
                next
            });
            let Some(Ok((request, respond))) = accept.await else { return };
            last_stream_id = respond.stream_id().as_u32();
            spawn_stream(self.clone(), request, respond);
        }
    }

    /// An error has the cause, if that is more than a client which has left.
    async fn handshake(&self) -> Result<H2, Option<String>> {
        let io: Box<dyn Io> = Box::new(self.faulty_io.clone());
        #[cfg(feature = "tls")]
        let io: Box<dyn Io> = match &self.settings.tls {
            Some(tls) => Box::new(tls.accept(io).await.map_err(|error| {
                format!(
                    "its TLS handshake failed ({error}); check the client's URL and certificates"
                )
            })?),
            None => io,
        };
        let acks =
            if self.settings.is_on_a_paused_socket { Acks::Immediate } else { Acks::Delayed };
        let io = self.frames.around(io, self.faulty_io.clone(), acks);

        let mut builder = h2::server::Builder::new();
        // The mock applies the real limit, since it could not report a call that h2 has rejected.
        builder.initial_connection_window_size(CONNECTION_WINDOW).max_header_list_size(1 << 30);
        if let Some(streams) = self.settings.max_concurrent_streams {
            builder.max_concurrent_streams(streams);
        }
        builder.handshake(io).await.map_err(|_| self.frames.other_protocol().map(str::to_owned))
    }

    fn begin_session(&self, mut h2: H2) {
        let mut session = lock(&self.session);
        session.pings = h2.ping_pong();
        // The client has sent its preface, so it is reading now. Its answer shows whether the paused
        // clock waits for it.
        if self.settings.is_on_a_paused_socket
            && let Some(host) = self.core().host()
            && let Some(pings) = &mut session.pings
            && pings.send_ping(Ping::opaque()).is_ok()
        {
            session.jumps_at_first_ping = Some(host.clock_jumps());
        }
        if session.is_shutting_down {
            h2.graceful_shutdown();
        }
        session.h2 = Some(h2);
    }

    /// Writes the first ping, and returns whether the answer has come before any other task had a turn.
    /// Another thread is often so quick that its answer is not late.
    fn is_first_pong_early(&self, host: &dyn Host) -> bool {
        let mut session = lock(&self.session);
        let Session { h2: Some(h2), pings: Some(pings), jumps_at_first_ping: Some(_), .. } =
            &mut *session
        else {
            return false;
        };
        let deadline = Instant::now() + host.take_pong_wait();
        let mut cx = Context::from_waker(Waker::noop());
        while unmetered(|| h2.poll_closed(&mut cx)).is_pending() {
            if let Poll::Ready(pong) = pings.poll_pong(&mut cx) {
                session.jumps_at_first_ping = None;
                return pong.is_ok();
            }
            if !self.faulty_io.read_ahead() {
                if Instant::now() >= deadline {
                    break;
                }
                thread::sleep(PONG_POLL_INTERVAL);
            }
        }
        false
    }

    /// Takes the answer to the first ping if it has come, and returns whether the clock jumped before it.
    fn take_first_pong(&self, session: &mut Session, cx: &mut Context<'_>) -> bool {
        let Session { pings: Some(pings), jumps_at_first_ping: Some(jumps), .. } = session else {
            return false;
        };
        let Poll::Ready(pong) = pings.poll_pong(cx) else { return false };
        let has_jumped = self.core().host().is_some_and(|host| host.clock_jumps() != *jumps);
        session.jumps_at_first_ping = None;
        pong.is_ok() && has_jumped && !self.faulty_io.has_ever_been_frozen()
    }

    /// Acts on the frames that h2 has answered by itself, or has not been given.
    fn handle_frames(self: &Arc<Self>, last_stream_id: u32) {
        for frame in self.frames.take_received() {
            if self.faulty_io.is_dead() {
                if let Some(hook) = &self.hook {
                    hook.note_lost(frame);
                }
            } else if frame == ClientFrame::Ping {
                let has_calls = self.open_streams.load(Ordering::SeqCst) > 0;
                let mut strikes = lock(&self.strikes);
                let had_too_many = strikes.are_too_many();
                strikes.count_ping(self.settings.pings, has_calls);
                if strikes.are_too_many() && !had_too_many {
                    spawn_boxed(Box::pin(self.clone().enforce_ping_policy(last_stream_id)));
                }
            }
        }
    }

    /// Does what gRPC's C core does: sends the GOAWAY, ends each call with a status, and closes.
    async fn enforce_ping_policy(self: Arc<Self>, last_stream_id: u32) {
        let earlier = self.go_away.send_replace(Some(GoAway {
            last_stream_id: 0,
            cause: "too many pings".into(),
            status: Some(Status::unavailable("Too many pings")),
        }));
        let last_stream_id = earlier.map_or(last_stream_id, |earlier| earlier.last_stream_id);
        let code = Reason::ENHANCE_YOUR_CALM.into();
        self.frames.insert(&go_away_frame(last_stream_id, code, b"too_many_pings"));
        self.go_away.closed().await;
        self.faulty_io.flushed().await;
        self.faulty_io.hang_up("too many pings");
    }

    /// Headers or data have been sent, so the client has a reason to ping.
    pub fn forgive_pings(&self) {
        *lock(&self.strikes) = Strikes::default();
    }

    /// Writes a graceful GOAWAY from this thread, so that it is on its way when the test goes on.
    pub fn shut_down_gracefully(&self) {
        // A later GOAWAY must not name a higher stream than an earlier one.
        if self.has_unprocessed_streams() || self.faulty_io.is_dead() {
            return;
        }
        let mut session = lock(&self.session);
        session.is_shutting_down = true;
        if let Some(h2) = &mut session.h2 {
            h2.graceful_shutdown();
            let _ = unmetered(|| h2.poll_closed(&mut Context::from_waker(Waker::noop())));
        }
        drop(session);
        self.faulty_io.wake();
    }

    /// Whether a GOAWAY has said of some streams that they are not processed.
    pub fn has_unprocessed_streams(&self) -> bool {
        self.go_away.borrow().is_some()
    }

    /// Has a new connection begin with a GOAWAY that lets no stream be processed.
    pub fn go_away_at_once(&self, cause: Arc<str>) {
        self.go_away.send_replace(Some(GoAway { last_stream_id: 0, cause, status: None }));
        self.frames.insert(&go_away_frame(0, 0, b""));
    }

    /// Stops serving the streams after `last_stream_id`, and sends the GOAWAY that says so. h2's server
    /// cannot send that itself, since it has accepted those streams.
    pub async fn go_away_after(&self, last_stream_id: u32, code: u32, cause: &Arc<str>) {
        let is_news = self.go_away.send_if_modified(|known| {
            let is_lower = known.as_ref().is_none_or(|known| last_stream_id < known.last_stream_id);
            if is_lower {
                *known = Some(GoAway { last_stream_id, cause: cause.clone(), status: None });
            }
            is_lower
        });
        self.faulty_io.flushed().await;
        let lowest = self.go_away.borrow().as_ref().map(|known| known.last_stream_id);
        if is_news && lowest == Some(last_stream_id) {
            self.frames.insert(&go_away_frame(last_stream_id, code, b""));
            self.faulty_io.wake();
        }
    }

    pub fn watch_go_aways(&self) -> GoAwayWatch {
        GoAwayWatch(self.go_away.subscribe())
    }

    /// Ends the connection because its server goes down. Replies that have been sent still arrive.
    pub fn go_down(self: Arc<Self>, cause: &'static str) {
        if self.open_streams.load(Ordering::SeqCst) == 0 || self.faulty_io.is_stalled() {
            return self.faulty_io.cut(cause);
        }
        spawn_boxed(Box::pin(async move {
            self.faulty_io.flushed().await;
            self.reset(cause).await;
        }));
    }

    /// Resets the connection, once the client has read all that was sent.
    pub async fn reset(&self, cause: &str) {
        let (pings, awaits_a_pong) = {
            let mut session = lock(&self.session);
            (session.pings.take(), session.jumps_at_first_ping.take().is_some())
        };
        // Only the first of two resets gets the handle.
        let Some(mut pings) = pings else { return };
        if awaits_a_pong {
            let _ = poll_fn(|cx| pings.poll_pong(cx)).await;
        }
        // A reset may overtake data, and fails a client differently if that is just writing. After
        // the answer to a ping, the client has read everything and has nothing left to acknowledge.
        if pings.send_ping(Ping::opaque()).is_ok() {
            // h2 wakes the connection's task for a ping only once that task has seen the handle.
            self.faulty_io.wake();
            let _ = poll_fn(|cx| pings.poll_pong(cx)).await;
        }
        // The system sends a reset for a socket that is closed with unread bytes: a second answer.
        self.faulty_io.begin_reset();
        if pings.send_ping(Ping::opaque()).is_ok() {
            poll_fn(|cx| self.faulty_io.poll_ready_to_reset(cx)).await;
        }
        self.faulty_io.cut(cause);
    }
}
