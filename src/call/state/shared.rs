//! A call's state behind its lock, with the wakers that wait for it to change.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, ThreadId};

use tokio::runtime::Handle;

use super::machine::{Cause, State};
use super::target::Target;
use crate::call::message::payload::BoxFuture;
use crate::engine::{CallId, lock};

pub(in crate::call) struct SharedCall {
    pub target: Target,
    inner: Mutex<Inner>,
    /// Whether the server task has been woken since it was last polled.
    is_due: AtomicBool,
}

pub(in crate::call) struct Inner {
    pub state: State,
    pub task: Slot,
    /// How many verifications are waiting for the server task. They get it before any other poller.
    pub reviewers: usize,
    /// Woken when the state changes.
    waiters: Wakers,
    /// Woken when the server task needs a poll, or has finished.
    pub drivers: Wakers,
}

/// All that the server does for the call. Whoever polls it takes it out of its slot.
pub(in crate::call) struct ServerTask {
    pub future: BoxFuture<()>,
    pub call_id: CallId,
    /// The runtime that the call began in, once it has had to wait.
    pub runtime: Option<Handle>,
}

pub(in crate::call) enum Slot {
    Resting(ServerTask),
    Running(ThreadId),
    Finished,
}

impl SharedCall {
    /// The slot starts empty, because the calling thread goes on to poll the server task.
    pub fn new(target: Target, state: State) -> Self {
        let inner = Mutex::new(Inner {
            state,
            task: Slot::Running(thread::current().id()),
            reviewers: 0,
            waiters: Wakers::default(),
            drivers: Wakers::default(),
        });
        Self { target, inner, is_due: AtomicBool::new(false) }
    }

    pub fn lock(&self) -> MutexGuard<'_, Inner> {
        lock(&self.inner)
    }

    /// Releases the lock after a change, and wakes those who wait for one.
    pub fn publish(&self, mut inner: MutexGuard<'_, Inner>) {
        let waiters = mem::take(&mut inner.waiters);
        drop(inner);
        waiters.wake();
    }

    /// Releases the lock, and wakes those who could poll the server task.
    pub fn call_drivers(&self, mut inner: MutexGuard<'_, Inner>) {
        let drivers = mem::take(&mut inner.drivers);
        drop(inner);
        drivers.wake();
    }

    pub fn read<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.lock().state)
    }

    pub fn update<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let mut inner = self.lock();
        let result = change(&mut inner.state);
        self.publish(inner);
        result
    }

    /// Resolves once `holds` is true of the state.
    pub fn poll_until(&self, cx: &Context<'_>, holds: impl FnOnce(&State) -> bool) -> Poll<()> {
        let mut inner = self.lock();
        if holds(&inner.state) {
            return Poll::Ready(());
        }
        inner.waiters.add(cx.waker());
        Poll::Pending
    }

    /// Waits until `change` has a result.
    pub fn poll_update<T>(
        &self,
        cx: &Context<'_>,
        change: impl FnOnce(&mut State) -> Option<T>,
    ) -> Poll<T> {
        let mut inner = self.lock();
        let Some(result) = change(&mut inner.state) else {
            inner.waiters.add(cx.waker());
            return Poll::Pending;
        };
        self.publish(inner);
        Poll::Ready(result)
    }

    pub fn has_ended(&self) -> bool {
        self.read(|state| state.cause().is_some())
    }

    /// Ends the call from outside its server task, which is then polled one last time.
    pub fn interrupt(&self, cause: Cause) {
        if self.update(|state| state.end(cause)) {
            self.wake_task();
        }
    }

    fn wake_task(&self) {
        if !self.set_due(true) {
            self.call_drivers(self.lock());
        }
    }

    pub fn is_due(&self) -> bool {
        self.is_due.load(Ordering::SeqCst)
    }

    /// Returns whether it was due before.
    pub fn set_due(&self, is_due: bool) -> bool {
        self.is_due.swap(is_due, Ordering::SeqCst)
    }
}

/// A call is the waker of its own server task.
impl Wake for SharedCall {
    fn wake(self: Arc<Self>) {
        self.wake_task();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.wake_task();
    }
}

#[derive(Default)]
pub(in crate::call) struct Wakers(Vec<Waker>);

impl Wakers {
    pub fn add(&mut self, waker: &Waker) {
        if !self.0.iter().any(|known| known.will_wake(waker)) {
            self.0.push(waker.clone());
        }
    }

    pub fn wake(self) {
        for waker in self.0 {
            waker.wake();
        }
    }
}
