//! Spawns the tasks of a `Channel` in memory, and decides a race that a real client can lose.
//!
//! tonic's worker connects, spawns two tasks, and queues the call. The first task reads the
//! connection, and the second sends what is queued. A GOAWAY that is read between the queueing and the
//! sending gives "connection closed". To make that certain, the tasks of such a connection are held
//! back until the worker has queued the call, and then run one after the other.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use crate::call::BoxFuture;
use crate::engine::{lock, spawn_boxed};

#[derive(Clone, Default)]
pub(super) struct ChannelExecutor(Arc<Shared>);

#[derive(Default)]
struct Shared {
    has_worker: AtomicBool,
    /// It is `Some` while new tasks are held back.
    held: Mutex<Option<Vec<BoxFuture<()>>>>,
}

impl ChannelExecutor {
    /// Says of the connection that has just been made whether it begins with a GOAWAY.
    pub fn connected(&self, is_going_away: bool) {
        *lock(&self.0.held) = is_going_away.then(Vec::new);
    }

    fn run_held_tasks(&self) {
        let Some(tasks) = lock(&self.0.held).take_if(|tasks| !tasks.is_empty()) else { return };
        spawn_boxed(Box::pin(async {
            for task in tasks {
                task.await;
            }
        }));
    }
}

impl hyper::rt::Executor<BoxFuture<()>> for ChannelExecutor {
    fn execute(&self, mut task: BoxFuture<()>) {
        // A `Channel` spawns its worker first, when it is made.
        if !self.0.has_worker.swap(true, Ordering::SeqCst) {
            let executor = self.clone();
            spawn_boxed(Box::pin(poll_fn(move |cx| {
                let outcome = task.as_mut().poll(cx);
                executor.run_held_tasks();
                outcome
            })));
        } else if let Some(held) = &mut *lock(&self.0.held) {
            held.push(task);
        } else {
            spawn_boxed(task);
        }
    }
}
