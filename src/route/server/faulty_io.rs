//! The bytes of one connection, which any thread can cut, freeze or kill.
//!
//! ```text
//!         begin_reset               hang_up                close
//!  Open --------------> Resetting -----------> HungUp ------------> Closed
//!   | |                     |                    ^                    ^
//!   | +---------------------|--- hang_up --------+                    |
//!   |        kill           v                            abort        |
//!   +--------------------> Dead --------------------------------------+
//! ```
//!
//! `close` and `abort` lead to `Closed` from any state. Beside all that, the server may be frozen.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::{io, mem};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::sync::oneshot;
use tonic::Status;

use crate::call::{Caller, CutHandle, cut_status};
use crate::engine::lock;

pub(super) trait Io: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Io for T {}

/// The server's end of a socket or a pipe.
pub(super) trait ServerEnd: Io {
    /// Resolves once closing this end would reset the connection.
    fn poll_ready_to_reset(&mut self, cx: &mut Context<'_>) -> Poll<()>;

    /// Reads what the system has now, also if tokio has not noticed that yet.
    fn read_now(&mut self, _buffer: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::WouldBlock.into())
    }

    /// Closes it on purpose, so that what was written still arrives. A mere drop need not do that.
    fn close(self: Box<Self>) {}
}

enum Life {
    Open(Box<dyn ServerEnd>),
    /// It reads no more, since the system resets a socket that is closed with unread bytes.
    Resetting(Box<dyn ServerEnd>),
    /// All that is written is lost on the way, and so is a cut. The client never notices.
    Dead(Box<dyn ServerEnd>),
    /// Its calls have ended with this status, and its task is about to close it.
    HungUp(Box<dyn ServerEnd>, Status),
    /// It has the status of its calls if it was cut.
    Closed(Option<Status>),
}

impl Life {
    fn io(&mut self) -> Option<&mut dyn ServerEnd> {
        match self {
            Self::Open(io) | Self::Resetting(io) | Self::Dead(io) | Self::HungUp(io, _) => {
                Some(&mut **io)
            }
            Self::Closed(_) => None,
        }
    }

    /// The status of its calls, once it has been cut.
    fn cut(&self) -> Option<&Status> {
        match self {
            Self::HungUp(_, status) | Self::Closed(Some(status)) => Some(status),
            Self::Open(_) | Self::Resetting(_) | Self::Dead(_) | Self::Closed(None) => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Flow {
    Running,
    /// Nothing is read or written, and nothing is lost.
    Frozen,
    /// It runs, but may read something long after that came.
    Thawed,
}

#[derive(Clone)]
pub(super) struct FaultyIo(Arc<Mutex<State>>);

struct State {
    life: Life,
    flow: Flow,
    calls: Vec<CutHandle>,
    /// What `read_ahead` has taken from the socket, for the next read.
    unread: Vec<u8>,
    /// The connection's task.
    task: Option<Waker>,
    /// Whether a write has had to wait in that task's present turn.
    has_unwritten_bytes: bool,
    awaiting_flush: Vec<oneshot::Sender<()>>,
}

impl FaultyIo {
    pub fn new(io: Box<dyn ServerEnd>, is_frozen: bool) -> Self {
        Self(Arc::new(Mutex::new(State {
            life: Life::Open(io),
            flow: if is_frozen { Flow::Frozen } else { Flow::Running },
            calls: Vec::new(),
            unread: Vec::new(),
            task: None,
            has_unwritten_bytes: false,
            awaiting_flush: Vec::new(),
        })))
    }

    /// Polls the connection's task. Resolves when that ends, or when the connection is cut.
    pub fn turn(&self, cx: &mut Context<'_>, work: Pin<&mut impl Future>) -> Poll<()> {
        let mut state = lock(&self.0);
        if state.life.cut().is_some() {
            return Poll::Ready(());
        }
        state.task = Some(cx.waker().clone());
        state.has_unwritten_bytes = false;
        let mut awaiting_flush = mem::take(&mut state.awaiting_flush);
        drop(state);

        let outcome = work.poll(cx);
        let mut state = lock(&self.0);
        if state.has_unwritten_bytes || state.flow == Flow::Frozen {
            state.awaiting_flush.append(&mut awaiting_flush);
        }
        outcome.map(drop)
    }

    /// Waits until all frames that are queued now have been written.
    pub async fn flushed(&self) {
        let (dropped_when_flushed, flush) = oneshot::channel();
        self.change(|state| {
            if !matches!(state.life, Life::Closed(_)) {
                state.awaiting_flush.push(dropped_when_flushed);
            }
        });
        let _ = flush.await;
    }

    /// Registers a call, to be ended when the connection is cut.
    pub fn carry(&self, caller: &Caller) {
        let mut state = lock(&self.0);
        let end = match &state.life {
            Life::Dead(_) => Some(cut_status("its death")),
            life => life.cut().cloned(),
        };
        if let Some(status) = end {
            drop(state);
            return caller.cut_handle().cut(&status);
        }
        if state.calls.len() == state.calls.capacity() {
            state.calls.retain(CutHandle::is_live);
        }
        state.calls.push(caller.cut_handle());
    }

    pub fn begin_reset(&self) {
        self.advance(|life| match life {
            Life::Open(io) => Life::Resetting(io),
            other => other,
        });
    }

    /// Ends the connection's calls, and has its task close it. `cause` follows "cut by" in a report.
    pub fn hang_up(&self, cause: &str) {
        self.advance(|life| match life {
            Life::Open(io) | Life::Resetting(io) => Life::HungUp(io, cut_status(cause)),
            other => other,
        });
        self.end_calls_if_cut();
    }

    /// Ends the connection's calls, and never sends the client anything again.
    pub fn kill(&self, cause: &str) {
        self.advance(|life| match life {
            Life::Open(io) | Life::Resetting(io) => Life::Dead(io),
            other => other,
        });
        self.end_calls(&cut_status(cause));
    }

    /// Hangs up and closes at once. The client of a dead connection does not learn of it.
    pub fn cut(&self, cause: &str) {
        if !self.is_dead() {
            self.abort(cause);
        }
    }

    /// Cuts the connection even if it is dead.
    pub fn abort(&self, cause: &str) {
        self.advance(|life| match life {
            Life::Open(io) | Life::Resetting(io) | Life::Dead(io) => {
                Life::HungUp(io, cut_status(cause))
            }
            Life::Closed(None) => Life::Closed(Some(cut_status(cause))),
            already_cut => already_cut,
        });
        self.end_calls_if_cut();
        self.close();
    }

    pub fn close(&self) {
        let (life, _flushes_end_unlocked) = self.change(|state| {
            let closed = Life::Closed(state.life.cut().cloned());
            (mem::replace(&mut state.life, closed), mem::take(&mut state.awaiting_flush))
        });
        if let Life::Open(io) | Life::Resetting(io) | Life::Dead(io) | Life::HungUp(io, _) = life {
            io.close();
        }
    }

    /// This must come before any teardown, or a call would blame that.
    pub fn end_calls_if_cut(&self) {
        let cut = lock(&self.0).life.cut().cloned();
        if let Some(status) = cut {
            self.end_calls(&status);
        }
    }

    fn end_calls(&self, status: &Status) {
        let calls = lock(&self.0).calls.clone();
        for call in calls {
            call.cut(status);
        }
    }

    pub fn poll_ready_to_reset(&self, cx: &mut Context<'_>) -> Poll<()> {
        lock(&self.0).life.io().map_or(Poll::Ready(()), |io| io.poll_ready_to_reset(cx))
    }

    /// Lets the next read have what the system has now, without a turn of the runtime. Returns whether
    /// there was anything.
    pub fn read_ahead(&self) -> bool {
        let mut state = lock(&self.0);
        let mut buffer = [0; 4096];
        // An end or an error is left for the next ordinary read to find.
        let length = state.life.io().and_then(|io| io.read_now(&mut buffer).ok()).unwrap_or(0);
        state.unread.extend_from_slice(&buffer[..length]);
        length > 0
    }

    pub fn set_frozen(&self, is_frozen: bool) {
        self.change(|state| {
            state.flow = match state.flow {
                _ if is_frozen => Flow::Frozen,
                Flow::Running => Flow::Running,
                Flow::Frozen | Flow::Thawed => Flow::Thawed,
            };
        });
    }

    pub fn has_ever_been_frozen(&self) -> bool {
        lock(&self.0).flow != Flow::Running
    }

    pub fn is_dead(&self) -> bool {
        matches!(lock(&self.0).life, Life::Dead(_))
    }

    pub fn has_hung_up(&self) -> bool {
        matches!(lock(&self.0).life, Life::HungUp(..))
    }

    /// Whether the client can still take it for open.
    pub fn is_open(&self) -> bool {
        matches!(lock(&self.0).life, Life::Open(_) | Life::Resetting(_) | Life::Dead(_))
    }

    /// Whether nothing that is written would reach the client.
    pub fn is_stalled(&self) -> bool {
        let state = lock(&self.0);
        state.flow == Flow::Frozen || matches!(state.life, Life::Dead(_))
    }

    pub fn wake(&self) {
        self.change(|_| ());
    }

    fn advance(&self, next: impl FnOnce(Life) -> Life) {
        self.change(|state| {
            state.life = next(mem::replace(&mut state.life, Life::Closed(None)));
        });
    }

    /// Changes the state, and wakes the connection's task to act on that.
    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = lock(&self.0);
        let result = change(&mut state);
        let task = state.task.clone();
        drop(state);
        if let Some(task) = task {
            task.wake();
        }
        result
    }

    /// Does something on the writing side, and notes if that has to wait.
    fn poll_output<T>(
        &self,
        poll: impl FnOnce(Pin<&mut dyn ServerEnd>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let mut state = lock(&self.0);
        let outcome = state.poll_io(poll);
        state.has_unwritten_bytes |= outcome.is_pending();
        outcome
    }
}

impl State {
    fn poll_io<T>(
        &mut self,
        poll: impl FnOnce(Pin<&mut dyn ServerEnd>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        match self.life.io() {
            None => Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into())),
            Some(_) if self.flow == Flow::Frozen => Poll::Pending,
            Some(io) => poll(Pin::new(io)),
        }
    }
}

impl AsyncRead for FaultyIo {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut state = lock(&self.0);
        if matches!(state.life, Life::Resetting(_)) {
            return Poll::Pending;
        }
        if !state.unread.is_empty() && state.flow != Flow::Frozen {
            let length = state.unread.len().min(buffer.remaining());
            buffer.put_slice(state.unread.drain(..length).as_slice());
            return Poll::Ready(Ok(()));
        }
        state.poll_io(|io| io.poll_read(cx, buffer))
    }
}

impl AsyncWrite for FaultyIo {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.is_dead() {
            return Poll::Ready(Ok(bytes.len()));
        }
        self.poll_output(|io| io.poll_write(cx, bytes))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_output(|io| io.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_output(|io| io.poll_shutdown(cx))
    }
}
