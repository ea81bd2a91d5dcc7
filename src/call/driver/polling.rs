//! Who polls a call's work: its client while that waits, and a task while nobody does.
//!
//! So a call goes on while it is not polled, as it would on a server, and needs no runtime as long
//! as it has nothing to wait for.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::{mem, thread};

use tokio::runtime::Handle;
use tonic::Status;

use crate::call::state::machine::{Cause, Owed, Upload};
use crate::call::state::shared::{Inner, Life, Slot, Work};
use crate::engine::{Standing, caught};

impl Life {
    /// Runs the work here as far as it goes, so that what the client has already sent is dealt with
    /// however the scheduler is timed.
    pub fn start(self: &Arc<Self>, work: Work) {
        let Some(mut work) = self.poll_work(work) else { return };
        let runtime = Handle::try_current().ok();
        work.runtime.clone_from(&runtime);
        self.put_back(work);
        if let Some(runtime) = runtime {
            let task = Task(self.clone());
            runtime.spawn(poll_fn(move |cx| task.poll(cx)));
        }
    }

    /// Gives the work a turn, if it is due and nobody else has it or waits for it.
    /// `cx` is woken when it is due again.
    pub fn drive(self: &Arc<Self>, cx: &Context<'_>) -> bool {
        let mut inner = self.lock();
        inner.drivers.add(cx.waker());
        let work = (self.is_due() && inner.reviewers == 0).then(|| inner.take_work()).flatten();
        drop(inner);
        let Some(work) = work else { return false };
        if let Some(work) = self.poll_work(work) {
            self.put_back(work);
        }
        true
    }

    /// Returns the work, unless it is finished.
    pub fn poll_work(self: &Arc<Self>, mut work: Work) -> Option<Work> {
        self.set_due(false);
        let waker = Waker::from(self.clone());
        let _secrets = self.target.core.hide_secrets();
        let runtime = work.runtime.as_ref().map(Handle::enter);
        let poll = caught(|| work.future.as_mut().poll(&mut Context::from_waker(&waker)));
        drop(runtime);
        match poll {
            Ok(Poll::Pending) => return Some(work),
            Ok(Poll::Ready(())) => {}
            Err(message) => self.interrupt(Cause::Failed(self.target.unserved(message))),
        }
        self.finish(work);
        None
    }

    pub fn put_back(&self, work: Work) {
        self.rest(work);
        self.target.core.note_progress();
    }

    /// Puts back work that has had no turn.
    pub fn rest(&self, work: Work) {
        let mut inner = self.lock();
        inner.work = Slot::Resting(work);
        if self.is_due() {
            self.call_drivers(inner);
        }
    }

    /// Lets go of the client's stream and the test's closures. The call must have ended.
    pub fn finish(&self, Work { future, ticket, .. }: Work) {
        if let Err(message) = caught(|| drop(future)) {
            self.target.unserved(message);
        }
        let mut inner = self.lock();
        inner.work = Slot::Finished;
        let state = &mut inner.state;
        if state.is_uploading() {
            let status = state.cause().filter(|cause| !cause.is_the_servers());
            let over = || Status::cancelled("the call has ended");
            state
                .end_upload(Upload::BrokenOff(status.and_then(Cause::status).unwrap_or_else(over)));
        }
        let _dropped_unlocked = (state.tap.take(), mem::replace(&mut state.owed, Owed::Nothing));
        let drivers = mem::take(&mut inner.drivers);
        self.publish(inner);
        drivers.wake();
        self.target.core.dismiss(ticket);
    }
}

impl Inner {
    pub fn take_work(&mut self) -> Option<Work> {
        match mem::replace(&mut self.work, Slot::Running(thread::current().id())) {
            Slot::Resting(work) => Some(work),
            other => {
                self.work = other;
                None
            }
        }
    }
}

struct Task(Arc<Life>);

impl Task {
    fn poll(&self, cx: &Context<'_>) -> Poll<()> {
        self.0.drive(cx);
        match self.0.lock().work {
            Slot::Finished => Poll::Ready(()),
            Slot::Resting(_) | Slot::Running(_) => Poll::Pending,
        }
    }
}

impl Drop for Task {
    /// Only a runtime that shuts down drops an unfinished task. Its timers would panic from now on,
    /// so the work gets no further turn.
    fn drop(&mut self) {
        let (life, work) = (&self.0, self.0.lock().take_work());
        let Some(work) = work else { return };
        if let Standing::Owing(Some(failure)) = life.standing() {
            life.target.fail(failure);
        }
        life.interrupt(Cause::Failed(Status::internal("protomock: its runtime has shut down")));
        life.finish(work);
    }
}
