//! The bytes of one connection, which any thread can cut, freeze or kill.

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
    /// Resolves once dropping this end would reset the connection, and not merely close it.
    fn poll_ready_to_reset(&mut self, cx: &mut Context<'_>) -> Poll<()>;
}

#[derive(Clone)]
pub(super) struct FaultyIo(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// `None` once it is closed.
    io: Option<Box<dyn ServerEnd>>,
    is_frozen: bool,
    has_been_thawed: bool,
    /// Whether all that is written is lost on the way, and so is a cut.
    is_dead: bool,
    has_stopped_reading: bool,
    /// What its calls ended with, once it has been cut.
    cut: Option<Status>,
    calls: Vec<CutHandle>,
    /// The connection's task.
    task: Option<Waker>,
    /// Whether a write has had to wait in that task's present turn.
    is_blocked: bool,
    awaiting_flush: Vec<oneshot::Sender<()>>,
}

impl FaultyIo {
    pub fn new(io: Box<dyn ServerEnd>, is_frozen: bool) -> Self {
        Self(Arc::new(Mutex::new(State { io: Some(io), is_frozen, ..State::default() })))
    }

    /// Polls the connection's task. When that ends, resolves to `true` if the test cut the connection.
    pub fn turn(&self, cx: &mut Context<'_>, work: Pin<&mut impl Future>) -> Poll<bool> {
        let mut state = lock(&self.0);
        (state.task, state.is_blocked) = (Some(cx.waker().clone()), false);
        if state.cut.is_some() {
            return Poll::Ready(true);
        }
        let mut awaiting_flush = mem::take(&mut state.awaiting_flush);
        drop(state);
        let outcome = work.poll(cx);
        let mut state = lock(&self.0);
        if state.is_blocked || state.is_frozen {
            state.awaiting_flush.append(&mut awaiting_flush);
        }
        outcome.map(|_| state.cut.is_some())
    }

    /// Waits until all frames that are queued now have been written.
    pub async fn flushed(&self) {
        let (dropped_when_flushed, flush) = oneshot::channel();
        self.change(|state| {
            state.awaiting_flush.extend(state.io.is_some().then_some(dropped_when_flushed))
        });
        let _ = flush.await;
    }

    /// Registers a call, to be ended when the connection is cut.
    pub fn carry(&self, caller: &Caller) {
        let mut state = lock(&self.0);
        let death = || state.is_dead.then(|| cut_status("its death"));
        if let Some(status) = state.cut.clone().or_else(death) {
            drop(state);
            return caller.cut_handle().cut(&status);
        }
        if state.calls.len() == state.calls.capacity() {
            state.calls.retain(CutHandle::is_live);
        }
        state.calls.push(caller.cut_handle());
    }

    /// Cuts the connection: ends its calls, and tells its task to end it. `cause` follows "cut by" in a
    /// report.
    pub fn hang_up(&self, cause: &str) {
        self.change(|state| {
            if !state.is_dead {
                state.cut.get_or_insert_with(|| cut_status(cause));
            }
        });
        self.end_calls_if_cut();
    }

    /// Ends the connection's calls, and tells the client nothing ever again.
    pub fn kill(&self, cause: &str) {
        let calls = self.change(|state| {
            state.is_dead = true;
            state.calls.clone()
        });
        calls.iter().for_each(|call| call.cut(&cut_status(cause)));
    }

    pub fn is_dead(&self) -> bool {
        lock(&self.0).is_dead
    }

    pub fn is_open(&self) -> bool {
        let state = lock(&self.0);
        state.io.is_some() && state.cut.is_none()
    }

    /// Ends the connection's calls. This must come before any teardown, or a call would blame that.
    pub fn end_calls_if_cut(&self) {
        let state = lock(&self.0);
        let Some(status) = state.cut.clone() else { return };
        let calls = state.calls.clone();
        drop(state);
        calls.iter().for_each(|call| call.cut(&status));
    }

    /// Hangs up, and closes at once.
    pub fn cut(&self, cause: &str) {
        if !self.is_dead() {
            self.cut_even_if_dead(cause);
        }
    }

    pub fn cut_even_if_dead(&self, cause: &str) {
        self.change(|state| {
            state.cut.get_or_insert_with(|| cut_status(cause));
        });
        self.end_calls_if_cut();
        self.close();
    }

    pub fn close(&self) {
        let _dropped_unlocked =
            self.change(|state| (state.io.take(), mem::take(&mut state.awaiting_flush)));
    }

    pub fn stop_reading(&self) {
        lock(&self.0).has_stopped_reading = true;
    }

    pub fn poll_ready_to_reset(&self, cx: &mut Context<'_>) -> Poll<()> {
        lock(&self.0).io.as_mut().map_or(Poll::Ready(()), |io| io.poll_ready_to_reset(cx))
    }

    pub fn set_frozen(&self, is_frozen: bool) {
        self.change(|state| {
            state.has_been_thawed |= state.is_frozen && !is_frozen;
            state.is_frozen = is_frozen;
        });
    }

    /// Whether it may have read something later than that came.
    pub fn has_been_thawed(&self) -> bool {
        lock(&self.0).has_been_thawed
    }

    /// Whether nothing that is written would reach the client.
    pub fn is_stalled(&self) -> bool {
        let state = lock(&self.0);
        state.is_frozen || state.is_dead
    }

    pub fn wake(&self) {
        self.change(|_| ());
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut state = lock(&self.0);
        let (result, task) = (change(&mut state), state.task.clone());
        drop(state);
        task.into_iter().for_each(Waker::wake);
        result
    }

    fn poll_io<T>(
        &self,
        cx: &mut Context<'_>,
        is_write: bool,
        poll: impl FnOnce(Pin<&mut dyn Io>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let state = &mut *lock(&self.0);
        let outcome = match &mut state.io {
            None => Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into())),
            Some(_) if state.is_frozen || (state.has_stopped_reading && !is_write) => Poll::Pending,
            Some(io) => poll(Pin::new(&mut **io as &mut dyn Io), cx),
        };
        state.is_blocked |= is_write && outcome.is_pending();
        outcome
    }
}

impl AsyncRead for FaultyIo {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.poll_io(cx, false, |io, cx| io.poll_read(cx, buffer))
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
        self.poll_io(cx, true, |io, cx| io.poll_write(cx, bytes))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_io(cx, true, |io, cx| io.poll_flush(cx))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_io(cx, true, |io, cx| io.poll_shutdown(cx))
    }
}
