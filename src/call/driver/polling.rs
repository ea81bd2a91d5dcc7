//! Polls a call's server task: for its client while that waits, and from a spawned task while nobody
//! does.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::{mem, thread};

use tokio::runtime::Handle;
use tonic::Status;

use crate::call::state::machine::{Cause, RequestState};
use crate::call::state::shared::{Inner, ServerTask, SharedCall, Slot};
use crate::engine::{CallProgress, caught, spawn_boxed};

impl SharedCall {
    /// Polls the server task on this thread, so that what the client has already sent is dealt with
    /// however the scheduler is timed. If it must wait, a task is spawned to poll it from then on.
    pub fn start(self: &Arc<Self>, task: ServerTask) {
        let Some(mut task) = self.poll_task(task) else { return };
        let runtime = Handle::try_current().ok();
        task.runtime.clone_from(&runtime);
        self.put_back(task);
        if runtime.is_some() {
            let driver = SpawnedDriver(self.clone());
            spawn_boxed(Box::pin(poll_fn(move |cx| driver.poll(cx))));
        }
    }

    /// Polls the server task if it has been woken and nobody else holds or awaits it, and returns
    /// whether it did. `cx` is woken when the task is.
    pub fn drive(self: &Arc<Self>, cx: &Context<'_>) -> bool {
        let mut inner = self.lock();
        inner.drivers.add(cx.waker());
        let may_poll = self.is_due() && inner.reviewers == 0;
        let task = if may_poll { inner.take_task() } else { None };
        drop(inner);
        let Some(task) = task else { return false };
        if let Some(task) = self.poll_task(task) {
            self.put_back(task);
        }
        true
    }

    /// Polls the server task once, and returns it unless it has finished.
    pub fn poll_task(self: &Arc<Self>, mut task: ServerTask) -> Option<ServerTask> {
        self.set_due(false);
        let waker = Waker::from(self.clone());
        let _secrets = self.target.core.hide_secrets();
        let runtime = task.runtime.as_ref().map(Handle::enter);
        let poll = caught(|| task.future.as_mut().poll(&mut Context::from_waker(&waker)));
        drop(runtime);
        match poll {
            Ok(Poll::Pending) => return Some(task),
            Ok(Poll::Ready(())) => {}
            Err(message) => self.interrupt(Cause::Failed(self.target.unserved(message))),
        }
        self.finish(task);
        None
    }

    pub fn put_back(&self, task: ServerTask) {
        self.rest(task);
        self.target.core.note_progress();
    }

    /// Returns the server task to its slot without reporting progress, as is right if it was not
    /// polled.
    pub fn rest(&self, task: ServerTask) {
        let mut inner = self.lock();
        inner.task = Slot::Resting(task);
        if self.is_due() {
            self.call_drivers(inner);
        }
    }

    /// Drops the server task of a call that has ended, and with it the client's stream and the test's
    /// closures.
    pub fn finish(&self, ServerTask { future, call_id, .. }: ServerTask) {
        if let Err(message) = caught(|| drop(future)) {
            self.target.unserved(message);
        }
        let mut inner = self.lock();
        inner.task = Slot::Finished;
        let state = &mut inner.state;
        if state.is_uploading() {
            let status = state.cause().filter(|cause| !cause.is_the_servers());
            let over = || Status::cancelled("the call has ended");
            state.end_upload(RequestState::BrokenOff(
                status.and_then(Cause::status).unwrap_or_else(over),
            ));
        }
        let _tap_dropped_unlocked = state.tap.take();
        let _check_dropped_unlocked = mem::take(&mut state.pending_check);
        let code = state.cause().map(Cause::code);
        let drivers = mem::take(&mut inner.drivers);
        self.publish(inner);
        drivers.wake();
        self.target.core.dismiss(call_id, code);
    }
}

impl Inner {
    pub fn take_task(&mut self) -> Option<ServerTask> {
        match mem::replace(&mut self.task, Slot::Running(thread::current().id())) {
            Slot::Resting(task) => Some(task),
            other => {
                self.task = other;
                None
            }
        }
    }
}

struct SpawnedDriver(Arc<SharedCall>);

impl SpawnedDriver {
    fn poll(&self, cx: &Context<'_>) -> Poll<()> {
        self.0.drive(cx);
        match self.0.lock().task {
            Slot::Finished => Poll::Ready(()),
            Slot::Resting(_) | Slot::Running(_) => Poll::Pending,
        }
    }
}

impl Drop for SpawnedDriver {
    /// Only a runtime that shuts down drops an unfinished task. Its timers would panic from now on, so
    /// the call is ended without another poll.
    fn drop(&mut self) {
        let shared = &self.0;
        let task = shared.lock().take_task();
        let Some(task) = task else { return };
        if let CallProgress::Unfinished(Some(failure)) = shared.progress() {
            shared.target.fail(failure);
        }
        shared.interrupt(Cause::Failed(Status::internal("protomock: its runtime has shut down")));
        shared.finish(task);
    }
}
